"""Builds alarm events from the detector's alarms and from changes in liveness."""

from collections.abc import Callable, Collection, Iterable
from hashlib import blake2b
from typing import Any

import msgspec

from okgd.detector.incidents import MonitoredAlarm
from okgd.pipeline.events import AlarmEvent, NodeScore, Severity, utc_datetime
from okgd.pipeline.monitor.liveness import LivenessChange

_MAX_NAMED = 100


class EventBuilder:
    """Builds one graph's events. An id is a hash of the graph, kind, step and time, so a rerun gives the same ids."""

    def __init__(self, graph: str, time_of: Callable[[int], int], incidents: Iterable[list[Any]] = ()) -> None:
        self._graph, self._time_of = graph, time_of
        self._incidents: dict[int, tuple[str, int]] = {opened: (name, onset) for opened, name, onset in incidents}

    def incident(self, opened: int) -> tuple[str, int]:
        """The id and the onset of the incident that was raised at a step. They stay if the graph's time is reset."""
        return self._incidents.get(opened) or (self._id("incident", opened), self._time_of(opened))

    def incident_id(self, opened: int) -> str:
        """The id of the incident that was raised at a step."""
        return self.incident(opened)[0]

    def keep(self, incidents: Collection[int]) -> None:
        """Forget all incidents but these."""
        self._incidents = {opened: each for opened, each in self._incidents.items() if opened in incidents}

    def state(self) -> list[list[Any]]:
        """Return the incidents for a snapshot, which the constructor accepts."""
        return [[opened, *each] for opened, each in self._incidents.items()]

    def from_alarm(self, alarm: MonitoredAlarm) -> AlarmEvent:
        """Build the event for an alarm that raises, updates or closes an incident."""
        self._incidents.setdefault(alarm.opened, (self.incident_id(alarm.opened), self._time_of(alarm.onset)))
        return AlarmEvent(
            id=self._id(alarm.kind, alarm.step, alarm.opened),
            incident=self.incident_id(alarm.opened),
            kind=alarm.kind,
            graph=self._graph,
            step=alarm.step,
            time=utc_datetime(self._time_of(alarm.step)),
            onset=utc_datetime(self._time_of(alarm.onset)),
            score=alarm.score,
            threshold=alarm.threshold,
            nodes=tuple(
                NodeScore(**each._asdict(), field=each.field, value=each.value, expected=each.expected)
                for each in alarm.nodes
            ),
            severity=alarm.severity,
            muted=alarm.muted,
            like=None if alarm.like is None else self.incident_id(alarm.like),
        )

    def from_liveness(self, change: LivenessChange, severity: Severity, *, muted: bool) -> AlarmEvent:
        """The event for nodes that stop or start sending."""
        count = len(change.nodes)
        among = f", one of {count:,} nodes" if count > _MAX_NAMED else ""
        return AlarmEvent(
            id=self._id(change.kind, change.step, change.nodes),
            incident=None,
            kind=change.kind,
            graph=self._graph,
            step=change.step,
            time=utc_datetime(self._time_of(change.step)),
            onset=utc_datetime(self._time_of(min(since for _, since in change.nodes))),
            score=0,
            threshold=0,
            nodes=tuple(
                NodeScore(
                    node=node, score=0, share=1 / min(count, _MAX_NAMED), reason=self._reason(change, since) + among
                )
                for node, since in change.nodes[:_MAX_NAMED]
            ),
            severity=severity,
            muted=muted,
        )

    def _reason(self, change: LivenessChange, since: int) -> str:
        if not since:
            return "has never reported" if change.kind == "silent" else "reports for the first time"
        last = utc_datetime(self._time_of(since - 1)).isoformat().replace("+00:00", "Z")
        return f"no reading since {last}" if change.kind == "silent" else f"reports again, after none since {last}"

    def _id(self, kind: str, step: int, *more: object) -> str:
        parts = self._graph, kind, step, self._time_of(step), *more
        return blake2b(msgspec.json.encode(parts), digest_size=12).hexdigest()
