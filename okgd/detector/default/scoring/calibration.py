"""Turns each test's records into its limit, so that a wild channel deafens only itself.

Independent normal readings would give a test a known deviation, and over n readings a known record. A test whose own
record is higher has its deviation widened by that excess times a margin, each side by itself. How far a channel is
from that theory as a whole is its *caution*. It raises the limits of the channel's tests taken alone, and their least
`sizes`. It leaves the tests for what is plain on a chart as they are, and hardly touches what adds to a pool.
"""

import numpy as np

from okgd.detector.arrays import Flags, Floats, Records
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
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.pools import OF_QUIET, Pools
from okgd.detector.default.scoring.records import abrupt
from okgd.detector.default.scoring.windows import Windows

# The sensitivity benchmark nudges each of the public constants here.
MARGIN = 1.4
"""How much further than a normal tail a test's own tail is taken to reach."""
RECORD_MARGIN = 2.6
"""A test for what is plain on a chart must pass its second highest peak by this factor."""
CAUTION = 1.0
"""Scales every channel's caution."""
YOUTH = 400.0
"""Readings. Records that rest on this many double a channel's caution."""
SPIKE_SHARE = 0.8
"""Two readings must average this share of the channel's largest lone spike, and eight half of that."""

_LIMIT = 6.0  # deviations: about the root of the default threshold. Sizes are given for that, and scale with it
_TAIL_INDEX = 6.0  # a tenth as many false incidents then cost limits that are 1.5 times as far
_WANDER = 0.05  # deviations by which any real mean moves
_OTHER_SIDE, _OTHER_MOST = 0.5, 4.0  # a side that happened to stay low takes this share of the other, up to a bound
_ROUGH = 1.2, 0.4  # records over theory's: from the first, caution rises to 1 within the second
_UNEVEN = 1.5, 0.5  # the same for the highest peak over the usual one,
_EXPERIENCED = 2000.0  # which clears a channel of caution once it rests on well over this many readings
_DRIFTS = 15.0  # times the square of its drift in the warm-up, in bands: a channel that drifted then may go on
_FEW = 50.0, 0.2  # a sluggish channel's caution is the first over its independent readings, less the second
_LONG_MEMORY = 20.0  # the most readings that count as one on the evidence of long windows alone
_DRIFTING = 0.6  # the least caution of a channel whose baseline must follow it
_LAGGING = 2.0  # times the deviation of its level and long windows, in a pool: its drift may turn round
_DIVERGENCE_NOISE = 0.8  # the deviation of that score on normal noise: under 1, since kernels overlap
_POOL_NOISE = 0.1  # a pool's variance falls from 1 with this times the log of the channels, as their threshold rises
_POOL_OVERLAP = 1.2, -0.5  # the line from the overlap in the shortest window to the pool's variance, on shared noise
_PAIRED = 1.2  # a pair's product is in the coupling's pool twice

_WEIGHTS = np.zeros((FEATURES, 1, 1), np.float32)
"""How much caution widens each feature's tests. Relations between channels shift more readily than the channels do."""
_WEIGHTS[[LEVEL, INNOVATION, SPREAD]], _WEIGHTS[SURPRISE] = 0.5, 1
_WEIGHTS[list(RELATIONAL_FEATURES)], _WEIGHTS[DIVERGENCE] = 1.5, 3

_NEEDS_RANGE = np.ones((FEATURES, 1, 1), np.float32)
"""The features that a channel's unexplored range makes cautious. Its spread is known well all the same."""
_NEEDS_RANGE[[*SPREAD_FEATURES, GRAPH_SPREAD]] = 0

_SKEW = np.ones((FEATURES, WINDOWS, 1), np.float32)
"""How much further than a normal mean each test reaches on normal noise."""
_SKEW[[*SPREAD_FEATURES, GRAPH_SPREAD], :, 0] = 1.15, 1.07, 1.02, 1
_SKEW[[SURPRISE, GRAPH_SURPRISE], :, 0] = 1.8, 1.4, 1.15, 1.05
_SKEW[[INNOVATION, RESIDUAL_INNOVATION], 0] = 1.3  # a confirmed jump counts twice

ENABLED = np.stack([IN_USE, IN_USE])[..., None].astype(np.float32)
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
    readings, (first, second) = np.maximum(calibration.readings, 1), calibration.records
    noise = _SKEW * np.sqrt(1 / SIZES[:, None] + 1 / readings[:, None])
    noise[DIVERGENCE] = _DIVERGENCE_NOISE
    normal = noise * expected_record(readings)
    follows = signals["rate"][OWN] > RATES[0]  # its baseline must follow it
    caution = _caution(calibration, normal, follows, dictionaries.novelty)

    # A tidy channel's highest peak is chance, or one anomaly. An untidy channel's shows what it can do.
    record = first - second
    record *= np.minimum(2 * caution, 1)
    record += second
    ratio = np.maximum(record, (_OTHER_SIDE * np.minimum(record, _OTHER_MOST))[::-1]) / normal
    for averaged in slice(POOLED), slice(SINGLE, None):  # the longest window has seen too few independent values
        np.maximum(ratio[:, averaged, -1], ratio[:, averaged, -2], out=ratio[:, averaged, -1])
    # A level that wanders will wander into the tail of its dictionary.
    wander = ratio[:, LEVEL].min(axis=0) * (dictionaries.detrended > 0)
    for feature in SURPRISE, DIVERGENCE:
        np.maximum(ratio[UP, feature], wander, out=ratio[UP, feature])
    deviation = np.maximum(_widened(noise, ratio), np.sqrt(noise * noise + _WANDER**2))
    least, alone = sizes.least_sizes(windows, signals), deviation.copy()
    _allow_for_spikes(alone, record[:, SPIKE], windows.precision)
    alone = np.maximum(alone * (1 + _WEIGHTS * caution), sizes.raised(least, caution) / _LIMIT)
    deviation[:, COUPLING] *= 1 + caution[COUPLING]  # a pair's product is in the pool twice
    # A baseline lags behind a drift, by a slope that the warm-up may not have shown. That is no shared change.
    lagging = np.where(follows, np.float32(_LAGGING), np.float32(1))
    deviation[:, :, SHORT:] *= lagging
    deviation[:, LEVEL, :SHORT] *= lagging
    pooled = np.maximum(deviation, least * caution / (2 * _LIMIT))
    for plain in PLAIN_FEATURES:
        alone[:, plain] = pooled[:, plain] = np.maximum(RECORD_MARGIN * second[:, plain], least[plain]) / _LIMIT
    alone[:, DRIFT] = pooled[:, DRIFT] = np.maximum(_DRIFTS * first[:, DRIFT].max(axis=0) ** 2, least[DRIFT]) / _LIMIT
    widened = max(rarity, 1.0) ** (np.minimum(caution[LEVEL], 1) / _TAIL_INDEX)
    in_use = ENABLED * (np.sign(calibration.readings)[:, None] / np.square(widened))
    np.divide(in_use, np.square(alone, out=alone), out=calibration.gain)
    np.divide(in_use, np.square(pooled, out=pooled), out=calibration.pooled)


def _widened(noise: Floats, ratio: Floats) -> Floats:
    """The deviation of a test whose record is `ratio` times what normal noise would have given."""
    return np.asarray(ratio * (MARGIN * noise) + (1 - MARGIN) * noise)


def _caution(calibration: Calibration, normal: Floats, follows: Flags, novelty: Floats) -> Floats:
    """By feature: from 0 for a channel whose innovations are normal noise, to 1 and more for one not yet understood."""
    readings, tested = np.maximum(calibration.readings[LEVEL], 1), [INNOVATION, SPREAD]
    ratios = calibration.records[:, :, tested].mean(axis=(0, 1)) / normal[tested]
    bursts, (wander, unrest) = ratios[0, :SHORT].mean(axis=0), ratios[:, SHORT:].mean(axis=1)
    rough = np.maximum((np.maximum.reduce([bursts, wander, unrest]) - _ROUGH[0]) / _ROUGH[1], 0)
    # A level that is sluggish or drifts has shown little of its range.
    sluggish = np.square(calibration.records[:, :, LEVEL, SHORT:].mean(axis=(0, 1)) / normal[LEVEL, SHORT:]).max(axis=0)
    novelty = np.maximum(novelty, np.minimum(sluggish, _LONG_MEMORY) / readings)
    unexplored = np.maximum(_FEW[0] * novelty - _FEW[1], np.float32(_DRIFTING) * follows)
    # A pump's duty cycle is far from normal noise, but each block of it is like every other.
    uneven = (abrupt(calibration.records[0]) / (calibration.usual + np.float32(0.1))).mean(axis=(0, 1))
    doubt = np.maximum((uneven - _UNEVEN[0]) / _UNEVEN[1], 0) + np.square(_EXPERIENCED / readings)
    youth = CAUTION * (1 + YOUTH / np.maximum(readings, YOUTH / 2))
    return np.asarray(np.minimum(rough + _NEEDS_RANGE * unexplored, np.minimum(doubt, 1)) * youth)


def _allow_for_spikes(deviation: Floats, spikes: Floats, precision: Floats) -> None:
    """A channel that has lone spikes will have two in a row. `spikes` has the records of its four scores."""
    shares = SPIKE_SHARE / _LIMIT * np.array([[1], [0.5]], np.float32)
    for which, level in enumerate((LEVEL, RESIDUAL_LEVEL)):
        scores = spikes[:, 2 * which : 2 * which + 2]
        size = np.broadcast_to(scores[:, 1].max(axis=0) ** 0.75, (2, 1, scores.shape[-1]))
        floor = (np.concatenate([scores, size], axis=1) * precision[level : level + 3])[:, :, None] * shares
        np.maximum(deviation[:, level : level + 3, :SHORT], floor, out=deviation[:, level : level + 3, :SHORT])


def regain_pools(pools: Pools, channels: int) -> None:
    """Work out the pools' gains. Both go by the past of the quiet pool."""
    calibration = pools.calibration
    readings, records = calibration.readings[:, OF_QUIET, None], calibration.records[0, UP, ..., OF_QUIET, None]
    # Channels that move together are one vote.
    noise = np.full((FEATURES, WINDOWS, 1), 1 / np.sqrt(1 + _POOL_NOISE * np.log(max(channels, 1))))
    noise[:POOLED] *= np.sqrt(np.maximum(np.polyval(_POOL_OVERLAP, pools.overlap), 1))[:, None, None]
    noise[INNOVATION, SHORT:] = np.maximum(noise[INNOVATION, SHORT:], noise[LEVEL, SHORT:])
    noise[COUPLING] *= _PAIRED
    deviation = np.maximum(_widened(noise, records / (noise * expected_record(readings))), noise)
    calibration.gain[UP] = calibration.pooled[UP] = POOLS_ENABLED * (readings > 0)[:, None] / np.square(deviation)
