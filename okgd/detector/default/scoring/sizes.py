"""The least size that each test must see in one channel by itself. A smaller change must last, or be shared.

Sizes are shares of the channel's band, and fall as the window grows. They are returned in each feature's own units.
"""

import math

import numpy as np

from okgd.detector.arrays import Floats, Records, compiled_in_place, embedded
from okgd.detector.default.forecast.signals import LAGS, OWN
from okgd.detector.default.scoring.catalog import (
    DIVERGENCE,
    DRIFT,
    EXCURSION,
    FEATURES,
    GRAPH_LEVEL,
    GRAPH_SURPRISE,
    INNOVATION,
    LENGTHS,
    LEVEL,
    REPEATS,
    RESIDUAL_LEVEL,
    SHORT,
    SPREAD,
    SURPRISE,
    UNREST,
    WINDOWS,
)
from okgd.detector.default.scoring.windows import Windows

# The sensitivity benchmark nudges each of the public constants here.
SHIFT = 0.3, 0.2, 0.1, 0.04
"""The least shift of a level, in bands, by window. A residual's, and one under the graph term, is half of that."""
PLAIN = 1.6, 1.3, 1.0
"""How many bands a level must stay away for 5 to 8, 17 to 32, and 33 to 64 readings, to be plain on a chart."""
LIFT = 2.0
"""A caution of 1 adds this many times each size to it."""

_FAINTEST = 0.6  # deviations of a feature, however long it lasts
_PLAIN_UNREST = 0.4, 0.16  # bands by which readings must keep missing their forecast, over the two longest windows
_LEAST_UNREST = 1.6, 1.2  # and deviations of the spread
_PLAIN_REPEATS = 27.0  # equal readings in a row
_PLAIN_DRIFT = 0.7  # bands
_SURPRISE = 2.5, 2.0, 1.2  # nats a reading, over the three longest windows
_DIVERGENCE = 4.0  # as a normal score
_LIFT_OF_SURPRISE = 0.3

_FIXED = np.full((FEATURES, WINDOWS, 1), _FAINTEST, np.float32)
_FIXED[DIVERGENCE], _FIXED[REPEATS], _FIXED[DRIFT] = _DIVERGENCE, _PLAIN_REPEATS, _PLAIN_DRIFT


def least_sizes(windows: Windows, signals: Records) -> Floats:
    """By feature, window and channel."""
    least = _FIXED.repeat(signals.shape[1], axis=2)
    _raise_sizes(windows.mean, windows.precision, signals, np.array(SHIFT), np.array(PLAIN), least)
    return least


def lifts() -> Floats:
    """By feature: how many times its size a caution of 1 adds. Surprise is bounded, so its size rises less."""
    lift = np.full(FEATURES, LIFT, np.float32)
    lift[SURPRISE] = lift[GRAPH_SURPRISE] = _LIFT_OF_SURPRISE
    return lift


@compiled_in_place
def _raise_sizes(
    mean: Floats, precision: Floats, signals: Records, shift: Floats, plain: Floats, least: Floats
) -> None:
    """Write the sizes that depend on a channel's scales."""
    for c in range(least.shape[2]):
        for which in range(2):
            signal, level, share = signals[which, c], which * RESIDUAL_LEVEL, 1.0 if which == OWN else 0.5
            scale, noise = max(signal.scale[LEVEL], 1e-6), max(signal.scale[INNOVATION], 1e-6)
            kept = 1.0  # a forecast follows a lasting shift, all but the share that its weights leave
            for lag in range(LAGS):
                kept -= signal.weights[lag]
            for window in range(WINDOWS):
                size, left = share * shift[window], max(kept, 1 / LENGTHS[window]) if window else 0.5
                for view, seen in enumerate((size / scale, size * left / noise, spread(size / noise))):
                    feature = level + view
                    deviations = (seen - mean[feature, c] * (view == SPREAD)) * precision[feature, c]
                    least[feature, window, c] = max(deviations, _FAINTEST)
                    if which == OWN:
                        least[GRAPH_LEVEL + view, window, c] = max(deviations / 2, _FAINTEST)
                if which == OWN and window:
                    least[EXCURSION, window, c] = max(plain[window - 1] * precision[LEVEL, c] / scale, _FAINTEST)
                    least[SURPRISE, window, c] = max(_SURPRISE[window - 1] * precision[SURPRISE, c], _FAINTEST)
                    least[GRAPH_SURPRISE, window, c] = max(precision[GRAPH_SURPRISE, c], _FAINTEST)
                if which == OWN and window >= SHORT:
                    unrest = (spread(_PLAIN_UNREST[window - SHORT] / noise) - mean[SPREAD, c]) * precision[SPREAD, c]
                    least[UNREST, window, c] = max(unrest, _LEAST_UNREST[window - SHORT])


@embedded
def spread(score: float) -> float:
    """The feature of the spread, for an innovation of this score: its power of 3/4."""
    return math.sqrt(score * math.sqrt(score))
