"""`Fleet`: what is known of every graph from the state and alarms topics. One thread fills it, and any may read it."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import msgspec

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.incident import Incident
from okgd.pipeline.monitor.views import GraphView, IncidentChart

INCIDENTS_PER_GRAPH = 200
CLOSED_INCIDENTS = 20_000  # of all graphs together
SILENCES_PER_GRAPH = 20
CHART_BYTES = 256 * 2**20  # of all graphs together


@dataclass(frozen=True, slots=True)
class KnownGraph:
    """One graph at one moment. It never changes, so it can be read without a lock."""

    name: str
    view: GraphView | None = None
    written_at: float | None = None
    """When a worker wrote the view, in epoch seconds of the wall clock."""
    problem: str | None = None
    """Why the view may be stale or absent, such as that no worker has the graph: the cause and the remedy."""
    is_backfill: bool = False
    """Whether its worker is scoring history, so that it raises no alert."""
    incidents: Mapping[str, Incident] = field(default_factory=dict)
    """By id, the oldest first."""
    silences: tuple[AlarmEvent, ...] = ()
    """The latest `silent` and `recovered` events, the oldest first."""


class Fleet:
    """Each graph's latest view, incidents and charts. Past the limits above, the oldest are forgotten."""

    def __init__(self) -> None:
        self.is_loaded = False
        """The reader sets this once it has reached the end of both topics."""
        self.problem: str | None = None
        """The reader sets this while it cannot read from Kafka: the cause and the remedy."""
        self._lock = threading.Lock()
        self._graphs: dict[str, KnownGraph] = {}
        # Both are by graph and incident, the oldest first. An encoded chart takes a quarter of the memory.
        self._closed: dict[tuple[str, str], None] = {}
        self._charts: dict[tuple[str, str], bytes] = {}
        self._chart_bytes = 0

    def graphs(self) -> list[KnownGraph]:
        """Every graph, by name."""
        with self._lock:
            return [self._graphs[name] for name in sorted(self._graphs)]

    def graph(self, name: str) -> KnownGraph | None:
        with self._lock:
            return self._graphs.get(name)

    def chart(self, graph: str, incident: str) -> IncidentChart | None:
        with self._lock:
            encoded = self._charts.get((graph, incident))
        return None if encoded is None else msgspec.msgpack.decode(encoded, type=IncidentChart)

    def set_view(self, view: GraphView, written_at: float) -> None:
        """Replace a graph's view."""
        with self._lock:
            self._graphs[view.graph] = replace(self._known(view.graph), view=view, written_at=written_at)

    def set_condition(self, name: str, problem: str | None, is_backfill: bool) -> None:
        """Say whether a worker is keeping up with a graph."""
        with self._lock:
            self._graphs[name] = replace(self._known(name), problem=problem, is_backfill=is_backfill)

    def set_chart(self, graph: str, chart: IncidentChart) -> None:
        """Add an incident's chart, or replace it."""
        encoded = msgspec.msgpack.encode(chart)
        with self._lock:
            self._forget_chart((graph, chart.incident))
            self._charts[graph, chart.incident] = encoded
            self._chart_bytes += len(encoded)
            while self._chart_bytes > CHART_BYTES:
                self._forget_chart(next(iter(self._charts)))

    def add_event(self, event: AlarmEvent) -> None:
        """Take in a graph's next alarm event. One that is known already changes nothing."""
        with self._lock:
            graph = self._known(event.graph)
            if event.incident is None:
                if all(known.id != event.id for known in graph.silences):
                    self._graphs[graph.name] = replace(graph, silences=(*graph.silences, event)[-SILENCES_PER_GRAPH:])
                return
            known = graph.incidents.get(event.incident)
            incident = known.with_event(event) if known else Incident(event.incident, (event,))
            self._graphs[graph.name] = replace(graph, incidents={**graph.incidents, incident.id: incident})
            if incident.closing:
                self._closed[graph.name, incident.id] = None
            if not known and len(graph.incidents) == INCIDENTS_PER_GRAPH:
                self._forget_incident(graph.name, next(iter(graph.incidents)))
            if len(self._closed) > CLOSED_INCIDENTS:
                self._forget_incident(*next(iter(self._closed)))

    def remove_graph(self, name: str) -> None:
        """Forget a graph that was deleted."""
        with self._lock:
            for incident in self._known(name).incidents:
                self._closed.pop((name, incident), None)
            for key in [key for key in self._charts if key[0] == name]:
                self._forget_chart(key)
            self._graphs.pop(name, None)

    def _known(self, name: str) -> KnownGraph:
        return self._graphs.get(name) or KnownGraph(name)

    def _forget_incident(self, name: str, incident: str) -> None:
        graph = self._graphs[name]
        others = {key: kept for key, kept in graph.incidents.items() if key != incident}
        self._graphs[name] = replace(graph, incidents=others)
        self._closed.pop((name, incident), None)
        self._forget_chart((name, incident))

    def _forget_chart(self, key: tuple[str, str]) -> None:
        self._chart_bytes -= len(self._charts.pop(key, b""))
