"""Keeps what the alerts need to know of a graph's latest incident, also after it has closed."""

from okgd.pipeline.events import AlarmEvent


class LatestChange:
    """The latest `raised` or `updated` event with its incident's first onset, and the wall-clock time of its making.

    Once the incident has closed, the event is `muted` if the close was, or if an operator has accepted the incident.
    """

    def __init__(self, event: AlarmEvent | None = None, made_at: float | None = None) -> None:
        self.event, self.made_at = event, made_at

    def take(self, event: AlarmEvent, now: float) -> None:
        """Follow the graph's next event."""
        earlier = self.event if self.event and self.event.incident == event.incident else None
        if event.kind in ("raised", "updated"):
            self.event, self.made_at = event.model_copy(update={"onset": (earlier or event).onset}), now
        elif earlier:
            self.event = earlier.model_copy(update={"muted": event.muted})

    def on_accepted(self, incident: str | None = None) -> None:
        """Record that an operator has accepted an incident, or the latest, so that its alert can end at once."""
        if self.event and incident in (None, self.event.incident):
            self.event = self.event.model_copy(update={"muted": True})

    def backdate(self, event: AlarmEvent, made_at: float) -> None:
        """Record that an event was first made earlier."""
        if self.event and event.id == self.event.id:
            self.made_at = made_at
