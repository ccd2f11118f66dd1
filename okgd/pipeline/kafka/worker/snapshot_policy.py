"""Decides when a graph's snapshot is taken.

| Snapshot | When | Decided by |
|---|---|---|
| Of a small graph | With a request; at most once a minute, with an event or a timeout | `SnapshotTrigger` |
| Required | When stored state was adapted; when the journal fills up | `SnapshotTrigger`; `GraphOutput` |
| Periodic | After a warm-up and from time to time, to shorten a recovery | `SnapshotSchedule`, `PeriodicRounds` |
| Handover | For every graph with unsaved input, when its partition is revoked | `SnapshotSchedule.for_handover` |

Exactly-once depends on none of these, but on the journal.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

# The interval between a graph's periodic snapshots keeps a partition's traffic to this rate, within these bounds.
_BYTES_PER_SECOND, _MIN_INTERVAL, _MAX_INTERVAL = 20_000, 5.0, 300.0
# A snapshot is also due after this many observations, or after as many as take the bytes of the partition's state.
_MAX_UNSAVED_OBSERVATIONS, _OBSERVATION_BYTES = 1_000_000, 20
_MAX_BUFFERED_IN_PERIODIC = 100_000  # readings; a snapshot includes the reorder buffer
_ROUND_INTERVAL, _ROUND_GRAPHS, _ROUND_BYTES = 1.0, 50, 8_000_000
_SMALL_FIELDS, _SMALL_BYTES, _SMALL_BUFFER = 32, 250_000, 10_000
_EVENT_INTERVAL = 60.0


class SnapshotTrigger:
    """Decides whether a job that was not asked for a snapshot ends with one. `size` is that of the last snapshot.

    A snapshot, unlike the journal, also holds if the next owner has other settings. So a small graph takes one with an
    event. Further events soon after it use the journal alone, so that they do not each write the same readings again.
    """

    def __init__(self, size: int, *, required: bool = False) -> None:
        self._size, self.is_required = size, required
        self.is_wanted = False
        """Whether something has happened that would otherwise stay in the journal, or wait for a later snapshot."""
        self._has_event, self._event_saved_at = False, -math.inf

    def on_event(self) -> None:
        """Record an alarm event, or a change by the wall clock."""
        self._has_event = True

    @property
    def is_waiting(self) -> bool:
        """Whether a snapshot may become due without more input."""
        return self.is_required or self.is_wanted or self._has_event

    def is_due(self, fields: int, buffered_readings: int, now: float) -> bool:
        """Whether to take the snapshot now."""
        is_small = fields <= _SMALL_FIELDS and self._size <= _SMALL_BYTES and buffered_readings <= _SMALL_BUFFER
        for_event = self._has_event and abs(now - self._event_saved_at) >= _EVENT_INTERVAL
        return self.is_required or (is_small and (self.is_wanted or for_event))

    def on_snapshot(self, size: int, now: float) -> None:
        """Record that a snapshot has been taken, for whatever reason."""
        if self._has_event:
            self._event_saved_at = now
        self._size, self.is_required, self.is_wanted, self._has_event = size, False, False, False


class _FirstUnsavedInput(NamedTuple):
    time: float
    decoded: int


class SnapshotSchedule:
    """Tracks which graphs of one partition have input that no snapshot covers, and when each is due."""

    def __init__(self) -> None:
        self._unsaved: dict[str, _FirstUnsavedInput] = {}
        self._decoded = 0

    def on_decoded(self, observations: int) -> None:
        """Count the partition's observations, all of which a replay would have to decode again."""
        self._decoded += observations

    def on_input(self, graph: str, now: float) -> None:
        """Record that a graph has input that its snapshot does not cover."""
        if graph not in self._unsaved:
            self._unsaved[graph] = _FirstUnsavedInput(now, self._decoded)

    def on_warmed_up(self, graph: str) -> None:
        """Make a graph the first that is due, so that no recovery has to repeat its fit."""
        if first := self._unsaved.pop(graph, None):
            self._unsaved = {graph: first._replace(time=-math.inf)} | self._unsaved

    def discard(self, graph: str) -> None:
        """Stop tracking a graph that has been saved, stopped or deleted."""
        self._unsaved.pop(graph, None)

    def periodic(
        self, now: float, sizes: Mapping[str, int], buffered_readings: Callable[[str], int], share: float
    ) -> Iterator[str]:
        """Yield the graphs that are due, the oldest first, up to a `share` of one round."""
        stored = sum(sizes.values())
        interval = min(max(stored / _BYTES_PER_SECOND, _MIN_INTERVAL), _MAX_INTERVAL)
        observations = max(stored // _OBSERVATION_BYTES, _MAX_UNSAVED_OBSERVATIONS)
        for graph, first in list(self._unsaved.items()):
            is_due = now - first.time >= interval or self._decoded - first.decoded >= observations
            if not is_due or share <= 0:
                return
            if buffered_readings(graph) <= _MAX_BUFFERED_IN_PERIODIC:
                share -= max(1 / _ROUND_GRAPHS, sizes.get(graph, 0) / _ROUND_BYTES)
                yield graph

    def for_handover(self) -> list[str]:
        """Return every graph with unsaved input."""
        return list(self._unsaved)


class PeriodicRounds:
    """Limits a worker's periodic snapshots to one short round a second, shared equally among its partitions."""

    def __init__(self) -> None:
        self._last_round = 0.0

    def run_if_due(self, partitions: Sequence[Callable[[float, float], None]]) -> None:
        """Call each partition's function with the wall-clock time and its share of the round."""
        if time.monotonic() - self._last_round >= _ROUND_INTERVAL:
            for save in partitions:
                save(time.time(), 1 / len(partitions))
            self._last_round = time.monotonic()
