"""Tracks a graph's watermark: the event time before which all steps are closed.

`windowing` advances it in the normal case. This module handles the start of the stream, jumps over an outage, stray
times and idle graphs. It follows the majority of the nodes, so that one wrong clock cannot move it.
"""

import numpy as np

from okgd.detector.arrays import Flags, Ints, State
from okgd.pipeline.monitor import step_alignment
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.reading_buffer import ReadingBuffer
from okgd.pipeline.monitor.state_tables import (
    CLOCK,
    COLUMN,
    COUNTS,
    HELD,
    NEVER,
    NEW,
    NODE,
    OPEN,
    READING,
    REPEAT,
    RULES,
    STRAY,
    StateTable,
    from_stored,
    to_stored,
)
from okgd.pipeline.monitor.windowing import REVIEW_EVERY, assign_steps
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND

_STRAY_AFTER = 5  # steps by which the stream must advance before a held reading is stray
_START_GAP = 10  # steps beyond the lateness that separate the first readings into clusters
_MOSTLY_LATE = 100  # the excess of late readings at which the watermark itself may be wrong
_MINORITY_WAIT = 100  # further steps that a minority must send alone before the watermark jumps to its time


class Watermark:
    """Owns the clock and the reading buffer, and decides what becomes of held readings."""

    def __init__(self, settings: GraphSettings, index: ColumnIndex, state: State | None = None) -> None:
        self.length, self._lateness = settings.step_ns, settings.lateness_ns
        self._late_steps = -(-self._lateness // self.length)
        self.rule_table, self.counts, self._index = _rule_table(settings, self._late_steps), COUNTS.copy(), index
        self.clocks = from_stored(CLOCK, state["clock"], 1) if state else CLOCK.copy()
        self.clock, self.rules, self.count = self.clocks[0], self.rule_table[0], self.counts[0]
        self.buffer = ReadingBuffer(from_stored(READING, state["pool"])) if state else ReadingBuffer()
        self._window = int(self.rules["window"])
        self._window_ns = self._window * self.length
        self._seen = np.zeros((self._window + self._late_steps + 16, len(index.columns)), bool)
        if not state:
            self.restart()
        elif np.shape(state["seen"])[1:] != (len(index.columns),):
            raise ValueError("the table of the columns that have reported has a wrong shape")
        elif state["seen"].shape == self._seen.shape:
            self._seen[:] = state["seen"]
        else:  # the lateness has changed, and with it the window
            statuses = self.buffer.readings["status"]
            statuses[(statuses == OPEN) | (statuses == REPEAT)] = NEW
            self.assign(0)

    def state(self) -> State:
        """Return the state for a snapshot, which the constructor accepts."""
        return {"clock": to_stored(self.clocks), "pool": to_stored(self.buffer.readings), "seen": self.seen}

    @property
    def seen(self) -> Flags:
        """Which columns have reported each recent step, as `assign_steps` takes it."""
        if more := len(self._index.columns) - self._seen.shape[1]:
            self._seen = np.pad(self._seen, [(0, 0), (0, more)])
        return self._seen

    @property
    def progress(self) -> tuple[int, int]:
        """The count of accepted readings, and the first open step."""
        return int(self.count["accepted"]), int(self.clock["first_open"])

    @property
    def is_mostly_late(self) -> bool:
        """Whether most recent readings have been late, as happens after a jump to a wrong time."""
        return bool(self.clock["late_excess"] >= _MOSTLY_LATE)

    @property
    def stream_step(self) -> int:
        """The highest step that most of the active nodes have reached."""
        return min(self._majority("highest_step"), int(self.clock["newest"]))

    @property
    def held_steps(self) -> int:
        """How many steps most nodes have gone past, and that still wait for other nodes or for the lateness."""
        return max(self.stream_step - int(self.clock["first_open"]), 0) if self.clock["started"] else 0

    @property
    def open_steps(self) -> int:
        """How many steps have had readings and have not closed."""
        return max(int(self.clock["newest"]) + 1 - int(self.clock["first_open"]), 0) if self.clock["started"] else 0

    @property
    def latest_time(self) -> float | None:
        """The time of the latest closed step, in epoch seconds."""
        clock = self.clock
        return self.time_of(int(clock["last_step"])) / SECOND if clock["rows"] and clock["started"] else None

    def time_of(self, step: int) -> int:
        """The time of a step, in epoch nanoseconds."""
        return int(self.clock["origin"]) + step * self.length

    def step_at(self, time: int) -> int:
        """The step nearest to a time."""
        return (time - int(self.clock["origin"]) + self.length // 2) // self.length

    def assign(self, start: int) -> None:
        """Assign the buffer's readings from `start` on to steps, and review the held ones when that is due."""
        self.review(self._assign_steps(start))

    def review(self, start: int) -> None:
        """Go on from a result of `assign_steps`."""
        clock = self.clock
        while start >= 0:
            if not clock["started"]:
                self._start()
            elif clock["earliest_held"] < clock["first_open"] + self._window:
                self._reassign_held()
            else:
                clock["next_review"] = clock["max_steps_ahead"] + REVIEW_EVERY
                self._jump(self._majority("second_step", _MINORITY_WAIT))
            start = self._assign_steps(start)

    def advance_idle(self, now: int, bound: int) -> bool:
        """Advance without further input, up to the time `bound`. Return whether anything changed.

        Held readings whose time agrees with the wall clock `now` are accepted.
        """
        clock, before = self.clock, self.clocks.tobytes()
        if not clock["started"]:
            if not self._can_start(now, bound):
                return False
            self._start()
        if len(held := self._held()):
            timely = held["step"][abs(held["time"] - now) < self._window_ns]
            shared = self._majority("highest_step", _MINORITY_WAIT) if len(self._index.nodes) > 1 else NEVER
            past = shared if shared <= self.step_at(now) else NEVER
            if self._jump(max(self._majority("second_step", _MINORITY_WAIT), past, timely.max(initial=NEVER))):
                return True
            self.mark_strays(after=1)
        if (newest := int(clock["newest"])) >= clock["first_open"]:
            if bound < -NEVER:  # otherwise there has been no reading for so long that all steps close
                newest = min(newest, self.step_at(self._majority("time")) + 1, self.step_at(bound) - 1)
            self._close_before(newest + 1)
        return self.clocks.tobytes() != before

    def is_in_future(self, now: int) -> bool:
        """Whether the watermark is ahead of the wall clock, while most readings are late and agree with that clock."""
        late_time, first_open = int(self.clock["late_time"]), int(self.clock["first_open"])
        return self.is_mostly_late and abs(late_time - now) < self._window_ns < self.time_of(first_open) - now

    def free_buffer(self) -> None:
        """Make room in the buffer: reject the held readings, and close the older half of the open steps."""
        if not self.clock["started"]:
            self._start()
        self.mark_strays(after=0)
        self._close_before(int(self.clock["first_open"] + self.clock["newest"]) // 2 + 1)

    def finish(self) -> None:
        """Close every step. Held readings count if most nodes share their time, or if the input ended with them."""
        if not self.clock["started"] and len(self._held()):
            self._start()
        self._jump(self._majority("highest_step"))
        self.mark_strays(after=1)
        if len(steps := np.unique(self._held()["step"])) > 2:
            self._jump(int(steps[-1]))
        self._close_before(int(self.clock["newest"]) + 1)
        self.mark_strays(after=0)

    def restart(self) -> None:
        """Reset the stream time, which the next readings set again. Step numbers continue from `first_open`."""
        for name in ("started", "origin", "late_excess", "max_steps_ahead"):
            self.clock[name] = 0
        self.clock["next_review"] = self.rules["join_delay"] + step_alignment.PHASE_STEPS + 2
        self._reset_sender_history()

    def mark_strays(self, after: int = _STRAY_AFTER) -> None:
        """Mark a held reading as stray if the stream has advanced by `after` steps since it arrived."""
        readings = self.buffer.readings
        self._set_stray((readings["status"] == HELD) & (readings["advances"] <= self.clock["advances"] - after))

    def keep(self, columns: np.ndarray) -> None:
        """Drop the columns that the column index drops. None of them may have a reading in the buffer."""
        self._seen = np.ascontiguousarray(self.seen[:, columns])
        self.buffer.readings["column"] = (columns.cumsum() - 1)[self.buffer.readings["column"]]
        self.clock["checked_columns"] = 0

    def _assign_steps(self, start: int, end: int | None = None) -> int:
        index, readings = self._index, self.buffer.readings[:end]
        return assign_steps(
            readings, start, self.clocks, self.rule_table, self.counts, index.nodes, index.columns, self.seen
        )

    def _first_cluster(self) -> StateTable:
        held = self.buffer.readings.compress(self.buffer.readings["status"] == HELD)
        gap = self._lateness + _START_GAP * self.length
        return held.take(step_alignment.first_cluster(held["time"], self._nodes_of(held), gap))

    def _can_start(self, now: int, bound: int) -> bool:
        """Whether an idle graph's few readings suffice to set the stream time. A single unconfirmed time does not."""
        if not (self.buffer.readings["status"] == HELD).any():
            return False
        first = self._first_cluster()
        time, instants = int(first["time"][0]), len(np.unique(first["time"]))
        confirmed = time < now and (instants > 1 or len(np.unique(self._nodes_of(first))) > 1)
        return time + self.length <= bound and (instants > 2 or confirmed or abs(time - now) < self._window_ns)

    def _start(self) -> None:
        """Align the steps to the first readings. Held readings from before the first step are stray."""
        clock, nodes, readings, first = self.clock, self._index.nodes, self.buffer.readings, self._first_cluster()
        origin = (
            step_alignment.origin(first["time"], self._nodes_of(first), self.length)
            - int(clock["first_open"]) * self.length
        )
        self._set_stray((readings["status"] == HELD) & (readings["time"] < first["time"][0]))
        clock["started"], clock["origin"], clock["max_steps_ahead"], clock["next_review"] = 1, origin, 0, REVIEW_EVERY
        clock["warmup_end"] = clock["early_close_from"] = clock["first_open"] + self.rules["warmup"]
        self._reset_sender_history()
        nodes["voted_tick"] = nodes["heard_tick"]  # so that the first node to be assigned is not a majority by itself
        held = np.flatnonzero(readings["status"] == HELD)
        steps = readings["step"][held] = step_alignment.nearest_step(readings["time"][held], origin, self.length)
        # Count the first cluster's advances now, to know which of the other readings it has left behind.
        highest = np.maximum.accumulate(np.where(readings["time"][held] <= first["time"][-1], steps, NEVER))
        advances = clock["advances"] + (np.diff(highest, prepend=NEVER) > 0).cumsum()
        clock["advances"] = advances[-1]
        readings["advances"][held] = np.where(readings["time"][held] <= first["time"][-1], advances[-1], advances)
        self._reassign_held()

    def _jump(self, step: int) -> bool:
        """If `step` is beyond the window, advance to it, accepting the held readings on the way."""
        if step < self.clock["first_open"] + self._window:
            return False
        while len(held := self._held()) and (nearest := int(held["step"].min())) <= step:
            self.clock["early_close_from"] = max(self.clock["early_close_from"], nearest + self.rules["join_delay"])
            self._close_before(nearest - self._late_steps - 1)
            self._reassign_held()
        return True

    def _reassign_held(self) -> None:
        """Assign again, in arrival order, the held readings that are now inside the window."""
        clock, readings = self.clock, self.buffer.readings
        self.mark_strays()
        advances = int(clock["advances"])  # earlier readings must not make the remaining held ones stray
        while True:
            held = np.flatnonzero(readings["status"] == HELD)
            reached = held[readings["step"][held] < clock["first_open"] + self._window]
            clock["earliest_held"] = -NEVER
            if not len(reached):
                break
            readings["status"][reached] = NEW
            self._assign_steps(int(reached[0]), int(reached[-1]) + 1)
        clock["advances"], clock["earliest_held"] = advances, readings["step"][held].min(initial=-NEVER)

    def _close_before(self, first_open: int) -> None:
        """Move the watermark forward to a step."""
        clock = self.clock
        if (distance := first_open - int(clock["first_open"])) > 0:
            opened = clock["first_open"] + self._window + np.arange(min(distance, len(self._seen)))
            self._seen[opened % len(self._seen)] = False
            clock["first_open"], clock["checked_columns"], clock["awaits_silent"] = first_open, 0, 0
            clock["max_steps_ahead"], clock["next_review"], self._index.nodes["steps_ahead"] = 0, REVIEW_EVERY, 0

    def _majority(self, field: str, wait: int = 0) -> int:
        """Return the highest value of a field that most of the recently active nodes have reached."""
        nodes = self._index.nodes
        values = np.sort(nodes[field][nodes["heard_tick"] > self.clock["ticks"] - self.rules["vote_expiry"] - wait])
        return int(values[(len(values) - 1) // 2]) if len(values) else NEVER

    def _held(self) -> StateTable:
        self.mark_strays()
        return self.buffer.readings.compress(self.buffer.readings["status"] == HELD)

    def _nodes_of(self, readings: StateTable) -> Ints:
        nodes: Ints = self._index.columns["node"][readings["column"]]
        return nodes

    def _set_stray(self, which: np.ndarray) -> None:
        self.buffer.readings["status"][which] = STRAY
        self.clock["to_reject"] += np.count_nonzero(which)

    def _reset_sender_history(self) -> None:
        for name in ("time", "voted_tick", "highest_step", "second_step", "steps_ahead"):
            self._index.nodes[name] = NODE[name]
        self._index.columns["time"] = COLUMN["time"]


def _rule_table(settings: GraphSettings, late_steps: int) -> StateTable:
    rules = RULES.copy()
    rules["length"], rules["lateness"] = settings.step_ns, settings.lateness_ns
    # A node may run `vote_expiry` steps alone before the others lose their vote, and all that must fit the window.
    rules["vote_expiry"], rules["window"] = 2 * late_steps + 10, 3 * late_steps + 16
    for name in ("warmup", "silent_after", "forget_after", "hold"):
        rules[name] = settings.steps(getattr(settings, name))
    usual_late_steps = -(-settings.default_lateness_ns // settings.step_ns)
    rules["overdue_after"] = max(rules["silent_after"][0], usual_late_steps + 2)
    rules["wait_for_silent"] = settings.wait_for_silent
    rules["join_delay"] = min(late_steps + 1, rules["warmup"][0] // 2)
    return rules
