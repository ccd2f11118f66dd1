"""Gives each channel's features their values: standardised, and near normal while nothing changes."""

import math
from typing import Any

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records, embedded, subroutine, variable
from okgd.detector.default.constants import FIRING, QUIET
from okgd.detector.default.fastmath import f32
from okgd.detector.default.forecast.cycles import cycle_value
from okgd.detector.default.forecast.peers import PEERS
from okgd.detector.default.forecast.signals import LONE_OUTLIER, OWN, RESIDUAL, respond
from okgd.detector.default.readings.sources import ANGLE, TURN, wrapped
from okgd.detector.default.scoring.catalog import (
    COUPLING,
    DRIFT,
    INNOVATION,
    LENGTHS,
    LEVEL,
    REPEATS,
    RESIDUAL_LEVEL,
    SPIKE,
    SPREAD,
    UNREST,
)
from okgd.detector.default.scoring.windows import Windows, standardize
from okgd.detector.graph import Adjacency

_FROZEN = 100  # equal readings in a row, which coarse rounding does not explain
_STILL = 1.5  # a reading that stops after a move of fewer steps of its resolution may merely have slowed down
_MOVED = 1.5  # an innovation counts towards unrest up to this many times the reading's own move
_COARSE = 3.0  # rounding of this many scales hides spread and shape
_COUPLED = 2.5  # the largest innovation that enters a product
_COUPLING = variable(COUPLING)


@embedded
def _size(score: Any) -> Any:
    """|z| to the power 3/4: nearly as telling of spread as z squared, and far less skewed."""
    return math.sqrt(abs(score) * math.sqrt(abs(score)))


@embedded
def _residual(sources: Records, regression: Any, status: Ints, c: int) -> tuple[float, float]:
    """A reading less what its peers suggest, and how coarsely that is rounded. A changed peer suggests nothing."""
    source = sources[c]
    value = (source.reading - source.origin) / source.band + regression.offset
    grain = source.grain / source.band
    for k in range(PEERS):
        if regression.slopes[k]:
            peer = sources[regression.peers[k]]
            reading = peer.reading
            if peer.kind == ANGLE and source.kind == ANGLE:
                reading = source.reading + wrapped(reading - source.reading, TURN)
            if status[regression.peers[k]] >= FIRING > status[c]:
                reading = np.nan
            value -= regression.slopes[k] * reading
            grain = max(grain, abs(regression.slopes[k]) * peer.grain)
    return value, grain


@subroutine
def observe(
    sources: Records,
    regressions: Records,
    signals: Records,
    windows: Windows,
    status: Ints,
    muted: Ints,
    step: int,
    corrections: Floats,
    at: int,
    moved: Floats,
) -> None:
    """Put the level, innovation and spread of both signals of every channel, and its count of equal readings.

    In a backtest, `corrections[at]` is added to the cycles, and they learn nothing. Nor do they in a mute. `moved` is
    scratch space.
    """
    live = len(corrections) == 0
    for which in range(2):
        first, spikes = RESIDUAL_LEVEL * which, windows.theta[SPIKE, 2 * which :]
        level, innovation = windows.value[first + LEVEL], windows.value[first + INNOVATION]
        heard, resolved = windows.present[first + LEVEL], windows.present[first + SPREAD]
        for c in range(len(sources)):
            source, signal = sources[c], signals[which, c]
            heard[c] = resolved[c] = 0
            if not signal.spacing:
                continue
            if which == RESIDUAL:
                value, grain = _residual(sources, regressions[c], status, c)
            else:
                value, grain = (source.reading - source.origin) / source.band, source.grain / source.band
            cycle = cycle_value(signal, step) + (0.0 if live else corrections[at, which, c])
            turn, before = TURN / source.band if source.kind == ANGLE else 0.0, signal.deviation
            quiet, cycling = status[c] == QUIET, live and not muted[c]
            if math.isnan(value) or not respond(signal, value, cycle, grain, turn, step, quiet, cycling):
                continue
            level[c], innovation[c], heard[c] = signal.scores[LEVEL], signal.scores[INNOVATION], 1
            spikes[0, c], spikes[1, c] = signal.unclipped[LEVEL], signal.unclipped[INNOVATION]
            resolved[c] = (grain < _COARSE * signal.scale[INNOVATION]) | (source.repeats > _FROZEN)
            if which == OWN:
                lively = resolved[c] * (source.move > _STILL * source.resolution)
                windows.theta[REPEATS, 0, c], windows.theta[DRIFT, -1, c] = (source.repeats - 1) * lively, signal.drift
                moved[c] = min(_MOVED * abs(signal.deviation - before), 1.0) / signal.scale[INNOVATION]
        if which == OWN:
            _follow_unrest(windows, moved)
        spread, present = windows.value[first + SPREAD], windows.present[first + INNOVATION]
        for c in range(len(sources)):
            spread[c], present[c] = _size(innovation[c]), heard[c]
        for feature in range(first, first + SPREAD + 1):
            standardize(windows, feature, LONE_OUTLIER**0.75 if feature == first + SPREAD else LONE_OUTLIER)


@embedded
def _follow_unrest(windows: Windows, moved: Floats) -> None:
    """Write the recent spread that unrest is measured on, from the raw innovations.

    It counts only as far as the reading has `moved`, and up to a band, so no shift or spike passes for it.
    """
    innovation, heard, resolved = windows.value[INNOVATION], windows.present[LEVEL], windows.present[SPREAD]
    unrest, mean, precision = windows.theta[UNREST, 0], windows.mean[SPREAD], windows.precision[SPREAD]
    for c in range(len(unrest)):
        spread = (_size(min(abs(innovation[c]), moved[c])) - mean[c]) * precision[c] * resolved[c]
        change = (spread - unrest[c]) / LENGTHS[1]
        unrest[c] += change if heard[c] else f32(0)


@subroutine
def couple(windows: Windows, status: Ints, partners: Adjacency, own: Floats) -> None:
    """Put the product of each channel's innovation and its partners', which sees a change of correlation.

    A channel with no partner has all the quiet ones. A quiet channel learns nothing from a partner that has changed.
    The signed square root gives the product light tails.
    """
    present, total, count = windows.present[INNOVATION], f32(0), f32(0)
    coupling, coupled = windows.value[COUPLING], windows.present[COUPLING]
    for c in range(len(own)):
        own[c] = min(max(windows.value[INNOVATION, c], f32(-_COUPLED)), f32(_COUPLED))
        if status[c] == QUIET:
            total, count = total + own[c], count + present[c]
    for c in range(len(own)):
        others, norm, changed = f32(0), f32(0), False
        if partners.starts[c] == partners.starts[c + 1]:
            others, norm = (total - own[c], count - f32(1)) if status[c] == QUIET else (total, count)
        for link in range(np.uint64(partners.starts[c]), np.uint64(partners.starts[c + 1])):
            other, weight = np.uint64(partners.targets[link]), partners.weights[link]
            others, norm = others + weight * own[other], norm + weight * weight * present[other]
            changed |= status[other] != QUIET
        product = own[c] * min(max(others / math.sqrt(norm), f32(-_COUPLED)), f32(_COUPLED))
        coupling[c] = math.copysign(math.sqrt(abs(product)), product)
        coupled[c] = present[c] > 0 and norm > 0 and not (changed and status[c] == QUIET)
    standardize(windows, _COUPLING, _COUPLED)
