"""Tells history from the present, and marks the alarm events of history as `backfill`.

The measure is when records were written to Kafka, not when a worker reads them. So a change during a worker's downtime
is told as the present, and a replay after a crash marks the same events. A graph's clock is the latest timestamp of its
records, rounded down to the minute. It starts at the time when a worker first read the graph.

Whenever the clock moves while the graph's steps are far behind it, the present begins anew, shortly before the clock.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from hashlib import blake2b
from typing import NamedTuple, Self

import msgspec
import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.policy import matches_any
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.feeds import Observations
from okgd.pipeline.monitor import Monitor, Status
from okgd.pipeline.settings.durations import SECOND

_MINUTE = 60.0
_RECENT_SHARE = 1 / 3  # of the allowed delay, by which the present begins before the clock
_CLOCK_SKEW_SECONDS = 10.0


class BackfillState(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a snapshot keeps, in epoch seconds. The field names are the stored keys. Version 0.1.0 stored none."""

    first_read: float = 0.0
    """A graph is live once it has readings from after this."""
    clock: float = 0.0
    behind_at: float = 0.0
    """The clock when the graph's steps were last far behind it."""
    incident: str | None = None
    """The latest incident, if all its events so far were backfill."""

    @classmethod
    def first_read_at(cls, now: float) -> Self:
        """Return the state of a graph whose first record is read now."""
        return cls(now, minute := now // _MINUTE * _MINUTE, minute)


class WriteTimes(NamedTuple):
    """The minutes in which a batch's records were written. Each holds from its offset up to the next."""

    offsets: Ints
    minutes: Floats
    latest: float

    @classmethod
    def of(cls, offsets: Ints, milliseconds: Ints, now: float) -> Self:
        """Take the records' timestamps. One in the future counts as now, so that it cannot make the present history."""
        numbers = np.minimum(milliseconds // 60_000, int(now // _MINUTE))
        starts = np.append(0, (numbers[1:] != numbers[:-1]).nonzero()[0] + 1)
        minutes = numbers[starts] * _MINUTE
        return cls(offsets[starts], minutes, float(minutes.max()))


class BackfillTracker:
    """Follows one graph. `after` is the seconds by which its steps may trail its clock, beyond what they always do."""

    def __init__(self, monitor: Monitor, state: BackfillState, after: float) -> None:
        self._monitor, self.state, self._step = monitor, state, monitor.settings.step_ns / SECOND
        self._max_delay = after + monitor.settings.lateness_ns / SECOND + 2 * self._step
        self._recent = _RECENT_SHARE * after + 2 * self._step
        self._mutes = monitor.mutes  # as before the latest readings, in which some may have ended
        status = monitor.status() if state.incident else None
        self._open_event = status.last_change if status and status.incident == state.incident else None

    def stretches(self, observations: Observations, written: Sequence[WriteTimes]) -> Iterator[Observations]:
        """Yield each request alone, and readings with one value of the clock. Monitor each before taking the next."""
        for request in observations.requests:
            before = observations.records < request.record
            yield from self._by_clock(observations.take(before), written)
            yield observations.take(slice(0))._replace(requests=(request,))
            observations = observations.take(~before)
        yield from self._by_clock(observations, written)

    def mark(self, events: list[AlarmEvent]) -> list[AlarmEvent]:
        """Return the events of one call to the monitor, marked, and any that says an incident has reached the present.

        The events of an incident that has been told as the present stay unmarked, so that its close is not missed.
        """
        if not (events or self._open_event):
            return events
        marked, reached = [], self._time()
        for event in events:
            marked += self._reach_present(min(event.time.timestamp(), reached), event)
            marked.append(event.model_copy(update={"backfill": True}) if self._take(event, reached) else event)
        return marked + self._reach_present(reached, None)

    def is_backfill(self, status: Status) -> bool:
        """Whether a graph is scoring history or, if it is silent, has had nothing else."""
        if status.time is None:
            return False
        return not self._is_live(status.time) if status.state == "silent" else status.time < self._present

    def _by_clock(self, readings: Observations, written: Sequence[WriteTimes]) -> Iterator[Observations]:
        start, self._mutes = 0, self._monitor.mutes
        if any(each.latest > self.state.clock for each in written):
            rows = np.searchsorted(np.concatenate([each.offsets for each in written]), readings.records, side="right")
            minutes = np.concatenate([[0.0], *(each.minutes for each in written)])[rows]  # 0 in a restored buffer
            clocks = np.maximum.accumulate(np.append(self.state.clock, minutes))
            for end in np.flatnonzero(np.diff(clocks)).tolist():
                if end > start:
                    yield readings.take(slice(start, end))
                start = end
                self._move_clock(float(clocks[end + 1]))
        if len(readings.times):
            yield readings.take(slice(start, None)) if start else readings

    @property
    def _present(self) -> float:
        return self.state.behind_at - self._recent if self.state.behind_at else -math.inf

    def _time(self) -> float:
        return -math.inf if (time := self._monitor.time) is None else time

    def _is_live(self, time: float) -> bool:
        """Whether a graph at some time has had readings that did not exist when it was first read."""
        first_read = self.state.first_read
        return not first_read or self._max_delay == math.inf or time >= first_read + _CLOCK_SKEW_SECONDS

    def _move_clock(self, clock: float) -> None:
        state, time = self.state, self._time()
        self.state = BackfillState(
            clock + _MINUTE if time == -math.inf else state.first_read,  # its first record may have been a request
            clock,
            clock if time < clock - self._max_delay else state.behind_at,
            state.incident,
        )

    def _take(self, event: AlarmEvent, reached: float) -> bool:
        """Follow an event, and return whether it is backfill."""
        time = event.time.timestamp()
        if event.incident is None:
            return time < self._present or not self._is_live(min(time, reached))
        is_backfill = time < self._present and (event.kind == "raised" or event.incident == self.state.incident)
        self._open_event = event if is_backfill and event.kind in ("raised", "updated") else None
        self.state = msgspec.structs.replace(self.state, incident=event.incident if is_backfill else None)
        return is_backfill

    def _reach_present(self, reached: float, following: AlarmEvent | None) -> list[AlarmEvent]:
        """Repeat the open incident's latest event at the first step of the present, once the graph has reached that."""
        if (event := self._open_event) is None or reached < self._present:
            return []
        steps = max(1, math.ceil((self._present - event.time.timestamp()) / self._step))
        if following and following.incident == event.incident and following.step <= event.step + steps:
            return []
        self._open_event, self.state = None, msgspec.structs.replace(self.state, incident=None)
        time = event.time + timedelta(seconds=steps * self._step)
        identity = blake2b(f"present {event.incident}".encode(), digest_size=12).hexdigest()
        changes = {"id": identity, "kind": "updated", "step": event.step + steps, "time": time}
        return [event.model_copy(update=changes | {"muted": event.muted or self._is_muted(event, time.timestamp())})]

    def _is_muted(self, event: AlarmEvent, time: float) -> bool:
        """Whether mutes cover all the nodes of an event at a time."""
        mutes = [mute for mute in self._mutes if mute.start <= time < mute.end]
        patterns = [pattern for mute in mutes for pattern in mute.nodes or ("*",)]
        return bool(mutes) and all(matches_any([n.node, f"{n.node}[{n.field}]"], patterns) for n in event.nodes)
