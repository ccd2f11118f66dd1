"""Chooses what the pages show of a graph's nodes: a drawing, the highest scores, and a grid of a large graph."""

import heapq
import math
from typing import NamedTuple

from okgd.pipeline.drawing.formatting import natural_order
from okgd.pipeline.drawing.graph_drawing import WHOLE, Drawing, GraphDrawer
from okgd.pipeline.drawing.heat import DARKEST, darkest_of, heat_colours
from okgd.pipeline.monitor.views import GraphView
from okgd.pipeline.ui.conditions import IncidentCondition

_MAX_CELLS, _HIGHEST = 1000, 10


class Cell(NamedTuple):
    """The highest of some nodes that are next to each other by name."""

    node: str
    score: float
    colour: str


class Grid(NamedTuple):
    cells: list[Cell]
    nodes_per_cell: int


def graph_picture(view: GraphView, named: list[str]) -> Drawing | None:
    """Draw the graph by its latest scores. A large one is drawn only around some nodes."""
    if len(view.nodes) > WHOLE and not named:
        return None
    return GraphDrawer(view.nodes, view.edges).draw(named, _scores(view), DARKEST * view.threshold)


def incident_picture(view: GraphView, condition: IncidentCondition) -> Drawing | None:
    """Draw an open incident by the latest scores, and a closed one by the highest in its events."""
    scores = {suspect.node: suspect.score for suspect in condition.incident.suspects} if condition.incident else {}
    named = list(scores)
    if condition.is_open and view.incident == condition.id:
        scores = _scores(view)
    return GraphDrawer([*view.nodes, *named], view.edges).draw(
        named, scores, darkest_of(scores.values(), view.threshold)
    )


def highest_nodes(view: GraphView) -> list[tuple[str, float]]:
    """The nodes with the highest scores."""
    scored = (pair for pair in _scores(view).items() if not math.isnan(pair[1]))
    return heapq.nlargest(_HIGHEST, scored, key=lambda pair: pair[1])


def node_grid(view: GraphView) -> Grid | None:
    """Every node of a graph that is too large to draw whole, in the order of their names."""
    if len(view.nodes) <= WHOLE:
        return None
    scores, nodes, size = _scores(view), sorted(view.nodes, key=natural_order), math.ceil(len(view.nodes) / _MAX_CELLS)
    shown = [
        max(nodes[first : first + size], key=lambda node: -math.inf if math.isnan(scores[node]) else scores[node])
        for first in range(0, len(nodes), size)
    ]
    colours = heat_colours([scores[node] for node in shown], DARKEST * view.threshold)
    return Grid([Cell(node, scores[node], colour) for node, colour in zip(shown, colours, strict=True)], size)


def _scores(view: GraphView) -> dict[str, float]:
    """A silent node has no score."""
    return dict(zip(view.nodes, view.node_scores, strict=True)) | dict.fromkeys(view.silent, math.nan)
