"""Calibrates newly fitted channels by running the very loop that will score them over their history.

Nothing is judged on what it was fitted to: each turn of a cycle is predicted from the other turns, and the
dictionaries start from the first third of the history and learn as they go.
"""

from collections.abc import Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints
from okgd.detector.default import robust, step
from okgd.detector.default.constants import BLOCK, NEVER
from okgd.detector.default.forecast.signals import OWN, RESIDUAL
from okgd.detector.default.memory import dictionary
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import rewind
from okgd.detector.default.scoring import calibration, records
from okgd.detector.default.scoring.catalog import (
    AVERAGED,
    EXCURSION,
    FEATURES,
    INNOVATION,
    LEVEL,
    POOLED,
    RELATIONAL_FEATURES,
    REPEATS,
)
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.wiring import Wiring
from okgd.detector.profile import Trace

KEPT_RECORDS = 0.85
"""The share of its old records that a channel keeps at a refit."""

_FEWEST_READINGS = 8
_MOST_ZOOM = 100
_PARTS = 12, 32  # the fewest and the most blocks that a history is cut into
_LIVELY = 0.9  # a channel can be seen to freeze if it changed at this share of its readings


class Past(NamedTuple):
    """A history, a row per step."""

    steps: Ints
    rows: Floats  # the raw values
    corrections: Floats  # per signal: from the cycles' tables to what the other turns predict
    points: Floats  # what the dictionaries learn


def noise_of(model: Model, columns: Ints) -> Floats:
    """The deviations of some channels' level and innovation, in their own units."""
    scales = model.signals["scale"][OWN, columns].T * model.sources["band"][columns]
    return np.asarray(scales / np.maximum(model.windows.precision[[LEVEL, INNOVATION]][:, columns], 1e-3))


def calibrate(
    model: Model, wiring: Wiring, past: Past, due: Ints, own: Ints, provisional: Flags, old_noise: Floats
) -> None:
    """Calibrate all tests of the channels `own`, and the tests that rest on other channels of the rest of `due`.

    The backtest runs on a copy of these channels and their neighbours. If they are most of the graph, it runs on
    all, and calibrates the pools too.
    """
    whole = 2 * np.count_nonzero(~provisional) > np.count_nonzero(model.sources["kind"])
    peers = model.regressions["peers"][due][model.regressions["slopes"][due] != 0]
    columns = np.arange(len(model.sources)) if whole else np.union1d(wiring.around(due), peers)
    copy = model.select(columns)._replace(pools=deepcopy(model.pools))
    at_due, at_own = np.searchsorted(columns, due), np.searchsorted(columns, own)
    dictionary.grow(copy.dictionaries, at_own, past.points[: len(past.points) // 3, own])
    if not whole:
        past = Past(past.steps, *(table.take(columns, axis=-1) for table in past[1:]))
    backtest = _Backtest(copy, wiring.among(columns), past)
    backtest.calibrate_channels(at_due)
    if whole:
        backtest.calibrate_pools()
        for target, array in zip(model.pools.calibration, copy.pools.calibration, strict=True):
            target[:] = array
        model.pools.overlap[:] = copy.pools.overlap

    kept = np.ones((FEATURES, 1, len(own)), np.float32)
    # A level's records keep their size in the channel's units. An innovation's would, if its noise has only fallen,
    # make a tidy channel look untidy.
    zoom = np.minimum(old_noise / noise_of(copy, at_own), [[_MOST_ZOOM], [1]])
    kept[[LEVEL, INNOVATION, EXCURSION], 0] = zoom[[0, 1, 0]]
    old = model.calibration.records[..., own] * kept * np.where(provisional, 1, KEPT_RECORDS)
    copy.calibration.records[..., at_own] = np.maximum(copy.calibration.records[..., at_own], old)
    copy.calibration.mute([REPEATS], [at for at in at_own if not _is_lively(past.rows[:, at])])
    _take_over(model, copy, range(FEATURES), own, at_own)
    _take_over(model, copy, RELATIONAL_FEATURES, due, at_due)
    model.sources[own], model.signals[OWN, own] = copy.sources[at_own], copy.signals[OWN, at_own]
    model.signals[RESIDUAL, due] = copy.signals[RESIDUAL, at_due]
    model.calibration.usual[..., own] = copy.calibration.usual[..., at_own]
    model.clear(own)
    model.windows.restart_tallies(due)


def _is_lively(values: Floats) -> bool:
    return bool(robust.mean(np.sign(np.abs(np.diff(values[~np.isnan(values)])))) > _LIVELY)


def _take_over(model: Model, copy: Model, features: range | tuple[int, ...], columns: Ints, at: Ints) -> None:
    """Copy what a backtest has learned of some features, and start their windows afresh."""
    windows, tests = model.windows, model.calibration
    for feature in features:
        windows.mean[feature, columns] = copy.windows.mean[feature, at]
        windows.precision[feature, columns] = copy.windows.precision[feature, at]
        tests.readings[feature, columns] = copy.calibration.readings[feature, at]
        tests.records[:, :, feature][..., columns] = copy.calibration.records[:, :, feature][..., at]
        for array in tests.pending[:, feature], tests.peak[:, feature], windows.theta[feature]:
            array[..., columns] = 0


class _Backtest:
    """Passes over a history, each from the same start."""

    def __init__(self, model: Model, wiring: Wiring, past: Past) -> None:
        self._model, self._wiring, self._past, self._loop = model, wiring, past, step.Loop(model, wiring)
        self._baselines, self._dictionaries = model.signals["baseline"].copy(), deepcopy(model.dictionaries)
        self._parts = int(np.clip(len(past.rows) // BLOCK, *_PARTS))

    def calibrate_channels(self, due: Ints) -> None:
        """Standardise the features of some channels, and find their records."""
        windows, tests = self._model.windows, self._model.calibration
        windows.mean[:, due], windows.precision[:, due] = 0, 1 / records.NORMAL_DEVIATIONS
        for _ in self._run(1):
            records.standardize(windows, due, self._wiring.links.degrees)
        self._find_records(tests, due)
        readings = windows.counted[AVERAGED][:, due]
        tests.readings[:, due] = readings * (readings >= _FEWEST_READINGS)

    def calibrate_pools(self) -> None:
        """Find the pools' records, once the channels are calibrated."""
        model, pools = self._model, self._model.pools
        calibration.regain(model.calibration, model.windows, model.signals, model.dictionaries)
        self._find_records(pools.calibration, np.arange(2))
        pools.calibration.readings[:POOLED], pools.calibration.pending[:] = len(self._past.rows), 0
        pools.measure_overlap()
        calibration.regain_pools(pools, len(model.sources))

    def _find_records(self, tests: Calibration, columns: Ints) -> None:
        highest = np.zeros_like(tests.records[..., columns])
        tests.peak[:] = tests.usual[..., columns] = 0
        for _ in self._run(self._parts):
            peaks = tests.peak[..., columns]
            records.take_record(highest, peaks)
            tests.usual[..., columns] += records.abrupt(peaks) / self._parts
            tests.peak[:] = 0
        tests.records[..., columns] = highest

    def _run(self, parts: int) -> Iterator[None]:
        """Go through the history from its start, and pause after each part."""
        model = self._model
        for target, array in zip(model.dictionaries, self._dictionaries, strict=True):
            target[:] = array
        model.signals["baseline"], model.signals["step"], model.signals["drift"] = self._baselines, -NEVER, 0
        rewind(model.sources)
        model.clear(np.arange(len(model.sources)))
        model.windows.restart_tallies()
        model.pools.moments[:] = model.pools.status[:] = model.muted[:] = 0
        ends = np.linspace(0, len(self._past.rows), parts + 1).astype(int)
        for cut in map(slice, ends[:-1], ends[1:]):
            steps, rows, corrections = self._past.steps[cut], self._past.rows[cut], self._past.corrections[cut]
            trace = Trace(np.empty(len(rows)), np.empty(len(rows)), np.empty((0, 0), np.float32))
            self._loop.advance(np.inf, False, steps, rows, trace, corrections)
            yield
