"""Looks at the open incident every few rows: has its severity risen, and does it outlast or escape a mute?"""

from collections.abc import Callable

import numpy as np

from okgd.detector.arrays import Ints
from okgd.detector.default.constants import FIRING, SUPPORTING
from okgd.detector.default.incidents import severity
from okgd.detector.default.incidents.attribution import telling_features
from okgd.detector.default.incidents.moment import Moment, Open
from okgd.detector.default.incidents.naming import name_nodes
from okgd.detector.profile import Named
from okgd.detector.results import Severity

EVERY = 4
"""Rows between two reviews."""

_STILL_GROWING = 32  # rows in which a rise to critical often follows one to a warning


def holders(now: Moment) -> Ints:
    """The channels that hold the incident open: those that fire, or else the strongest in its pool."""
    status, own = now.model.status, now.model.calibration.own
    if len(firing := np.flatnonzero(status == FIRING)):
        return firing
    return np.flatnonzero((status == SUPPORTING) & (own >= own.max(where=status == SUPPORTING, initial=0) / 2))


def regraded(now: Moment, incident: Open) -> Severity:
    """The incident's severity, or its channels' if that is higher. Muted ones count only while all of it is muted."""
    columns = holders(now)
    columns = columns if incident.muted else columns[now.model.muted[columns] == 0]
    return max(incident.severity, severity.grade(now, columns, incident.onset), key=severity.LEVELS.index)


def _is_plain_warning(now: Moment, incident: Open, columns: Ints) -> bool:
    """A rise to a warning gets an event of its own only once it has settled, well above the limit or by a rule."""
    if now.history.seen - incident.raised < _STILL_GROWING:
        return False
    is_by_rule = any(now.layout.policy.rule_of(now.layout.channels[column]).severity for column in columns)
    return is_by_rule or severity.impact(now, columns, incident.onset) >= 2 * severity.WARNING


def review(now: Moment, incident: Open, text_of: Callable[[int], str]) -> tuple[Named, ...]:
    """Bring the incident's severity and mute up to date. Return the nodes of an event, if that needs one."""
    model, tracks, seen, columns = now.model, now.model.tracks, now.history.seen, holders(now)
    incident.review, before = seen + EVERY, (incident.severity, incident.muted)
    is_calm = np.where(model.status[columns] == FIRING, tracks["calm"][columns], model.pools.track["calm"][0]) > 0
    heard = columns[(model.muted[columns] == 0) & ~is_calm]
    if len(heard):
        tracks["in_mute"][heard] = 0
        if incident.muted:
            incident.muted, incident.severity = False, "info"
    elif len(columns) and model.muted[columns].all():
        incident.muted = True
    if incident.muted:  # it does not become normal, and yet its rows are not kept without end
        incident.told, incident.raised = seen, max(incident.raised, seen - now.settings.rebaseline_after)
    if not len(named := heard if len(heard) or not incident.muted else columns[~is_calm]):
        return ()
    graded = regraded(now, incident)
    if graded != "warning" or incident.muted != before[1] or _is_plain_warning(now, incident, named):
        incident.severity = graded
    if (incident.severity, incident.muted) in (before, (before[0], True)):
        return ()
    scores = np.maximum(model.calibration.own[named], tracks["strongest"][named] * (model.status[named] == FIRING))
    order = np.argsort(-scores, kind="stable")
    tracks["told"][named] = 1
    features, shifts = telling_features(model, named[order])
    return name_nodes(model, now.layout, named[order], scores[order] / now.threshold, features, shifts, text_of)
