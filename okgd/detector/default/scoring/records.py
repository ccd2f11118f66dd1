"""Learns what each test does while nothing changes: its feature's mean and deviation, and its highest peaks.

Peaks are taken over blocks of rows, and learned one block late, so that the lead-up to an alarm can be left out.
"""

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints, compiled_in_place
from okgd.detector.default.constants import BLOCK
from okgd.detector.default.scoring.catalog import (
    COUPLING,
    DRIFT,
    FEATURES,
    SHORT,
    SINGLE,
    SPREAD,
    SPREAD_FEATURES,
    SURPRISE,
    WINDOWS,
)
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.windows import Windows

NORMAL_DEVIATIONS = np.ones((FEATURES, 1), np.float32)
"""The standard deviation of each feature on normal noise."""
NORMAL_DEVIATIONS[list(SPREAD_FEATURES)], NORMAL_DEVIATIONS[COUPLING], NORMAL_DEVIATIONS[SURPRISE] = 0.47, 0.78, 0.7

_MEMORY = 20_000  # the most readings that records count as resting on
_HALF_LIFE = 50_000  # readings in which a record fades to half
_MEAN_MEMORY = 1000, 5000  # the fewest and the most readings over which a feature's mean forgets


def standardize(windows: Windows, columns: Ints, degrees: Floats) -> None:
    """Set h_pre, and each feature's deviation, from a pass over the history.

    A feature that hardly moved keeps nearly its normal deviation. That makes a rare count no larger than it is.
    """
    count = np.maximum(windows.counted[:, columns], 1)
    mean = windows.sum[:, columns] / count
    deviation = np.sqrt(np.maximum(windows.squares[:, columns] / count - mean**2, 0))
    floor, spreads = np.full_like(mean, 0.9), list(SPREAD_FEATURES)
    floor[spreads] = np.maximum(0.9, 2.5 - 1.5 * mean[spreads])  # from near nothing, a little more is no change
    floor[SINGLE:] = 1 / np.sqrt(1 + 2 * degrees[columns])
    windows.mean[:SINGLE, columns] = (mean * NORMAL_DEVIATIONS)[:SINGLE]
    windows.precision[:, columns] = 1 / (np.maximum(deviation, floor) * NORMAL_DEVIATIONS)


def take_record(records: Floats, peaks: Floats) -> None:
    """Put each peak in its place among the records, and drop the lowest."""
    highest, second = records
    np.maximum(second, np.minimum(highest, peaks), out=second)
    np.maximum(highest, peaks, out=highest)


def abrupt(peaks: Floats) -> Floats:
    """Of the peaks of all tests, those of level, innovation and spread in the short windows, on either side."""
    return np.asarray(peaks[:, : SPREAD + 1, :SHORT].max(axis=0))


def close_block(calibration: Calibration, counted: Floats, quiet: Flags) -> None:
    """Learn the block before this one. `counted` is this block's quiet readings; the others' peaks are held back."""
    counted = counted * (calibration.readings > 0)
    # A drift is learned only once it has turned round, or a slow leak would raise its own limit.
    drifting = calibration.pending[:, DRIFT] * (calibration.peak[::-1, DRIFT] == 0)
    calibration.pending[:, DRIFT] -= drifting
    peaks, share = abrupt(calibration.pending), counted[0] / (calibration.readings[0] + BLOCK)
    calibration.usual[:] += (peaks > 0) * share * (peaks - calibration.usual)
    fading = np.exp2(-counted / _HALF_LIFE)
    _move_peaks(calibration.records, calibration.pending, calibration.peak, fading, quiet.astype(np.float32))
    np.maximum(calibration.pending[:, DRIFT], drifting, out=calibration.pending[:, DRIFT])
    np.minimum(calibration.readings + counted, _MEMORY, out=calibration.readings)


@compiled_in_place
def _move_peaks(records: Floats, pending: Floats, peaks: Floats, fading: Floats, quiet: Floats) -> None:
    """Fade the records and take the pending peaks among them. Then the quiet channels' latest peaks are pending."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        highest, second = records[0, side, feature, window], records[1, side, feature, window]
        waiting, peak, fade = pending[side, feature, window], peaks[side, feature, window], fading[feature]
        for c in range(len(quiet)):
            faded = highest[c] * fade[c]
            highest[c], second[c] = max(faded, waiting[c]), max(second[c] * fade[c], min(faded, waiting[c]))
        for c in range(len(quiet)):
            waiting[c] = moved = peak[c] * quiet[c]
            peak[c] -= moved


def follow_means(windows: Windows, readings: Floats) -> None:
    """Move h_pre towards the block's mean, so slowly that a change under way is not learned away."""
    pace = (readings > 0) / np.minimum(readings + _MEAN_MEMORY[0], _MEAN_MEMORY[1])
    windows.mean[:] += windows.sum * pace / np.maximum(windows.precision, 1e-3)
    windows.restart_tallies()
