"""Says how a graph or an incident stands, from its view and its events, and which graphs need attention first."""

from typing import Literal, NamedTuple, get_args

from okgd.pipeline.drawing.formatting import natural_order
from okgd.pipeline.events import Severity
from okgd.pipeline.incident import Incident
from okgd.pipeline.monitor.views import CHARTS_KEPT
from okgd.pipeline.ui.fleet import KnownGraph

Condition = Literal[
    "critical", "warning", "stale", "silent", "info", "muted", "backfill", "waiting", "warming up", "watching"
]
CONDITIONS: tuple[Condition, ...] = get_args(Condition)
"""The worst first."""

_OF_STATE: dict[str, Condition] = {"waiting": "waiting", "warming_up": "warming up", "silent": "silent"}


class IncidentCondition(NamedTuple):
    """`incident` is None if the view or a chart names it, but its events are gone from the alarms topic."""

    id: str
    incident: Incident | None
    severity: Severity | None
    is_open: bool
    is_muted: bool
    is_backfill: bool
    is_accepted: bool
    can_be_accepted: bool


class GraphCondition(NamedTuple):
    graph: KnownGraph
    condition: Condition
    open: IncidentCondition | None


def incident_condition(graph: KnownGraph, incident_id: str) -> IncidentCondition:
    """The view and the events come from different topics, and either may be ahead. The later one counts."""
    view, incident = graph.view, graph.incidents.get(incident_id)
    is_open = bool(view and view.incident == incident_id)
    severity, is_muted = (view.severity, view.is_muted) if view and is_open else (None, False)
    if incident:
        view_is_later = bool(view and view.time is not None and view.time >= incident.events[-1].time.timestamp())
        if not (is_open and view_is_later) or incident.closing:
            severity, is_muted = incident.severity, incident.latest_change.muted
        is_open = not incident.closing and (is_open or not view_is_later)
    is_backfill = incident.events[-1].backfill if incident else is_open and graph.is_backfill
    is_accepted = bool(view and any(pattern.incident == incident_id for pattern in view.accepted))
    is_recent = incident_id not in list(graph.incidents)[:-CHARTS_KEPT]
    return IncidentCondition(incident_id, incident, severity, is_open, is_muted, is_backfill, is_accepted, is_recent)


def graph_condition(graph: KnownGraph) -> GraphCondition:
    """A graph's condition is the worst that applies to it."""
    view = graph.view
    candidates = [*list(graph.incidents)[-1:], *([view.incident] if view and view.incident else [])]
    incidents = (incident_condition(graph, incident) for incident in candidates)
    open_incident = next((incident for incident in incidents if incident.is_open), None)
    applying: list[Condition] = ["stale" if graph.problem or not view else _OF_STATE.get(view.state, "watching")]
    if graph.is_backfill:
        applying.append("backfill")
    elif open_incident:
        applying.append("muted" if open_incident.is_muted else open_incident.severity or "warning")
    return GraphCondition(graph, min(applying, key=CONDITIONS.index), open_incident)


def worst_first(graphs: list[KnownGraph]) -> list[GraphCondition]:
    """Order graphs by condition, then those with silent nodes, then by name. Scores would reorder them all the time."""

    def rank(row: GraphCondition) -> tuple[int, bool, str]:
        has_silent_nodes = bool(row.graph.view and row.graph.view.silent)
        return CONDITIONS.index(row.condition), not has_silent_nodes, natural_order(row.graph.name)

    return sorted((graph_condition(graph) for graph in graphs), key=rank)
