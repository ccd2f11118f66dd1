"""Gives each source of a graph a column number and each node a node number, within the limits on both."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from okgd.detector.arrays import Flags, Ints, State
from okgd.pipeline.feeds.observations import Observations, Source
from okgd.pipeline.feeds.rejections import Reason
from okgd.pipeline.limits import FIELDS_PER_NODE, NODES_PER_GRAPH
from okgd.pipeline.monitor.rule_book import RuleBook
from okgd.pipeline.monitor.state_tables import COLUMN, NODE, Row, from_stored, to_stored
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.wording import quoted

IGNORED = -2


class ColumnIndex:
    """A graph's columns and nodes. `sources` and `columns` are by column number, `names` and `nodes` by node number."""

    is_text: Flags
    _cached_sources: Sequence[Any]  # the sources of the latest observations
    _cached_columns: Ints  # and their columns, -1 where not yet looked up

    def __init__(self, settings: GraphSettings, state: State | None = None) -> None:
        self._max_fields, self.rules = settings.max_fields, RuleBook(settings, (state or {}).get("matched", ()))
        self.sources = [Source(*source) for source in state["sources"]] if state else []
        self.names: list[str] = state["names"] if state else []
        self.columns = from_stored(COLUMN, state["columns"], len(self.sources)) if state else COLUMN[:0]
        self.nodes = from_stored(NODE, state["nodes"], len(self.names)) if state else NODE[:0]
        self.version = 0  # rises whenever the columns are numbered anew
        self._rebuild_lookups()
        self.nodes["is_interchangeable"] = self.columns["is_ignored"] = self.columns["said_numeric"] = 0
        self._apply_rules(0)

    def state(self) -> State:
        """Return the state for a snapshot, which the constructor accepts."""
        return {
            "sources": self.sources,
            "names": self.names,
            "columns": to_stored(self.columns),
            "nodes": to_stored(self.nodes),
            "matched": sorted(self.rules.matched),
        }

    @property
    def looked_up(self) -> tuple[Sequence[Any], Ints]:
        """The sources of the latest observations, and the column of each: IGNORED, or -1 if it has none yet."""
        return self._cached_sources, self._cached_columns

    def columns_of(self, observations: Observations) -> tuple[Ints, dict[int, tuple[Reason, str]]]:
        """Return each reading's column, adding new ones, or IGNORED. Past a limit it is -1, with a reason by source."""
        if observations.sources is not self._cached_sources:
            self._cached_sources, self._cached_columns = observations.sources, self._cached_columns[:0]
        if (more := len(self._cached_sources) - len(self._cached_columns)) > 0:
            self._cached_columns = np.append(self._cached_columns, np.full(more, -1))
            self._is_cache_full = False
        columns = self._cached_columns[observations.source_indices]
        if self._is_cache_full or columns.min(initial=0) >= 0:
            return columns, {}
        rejections = {}
        for position in dict.fromkeys(observations.source_indices[columns == -1].tolist()):
            source = Source(*self._cached_sources[position]).normalized()
            if (read := self.rules.read_as(source)) and read not in self.column_of and (rejection := self._add(read)):
                rejections[position] = rejection
            self._cached_columns[position] = self.column_of.get(read, -1) if read else IGNORED
        self._grow()
        self._is_cache_full = not (self._cached_columns == -1).any()
        return self._cached_columns[observations.source_indices], rejections

    def add_column(self, source: Source) -> int:
        """Make sure that a source has a column, and return it, or -1 if that would pass a limit."""
        if source not in self.column_of and not self._add(source):
            self._grow()
        return self.column_of.get(source, -1)

    def add_nodes(self, names: Iterable[str]) -> Ints:
        """Make sure that these nodes exist, and return their numbers."""
        numbers = np.array([self._number(name) for name in names], np.int64)
        self._grow()
        return numbers

    def has_node(self, name: str) -> bool:
        """Whether a node exists."""
        return name in self._number_of

    def node(self, name: str) -> Row:
        """A node's row."""
        return self.nodes[self._number_of[name]]

    def keep(self, columns: Flags, nodes: Flags) -> None:
        """Keep only the marked columns and nodes. The node of each kept column must be kept."""
        self.sources = [source for source, kept in zip(self.sources, columns, strict=True) if kept]
        self.names = [name for name, kept in zip(self.names, nodes, strict=True) if kept]
        self.columns, self.nodes = self.columns[columns], self.nodes[nodes]
        self.columns["node"] = (nodes.cumsum() - 1)[self.columns["node"]]
        self._rebuild_lookups()

    def _add(self, source: Source) -> tuple[Reason, str] | None:
        node = quoted(source.node)
        if source.node not in self._number_of and len(self.names) >= NODES_PER_GRAPH:
            return "too_many_nodes", f"the graph has {NODES_PER_GRAPH:,} nodes, so no room for {node}; split it"
        if self._fields[source.node] >= FIELDS_PER_NODE:
            return "too_many_fields", f"{node} has {FIELDS_PER_NODE:,} fields already; set feed.fields"
        if len(self.sources) >= self._max_fields:
            full = f"the graph has {len(self.sources):,} fields, so no room for one more of {node}"
            return "too_many_fields", f"{full}; split it, or raise max_fields"
        self._number(source.node)
        self._fields[source.node] += 1
        self.column_of[source] = len(self.sources)
        self.sources.append(source)
        return None

    def _number(self, name: str) -> int:
        if name not in self._number_of:
            self._number_of[name] = len(self.names)
            self.names.append(name)
        return self._number_of[name]

    def _grow(self) -> None:
        if more := len(self.names) - len(self.nodes):
            self.nodes = np.concatenate([self.nodes, NODE.repeat(more)])
        if sources := self.sources[len(self.columns) :]:
            columns = COLUMN.repeat(len(sources))
            columns["node"] = [self._number_of[source.node] for source in sources]
            self.columns = np.concatenate([self.columns, columns])
            self.is_text = np.append(self.is_text, [source.kind == "text" for source in sources])
            self.has_text = bool(self.is_text.any())
            self._apply_rules(len(self.sources) - len(sources))

    def _apply_rules(self, first: int) -> None:
        """Note what the rules say about the columns from one on."""
        for column in range(first, len(self.sources)) if self.rules else ():
            row, said = self.columns[column], self.rules.said([source := self.sources[column]])
            row["is_ignored"] = self.rules.read_as(source) != source
            row["said_numeric"] = {None: 0, "category": -1}.get(said.get("kind"), 1)
            self.nodes["is_interchangeable"][row["node"]] |= said.get("interchangeable") is not None

    def _rebuild_lookups(self) -> None:
        self.column_of = {source: column for column, source in enumerate(self.sources)}
        self._number_of = {name: number for number, name in enumerate(self.names)}
        self._fields = Counter(source.node for source in self.sources)
        self.is_text = np.array([source.kind == "text" for source in self.sources], bool)
        self._cached_sources, self._is_cache_full, self.has_text = (), False, bool(self.is_text.any())
        self._cached_columns = np.zeros(0, np.int64)
        self.version += 1
