"""Measures each channel's change in its own units: when it starts, and over the whole incident."""

import numpy as np

from okgd.detector.arrays import Ints
from okgd.detector.default.constants import FIRING
from okgd.detector.default.forecast.signals import INNOVATION, LONE_OUTLIER, OWN, RESIDUAL
from okgd.detector.default.incidents.expected import USUAL
from okgd.detector.default.incidents.moment import Moment
from okgd.detector.default.incidents.tracking import FEWEST_IN_MEAN, SETTLING
from okgd.detector.default.model import Model
from okgd.detector.default.scoring.catalog import DRIFT, LEVEL, REPEATS, RESIDUAL_FEATURES, RESIDUAL_LEVEL
from okgd.detector.policy import ChannelChange


def start_means(model: Model, columns: Ints, features: Ints, readings: int) -> None:
    """Start the running mean of some channels' change, which began so many readings ago and shows in these features.

    It is taken of the residual where the channel's own level is unremarkable, and a sluggish channel's jump is measured
    from where it jumped.
    """
    tracks, windows, own = model.tracks, model.windows, model.signals[OWN].take(columns)
    which = np.where(np.isin(features, RESIDUAL_FEATURES) & (np.abs(own["scores"][:, LEVEL]) < USUAL), RESIDUAL, OWN)
    signals, level = model.signals.take(which * len(tracks) + columns), which * RESIDUAL_LEVEL
    centres, scales = signals["centre"][:, LEVEL], signals["scale"][:, LEVEL]
    outlying = np.abs(signals["unclipped"]) > LONE_OUTLIER
    jumped, drifted = outlying[:, INNOVATION] & ~outlying[:, LEVEL], features == DRIFT
    origin = np.select([drifted, jumped], [-signals["drift"], signals["forecast"]], centres)
    window = 1 + (readings > 8)
    averaged = scales * windows.theta[level, window, columns] / np.maximum(windows.precision[level, columns], 1e-3)
    is_plain = outlying.any(axis=1) | drifted
    tracks["signal"][columns], tracks["origin"][columns] = which, signals["baseline"] + origin
    tracks["mean"][columns] = (
        np.where(is_plain, signals["deviation"] - origin, averaged) * model.sources["band"][columns]
    )
    tracks["weight"][columns] = np.where(is_plain, 1, min(max(readings, 1), SETTLING))
    tracks["least"][columns] = tracks["most"][columns] = 0
    tracks["stuck"][columns] = features == REPEATS


def changes(now: Moment, onset: int) -> tuple[ChannelChange, ...]:
    """What the channels of the open incident have done, the strongest first. Muted ones count only if all are."""
    model, layout = now.model, now.layout
    columns = np.flatnonzero(model.tracks["part"] > 0)
    if model.tracks["shown"][heard := columns[model.tracks["in_mute"][columns] == 0]].any():
        columns = heard
    columns = columns[np.argsort(-model.tracks["part"][columns], kind="stable")]
    tracks, sources = model.tracks.take(columns), model.sources.take(columns)
    during = (tracks["ends"] >= onset) & (tracks["ends"] > 0)
    latest, starts = during[:, 0], tracks["starts"].min(axis=1, where=during, initial=now.step)
    is_faint = ~during.any(axis=1) | (tracks["strongest"] < now.threshold)
    is_over = (model.status[columns] != FIRING) & (tracks["accepted"] == 0) & ~is_faint
    mean = tracks["mean"] * (tracks["weight"] < FEWEST_IN_MEAN)
    fields = {
        "start": starts,
        "steps": np.where(is_over, (tracks["ends"][:, 0] - starts).astype(object), np.array(None)),
        "baseline": sources["origin"] + sources["band"] * tracks["anchor"],
        "low": tracks["lows"].min(axis=1, where=during, initial=0),
        "high": tracks["highs"].max(axis=1, where=during, initial=0),
        "least": np.minimum(tracks["least"], mean) * latest,
        "most": np.maximum(tracks["most"], mean) * latest,
        "is_residual": latest & (tracks["signal"] == RESIDUAL),
        "is_faint": is_faint,
        "is_stuck": latest & (tracks["stuck"] != 0),
        "code": np.where(layout.is_text[columns], tracks["value"].astype(object), np.array(None)),
    }
    return tuple(
        ChannelChange(*layout.policy.key(layout.channels[column]), **dict(zip(fields, values, strict=True)))
        for column, *values in zip(columns.tolist(), *(each.tolist() for each in fields.values()), strict=True)
    )
