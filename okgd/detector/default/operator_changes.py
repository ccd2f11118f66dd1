"""What a change of mutes or of rules means for a model and its schedule."""

import numpy as np

from okgd.detector.arrays import Flags, Records
from okgd.detector.default.fitting import schedule
from okgd.detector.default.incidents import review
from okgd.detector.default.incidents.moment import Moment, Open
from okgd.detector.default.model import Model
from okgd.detector.default.readings.kinds import contradicted
from okgd.detector.default.readings.sources import TEXT, UNFITTED
from okgd.detector.layout import Layout
from okgd.detector.policy import AFTER_MUTE


def follow_mutes(now: Moment, plans: Records, incident: Open | None) -> None:
    """Take the policy's muted channels. What those that are no longer muted did meanwhile is not learned."""
    model, seen = now.model, now.history.seen
    muted = np.array([channel in now.layout.policy.muted for channel in now.layout.channels], bool)
    if len(ended := np.flatnonzero(~muted & (model.muted > 0))):
        model.calibration.peak[..., ended] = 0
        schedule.postpone_refits(model, plans, ended, seen, now.settings.warmup)
        if incident and incident.muted:
            incident.review, incident.told = seen + AFTER_MUTE, seen
    begins, model.muted[:] = (muted > model.muted).any(), muted
    if begins and incident and len(holders := review.holders(now)):
        incident.muted |= bool(muted[holders].all())


def of_wrong_kind(model: Model, layout: Layout) -> Flags:
    """Mark the fitted channels of numbers whose kind a rule contradicts."""
    kinds, rules = model.sources["kind"], map(layout.policy.rule_of, layout.channels)
    wrong = np.array([contradicted(*each) for each in zip(kinds, rules, strict=True)], bool)
    return np.asarray(wrong & (kinds != UNFITTED) & (kinds != TEXT))
