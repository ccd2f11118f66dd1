"""Defines the Prometheus series, and builds them from `WorkerMetrics` on each scrape."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, get_args

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from okgd.pipeline.events import EventKind
from okgd.pipeline.feeds.rejections import REASONS
from okgd.pipeline.metrics.worker_metrics import WorkerMetrics
from okgd.pipeline.monitor import Status

STATES = ("waiting", "warming_up", "watching", "incident", "silent", "failed")
_NAMED_IN_ALERT, _NAMED_WITH_REASON = 3, 5

_Series = tuple[tuple[str, ...], float | None]
"""The values of a series' labels, and its value. None and NaN leave the series out."""


class _GraphMetric(NamedTuple):
    """A metric with one series for each graph."""

    name: str
    description: str
    value: Callable[[Status], float | None]


_GRAPH_METRICS = (
    _GraphMetric("score", "The score of the latest step", lambda s: s.score),
    _GraphMetric("threshold", "The score above which an incident is raised", lambda s: s.threshold),
    _GraphMetric("warmup_progress_ratio", "The share of the warm-up that is done", lambda s: s.progress),
    _GraphMetric("incident_open", "1 while an incident is open", lambda s: s.incident is not None),
    _GraphMetric(
        "incident_muted", "1 if the latest incident is muted, or accepted on request", lambda s: s.is_change_muted
    ),
    _GraphMetric("incident_backfill", "1 if the latest incident lies in history alone", lambda s: s.is_change_backfill),
    _GraphMetric("muted", "1 while the whole graph is muted", lambda s: s.is_all_muted),
    _GraphMetric("backfill", "1 while history is scored, or is all that has come", lambda s: s.is_backfill),
    _GraphMetric(
        "last_alarm_timestamp_seconds", "When an incident was last raised or updated", lambda s: s.last_change_at
    ),
    _GraphMetric("last_step_timestamp_seconds", "The time of the latest step, by the data's clock", lambda s: s.time),
    _GraphMetric("step_length_seconds", "The length of a step", lambda s: s.step_length),
    _GraphMetric("nodes", "Nodes that have reported", lambda s: len(s.nodes)),
    _GraphMetric("silent_nodes", "Nodes that have stopped sending", lambda s: s.silent_nodes),
    _GraphMetric("muted_silent_nodes", "Silent nodes that are muted", lambda s: s.muted_silent_nodes),
    _GraphMetric("fields", "Fields of all nodes, as max_fields counts them", lambda s: s.fields),
    _GraphMetric("held_steps", "Steps that most nodes have gone past, and that are still open", lambda s: s.held_steps),
    _GraphMetric("deferred_readings_total", "Readings left out because node names do not repeat", lambda s: s.deferred),
    _GraphMetric("steps_total", "Steps closed", lambda s: s.steps),
    _GraphMetric("missing_readings_total", "Readings absent when their step closed", lambda s: s.missing),
    _GraphMetric("late_readings_total", "Readings that came after their step closed", lambda s: s.late),
    _GraphMetric(
        "duplicate_readings_total", "Readings with the node, field and time of another", lambda s: s.duplicates
    ),
)


class WorkerCollector(Collector):
    """Builds every series on each scrape, so a graph's series disappear when the worker no longer owns it."""

    def __init__(self, metrics: WorkerMetrics, node_scores: int) -> None:
        self._metrics, self._node_scores = metrics, node_scores

    def collect(self) -> Iterator[Metric]:
        failed = self._metrics.failed.copy()
        graphs = [status for graph, status in self._metrics.graphs.copy().items() if graph not in failed]
        yield from self._worker_series()
        yield from self._graph_series(graphs, failed)
        yield from _incident_series(graphs)

    def _worker_series(self) -> Iterator[Metric]:
        metrics = self._metrics
        rejected = dict.fromkeys(REASONS, 0) | dict(metrics.rejected)
        yield _metric("ready", "1 while /readyz answers 200", (), [((), metrics.why_not_ready() is None)])
        yield _metric("records_total", "Records read from the observations topic", (), [((), metrics.records)])
        yield _metric("observations_total", "Observations taken in", (), [((), metrics.observations)])
        yield _metric(
            "forwarded_records_total", "Records sent on to their graph's partition", (), [((), metrics.forwarded)]
        )
        yield _metric(
            "rejected_records_total", "Records sent to the dead-letter topic", ("reason",), _labelled(rejected.items())
        )
        yield _metric(
            "consumer_lag_records", "Records not yet read", ("partition",), _labelled(metrics.lag.copy().items())
        )
        yield _metric(
            "lost_offsets_total", "Offsets that expired before they were read", (), [((), metrics.lost_offsets)]
        )
        queues = _labelled(metrics.queued_readings.copy().items())
        yield _metric("queued_readings", "Readings that wait for a busy graph", ("graph",), queues)
        sizes = _labelled(metrics.snapshot_bytes.copy().items())
        yield _metric("snapshot_size_bytes", "The size of the latest snapshot", ("graph",), sizes)
        for timer in (metrics.step_seconds, metrics.commit_seconds, metrics.restore_seconds):
            for metric in timer.collect():
                metric.samples = [sample for sample in metric.samples if not sample.name.endswith("_created")]
                yield metric

    def _graph_series(self, graphs: list[Status], failed: set[str]) -> Iterator[Metric]:
        for name, description, value in _GRAPH_METRICS:
            yield _metric(name, description, ("graph",), (((s.graph,), value(s)) for s in graphs))
        states = {s.graph: str(s.state) for s in graphs} | dict.fromkeys(failed, "failed")
        yield _metric(
            "graph_state",
            "1 for the state that the graph is in",
            ("graph", "state"),
            (((graph, state), state == present) for graph, present in states.items() for state in STATES),
        )
        yield _metric(
            "alarms_total",
            "Alarm events",
            ("graph", "kind"),
            (((s.graph, kind), s.events.get(kind, 0)) for s in graphs for kind in get_args(EventKind)),
        )
        yield _metric(
            "node_score",
            "The latest score of the nodes that score highest",
            ("graph", "node"),
            (
                ((s.graph, s.nodes[index]), s.node_scores[index])
                for s in graphs
                for index in np.argsort(-s.node_scores, kind="stable")[: self._node_scores]
            ),
        )


def _incident_series(graphs: list[Status]) -> Iterator[Metric]:
    """Yield the series of each graph's latest change.

    They outlast the incident and are restored from the snapshot, so an alert on them is neither missed nor repeated.
    """
    changes = [status.last_change for status in graphs if status.last_change]
    yield _metric(
        "incident_info",
        "1, with the severity of the latest incident",
        ("graph", "incident", "severity"),
        (((e.graph, e.incident or "", e.severity), 1) for e in changes),
    )
    yield _metric(
        "incident_onset_timestamp_seconds",
        "When the latest incident began, by the data's clock",
        ("graph", "incident", "nodes"),
        (
            ((e.graph, e.incident or "", ", ".join(n.node for n in e.nodes[:_NAMED_IN_ALERT])), e.onset.timestamp())
            for e in changes
        ),
    )
    yield _metric(
        "incident_node_share_ratio",
        "The share of each leading node in the latest change",
        ("graph", "node", "reason"),
        (((e.graph, n.node, n.reason), n.share) for e in changes for n in e.nodes[:_NAMED_WITH_REASON]),
    )


def _labelled(items: Iterable[tuple[object, float]]) -> Iterator[_Series]:
    return (((str(label),), value) for label, value in items)


def _metric(name: str, description: str, labels: tuple[str, ...], rows: Iterable[_Series]) -> Metric:
    family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = family(f"okgd_{name}", description, labels=labels)
    for values, value in rows:
        if value is not None and not math.isnan(value):
            metric.add_metric(values, float(value))
    return metric
