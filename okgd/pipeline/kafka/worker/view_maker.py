"""Decides when a graph's view and charts are made for the state topic, and encodes them. It runs in the graph's jobs.

| Document | Made |
|---|---|
| A chart | With each event of its incident. The open one also from time to time, while the graph gets input |
| The view | With an answer or a handover, with or soon after an event, and from time to time while there is input |
| The layout | With a view whose nodes or edges have changed |

The intervals grow with the documents' size and cost and with the number of graphs, so the cost of all stays bounded.
"""

import math
import time
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from okgd.pipeline.kafka.view_records import LAYOUT, VIEW, Layout, StoredView, chart_name, pack
from okgd.pipeline.monitor import Monitor, Status
from okgd.pipeline.monitor.views import IncidentChart

_MIN_INTERVAL, _MIN_CHART_INTERVAL = 2.0, 4.0
_VIEWS_PER_SECOND, _CHART_BYTES_PER_SECOND = 50, 20_000  # of one partition
_VIEW_BYTES_PER_SECOND, _PROCESSOR_SHARE = 10_000, 0.01  # of one graph
_QUICK_SECONDS = 0.005  # an event may wait this long for its graph's view
_SOONER_AFTER_EVENT = 5
_LEADING_NODES = 5


class PartitionLoad(NamedTuple):
    """How many graphs and open incidents share a partition's allowance."""

    graphs: int = 1
    incidents: int = 1


class ViewMaker:
    """Makes one graph's documents, each encoded and under its name."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self.load = monitor, PartitionLoad()
        self._charts: dict[str, IncidentChart] = {}
        self._is_view_stale = self._is_chart_stale = True
        self._has_event = False
        self._view_at = self._chart_at = -math.inf
        self._view_bytes = self._chart_bytes = 0
        self._view_seconds, self._chart_seconds = math.inf, 0.0
        self._layout_hash, self._layout_checksum = 0, 0

    def on_change(self, charts: Iterable[IncidentChart] = (), *, has_event: bool = False) -> None:
        """Record that the monitor's state has changed, and take the charts that came with its events."""
        self._charts.update((chart_name(chart.number), chart) for chart in charts)
        self._is_view_stale = self._is_chart_stale = True
        self._has_event |= has_event

    def is_view_due(self, now: float, *, ticks: bool, at_once: bool) -> bool:
        """Whether a job should end with a view. Only one that `ticks` does so because time has passed."""
        if not self._is_view_stale:
            return False
        if at_once or (self._has_event and self._view_seconds <= _QUICK_SECONDS):
            return True
        if not ticks or self._view_at == -math.inf:
            return ticks
        return abs(now - self._view_at) >= self._view_interval()

    @property
    def next_due(self) -> float:
        """The time before which no document is due, unless the monitor changes."""
        if self._view_at == -math.inf:
            return self._view_at
        view = self._view_at + self._view_interval() if self._is_view_stale else math.inf
        return min(view, self._chart_at + self._chart_interval() if self._is_chart_stale else math.inf)

    def view(self, status: Status, now: float) -> dict[str, bytes]:
        """Return the view, after the layout if that has changed."""
        self._is_view_stale, self._has_event, self._view_at = False, False, now
        started, view, documents = time.thread_time(), self._monitor.view(), {}
        if (layout_hash := hash((tuple(view.nodes), tuple(view.edges)))) != self._layout_hash:
            documents[LAYOUT] = pack(Layout(view.nodes, view.edges))
            self._layout_hash, self._layout_checksum = layout_hash, zlib.crc32(documents[LAYOUT])
        with np.errstate(over="ignore"):
            scores = np.array(view.node_scores, "<f4").tobytes()
        rest = msgspec.structs.replace(view, nodes=[], node_scores=[], edges=[])
        stored = StoredView(rest, self._layout_checksum, scores, status.open_from, status.is_backfill, _change(status))
        documents[VIEW] = pack(stored)
        self._view_bytes, self._view_seconds = sum(map(len, documents.values())), time.thread_time() - started
        return documents

    def charts(self, now: float, *, ticks: bool) -> dict[str, bytes]:
        """Return the charts that came with events, or else the open incident's if that is due."""
        is_due = ticks and self._is_chart_stale and abs(now - self._chart_at) >= self._chart_interval()
        if not (self._charts or is_due):
            return {}
        charts, self._charts, self._chart_at, started = self._charts, {}, now, time.thread_time()
        if not charts:
            self._is_chart_stale = False
            if (chart := self._monitor.open_chart()) is None:
                return {}
            charts = {chart_name(chart.number): chart}
        documents = {name: pack(chart) for name, chart in charts.items()}
        self._chart_bytes = max(map(len, documents.values()))
        self._chart_seconds = (time.thread_time() - started) / len(documents)
        return documents

    def _view_interval(self) -> float:
        by_cost = max(self._view_bytes / _VIEW_BYTES_PER_SECOND, self._view_seconds / _PROCESSOR_SHARE)
        if self._has_event:
            return by_cost / _SOONER_AFTER_EVENT
        return max(_MIN_INTERVAL, self.load.graphs / _VIEWS_PER_SECOND, by_cost)

    def _chart_interval(self) -> float:
        by_size = self._chart_bytes * self.load.incidents / _CHART_BYTES_PER_SECOND
        return max(_MIN_CHART_INTERVAL, by_size, self._chart_seconds / _PROCESSOR_SHARE)


def _change(status: Status) -> bytes | None:
    if not (status.incident and (event := status.last_change)):
        return None
    known = {"nodes": event.nodes[:_LEADING_NODES], "backfill": status.is_change_backfill}
    return event.model_copy(update=known).to_json()
