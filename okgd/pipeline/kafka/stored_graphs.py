"""Works out from the records of the state topic which graphs exist, what they show, and whether they are watched."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Message
from pydantic import ValidationError

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.kafka import view_records
from okgd.pipeline.kafka.view_records import CHART, LAYOUT, STOPPED, VIEW, Heartbeat, Layout, StoredView, join, unpack
from okgd.pipeline.monitor.views import GraphView, IncidentChart
from okgd.pipeline.wording import counted

_ABSENT_SECONDS = 4 * view_records.HEARTBEAT_SECONDS
_BEHIND_SECONDS = 60.0


class GraphReport(NamedTuple):
    """A graph's latest whole view, when it was written, and the rest of its `StoredView`."""

    view: GraphView
    written_at: float
    open_from: float | None
    is_backfill: bool
    change: AlarmEvent | None


class Problem(NamedTuple):
    """Why a graph is not watched, or only late. `text` has the cause and the remedy."""

    kind: Literal["failed", "unwatched", "behind"]
    text: str


_UNREPORTED = Problem("unwatched", "No worker reports on it. Start one with it in its settings, or upgrade from 0.1.0.")
_ABSENT = Problem("unwatched", "No worker is watching it. Start one, or read the log of the one that should be.")


@dataclass(slots=True)
class _Graph:
    partition: int
    has_snapshot: bool = False
    parts: dict[str, dict[int, bytes]] = field(default_factory=dict)
    written_at: float = 0.0
    layout: tuple[int, Layout | None] = (0, None)  # the checksum, and the layout once it has been decoded
    report: GraphReport | None = None


class StoredGraphs:
    """Takes the topic's records in order. It opens no snapshot, and decodes only the views that are asked for.

    `on_chart` is given each whole chart, and `on_delete` each graph of which nothing is left.
    """

    def __init__(
        self,
        on_chart: Callable[[str, IncidentChart], None] | None = None,
        on_delete: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._on_chart, self._on_delete = on_chart, on_delete
        self._graphs: dict[str, _Graph] = {}
        self._heartbeats: dict[int, Heartbeat] = {}
        self.changed: set[str] = set()
        """The graphs whose report may have changed. The caller clears it."""

    def __contains__(self, name: str) -> bool:
        return name in self._graphs

    @property
    def names(self) -> list[str]:
        """The graphs' names, in order."""
        return sorted(self._graphs)

    def take(self, message: Message) -> None:
        """Take the next record of a partition."""
        partition, key, value = message.partition() or 0, message.key() or b"", message.value()
        if key == view_records.HEARTBEAT_KEY:
            with suppress(msgspec.DecodeError):
                self._heartbeats[partition] = msgspec.json.decode(value or b"", type=Heartbeat)
            return
        named = view_records.read_key(key)
        if not key or (named is None and view_records.SEPARATOR in key):
            return
        name = named.graph if named else key.decode(errors="replace")
        if value is None and name not in self._graphs:
            return
        graph = self._graphs.get(name) or self._graphs.setdefault(name, _Graph(partition))
        if named is None:
            graph.has_snapshot = value is not None
        elif named.document.startswith(CHART):
            self._take_chart(graph, named, value)
        else:
            _set_part(graph, named, value)
            graph.written_at = message.timestamp()[1] / 1000 if named.document == VIEW else graph.written_at
            self.changed.add(name)
        if value is None and not (graph.has_snapshot or graph.parts):
            del self._graphs[name]
            self.changed.discard(name)
            self._on_delete(name)

    def report(self, name: str) -> GraphReport | None:
        """Return what a graph shows, or None if no worker has written a view of it."""
        if (graph := self._graphs.get(name)) is None:
            return None
        stored = unpack(join(graph.parts.get(VIEW, {})) or b"", StoredView)
        if stored and graph.layout[0] != stored.layout and (packed := join(graph.parts.get(LAYOUT, {}))):
            graph.layout = zlib.crc32(packed), unpack(packed, Layout)
        checksum, layout = graph.layout
        if stored and layout and checksum == stored.layout:  # otherwise the rest of a large one has yet to come
            scores = np.frombuffer(stored.node_scores, "<f4").tolist()
            view = msgspec.structs.replace(stored.view, nodes=layout.nodes, node_scores=scores, edges=layout.edges)
            graph.report = GraphReport(
                view, graph.written_at, stored.open_from, stored.is_backfill, _event(stored.change)
            )
        return graph.report

    def problem(self, name: str, now: float) -> Problem | None:
        """Return what keeps a graph from being watched at a wall-clock time, if anything does."""
        if (graph := self._graphs.get(name)) is None:
            return _UNREPORTED
        if STOPPED in graph.parts and (reason := unpack(join(graph.parts[STOPPED]) or b"", str)):
            return Problem("failed", reason)
        if (heartbeat := self._heartbeats.get(graph.partition)) is None:
            return _UNREPORTED
        if heartbeat.has_left or now - heartbeat.time > _ABSENT_SECONDS:
            return _ABSENT
        if heartbeat.behind > _BEHIND_SECONDS:
            behind = counted(int(heartbeat.behind // 60), "minute")
            return Problem("behind", f"Its worker is over {behind} behind, so alarms come late. Add workers.")
        return None

    def _take_chart(self, graph: _Graph, key: view_records.PartKey, value: bytes | None) -> None:
        if self._on_chart:
            _set_part(graph, key, value)
            if packed := join(graph.parts.get(key.document, {})):
                del graph.parts[key.document]
                if chart := unpack(packed, IncidentChart):
                    self._on_chart(key.graph, chart)


def _set_part(graph: _Graph, key: view_records.PartKey, value: bytes | None) -> None:
    parts = graph.parts.setdefault(key.document, {})
    if value is not None:
        parts[key.part] = value
    else:
        parts.pop(key.part, None)
        if not parts:
            del graph.parts[key.document]


def _event(text: bytes | None) -> AlarmEvent | None:
    try:
        return AlarmEvent.model_validate_json(text) if text else None
    except ValidationError:
        return None
