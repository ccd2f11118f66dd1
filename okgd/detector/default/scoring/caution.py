"""Measures how far each channel is from independent normal noise, and how little is known of it yet."""

import numpy as np

from okgd.detector.arrays import Flags, Floats, compiled_in_place, embedded
from okgd.detector.default.scoring.catalog import (
    DOWN,
    FEATURES,
    GRAPH_SPREAD,
    INNOVATION,
    LEVEL,
    SHORT,
    SPREAD,
    SPREAD_FEATURES,
    UP,
    WINDOWS,
)
from okgd.detector.default.scoring.evidence import Calibration

# The sensitivity benchmark nudges each of the public constants here.
CAUTION = 1.0
"""Scales every channel's caution."""
YOUTH = 400.0
"""Readings. Records that rest on this many double a channel's caution."""

_ROUGH = 1.2, 0.4  # records over theory's: from the first, caution rises to 1 within the second
_UNEVEN = 1.5, 0.5  # the same for the highest peak over the usual one,
_EXPERIENCED = 2000.0  # which clears a channel of caution once it rests on well over this many readings
_FEW = 50.0, 0.2  # a sluggish channel's caution is the first over its independent readings, less the second
_LONG_MEMORY = 20.0  # the most readings that count as one on the evidence of long windows alone
_DRIFTING = 0.6  # the least caution of a channel whose baseline must follow it

_NEEDS_RANGE = np.ones(FEATURES, np.int64)
"""The features that a channel's unexplored range makes cautious. Its spread is known well all the same."""
_NEEDS_RANGE[[*SPREAD_FEATURES, GRAPH_SPREAD]] = 0


def caution_of(calibration: Calibration, normal: Floats, follows: Flags, novelty: Floats) -> Floats:
    """By feature: from 0 for a channel whose innovations are normal noise, to 1 and more for one not yet understood.

    `normal` has the records that theory expects, and `follows` marks the channels whose baseline must follow them.
    """
    found, past = np.empty((2, len(follows)), np.float32), (calibration.records, calibration.usual)
    _measure(*past, calibration.readings[LEVEL], normal, follows, novelty, CAUTION, YOUTH, found)
    return found.take(_NEEDS_RANGE, axis=0)


@compiled_in_place
def _measure(
    records: Floats,
    usual: Floats,
    counts: Floats,
    normal: Floats,
    follows: Flags,
    novelty: Floats,
    scale: float,
    youth: float,
    found: Floats,
) -> None:
    """Write each channel's caution without its unexplored range, and with it."""
    for c in range(len(counts)):
        readings, bursts, wander, unrest, sluggish, uneven = max(counts[c], 1.0), 0.0, 0.0, 0.0, 0.0, 0.0
        for short in range(SHORT):
            long = WINDOWS - 1 - short
            bursts += _over_theory(records, normal, INNOVATION, short, c) / SHORT
            wander += _over_theory(records, normal, INNOVATION, long, c) / SHORT
            unrest += _over_theory(records, normal, SPREAD, long, c) / SHORT
            sluggish = max(sluggish, _over_theory(records, normal, LEVEL, long, c) ** 2)
            for feature in range(len(usual)):
                highest = max(records[0, UP, feature, short, c], records[0, DOWN, feature, short, c])
                uneven += highest / (usual[feature, short, c] + 0.1) / (SHORT * len(usual))
        rough = max((max(bursts, wander, unrest) - _ROUGH[0]) / _ROUGH[1], 0.0)
        # A level that is sluggish or drifts has shown little of its range.
        novel = max(novelty[c], min(sluggish, _LONG_MEMORY) / readings)
        unexplored = max(_FEW[0] * novel - _FEW[1], _DRIFTING * follows[c])
        # A pump's duty cycle is far from normal noise, but each block of it is like every other.
        doubt = min(max((uneven - _UNEVEN[0]) / _UNEVEN[1], 0.0) + (_EXPERIENCED / readings) ** 2, 1.0)
        weight = scale * (1 + youth / max(readings, youth / 2))
        found[0, c], found[1, c] = min(rough, doubt) * weight, min(rough + unexplored, doubt) * weight


@embedded
def _over_theory(records: Floats, normal: Floats, feature: int, window: int, c: int) -> float:
    """The mean of a test's two records on both sides, over what normal noise would have given."""
    total = 0.0
    for rank in range(2):
        total += records[rank, UP, feature, window, c] + records[rank, DOWN, feature, window, c]
    return float(total / (4 * normal[feature, window, c]))
