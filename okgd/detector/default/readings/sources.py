"""Turns each raw value into a reading: a counter into its rate, an angle into one branch, a text into its rank."""

import math
from typing import Any

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records, compiled_in_place, embedded
from okgd.detector.default.constants import NEVER
from okgd.detector.default.readings.texts import TEXT_ATOMS, text_reading

UNFITTED, NUMBER, COUNTER, TEXT, ANGLE, RESTING, RARE_COUNTER = range(7)
"""Kinds of channel. RESTING is a whole number that never moved, and so may be a gauge or a counter of rare events.
It becomes a RARE_COUNTER if it rises by one and stays there, and a NUMBER if it then falls."""

TURN = 360.0
RESTART_RISES = 4.0
"""A counter that has restarted reads at most this many of its large rises."""

SOURCE = np.dtype(
    [
        ("kind", "i8"),
        ("raw", "f8"),  # the latest value as it came,
        ("raw_step", "i8"),
        ("repeats", "i8"),  # how often in a row it came,
        ("move", "f8"),  # how far it lay from the value before those,
        ("reading", "f8"),  # the number that it stands for,
        ("grain", "f8"),  # and the power of ten that it is rounded to
        ("origin", "f8"),  # later stages work on (reading - origin) / band
        ("band", "f8"),  # the width of the range that holds 99% of the readings
        ("resolution", "f8"),  # the smallest gap between two readings
        ("least", "f8"),  # the extremes of the history
        ("most", "f8"),
        ("stride", "f8"),  # a large change between two raw values: their 99.5th percentile
        ("restarts", "i8"),  # 1 for a counter that was declared, or has been seen to restart
        ("modulus", "f8"),  # where a counter wraps; 0 if it was not seen to
        ("before_restart", "f8"),
        ("leap", "f8"),  # a counter's latest gross change, which stays in its total,
        ("leap_step", "i8"),  # and when it came
        ("group_spread", "f8"),  # for an interchangeable node: the recent deviation of such nodes' levels
        ("code_count", "i8"),
        ("codes", "i8", TEXT_ATOMS),
        ("ranks", "f4", TEXT_ATOMS),
    ]
)

_LEAP_STRIDES, _LEAP_SHARE = 30.0, 0.1  # a leap is this many strides, and this share of the total
_RESTART_SHARE = 0.05  # a start-up can count this share of the old total at once


@embedded
def wrapped(value: float, turn: float) -> float:
    """The value less the nearest whole number of turns."""
    return float(value - turn * np.rint(value / turn))


@embedded
def _is_multiple(value: float, grain: float) -> bool:
    return bool(abs(value / grain - np.rint(value / grain)) < 1e-4)


@embedded
def _follow_rounding(source: Any, raw: float) -> None:
    """Keep `grain` at the coarsest power of ten that this reading and the last are whole multiples of.

    It stays within the third significant digit, since 3.0 is more often a round number than a rounded one.
    """
    grain, finest = source.grain, 1e-3 * source.band
    while grain > finest and not _is_multiple(raw, grain):
        grain *= 0.1
    coarsest = min(abs(raw) / 2000, source.band)
    while grain <= coarsest and _is_multiple(raw, 10 * grain) and _is_multiple(source.raw, 10 * grain):
        grain *= 10
    source.grain = grain


@embedded
def _passes_north(source: Any, raw: float) -> bool:
    """Whether a value has moved by a whole turn, give or take an ordinary change, within the range of degrees."""
    move, low, high = abs(raw - source.raw), min(raw, source.raw, source.least), max(raw, source.raw, source.most)
    in_degrees = (low >= 0 and high <= TURN) or (low >= -TURN / 2 and high <= TURN / 2)
    return bool(in_degrees and TURN - move < 2 * source.stride < TURN / 4)


@embedded
def _rate(source: Any, raw: float, step: int) -> float:
    """A counter's rise per step. It is NaN across a restart, and across a dip from which the total returns."""
    elapsed, rise, before_restart = step - source.raw_step, raw - source.raw, source.before_restart
    if source.raw_step == -NEVER:
        return np.nan
    ordinary = RESTART_RISES * source.stride * elapsed
    if rise:
        source.before_restart = 0.0
    if rise < 0 and source.modulus and rise + source.modulus <= ordinary:
        rise += source.modulus
    elif 0 <= raw < 0.5 * source.raw and (source.restarts or raw <= max(ordinary, _RESTART_SHARE * source.raw)):
        source.before_restart = source.raw
        return np.nan
    elif 0 < before_restart <= raw and rise > ordinary:
        return np.nan
    # One outlier is no change, but a leap of the total lasts. It counts twice, unless the next value takes it back.
    if source.leap_step == source.raw_step:
        rise += source.leap
    elif abs(rise) > max(_LEAP_STRIDES * source.stride * elapsed, _LEAP_SHARE * abs(source.raw)) and source.stride:
        source.leap, source.leap_step = rise, step
    return float(rise / elapsed)


@embedded
def read(source: Any, raw: float, step: int) -> float:
    """Take a channel's raw value, and return its reading, NaN if there is none."""
    reading = raw
    if not math.isnan(raw):
        if source.kind == NUMBER and source.grain:
            _follow_rounding(source, raw)
            if abs(raw - source.raw) > TURN / 2 and _passes_north(source, raw):
                source.kind = ANGLE
        elif source.kind == COUNTER:
            reading = _rate(source, raw, step)
        elif source.kind == TEXT:
            reading = text_reading(source, int(raw))
        elif source.kind == RARE_COUNTER:
            if raw < source.raw:
                source.kind = NUMBER
            else:
                reading = source.origin + raw - source.raw
        if source.kind == ANGLE:
            reading = source.origin + wrapped(raw - source.origin, TURN)
        if raw != source.raw:
            source.repeats, source.move = 0, abs(raw - source.raw)
        source.repeats += 1
        source.raw, source.raw_step = raw, step
    source.reading = reading
    return reading


def rewind(sources: Records) -> None:
    """Forget the latest values, so that a history can be read from its start."""
    sources["raw_step"], sources["leap_step"] = -NEVER, NEVER
    sources["before_restart"] = sources["repeats"] = 0
    sources["raw"] = np.nan


def read_all(sources: Records, steps: Ints, rows: Floats) -> Floats:
    """The readings of a history. The sources are left as they are."""
    readings, sources = np.empty(rows.shape), sources.copy()
    rewind(sources)
    _read_all(sources, steps, np.ascontiguousarray(rows), readings)
    return readings


@compiled_in_place
def _read_all(sources: Records, steps: Ints, rows: Floats, readings: Floats) -> None:
    for row in range(len(rows)):
        for column in range(len(sources)):
            readings[row, column] = read(sources[column], rows[row, column], steps[row])
