"""Checks that a graph which an operator names exists, in the settings or on the state topic."""

from okgd.pipeline.errors import InputError
from okgd.pipeline.kafka.state_lookup import read_stored_graphs
from okgd.pipeline.kafka.stored_graphs import StoredGraphs
from okgd.pipeline.limits import NAME_LENGTH
from okgd.pipeline.settings import Settings
from okgd.pipeline.wording import quoted, suggestion


def check_name(graph: str) -> None:
    """Raise InputError if no graph can have a name."""
    if not (0 < len(graph) <= NAME_LENGTH and graph.isprintable()):
        raise InputError(f"GRAPH must have 1 to {NAME_LENGTH} printable characters")


def look_up(settings: Settings, graph: str) -> StoredGraphs:
    """Return the graphs of a graph's partition. For an unknown one, raise InputError with the nearest name."""
    check_name(graph)
    if graph in (stored := read_stored_graphs(settings, graph)) or graph in settings.graphs:
        return stored
    names = sorted({*settings.graphs, *read_stored_graphs(settings).names})
    hint = suggestion(graph, names) if names else "no worker has read any observation yet, so start one and send some"
    raise InputError(f"there is no graph {quoted(graph)}; {hint}")
