"""Tracks which nodes have stopped reporting or resumed, and when columns join the detector or are dropped."""

import math
from typing import Literal, NamedTuple

import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place, embedded
from okgd.pipeline.limits import ONE_OFF_NODES
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.state_tables import NEVER, NODE, Row, StateTable
from okgd.pipeline.monitor.watermark import Watermark

GONE_AFTER = 48
"""Steps without a reading after which a silent, interchangeable node is dropped. Its successor starts from it."""

_MISSED_REPORTS = 10  # a slow node is silent after missing this many of its usual reports, or `silent_after` if fewer
_INTERVAL_SMOOTHING = 8
LARGE_GRAPH = 1000
"""Columns from which new ones join in batches."""
_START = 16  # rows in which a graph's first nodes appear, and all join at once
_COLUMNS_PER_ROW, _SHORT_BATCH, _LONG_BATCH = 64, 8, 128  # a copy costs about 50 steps


class LivenessChange(NamedTuple):
    """Nodes that fell silent or recovered at one step, each with the step at which its silence began."""

    kind: Literal["silent", "recovered"]
    step: int
    nodes: list[tuple[str, int]]


class LivenessTracker:
    """Reads closed steps only, so its results do not depend on the order in which readings arrived."""

    def __init__(self, index: ColumnIndex, watermark: Watermark) -> None:
        self._index, self._watermark = index, watermark
        self._expected: set[str] = set()

    def expect(self, names: set[str]) -> None:
        """Name the nodes of the given graph. One that never reports is silent after the length of a warm-up."""
        self._expected, numbers = names, self._index.add_nodes(sorted(names))
        nodes, first_open = self._index.nodes, int(self._watermark.clock["first_open"])
        never_reported = nodes["last_step"] == NEVER
        listed = np.isin(np.arange(len(nodes)), numbers)
        nodes["silent_at"][never_reported & listed & (nodes["silent_at"] == -NEVER)] = (
            first_open + self._watermark.rules["warmup"]
        )
        self._reset_nodes(never_reported & ~listed)

    def update(self, steps: Ints, table: Floats) -> tuple[int, bool]:
        """Process rows up to the first with a change, and fill in missing readings as the `hold` setting allows.

        Return the number of rows processed, and whether the last has a change.
        """
        watermark, nodes, columns = self._watermark, self._index.nodes, self._index.columns
        return update_rows(steps, table, watermark.clocks, watermark.rule_table, watermark.counts, nodes, columns)

    def changes_at(self, step: int) -> tuple[list[LivenessChange], list[int]]:
        """Return the changes that `update` stopped at, and the columns that the caller should now pass to `forget`."""
        watermark, nodes, columns = self._watermark, self._index.nodes, self._index.columns
        changes = self._silences(nodes["fell_silent"] > 0)
        if len(back := np.flatnonzero(nodes["recovered"])):
            changes.append(self._change("recovered", step, back))
            nodes["last_step"][back], nodes["recovered"] = step, 0
        last_rows = columns["last_row"]
        has_left = ((nodes["is_interchangeable"] > 0) & (nodes["silent"] > 0))[columns["node"]]
        unused = np.minimum(watermark.rules["forget_after"], np.where(has_left, GONE_AFTER, -NEVER))
        stale = (last_rows > NEVER) & (last_rows <= watermark.clock["rows"] - unused)
        return changes, np.flatnonzero(stale).tolist()

    def anticipate_silence(self, step: int) -> list[LivenessChange]:
        """Report now the nodes that would be silent if the next readings were for `step` or later."""
        nodes = self._index.nodes
        overdue = (nodes["silent_at"] < step) & (nodes["silent"] == 0)
        nodes["silent"][overdue] = 1
        return self._silences(overdue)

    def announce_overdue(self) -> list[LivenessChange]:
        """Report now the nodes whose silence keeps steps open, and would otherwise be told only after the lateness."""
        nodes, watermark = self._index.nodes, self._watermark
        overdue = (nodes["silent_at"] < watermark.stream_step) & (nodes["silent"] == 0)
        overdue &= nodes["highest_step"] < watermark.clock["first_open"]
        overdue &= nodes["heard_tick"] < watermark.clock["ticks"] - watermark.rules["overdue_after"]
        nodes["silent"][overdue] = 1
        return self._silences(overdue)

    def deferred_nodes(self) -> list[str]:
        """The nodes whose only reading so far was left out."""
        nodes = self._index.nodes
        return [
            self._index.names[n]
            for n in np.flatnonzero((nodes["deferred_step"] > NEVER) & (nodes["last_step"] == NEVER))
        ]

    def forget(self, stale: list[int]) -> None:
        """Drop columns, and the nodes that are left with none and are not in the given graph."""
        columns = self._index.columns
        columns["last_row"][stale] = NEVER
        gone = np.array([name not in self._expected for name in self._index.names])
        gone[columns["node"][columns["last_row"] > NEVER]] = False
        self._reset_nodes(gone)

    def infrequent_nodes(self) -> list[str]:
        """The nodes that have reported seldom or never."""
        nodes = self._index.nodes
        is_seldom = (nodes["mean_interval"] == 0) | (nodes["mean_interval"] >= 3)
        return sorted(self._index.names[n] for n in np.flatnonzero(is_seldom & (nodes["is_interchangeable"] == 0)))

    def _reset_nodes(self, which: np.ndarray) -> None:
        for name in ("last_step", "mean_interval", "silent_at", "silent"):
            self._index.nodes[name][which] = NODE[name]

    def _silences(self, which: np.ndarray) -> list[LivenessChange]:
        nodes, numbers = self._index.nodes, np.flatnonzero(which)
        steps = np.where(nodes["fell_silent"] > 0, nodes["fell_silent"], nodes["silent_at"])[numbers]
        nodes["fell_silent"] = 0
        return [self._change("silent", step, numbers[steps == step]) for step in np.unique(steps).tolist()]

    def _change(self, kind: Literal["silent", "recovered"], step: int, numbers: Ints) -> LivenessChange:
        since = np.maximum(self._index.nodes["last_step"][numbers] + 1, 0).tolist()
        return LivenessChange(kind, step, sorted(zip([self._index.names[n] for n in numbers], since, strict=True)))


@compiled_in_place
def update_rows(
    steps: Ints,
    table: Floats,
    clocks: StateTable,
    rule_table: StateTable,
    counts: StateTable,
    nodes: StateTable,
    columns: StateTable,
) -> tuple[int, bool]:
    """Process rows up to the first with a change. Return how many, and whether there was one."""
    clock, rules, count = clocks[0], rule_table[0], counts[0]
    for row in range(len(steps)):
        step, changed = steps[row], False
        clock.rows, clock.last_step = clock.rows + 1, step
        count.steps += 1
        batch, clock.known_columns = _batch_rows(clock.known_columns) if clock.rows > _START else 1, 0
        for index in range(len(columns)):
            column = columns[index]
            clock.known_columns += column.last_row > NEVER
            every = min(batch, _SHORT_BATCH) if batch > 1 and nodes[column.node].is_interchangeable else batch
            if not math.isnan(table[row, index]):
                if clock.one_off_nodes >= ONE_OFF_NODES and _defer(nodes[column.node], step, rules):
                    table[row, index] = math.nan
                    count.deferred += 1
                    continue
                if column.last_row == NEVER and _waits(column, clock.rows, every):
                    table[row, index] = math.nan
                    continue
                count.joined += column.last_row == NEVER
                column.last_row, column.last_step, column.last_value = clock.rows, step, table[row, index]
                nodes[column.node].present = 1
            elif column.last_row > NEVER:
                count.missing += 1
                has_left = nodes[column.node].is_interchangeable and nodes[column.node].silent
                is_stale = clock.rows - column.last_row >= min(rules.forget_after, GONE_AFTER if has_left else -NEVER)
                changed |= is_stale and clock.rows % every == 0
                if step - column.last_step <= rules.hold:
                    table[row, index] = column.last_value
        clock.one_off_nodes = 0
        for index in range(len(nodes)):
            node = nodes[index]
            if not node.silent and step - node.present >= node.silent_at:
                node.silent, node.fell_silent, changed = 1, node.silent_at, True
            if node.present:
                allowed = rules.warmup
                if node.last_step > NEVER and step > node.last_step:
                    gap = min(step, node.silent_at) - node.last_step  # an outage says nothing about the interval
                    node.mean_interval += (gap - node.mean_interval) / (
                        _INTERVAL_SMOOTHING if node.mean_interval else 1
                    )
                    allowed = int(min(rules.silent_after, _MISSED_REPORTS) * node.mean_interval)
                node.silent_at, node.present = step + max(allowed, rules.silent_after), 0
                if node.silent:
                    node.silent, node.recovered, changed = 0, 1, True
                else:
                    node.last_step = step
            clock.one_off_nodes += node.mean_interval == 0 and NEVER < node.last_step < step - rules.silent_after
        if changed:
            return row + 1, True
    return len(steps), False


@embedded
def _batch_rows(columns: int) -> int:
    """Adding or dropping columns copies the detector's state. So a large graph does it every so many rows."""
    rows = 1
    while columns >= LARGE_GRAPH and rows < _LONG_BATCH and rows * _COLUMNS_PER_ROW < columns:
        rows *= 2
    return rows


@embedded
def _waits(column: Row, row: int, every: int) -> bool:
    """Whether to leave out a new column's reading, since the row at which it may join has not come."""
    if column.joins_at == NEVER:
        column.joins_at = row + -row % every
    if row < column.joins_at:
        return True
    column.joins_at = NEVER
    return False


@embedded
def _defer(node: Row, step: int, rules: Row) -> bool:
    """Whether to leave out a reading, as the first of an unknown node. Its next step within `forget_after` counts."""
    if node.silent_at < -NEVER or step - rules.forget_after < node.deferred_step < step:
        return False
    node.deferred_step = step
    return True
