"""The compiled loop: takes each row of values through all stages, to the graph's score."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place, embedded, is_cached, specialized, standalone, variable
from okgd.detector.default.constants import FIRING, QUIET, ROUTINE, SUPPORTING
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.incidents.tracking import GOING, judge
from okgd.detector.default.lanes import LANES
from okgd.detector.default.memory import dictionary
from okgd.detector.default.memory.likelihood import diverge, embed
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import read
from okgd.detector.default.scoring.catalog import (
    DIVERGENCE,
    FEATURES,
    LENGTHS,
    POOLED,
    SHORT,
    SPREAD,
    SURPRISE,
)
from okgd.detector.default.scoring.evidence import grade
from okgd.detector.default.scoring.features import couple, observe
from okgd.detector.default.scoring.graph_term import sweep
from okgd.detector.default.scoring.pools import OF_INCIDENT, OF_QUIET, pool
from okgd.detector.default.scoring.windows import follow_lasting, slide, standardize
from okgd.detector.default.scoring.wiring import Wiring, wire
from okgd.detector.layout import Layout
from okgd.detector.profile import Trace
from okgd.detector.readings import Channel
from okgd.detector.references import by_reference, call

_LIVE = np.empty((0, 2, 0), np.float32)
_ALL, _POOLED, _SURPRISE = variable(FEATURES), variable(POOLED), variable(SURPRISE)


class _Arrays(NamedTuple):
    model: Model
    wiring: Wiring
    lines: Floats  # these two are scratch space
    lanes: Floats


class Loop:
    """The compiled loop for one model and its wiring."""

    def __init__(self, model: Model, wiring: Wiring) -> None:
        self.wiring, channels = wiring, len(model.sources)
        lines, lanes = np.zeros((3 + dictionary.ATOMS, channels), "f4"), np.zeros((2, channels, LANES), "f4")
        self._arrays = by_reference(_Arrays(model, wiring, lines, lanes))
        self._advance: Callable[..., tuple[int, int]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_advance": None, "_judge": None}  # machine code cannot be pickled

    def advance(
        self, threshold: float, is_open: bool, steps: Ints, rows: Floats, trace: Trace, corrections: Floats = _LIVE
    ) -> tuple[int, int]:
        """Take rows until evidence crosses the threshold or an incident calms. Return how many, and which it was.

        With `corrections` to add to the cycles, per row, signal and channel, it is a backtest: no cycle is moved.
        In every call, each array must be contiguous and of the type that it had in the first.
        """
        advance = self._advance or self._specialize(steps, rows, trace, corrections)
        return advance(self._arrays, self._judge.address, threshold, is_open, steps, rows, trace, corrections)

    def prepared(self, threshold: float, steps: Ints, rows: Floats, trace: Trace) -> Callable[[], tuple[int, int]]:
        """`advance` with no incident open, for whatever these arrays hold at each call."""
        advance = self._advance or self._specialize(steps, rows, trace, _LIVE)
        return partial(advance, self._arrays, self._judge.address, threshold, False, steps, rows, trace, _LIVE)

    def _specialize(self, *arrays: object) -> Callable[..., tuple[int, int]]:
        self._judge = compile_judge()  # which keeps its code in memory
        self._advance = specialized(_advance, (self._arrays, 0, 0.0, False, *arrays))
        return self._advance


@cache
def compile_judge() -> Any:
    """Compile the part of a step that follows incidents. The loop calls it by its address."""
    return standalone(judge, (by_reference(Model.blank(1)), 0, 0.0, 0))


def compile_loop() -> None:
    """Compile the rest of a step, ahead of its first use."""
    model, rows = Model.blank(1), np.zeros((1, 1))
    arrays = Loop(model, wire(Layout([Channel("")], None), model.regressions))._arrays
    trace = Trace(rows[0], rows[0], rows.astype(np.float32))
    specialized(_advance, (arrays, 0, 0.0, False, np.zeros(1, np.int64), rows, trace, _LIVE))


def is_loop_cached() -> bool:
    """Whether `compile_loop` has been run on this code before."""
    return is_cached(_advance)


@compiled_in_place
def _advance(
    arrays: _Arrays,
    judge_at: int,
    threshold: float,
    is_open: bool,
    steps: Ints,
    rows: Floats,
    trace: Trace,
    corrections: Floats,
) -> tuple[int, int]:
    model, wiring, lines, lanes = arrays.model, arrays.wiring, arrays.lines, arrays.lanes
    sources, signals, dictionaries, windows = model.sources, model.signals, model.dictionaries, model.windows
    status, members, points, spare, kernels = model.status, lines[0], lines[1], lines[2], lines[3:]
    for at in range(len(rows)):
        changed = 0
        for c in range(len(status)):
            read(sources[c], rows[at, c], steps[at])
            members[c] = status[c] == QUIET and not model.muted[c]
            changed += status[c] != QUIET
        observe(sources, model.regressions, signals, windows, status, model.muted, steps[at], corrections, at, spare)
        _remember(model, points)
        embed(dictionaries, points, kernels, windows.value[SURPRISE], spare)
        standardize(windows, _SURPRISE, np.inf)
        for window in range(dictionary.WINDOWS):
            score = windows.theta[DIVERGENCE, SHORT + window]
            diverge(dictionaries, window, LENGTHS[SHORT + window], kernels, windows.present[SURPRISE], score, spare)
        couple(windows, status, wiring.partners, spare)
        sweep(windows, status, wiring.links, lanes[0], lanes[1])
        slide(windows, members)
        follow_lasting(windows)
        grade(model.calibration, windows.theta, _ALL)
        for side in range(1 + is_open):
            pool(model.pools, side, model.calibration, windows.theta, members, len(corrections) > 0)
            for c in range(len(status)):
                members[c] = status[c] == SUPPORTING or status[c] == FIRING
        grade(model.pools.calibration, model.pools.theta, _POOLED)
        if _write_scores(model, wiring, threshold, is_open, trace, at) > threshold or changed or is_open:
            turn = call(judge_at, (model, steps[at], threshold, np.int64(is_open)))
            if turn != GOING:
                return at + 1, turn
    return len(rows), GOING


@embedded
def _remember(model: Model, points: Floats) -> None:
    """Write the point that each channel's dictionary is to judge, and let the quiet channels' dictionaries learn."""
    dictionaries, windows = model.dictionaries, model.windows
    present = windows.present[SPREAD]
    for c in range(len(points)):
        source, point = model.sources[c], 0.0
        if present[c] and dictionaries.detrended[c]:
            point = model.signals[OWN, c].deviation
        elif present[c]:
            point = (source.reading - source.origin) / source.band
        points[c] = min(max(point, -dictionary.FARTHEST), dictionary.FARTHEST)
        if present[c] and model.status[c] == QUIET and not model.muted[c]:
            dictionary.remember(dictionaries, c, points[c])
        windows.present[SURPRISE, c] = present[c]


@embedded
def _write_scores(model: Model, wiring: Wiring, threshold: float, is_open: bool, trace: Trace, at: int) -> float:
    """Write the step's scores, which are evidence over the threshold. Return the largest evidence."""
    pooled = model.pools.calibration.top
    top: float = max(pooled[OF_QUIET], pooled[OF_INCIDENT if is_open else OF_QUIET])
    for c in range(len(model.status)):
        top = max(top, model.calibration.top[c] * (model.status[c] != ROUTINE))
    trace.scores[at], trace.thresholds[at] = top / threshold, 1.0
    for c in range(len(model.status) if len(trace.node_scores) else 0):
        score, node = model.calibration.own[c] * (model.status[c] != ROUTINE) / threshold, wiring.node_of[c]
        if model.sources[c].kind and not trace.node_scores[at, node] > score:
            trace.node_scores[at, node] = score
    return top
