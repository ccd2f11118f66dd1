"""Scores a signal: its level against cycles and a slow baseline, and its innovation against its recent past."""

import math
from typing import Any

import numpy as np

from okgd.detector.arrays import embedded
from okgd.detector.default.constants import NEVER
from okgd.detector.default.fastmath import f32
from okgd.detector.default.forecast.cycles import BINS, CYCLES, follow_cycles
from okgd.detector.default.forecast.noise import HOURS, noise_factor
from okgd.detector.default.readings.sources import wrapped

OWN, RESIDUAL = range(2)
"""A channel's two signals: its reading, and its reading less what its peers suggest."""
LEVEL, INNOVATION = range(2)
"""A signal's two scores."""

LAGS = 4
LONE_OUTLIER = 4.0
"""The largest score that one reading can have by itself."""
ROUNDING = 0.5
"""The least scale, as a share of the step between two possible readings."""
DRIFTING = 1 / 50
"""A baseline this quick goes on following in an incident, or the node might never come back."""

SIGNAL = np.dtype(
    [
        ("spacing", "f8"),  # the usual steps between readings; 0 for a signal that is not in use
        ("step", "i8"),
        ("resumed", "i8"),  # the step that ended its latest gap
        ("baseline", "f8"),
        ("rate", "f8"),
        ("haste", "f8"),  # a higher rate, which falls as a mean's does, for a baseline that rests on few readings
        ("drift", "f8"),  # how far the baseline has lately moved
        ("expected", "f8"),  # baseline and cycles at the latest reading,
        ("deviation", "f8"),  # that reading less them,
        ("forecast", "f8"),  # and the deviation that the lags predicted
        ("weights", "f4", LAGS),
        ("lags", "f4", LAGS),
        ("centre", "f4", 2),  # these five: for the level, and for the innovation
        ("scale", "f4", 2),
        ("unclipped", "f4", 2),
        ("scores", "f4", 2),
        ("runs", "i4", 2),  # readings in a row that were unusual
        ("day", "f8"),  # the steps in a day, where the noise depends on the hour; else 0
        ("bins", "i8", CYCLES),  # 0 where there is no cycle
        ("period", "f8", CYCLES),
        ("phase", "f8", CYCLES),
        ("pull", "f8", CYCLES),
        ("noise", "f4", HOURS),
        ("table", "f4", (CYCLES, BINS)),
    ]
)

_DRIFT_MEMORY = 2000.0  # readings
_GROSS = 20.0  # scales, which no drift explains
_UNUSUAL = 2.5  # scales
_DOUBTED = 5.0  # scales, which normal noise does not reach
_GAP = 16  # usual spacings
_LARGEST_SCORE = 1e6  # so that squares stay within single precision


@embedded
def _score(signal: Any, view: int, value: float, grain: float, factor: float) -> float:
    scale = max(signal.scale[view] * factor, 0.8 * ROUNDING * grain)
    return float(min(max((value - signal.centre[view]) / scale, -_LARGEST_SCORE), _LARGEST_SCORE))


@embedded
def _confirmed(signal: Any, view: int, score: float) -> float:
    """Clip an outlier, unless the reading before it lay as far out on the same side."""
    limit = max(LONE_OUTLIER, signal.unclipped[view] * math.copysign(1.0, score))
    signal.unclipped[view] = f32(score)
    signal.runs[view] = min(signal.runs[view] + 1, 1000) * (abs(score) > _UNUSUAL)
    return min(max(score, -limit), limit)


@embedded
def _resume(signal: Any, deviation: float, missed: float, learning: bool) -> None:
    """After a gap, move the baseline as far as it would have drifted meanwhile, and start the lags afresh.

    A reading beyond where the signal could have wandered moves nothing.
    """
    memory, reach = 0.0, LONE_OUTLIER * signal.scale[LEVEL] * (1 + 2 * math.sqrt(signal.rate * missed))
    for lag in range(LAGS):
        memory += signal.weights[lag]
    if learning and missed < NEVER / 1e6 and abs(deviation) < reach:
        drift = (1 - math.exp(-signal.rate * missed)) * min(max(memory, 0.0), 1.0) * deviation
        signal.baseline += drift
        deviation -= drift
    for lag in range(LAGS):
        signal.lags[lag] = deviation


@embedded
def respond(
    signal: Any, value: float, cycle: float, grain: float, turn: float, step: int, quiet: bool, cycling: bool
) -> bool:
    """Score a value. Return False for the first after a gap, which only brings the signal up to date.

    `turn` is a whole turn of an angle, and else 0. Only a `quiet` signal learns, and its cycles only if `cycling`.
    """
    deviation = min(max(value - cycle - signal.baseline, -1e30), 1e30)
    if turn:
        deviation = wrapped(deviation, turn)
    learning = quiet or (signal.rate >= DRIFTING and abs(deviation) < _GROSS * signal.scale[LEVEL])
    elapsed, signal.step = step - signal.step, step
    if elapsed > _GAP * signal.spacing:
        _resume(signal, deviation, elapsed / signal.spacing, learning)
        signal.resumed = step
        return False
    forecast = 0.0
    for lag in range(LAGS):
        forecast += signal.weights[lag] * signal.lags[lag]
    signal.expected, signal.deviation, signal.forecast = cycle + signal.baseline, deviation, forecast
    factor, before = noise_factor(signal, step), signal.unclipped[INNOVATION]
    error = wrapped(deviation - forecast, turn) if turn else deviation - forecast
    innovation = _score(signal, INNOVATION, error, grain, factor)
    signal.scores[LEVEL] = _confirmed(signal, LEVEL, _score(signal, LEVEL, deviation, grain, factor))
    signal.scores[INNOVATION] = _confirmed(signal, INNOVATION, innovation)
    if abs(innovation) > _DOUBTED >= abs(before):
        deviation = forecast + signal.centre[INNOVATION]  # learn nothing from it until the next reading confirms it
    for lag in range(LAGS - 1, 0, -1):
        signal.lags[lag] = signal.lags[lag - 1]
    signal.lags[0] = deviation
    if learning:
        reach = abs(signal.centre[LEVEL]) + (LONE_OUTLIER if quiet else 1) * signal.scale[LEVEL] * factor
        deviation = min(max(deviation, -reach), reach)
        signal.baseline += signal.rate * deviation
        if signal.haste > signal.rate:
            signal.baseline += (signal.haste - signal.rate) * deviation
            signal.haste /= 1 + signal.haste
        signal.drift += signal.rate * deviation - signal.drift / _DRIFT_MEMORY
        if quiet and cycling:
            follow_cycles(signal, step, deviation)
    return True
