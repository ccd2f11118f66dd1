"""Holds each feature's latest value, and its statistic over each window.

On standardised features H is the identity and h_pre is 0, so without the graph term the solution theta of the
paper's objective is h_post: the window's mean.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from okgd.detector.arrays import Floats, Ints, embedded, subroutine
from okgd.detector.default.fastmath import f32
from okgd.detector.default.scoring.catalog import (
    EXCURSION,
    FEATURES,
    LENGTHS,
    LEVEL,
    POOLED,
    SHORT,
    SINGLE,
    SPANS,
    UNREST,
    WINDOWS,
)


class Windows(NamedTuple):
    """The axes are feature, window and channel, where they apply."""

    value: Floats  # the latest, less `mean` and times `precision`; 0 where not `present`
    bounded: Floats  # the same, from a value that was first pulled in
    present: Floats
    mean: Floats
    precision: Floats
    counted: Floats  # these three: of bounded values in the block under way
    sum: Floats
    squares: Floats
    theta: Floats
    spans: Floats  # for each signal: its least excursion in the span under way, and in the one before
    phase: Ints  # each signal's count of readings

    @classmethod
    def blank(cls, n: int) -> Self:
        """For n channels that have seen nothing."""
        per_feature = [np.zeros((FEATURES, n), np.float32) for _ in range(8)]
        theta, spans = np.zeros((FEATURES, WINDOWS, n), np.float32), np.zeros((2, 2, WINDOWS, n), np.float32)
        return cls._make([*per_feature, theta, spans, np.zeros(n, np.int32)])

    def restart_tallies(self, columns: Any = slice(None)) -> None:
        """Forget what was counted in the block under way."""
        self.counted[:, columns] = self.sum[:, columns] = self.squares[:, columns] = 0


@subroutine
def standardize(windows: Windows, feature: int, bound: float) -> None:
    """Finish a feature for this step, once its raw `value` and `present` have been written."""
    value, bounded, present = windows.value[feature], windows.bounded[feature], windows.present[feature]
    mean, precision, most = windows.mean[feature], windows.precision[feature], f32(bound)
    for c in range(len(value)):
        whole = (value[c] - mean[c]) * precision[c]
        pulled_in = (min(max(value[c], -most), most) - mean[c]) * precision[c]
        value[c], bounded[c] = (whole, pulled_in) if present[c] else (f32(0), f32(0))


@subroutine
def slide(windows: Windows, quiet: Floats) -> None:
    """Move the averaging windows on by this step's values, and count those of the `quiet` channels."""
    heard = windows.present[LEVEL]
    for feature in range(FEATURES):
        if POOLED <= feature < SINGLE:
            continue
        bounded, present = windows.bounded[feature], windows.present[feature]
        for window in range(WINDOWS):
            rate, theta = f32(1) / LENGTHS[window], windows.theta[feature, window]
            value = windows.value[feature] if window < SHORT else bounded
            for c in range(len(quiet)):
                theta[c] += rate * (value[c] - heard[c] * theta[c])
        counted, total, squares = windows.counted[feature], windows.sum[feature], windows.squares[feature]
        for c in range(len(quiet)):
            counted[c] += quiet[c] * present[c]
        for c in range(len(quiet)):
            total[c] += quiet[c] * bounded[c]
            squares[c] += quiet[c] * bounded[c] * bounded[c]


@embedded
def nearer_zero(first: Any, second: Any) -> Any:
    """The one that is nearer to zero, or zero if they lie on opposite sides."""
    return max(min(first, second), min(max(first, second), f32(0)))


@subroutine
def follow_lasting(windows: Windows) -> None:
    """Write how far the level, and the spread, have stayed from normal all through each window.

    No spike passes for that.
    """
    present, phase = windows.present[LEVEL], windows.phase
    for index in range(2 * WINDOWS):
        which, window = divmod(index, WINDOWS)
        if which and window < SHORT:
            continue
        value = windows.theta[UNREST, 0] if which else windows.value[LEVEL]
        current, previous, last = windows.spans[which, 0, window], windows.spans[which, 1, window], SPANS[window] - 1
        for c in range(len(value)):
            begins = phase[c] & last == 0
            before, now = (current[c], value[c]) if begins else (previous[c], nearer_zero(current[c], value[c]))
            previous[c], current[c] = (before, now) if present[c] else (previous[c], current[c])
        theta = windows.theta[EXCURSION + which, window]
        for c in range(len(value)):
            theta[c] = nearer_zero(previous[c], current[c])
    for c in range(len(phase)):
        phase[c] = (phase[c] + (present[c] > 0)) & (SPANS[-1] - 1)
