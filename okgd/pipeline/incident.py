"""`Incident`: the alarm events that share an incident's id, and what they say together."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self, get_args

from okgd.pipeline.events import AlarmEvent, NodeScore, Severity

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""From the least to the worst."""

_LATEST_KEPT = 20


@dataclass(frozen=True, slots=True)
class Incident:
    """An incident's first known event and its latest ones. `left_out` counts those between."""

    id: str
    events: tuple[AlarmEvent, ...]
    left_out: int = 0

    def with_event(self, event: AlarmEvent) -> Self:
        """The incident after its next event. One that it has already changes nothing."""
        if event.step < self.events[-1].step or any(known.id == event.id for known in self.events):
            return self
        first, *later = *self.events, event
        return type(self)(self.id, (first, *later[-_LATEST_KEPT:]), self.left_out + len(later[:-_LATEST_KEPT]))

    @property
    def onset(self) -> datetime:
        return self.events[0].onset

    @property
    def closing(self) -> AlarmEvent | None:
        """The event that closed it."""
        return self.events[-1] if self.events[-1].kind in ("resolved", "rebaselined") else None

    @property
    def latest_change(self) -> AlarmEvent:
        """The latest `raised` or `updated` event, or the closing one if no other is known."""
        return self.events[-2] if self.closing and len(self.events) > 1 else self.events[-1]

    @property
    def suspects(self) -> list[NodeScore]:
        """Every node that its events name, each as it was named most strongly, the highest score first."""
        strongest: dict[str, NodeScore] = {}
        for suspect in sorted((node for event in self.events for node in event.nodes), key=lambda node: -node.score):
            strongest.setdefault(suspect.node, suspect)
        total = sum(suspect.score for suspect in strongest.values()) or 1.0
        return [suspect.model_copy(update={"share": suspect.score / total}) for suspect in strongest.values()]

    @property
    def severity(self) -> Severity:
        return self.events[-1].severity

    @property
    def like(self) -> str | None:
        """The id of an earlier incident that it resembles."""
        return next((event.like for event in reversed(self.events) if event.like), None)
