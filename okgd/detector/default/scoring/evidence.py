"""Measures each test against its calibration. Evidence is theta squared over its variance, about -2 log p."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from okgd.detector.arrays import Floats, embedded, subroutine
from okgd.detector.default.fastmath import f32
from okgd.detector.default.scoring.catalog import DOWN, FEATURES, IN_USE, SINGLE, UP, WINDOWS

_RECORDS = 2
_POOLS = 2  # the pools' tests are worth about two channels'


class Calibration(NamedTuple):
    """What each test has been seen to do. The axes are side, feature, window and channel, where they apply."""

    records: Floats  # the highest and the second highest of the peaks of past blocks
    usual: Floats  # the mean of those peaks, on either side, for the short windows of level, innovation and spread
    pending: Floats  # the peak of the last block, which is not yet a record
    peak: Floats  # of the block under way
    readings: Floats  # per feature: how many the records rest on; 0 mutes the feature
    gain: Floats  # evidence is theta squared times this,
    pooled: Floats  # or in a pool times this
    own: Floats  # each channel's largest evidence without the graph term,
    top: Floats  # and with it

    @classmethod
    def blank(cls, n: int) -> Self:
        """For n channels that have seen nothing."""
        tests = FEATURES, WINDOWS, n
        shapes = (
            (_RECORDS, 2, *tests),
            (3, 2, n),
            (2, *tests),
            (2, *tests),
            (FEATURES, n),
            (2, *tests),
            (2, *tests),
            n,
            n,
        )
        return cls._make(np.zeros(shape, np.float32) for shape in shapes)

    def mute(self, features: Any, columns: Any) -> None:
        """Have some features of some channels give no evidence until those are fitted again."""
        for feature in features:
            self.readings[feature, columns] = 0
            self.gain[:, feature][..., columns] = self.pooled[:, feature][..., columns] = 0


def threshold(every: int, channels: int) -> float:
    """The evidence that normal noise in so many channels reaches once in `every` steps.

    A channel's tests overlap, and few reach their theoretical limit. The benchmark of quiet streams finds them worth
    one independent test a step.
    """
    return 2 * math.log(every * (channels + _POOLS))


@embedded
def evidence_of(gain: Floats, theta: Floats, feature: int, window: int, c: int) -> Any:
    """The evidence of one test of a channel by itself."""
    value = theta[feature, window, c]
    return value * value * gain[UP if value > 0 else DOWN, feature, window, c]


@subroutine
def grade(calibration: Calibration, theta: Floats, features: int) -> None:
    """Find each channel's largest evidence among the first so many features, and follow the peaks of its tests."""
    own, top = calibration.own, calibration.top
    for c in range(len(top)):
        top[c] = 0
    for feature in range(features):
        for window in range(WINDOWS):
            if not IN_USE[feature, window]:
                continue
            value = theta[feature, window]
            up, down = calibration.gain[UP, feature, window], calibration.gain[DOWN, feature, window]
            high, low = calibration.peak[UP, feature, window], calibration.peak[DOWN, feature, window]
            for c in range(len(top)):
                rising, falling = up[c], down[c]
                top[c] = max(top[c], value[c] * value[c] * (rising if value[c] > f32(0) else falling))
            for c in range(len(top)):
                high[c], low[c] = max(high[c], value[c]), max(low[c], -value[c])
        for c in range(len(top) if feature == min(features, SINGLE) - 1 else 0):
            own[c] = top[c]


def evidence_table(gain: Floats, theta: Floats) -> Floats:
    """The evidence of every test."""
    return np.asarray(theta * theta * np.where(theta > 0, gain[UP], gain[DOWN]))
