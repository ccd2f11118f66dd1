"""Turns the graph between nodes into graphs between channels."""

from typing import NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints, Records
from okgd.detector.graph import Adjacency
from okgd.detector.layout import Layout

_MOST_SIBLINGS = 4


class Pairs(NamedTuple):
    """Distinct pairs of columns, the lower first."""

    first: Ints
    second: Ints
    weights: Floats


class Wiring(NamedTuple):
    """`links` carries the graph term. `partners` says whose innovations a channel's are compared with."""

    links: Adjacency
    partners: Adjacency
    node_of: Ints

    def around(self, columns: Ints) -> Ints:
        """Some channels with their links and partners, sorted."""
        near = [graph.targets[np.isin(graph.sources, columns)] for graph in (self.links, self.partners)]
        return np.unique(np.concatenate([columns, *near]))

    def among(self, columns: Ints) -> "Wiring":
        """The wiring of some sorted channels alone."""
        return Wiring(_subgraph(self.links, columns), _subgraph(self.partners, columns), self.node_of[columns])


def wire(layout: Layout, regressions: Records) -> Wiring:
    """Link the matching channels of joined nodes. A channel's partners are its node's other fields, or its links."""
    links = learned_links(layout, regressions) if layout.edges is None else _given_links(layout)
    scalar = np.diff(layout.starts)[layout.node_of] == 1
    parts, node_of = [[part[scalar[links.first] & scalar[links.second]] for part in links]], layout.node_of
    for gap in range(1, _MOST_SIBLINGS):
        first = np.flatnonzero(node_of[:-gap] == node_of[gap:])
        parts.append([first, first + gap, np.ones(len(first))])
    partners = Pairs(*map(np.concatenate, zip(*parts, strict=True)))
    return Wiring(_matrix(len(regressions), links), _matrix(len(regressions), partners), layout.node_of)


def relinked(old: Wiring, new: Wiring, before: Ints) -> Flags:
    """Mark the channels of which more than a quarter of the links or partners differ, by weight."""
    size, marked = len(old.node_of) + len(before), np.zeros(len(before), bool)
    names = np.where(before >= 0, before, len(old.node_of) + np.arange(len(before)))
    for was, now in (old.links, new.links), (old.partners, new.partners):
        pairs = np.concatenate([was.sources * size + was.targets, names[now.sources] * size + names[now.targets]])
        distinct, index = np.unique(pairs, return_inverse=True)
        differences = np.abs(np.bincount(index, np.concatenate([-was.weights, now.weights])))
        marked |= np.bincount(distinct // max(size, 1), differences, size)[names] > now.degrees / 4
    return marked


def learned_links(layout: Layout, regressions: Records) -> Pairs:
    """Join each channel to the peers on other nodes that rose and fell with it in its warm-up."""
    columns, slots = np.nonzero(layout.node_of[regressions["links"]] != layout.node_of[:, None])
    others = regressions["links"][columns, slots]
    pairs = np.unique(np.minimum(columns, others) * len(regressions) + np.maximum(columns, others))
    return Pairs(*np.divmod(pairs, max(len(regressions), 1)), np.ones(len(pairs)))


def may_be_peers(layout: Layout, columns: Ints) -> Flags:
    """A row per column: the channels of its own node and its neighbours, or all where no graph was given."""
    graph, near = layout.adjacency, np.full((len(columns), len(layout.nodes)), layout.edges is None)
    for row, node in enumerate(layout.node_of[columns]):
        near[row, node] = near[row, graph.targets[graph.starts[node] : graph.starts[node + 1]]] = True
    return near[:, layout.node_of]


def _given_links(layout: Layout) -> Pairs:
    """Between two joined nodes, link the fields of the same name, or else the fields in order."""
    graph, names = layout.adjacency, [channel.field for channel in layout.channels]
    numbers = {name: number for number, name in enumerate(sorted(set(names)))}
    keys = layout.node_of * len(numbers) + np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
    columns = np.flatnonzero(np.diff(keys, append=-1))  # of the kinds of one field, the last
    keys, starts = keys[columns], np.searchsorted(columns, layout.starts)
    once, sizes = graph.sources < graph.targets, np.diff(starts)
    lower, upper = graph.sources[once], graph.targets[once]
    # From here on there is an item for each edge and each field of its lower node.
    edge = np.arange(len(lower)).repeat(sizes[lower])
    rank = np.arange(len(edge)) - np.searchsorted(edge, edge)
    own = starts[lower[edge]] + rank
    wanted = keys[own] + (upper - lower)[edge] * len(numbers)
    namesake = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    has_namesake = keys[namesake] == wanted
    by_name = np.bincount(edge, has_namesake, len(lower))[edge] > 0
    other = np.where(by_name, namesake, starts[upper[edge]] + rank)
    kept = np.where(by_name, has_namesake, rank < sizes[upper[edge]])
    return Pairs(columns[own[kept]], columns[other[kept]], graph.weights[once][edge[kept]])


def _matrix(size: int, pairs: Pairs) -> Adjacency:
    """Lambda is one over the mean weight: a channel's own readings count as much as one average neighbour."""
    mean = pairs.weights.mean() if len(pairs.weights) else 1
    return Adjacency.of(size, pairs.first, pairs.second, (pairs.weights / mean).astype(np.float32))


def _subgraph(graph: Adjacency, columns: Ints) -> Adjacency:
    sources, targets = graph.sources, graph.targets
    kept = np.isin(sources, columns) & np.isin(targets, columns) & (sources < targets)
    ends = np.searchsorted(columns, sources[kept]), np.searchsorted(columns, targets[kept])
    return Adjacency.of(len(columns), *ends, graph.weights[kept])
