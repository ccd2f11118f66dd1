"""Lays out the picture of a graph: the whole graph, or the part around some named nodes."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import networkx as nx
import numpy as np

from okgd.detector.arrays import Floats
from okgd.detector.graph import Edge
from okgd.pipeline.drawing.formatting import short
from okgd.pipeline.drawing.heat import heat_colours

WHOLE = 120
"""The largest graph that is drawn whole."""

_SIZE = np.array([420, 340])
_BORDER = np.array([40, 26])
_PART, _MAX_NAMED = 30, 20  # the nodes that are drawn of a larger graph, and how many of them may be named ones
_MAX_LINKS = 400
_LETTER, _LINE, _BOLD = 6.5, 13, 1.15  # the room that a label takes


class Dot(NamedTuple):
    node: str
    x: int
    y: int
    score: float
    colour: str
    named: bool


class NodeLabel(NamedTuple):
    text: str
    x: int
    y: int
    named: bool


class Drawing(NamedTuple):
    """The parts of one picture, in pixels. `links` is an SVG path, and `box` is its view box."""

    dots: list[Dot]
    labels: list[NodeLabel]
    links: str
    radius: int
    box: str
    graph_size: int


class GraphDrawer:
    """Draws a graph. The same nodes and edges always get the same layout."""

    def __init__(self, nodes: Iterable[str], edges: Iterable[Edge]) -> None:
        self._graph = nx.Graph()
        self._graph.add_nodes_from(nodes)
        self._graph.add_weighted_edges_from(edge for edge in edges if edge[0] in self._graph and edge[1] in self._graph)

    def draw(self, named: Sequence[str], scores: Mapping[str, float], darkest: float) -> Drawing | None:
        """Colour nodes by their scores, and label as many as have room, the named first. None if there are none."""
        named = [node for node in named if node in self._graph]
        nodes = tuple(sorted(self._graph if len(self._graph) <= WHOLE else self._around(named[:_MAX_NAMED])))
        if not nodes:
            return None
        part = self._graph.subgraph(nodes)
        edges = sorted((-weight, *sorted(ends)) for *ends, weight in part.edges(data="weight"))
        points = _layout(nodes, frozenset(edge[1:] for edge in edges))
        places = dict(zip(nodes, points.astype(int).tolist(), strict=True))

        known = [scores.get(node, math.nan) for node in nodes]
        dots = [
            Dot(node, places[node][0], places[node][1], score, colour, node in named)
            for node, score, colour in zip(nodes, known, heat_colours(known, darkest), strict=True)
        ]
        # Unnamed nodes keep their order, so that their labels do not move as their scores change.
        dots.sort(key=lambda dot: -named.index(dot.node) if dot.named else -math.inf)
        links = "".join("M{} {}L{} {}".format(*places[one], *places[other]) for _, one, other in edges[:_MAX_LINKS])
        radius = 8 if len(nodes) <= 30 else 6 if len(nodes) <= 60 else 4
        labelled = nodes if len(nodes) <= 40 else {*named, *nx.node_boundary(part, named[:1])}
        top, bottom = int(points[:, 1].min() - _BORDER[1]), int(points[:, 1].max() + _BORDER[1])
        box = f"0 {top} {_SIZE[0]} {bottom - top}"
        return Drawing(dots, _labels(dots, labelled, radius), links, radius, box, len(self._graph))

    def _around(self, named: list[str]) -> Iterable[str]:
        """The named nodes and those nearest to them."""
        return islice(chain.from_iterable(map(sorted, nx.bfs_layers(self._graph, named))), _PART)


@lru_cache(maxsize=32)
def _layout(nodes: tuple[str, ...], edges: frozenset[tuple[str, ...]]) -> Floats:
    """Place nodes so that their distances match the hops between them. Components are kept a little apart."""
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(edges)
    hops = nx.floyd_warshall_numpy(graph, nodes, weight=None)
    hops[np.isinf(hops)] = 0.6 * hops[np.isfinite(hops)].max() + 1.5
    distances = {row: dict(enumerate(values)) for row, values in enumerate(hops)}
    # Classical scaling gives a start without folds; the jitter separates the nodes that it puts on one spot.
    centring = np.eye(len(nodes)) - 1 / len(nodes)
    spreads, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    start = np.random.default_rng(0).normal(scale=0.1, size=(len(nodes), 2))
    start += (axes * np.sqrt(spreads.clip(0)))[:, :-3:-1]
    placed = nx.kamada_kawai_layout(nx.empty_graph(len(nodes)), distances, dict(enumerate(start)))
    points = np.array(list(placed.values()))
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    points *= min(1, np.sqrt(len(nodes) / 12)) / np.abs(points).max(axis=0).clip(0.3)
    return np.asarray(_SIZE / 2 + points * (_SIZE / 2 - _BORDER))


def _labels(dots: list[Dot], labelled: Container[str], radius: int) -> list[NodeLabel]:
    """Give each node, from the last, the first free place beside it. A named node's label may cover an unnamed dot."""
    taken: list[tuple[float, float, float, float]]
    taken = [(dot.x, dot.y, radius, radius) for dot in dots]  # centres and half sizes
    unnamed = sum(not dot.named for dot in dots)  # they come first
    labels: list[NodeLabel] = []
    for dot in (dot for dot in reversed(dots) if dot.node in labelled):
        text = short(dot.node, 23)
        letters = sum(1.15 if letter.isupper() else 1 for letter in text) * (_BOLD if dot.named else 1)
        across, down = letters * _LETTER / 2 + 1, _LINE / 2
        beside = ((0, -radius - down - 1), (0, radius + down + 1), (radius + across + 3, 0), (-radius - across - 3, 0))
        spots = [(np.clip(dot.x + dx, across, _SIZE[0] - across), dot.y + dy) for dx, dy in beside]
        for obstacles in (taken, taken[unnamed:]) if dot.named else (taken,):
            free = [
                (x, y)
                for x, y in spots
                if not any(abs(x - u) < across + w and abs(y - v) < down + h for u, v, w, h in obstacles)
            ]
            if free:
                labels.append(NodeLabel(text, round(free[0][0]), round(free[0][1]), dot.named))
                taken.append((*free[0], across, down))
                break
    return labels
