"""A shorter way through a monitor, for a live graph's few readings at a time.

A small graph's step takes the detector microseconds, and the Python code around it several times as long. This path
runs the same compiled loops as the synchronizer and the scorer, in one call. As soon as anything is out of the ordinary
it hands over to them, so its results are theirs.
"""

from typing import NamedTuple

import numpy as np

from okgd.detector import Block
from okgd.detector.arrays import Flags, Floats, Ints, compiled_in_place, specialized
from okgd.detector.references import by_reference
from okgd.pipeline.feeds.observations import Observations
from okgd.pipeline.limits import OPEN_READINGS
from okgd.pipeline.monitor.column_index import IGNORED
from okgd.pipeline.monitor.liveness import update_rows
from okgd.pipeline.monitor.output import Output
from okgd.pipeline.monitor.reading_buffer import drain_steps, mark_reporting, write_reading
from okgd.pipeline.monitor.scorer import PRUNE_EVERY, Scorer
from okgd.pipeline.monitor.state_tables import HELD, NEVER, StateTable
from okgd.pipeline.monitor.synchronizer import Synchronizer
from okgd.pipeline.monitor.windowing import assign_steps

_MOST_COLUMNS = 1024  # with more, the Python code hardly counts

# How far a call has come.
_WAITING = 0  # no step has closed
_READY = 1  # one has, and the detector can take it
_REFUSED = 2  # it has taken no reading
_ASSIGNED = 3  # the readings are in the buffer, and the synchronizer must go on
_TRACKED, _CHANGED = 4, 5  # a step has been through liveness, with a change or none, and the scorer must go on


class _Tables(NamedTuple):
    lookup: Ints  # the column of each source
    order: Ints  # the column of each of the detector's channels
    clocks: StateTable
    rules: StateTable
    counts: StateTable
    nodes: StateTable
    columns: StateTable
    seen: Flags
    buffer: StateTable
    steps: Ints  # these three: a closed step, and its row by column and by channel
    table: Floats
    values: Floats


class LivePath:
    """It is valid until the monitor does anything else. `is_possible` says whether there can be one now."""

    def __init__(self, synchronizer: Synchronizer, scorer: Scorer) -> None:
        index, watermark, (channels, order, _) = synchronizer.index, synchronizer.watermark, scorer.channels.layout()
        self._synchronizer, self._scorer, (self._sources, lookup) = synchronizer, scorer, index.looked_up
        self._buffer = watermark.buffer
        self._buffered, buffer = len(watermark.buffer.readings), watermark.buffer.reserve(2 * len(index.columns))
        block = Block(np.zeros(1, np.int64), channels, np.zeros((1, len(order))))
        state = watermark.clocks, watermark.rule_table, watermark.counts, index.nodes, index.columns, watermark.seen
        row = block.steps, np.zeros((1, len(index.columns))), block.values
        self._tables = _Tables(lookup, order, *state, buffer, *row)
        self._reference = by_reference(self._tables)
        self._take = specialized(_take, (self._reference, 0, order, order, block.values[0], order))
        self._detect = scorer.detector.stepper(block)

    @staticmethod
    def is_possible(synchronizer: Synchronizer, scorer: Scorer) -> bool:
        """Whether the graph is small, and its closed steps go to the detector as they are."""
        buffered, columns = len(synchronizer.watermark.buffer.readings), len(synchronizer.index.columns)
        return columns <= _MOST_COLUMNS and buffered < OPEN_READINGS // 4 and scorer.is_plain

    def observe(self, observations: Observations, output: Output) -> tuple[bool, bool, bool] | None:
        """Return whether a reading was accepted, whether a step closed, and whether this path is still valid.

        None says that it has taken no reading, and that all is as it was.
        """
        if observations.sources is not self._sources or observations.requests:
            return None
        stage, buffered, review, has_accepted, has_closed = self._take(
            self._reference,
            self._buffered,
            np.ascontiguousarray(observations.source_indices, np.int64),
            np.ascontiguousarray(observations.times, np.int64),
            np.ascontiguousarray(observations.values, np.float64),
            np.ascontiguousarray(observations.records, np.int64),
        )
        if buffered != self._buffered:
            self._buffer.readings, self._buffered = self._tables.buffer[:buffered], buffered
        if stage == _READY:
            if alarms := self._detect():
                self._scorer.tell(alarms, output)
        elif stage == _REFUSED:
            return None
        elif stage == _ASSIGNED:
            watermark = self._synchronizer.watermark
            accepted, first_open = watermark.progress
            watermark.review(review)
            self._scorer.score(self._synchronizer.closed(output), output)
            has_accepted |= watermark.progress[0] > accepted
            has_closed |= watermark.progress[1] > first_open
        elif stage != _WAITING:
            self._scorer.score_tracked(self._tables.steps, self._tables.table, stage == _CHANGED, output)
        return has_accepted, has_closed, stage <= _READY


@compiled_in_place
def _take(
    t: _Tables, buffered: int, sources: Ints, times: Ints, values: Floats, records: Ints
) -> tuple[int, int, int, bool, bool]:
    """Return the stage, the buffer's length, where a review starts, and the first two results of `observe`."""
    fits = buffered + len(sources) <= len(t.buffer) and len(sources) == len(times) == len(values) == len(records)
    for source in sources:
        fits = fits and 0 <= source < len(t.lookup) and t.lookup[source] != -1
    if not fits:
        return _REFUSED, buffered, -1, False, False
    clock, count, start = t.clocks[0], t.counts[0], buffered
    for at in range(len(sources)):
        if t.lookup[sources[at]] != IGNORED:
            write_reading(t.buffer[buffered], t.lookup[sources[at]], times[at], values[at], records[at])
            buffered += 1
    count.readings += buffered - start
    accepted, first_open, readings, review = count.accepted, clock.first_open, t.buffer[:buffered], -1
    if buffered > start:
        review = assign_steps(readings, start, t.clocks, t.rules, t.counts, t.nodes, t.columns, t.seen)
    has_accepted, has_closed, first = count.accepted > accepted, clock.first_open > first_open, clock.oldest
    is_unusual = review >= 0 or clock.to_reject > 0 or clock.has_discarded > 0
    for at in range(buffered if clock.earliest_held < -NEVER else 0):
        is_unusual |= readings[at].status == HELD
    is_due = first < clock.first_open
    is_simple = first + 1 == clock.first_open and not clock.repeats and (clock.rows + 1) % PRUNE_EVERY > 0
    if is_unusual or (is_due and not is_simple):
        return _ASSIGNED, buffered, review, has_accepted, has_closed
    stage = _WAITING
    if is_due:
        for column in range(len(t.columns)):
            t.table[0, column] = np.nan
        buffered = drain_steps(readings, first, t.table, t.clocks, t.columns)
        if mark_reporting(t.table, first, t.steps):
            changed = update_rows(t.steps, t.table, t.clocks, t.rules, t.counts, t.nodes, t.columns)[1]
            stage = _CHANGED if changed else _TRACKED if count.joined or count.deferred else _READY
            for channel in range(len(t.order)):
                t.values[0, channel] = t.table[0, t.order[channel]]
    return stage, buffered, review, has_accepted, has_closed
