"""Which column holds which channel, and which nodes are joined."""

from collections.abc import Iterable

import numpy as np

from okgd.detector.graph import Adjacency, Edge
from okgd.detector.policy import Policy
from okgd.detector.readings import Channel


class Layout:
    """The channels that have reported, in sorted order, so that no result depends on the order they came in.

    The channels of node v are the columns `starts[v]:starts[v + 1]`. `edges` is None when no graph was given.
    """

    def __init__(self, channels: Iterable[Channel], edges: list[Edge] | None, policy: Policy | None = None) -> None:
        self.channels = tuple(sorted(channels))
        self.edges = edges
        self.policy = policy or Policy()
        self.columns = {channel: column for column, channel in enumerate(self.channels)}
        self.nodes = tuple(dict.fromkeys(channel.node for channel in self.channels))
        index = {node: position for position, node in enumerate(self.nodes)}
        self.node_of = np.array([index[channel.node] for channel in self.channels], dtype=np.int64)
        self.starts = np.searchsorted(self.node_of, np.arange(len(self.nodes) + 1))
        self.is_text = np.array([channel.kind == "text" for channel in self.channels], dtype=bool)
        known = [(index[a], index[b], weight) for a, b, weight in edges or () if a in index and b in index]
        table = np.array(known, dtype=np.float64).reshape(-1, 3)
        ends = table[:, :2].astype(np.int64)
        self.adjacency = Adjacency.of(len(self.nodes), ends[:, 0], ends[:, 1], table[:, 2])
