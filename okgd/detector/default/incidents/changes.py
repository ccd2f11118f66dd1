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
    tracks, windows, own = model.tracks, model.windows, model.signals[OWN, columns]
    which = np.where(np.isin(features, RESIDUAL_FEATURES) & (np.abs(own["scores"][:, LEVEL]) < USUAL), RESIDUAL, OWN)
    signals, level = model.signals[which, columns], which * RESIDUAL_LEVEL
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
    model, layout, found = now.model, now.layout, []
    columns = np.flatnonzero(model.tracks["part"] > 0)
    if model.tracks["shown"][heard := columns[model.tracks["in_mute"][columns] == 0]].any():
        columns = heard
    for column in columns[np.argsort(-model.tracks["part"][columns], kind="stable")].tolist():
        track, source = model.tracks[column], model.sources[column]
        during = (track["ends"] >= onset) & (track["ends"] > 0)
        is_faint = not during.any() or track["strongest"] < now.threshold
        start = int(track["starts"][during].min(initial=now.step))
        is_over = model.status[column] != FIRING and not track["accepted"] and not is_faint
        mean = track["mean"] * (track["weight"] < FEWEST_IN_MEAN)
        found.append(
            ChannelChange(
                *layout.policy.key(layout.channels[column]),
                start=start,
                steps=int(track["ends"][0]) - start if is_over else None,
                baseline=float(source["origin"] + source["band"] * track["anchor"]),
                low=float(track["lows"][during].min(initial=0)),
                high=float(track["highs"][during].max(initial=0)),
                least=float(min(track["least"], mean) * during[0]),
                most=float(max(track["most"], mean) * during[0]),
                is_residual=bool(during[0] and track["signal"] == RESIDUAL),
                is_faint=bool(is_faint),
                is_stuck=bool(during[0] and track["stuck"]),
                code=float(track["value"]) if layout.is_text[column] else None,
            )
        )
    return tuple(found)
