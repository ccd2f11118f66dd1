"""Turns each test's records into its limit, so that a wild channel deafens only itself.

Independent normal readings would give a test a known deviation, and over n readings a known record. A test whose own
record is higher has its deviation widened by that excess times a margin, each side by itself. How far a channel is
from that theory as a whole is its `caution`. It raises the limits of the channel's tests taken alone, and their least
`sizes`. It leaves the tests for what is plain on a chart as they are, and hardly touches what adds to a pool.
"""

import math

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records, compiled_in_place
from okgd.detector.default.fastmath import f32
from okgd.detector.default.forecast.estimation import RATES
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.memory.dictionary import Dictionaries
from okgd.detector.default.scoring import sizes
from okgd.detector.default.scoring.catalog import (
    COUPLING,
    DIVERGENCE,
    DOWN,
    DRIFT,
    FEATURES,
    GRAPH_SPREAD,
    GRAPH_SURPRISE,
    IN_USE,
    INNOVATION,
    LENGTHS,
    LEVEL,
    MEMORY_FEATURES,
    PLAIN_FEATURES,
    POOLED,
    RELATIONAL_FEATURES,
    RESIDUAL_INNOVATION,
    RESIDUAL_LEVEL,
    SHORT,
    SINGLE,
    SIZES,
    SPIKE,
    SPREAD,
    SPREAD_FEATURES,
    SURPRISE,
    UNREST,
    UP,
    VOTING,
    WINDOWS,
)
from okgd.detector.default.scoring.caution import caution_of
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.pools import OF_QUIET, Pools
from okgd.detector.default.scoring.windows import Windows

# The sensitivity benchmark nudges each of the public constants here.
MARGIN = 1.4
"""How much further than a normal tail a test's own tail is taken to reach."""
RECORD_MARGIN = 2.6
"""A test for what is plain on a chart must pass its second highest peak by this factor."""
SPIKE_SHARE = 0.8
"""Two readings must average this share of the channel's largest lone spike, and eight half of that."""

_LIMIT = 6.0  # deviations: about the root of the default threshold. Sizes are given for that, and scale with it
_TAIL_INDEX = 6.0  # a tenth as many false incidents then cost limits that are 1.5 times as far
_WANDER = 0.05  # deviations by which any real mean moves
_OTHER_SIDE, _OTHER_MOST = 0.5, 4.0  # a side that happened to stay low takes this share of the other, up to a bound
_DRIFTS = 15.0  # times the square of its drift in the warm-up, in bands: a channel that drifted then may go on
_LAGGING = 2.0  # times the deviation of its level and long windows, in a pool: its drift may turn round
_DIVERGENCE_NOISE = 0.8  # the deviation of that score on normal noise: under 1, since kernels overlap
_POOL_NOISE = 0.1  # a pool's variance falls from 1 with this times the log of the channels, as their threshold rises
_POOL_OVERLAP = 1.2, -0.5  # the line from the overlap in the shortest window to the pool's variance, on shared noise
_PAIRED = 1.2  # a pair's product is in the coupling's pool twice

_WEIGHTS = np.zeros(FEATURES, np.float32)
"""How much caution widens each feature's tests. Relations between channels shift more readily than the channels do."""
_WEIGHTS[[LEVEL, INNOVATION, SPREAD]], _WEIGHTS[SURPRISE] = 0.5, 1
_WEIGHTS[list(RELATIONAL_FEATURES)], _WEIGHTS[DIVERGENCE] = 1.5, 3

_SKEW = np.ones((FEATURES, WINDOWS, 1), np.float32)
"""How much further than a normal mean each test reaches on normal noise."""
_SKEW[[*SPREAD_FEATURES, GRAPH_SPREAD], :, 0] = 1.15, 1.07, 1.02, 1
_SKEW[[SURPRISE, GRAPH_SURPRISE], :, 0] = 1.8, 1.4, 1.15, 1.05
_SKEW[[INNOVATION, RESIDUAL_INNOVATION], 0] = 1.3  # a confirmed jump counts twice

ENABLED = np.stack([IN_USE, IN_USE]).astype(np.float32)
"""Which tests there are, by side. The ablation benchmark takes some out."""
ENABLED[DOWN, [*MEMORY_FEATURES, UNREST]] = ENABLED[:, SPIKE] = 0
POOLS_ENABLED = np.zeros((FEATURES, WINDOWS, 1), np.float32)
"""A pool's shortest window only measures overlap: a faint, wide change that is over in two steps is a shared blip."""
POOLS_ENABLED[list(VOTING), 1:] = 1


def expected_record(readings: Floats) -> Floats:
    """The second highest peak, in deviations, that a window reaches over so many normal readings (Rice's formula)."""
    crossings = readings[:, None] * (np.sqrt(2 / LENGTHS) / np.float32(4 * np.pi))[:, None]
    return np.asarray(np.sqrt(2 * np.log(np.maximum(crossings, 3))))


def regain(
    calibration: Calibration, windows: Windows, signals: Records, dictionaries: Dictionaries, rarity: float = 1.0
) -> None:
    """Work out the gains, by which theta squared becomes evidence.

    `rarity` is how many times rarer than by default false incidents are to be. A normal tail needs only the higher
    threshold for that. An untidy channel's tail is taken to be a power law.
    """
    if not calibration.readings.any():  # as in a warm-up, which then waits for no compiler
        calibration.gain[:] = calibration.pooled[:] = 0
        return
    readings, records = np.maximum(calibration.readings, 1), calibration.records
    noise = _SKEW * np.sqrt(1 / SIZES[:, None] + 1 / readings[:, None])
    noise[DIVERGENCE] = _DIVERGENCE_NOISE
    normal = noise * expected_record(readings)
    follows = signals["rate"][OWN] > RATES[0]  # its baseline must follow it
    caution = caution_of(calibration, normal, follows, dictionaries.novelty)
    least = sizes.least_sizes(windows, signals)

    alone, pooled = calibration.gain, calibration.pooled  # they hold deviations until the last call
    _weigh_records(records, caution, alone)
    _compare_records(alone, normal, dictionaries.detrended, pooled)
    spikes = alone[:, SPIKE].copy()
    _widen(pooled, noise, f32(MARGIN), alone)
    _allow_for_spikes(alone, spikes, windows.precision, SPIKE_SHARE / _LIMIT)
    # A baseline lags behind a drift, by a slope that the warm-up may not have shown. That is no shared change.
    lagging = np.where(follows, f32(_LAGGING), f32(1))
    _apply_caution(caution, least, sizes.lifts(), lagging, alone, pooled)
    _limit_plain_tests(records, least, f32(RECORD_MARGIN), alone, pooled)
    in_use = np.sign(calibration.readings) / max(rarity, 1.0) ** (np.minimum(caution[LEVEL], 1) * (2 / _TAIL_INDEX))
    for deviations in alone, pooled:
        _invert(deviations, ENABLED, in_use)


@compiled_in_place
def _weigh_records(records: Floats, caution: Floats, weighed: Floats) -> None:
    """A tidy channel's highest peak is chance, or one anomaly. An untidy channel's shows what it can do."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        first, second = records[0, side, feature, window], records[1, side, feature, window]
        record, wary = weighed[side, feature, window], caution[feature]
        for c in range(len(record)):
            record[c] = second[c] + (first[c] - second[c]) * min(f32(2) * wary[c], f32(1))


@compiled_in_place
def _compare_records(weighed: Floats, normal: Floats, detrended: Ints, ratios: Floats) -> None:
    """Write how many times higher each test's record is than normal noise would have given."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        record, other = weighed[side, feature, window], weighed[1 - side, feature, window]
        ratio, expected = ratios[side, feature, window], normal[feature, window]
        for c in range(len(ratio)):
            ratio[c] = max(record[c], f32(_OTHER_SIDE) * min(other[c], f32(_OTHER_MOST))) / expected[c]
        if window == WINDOWS - 1 and not POOLED <= feature < SINGLE:  # it has seen too few independent values
            shorter = ratios[side, feature, window - 1]
            for c in range(len(ratio)):
                ratio[c] = max(ratio[c], shorter[c])
    for c in range(len(detrended)):  # a level that wanders will wander into the tail of its dictionary
        for window in range(WINDOWS if detrended[c] else 0):
            wander = min(ratios[UP, LEVEL, window, c], ratios[DOWN, LEVEL, window, c])
            for feature in SURPRISE, DIVERGENCE:
                ratios[UP, feature, window, c] = max(ratios[UP, feature, window, c], wander)


@compiled_in_place
def _widen(ratios: Floats, noises: Floats, margin: float, copies: Floats) -> None:
    """Replace each ratio by the deviation of its test, and write that to `copies` too."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        ratio, noise, copy = ratios[side, feature, window], noises[feature, window], copies[side, feature, window]
        for c in range(len(ratio)):
            lowest = math.sqrt(noise[c] * noise[c] + f32(_WANDER**2))
            ratio[c] = copy[c] = max(noise[c] * (f32(1) + margin * (ratio[c] - f32(1))), lowest)


@compiled_in_place
def _allow_for_spikes(deviations: Floats, spikes: Floats, precision: Floats, share: float) -> None:
    """A channel that has lone spikes will have two in a row. `spikes` has the records of its four scores."""
    for which, c in np.ndindex(2, precision.shape[1]):
        innovation = max(spikes[UP, 2 * which + INNOVATION, c], spikes[DOWN, 2 * which + INNOVATION, c])
        for side, view in np.ndindex(2, 3):
            size = sizes.spread(innovation) if view == SPREAD else spikes[side, 2 * which + view, c]
            feature = which * RESIDUAL_LEVEL + view
            for window in range(SHORT):
                floor = size * precision[feature, c] * share / (1 + window)
                deviations[side, feature, window, c] = max(deviations[side, feature, window, c], floor)


@compiled_in_place
def _apply_caution(caution: Floats, least: Floats, lifts: Floats, lags: Floats, alone: Floats, pooled: Floats) -> None:
    """Widen the deviations by caution, and to what the least sizes call for."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        deviation, wary, size = alone[side, feature, window], caution[feature], least[feature, window]
        weight, lift = _WEIGHTS[feature], lifts[feature]
        for c in range(len(size)):
            lifted = size[c] * (f32(1) + lift * wary[c]) / f32(_LIMIT)
            deviation[c] = max(deviation[c] * (f32(1) + weight * wary[c]), lifted)
        deviation, does_lag = pooled[side, feature, window], window >= SHORT or feature == LEVEL
        weight = f32(feature == COUPLING)  # a pair's product is in the pool twice
        for c in range(len(size)):
            lag = lags[c]
            widened = deviation[c] * (f32(1) + weight * wary[c]) * (lag if does_lag else f32(1))
            deviation[c] = max(widened, size[c] * wary[c] / f32(2 * _LIMIT))


@compiled_in_place
def _limit_plain_tests(records: Floats, least: Floats, margin: float, alone: Floats, pooled: Floats) -> None:
    """The tests for what is plain, and for a drift, go by their records alone."""
    for side, window in np.ndindex(2, WINDOWS):
        for c in range(least.shape[2]):
            for feature in PLAIN_FEATURES:
                limit = max(margin * records[1, side, feature, window, c], least[feature, window, c])
                alone[side, feature, window, c] = pooled[side, feature, window, c] = limit / _LIMIT
            drift = max(records[0, UP, DRIFT, window, c], records[0, DOWN, DRIFT, window, c])
            limit = max(_DRIFTS * drift * drift, least[DRIFT, window, c])
            alone[side, DRIFT, window, c] = pooled[side, DRIFT, window, c] = limit / _LIMIT


@compiled_in_place
def _invert(deviations: Floats, enabled: Floats, in_use: Floats) -> None:
    """Replace each deviation by its gain."""
    for side, feature, window in np.ndindex(2, FEATURES, WINDOWS):
        deviation, share, is_on = deviations[side, feature, window], in_use[feature], enabled[side, feature, window]
        for c in range(len(share)):
            deviation[c] = is_on * share[c] / (deviation[c] * deviation[c])


def regain_pools(pools: Pools, channels: int) -> None:
    """Work out the pools' gains. Both go by the past of the quiet pool."""
    calibration = pools.calibration
    readings, records = calibration.readings[:, OF_QUIET, None], calibration.records[0, UP, ..., OF_QUIET, None]
    # Channels that move together are one vote.
    noise = np.full((FEATURES, WINDOWS, 1), 1 / np.sqrt(1 + _POOL_NOISE * np.log(max(channels, 1))))
    noise[:POOLED] *= np.sqrt(np.maximum(np.polyval(_POOL_OVERLAP, pools.overlap), 1))[:, None, None]
    noise[INNOVATION, SHORT:] = np.maximum(noise[INNOVATION, SHORT:], noise[LEVEL, SHORT:])
    noise[COUPLING] *= _PAIRED
    deviation = noise * np.maximum(1 + MARGIN * (records / (noise * expected_record(readings)) - 1), 1)
    calibration.gain[UP] = calibration.pooled[UP] = POOLS_ENABLED * (readings > 0)[:, None] / np.square(deviation)
