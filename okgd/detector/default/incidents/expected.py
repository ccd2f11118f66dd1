"""The range of a channel's usual readings, as reasons, events and charts give it."""

import math
from bisect import bisect_left
from itertools import accumulate

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.default.constants import FIRING
from okgd.detector.default.forecast.noise import HOURS
from okgd.detector.default.forecast.signals import DRIFTING, LEVEL, OWN
from okgd.detector.default.memory.dictionary import Dictionaries
from okgd.detector.default.model import Model

USUAL = 2.5
"""Scales to either side: 99% of normal readings."""

_COARSE, _RARE = 0.2, 0.005  # of the band, and of the readings


def followed_by(model: Model, column: int) -> float:
    """How far a changed channel's baseline has followed the change, in bands. That is not what was expected."""
    signal, track = model.signals[OWN, column], model.tracks[column]
    moved = signal["baseline"] - track["anchor"]
    if track["leap"] and signal["rate"] >= DRIFTING:  # it may have drifted far during a mute
        moved = np.clip(track["unreturned"] - signal["deviation"], min(track["leap"], 0), max(track["leap"], 0))
    return float(moved) if model.status[column] >= FIRING else 0.0


def scales_at(model: Model, column: int, steps: Ints) -> Floats:
    """The scale of a channel's level at some steps, in its own units."""
    signal = model.signals[OWN, column]
    factors = signal["noise"][(steps * HOURS / signal["day"]).astype(np.int64) % HOURS] if signal["day"] else 1.0
    return np.full(len(steps), float(signal["scale"][LEVEL]) * model.sources["band"][column] * factors)


def common_range(dictionaries: Dictionaries, column: int) -> tuple[float, float]:
    """The range of a dictionary's points, less the rarest, in bands."""
    if not (size := int(dictionaries.size[column])):
        return -math.inf, math.inf
    sums, total = list(accumulate(dictionaries.mass[:size, column].tolist())), max(dictionaries.total.item(column), 1)
    low, high = bisect_left(sums, _RARE * total, hi=size - 1), bisect_left(sums, (1 - _RARE) * total, hi=size - 1)
    centre, variance = dictionaries.centre.item, dictionaries.variance.item
    below, above = USUAL * math.sqrt(variance(low, column)), USUAL * math.sqrt(variance(high, column))
    return centre(low, column) - below, centre(high, column) + above


def usual_range(model: Model, column: int, steps: Ints, expected: Floats) -> Floats:
    """Rows of the lowest, the middle and the highest usual reading, where cycles and baseline add up to `expected`."""
    source, signal = model.sources[column], model.signals[OWN, column]
    middle = source["origin"] + source["band"] * (expected + float(signal["centre"][LEVEL]))
    # The range stays within what the channel has read, unless it has drifted away. Even then it keeps its sign.
    least, most = float(source["least"]), float(source["most"])
    margin = 0.1 * (most - least)
    if least < most and not least - margin <= middle.min() <= middle.max() <= most + margin:
        least, most = (0 if least >= 0 else -np.inf), (0 if most <= 0 else np.inf)
    elif source["resolution"] > _COARSE * source["band"] and not model.dictionaries.detrended[column]:
        # Scales overstate the range of a channel with few values.
        common = np.array(common_range(model.dictionaries, column))
        least, most = np.clip(source["origin"] + source["band"] * common, least, most)
    return np.asarray((middle + np.array([[-USUAL], [0], [USUAL]]) * scales_at(model, column, steps)).clip(least, most))
