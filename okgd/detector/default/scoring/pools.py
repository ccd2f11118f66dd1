"""Adds up the evidence of many channels, to see a change that is faint but wide.

There are two pools: the quiet channels, and those in the open incident. Each is tested as a channel is.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records, subroutine
from okgd.detector.default.fastmath import f32, i32
from okgd.detector.default.scoring.catalog import DOWN, FEATURES, POOLED, UP, VOTING, WINDOWS
from okgd.detector.default.scoring.evidence import Calibration

OF_QUIET, OF_INCIDENT = range(2)

_POOLED_ABOVE = 4.0
_CHANCE_EXCESS = 0.079  # the mean excess of a chi-squared variable over that
_LARGEST_PART = 13.0  # so that one or two channels cannot carry a pool
_UNITS = 256  # sums are in whole 256ths: they vectorize, and come out the same on every processor


class Pools(NamedTuple):
    """The pool is the last axis."""

    theta: Floats
    calibration: Calibration
    moments: Floats  # the count, sum and squares of the quiet channels' summed evidence in the shortest window
    overlap: Floats  # how many channels' evidence rises and falls as one
    status: Ints  # these two: of the incident's pool
    track: Records

    @classmethod
    def blank(cls, track: Records) -> Self:
        """Before any fit."""
        theta, status = np.zeros((FEATURES, WINDOWS, 2), np.float32), np.zeros(1, np.int32)
        return cls(theta, Calibration.blank(2), np.zeros((3, POOLED)), np.ones(POOLED), status, track)

    def measure_overlap(self) -> None:
        """A sum of independent chi-squared variables has twice its mean as variance. Any more is overlap."""
        mean, square = self.moments[1:] / np.maximum(self.moments[0], 1)
        self.overlap[:] = (square - mean**2) / (2 * mean + 1e-3)


@subroutine
def pool(pools: Pools, side: int, calibration: Calibration, theta: Floats, members: Floats, measuring: bool) -> None:
    """Add up the evidence of the channels that `members` marks with 1. The shortest window is only for `measuring`.

    Only what exceeds a small bound counts, so that many unchanged channels do not drown a few changed ones. Such a
    sum is compound Poisson, and the difference of square roots is its Chernoff bound.
    """
    for feature in VOTING:
        voters, readings = 0, calibration.readings[feature]
        for c in range(len(members)):
            voters += (members[c] > 0) & (readings[c] > 0)
        for window in range(0 if measuring else 1, WINDOWS):
            excess, total, value = i32(0), i32(0), theta[feature, window]
            up, down = calibration.pooled[UP, feature, window], calibration.pooled[DOWN, feature, window]
            for c in range(len(members)):
                rising, falling = up[c], down[c]
                evidence = members[c] * value[c] * value[c] * (rising if value[c] > f32(0) else falling)
                part = min(max(evidence - f32(_POOLED_ABOVE), f32(0)), f32(_LARGEST_PART))
                excess = i32(excess + i32(part * f32(_UNITS)))
                total = i32(total + i32(min(evidence, f32(_LARGEST_PART / 2)) * f32(_UNITS)))
            if window == 0 and side == OF_QUIET:
                for power in range(3):
                    pools.moments[power, feature] += (total / _UNITS) ** power
            surplus = math.sqrt(excess / _UNITS) - math.sqrt(_CHANCE_EXCESS * voters)
            pools.theta[feature, window, side] = max(surplus, 0.0)
