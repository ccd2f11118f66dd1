"""The settings, topics, metrics, decoder and job pool that all the tasks of one worker share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from okgd.detector.graph import Edge
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.kafka.schema_registry import SchemaRegistry
from okgd.pipeline.kafka.topic_admin import Topics
from okgd.pipeline.kafka.worker.job_pool import JobPool
from okgd.pipeline.metrics import WorkerMetrics
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.settings import Settings
from okgd.pipeline.settings.durations import SECOND, parse_duration

EdgesByGraph = Mapping[str | None, list[Edge] | None]
"""The edges of each named graph, and under None those of `[defaults]`."""


@dataclass(frozen=True)
class WorkerContext:
    """What a worker sets up once at its start."""

    settings: Settings
    edges: EdgesByGraph
    topics: Topics
    metrics: WorkerMetrics
    decoder: Decoder
    jobs: JobPool = field(default_factory=JobPool)
    registry: SchemaRegistry | None = None

    @cached_property
    def group(self) -> str:
        """The id of the consumer group."""
        return self.settings.kafka.properties["group.id"]

    @cached_property
    def backfill_after(self) -> float:
        """The seconds by which a graph's steps may trail its records' timestamps before they count as history."""
        after = self.settings.worker.backfill_after
        return math.inf if after == "never" else parse_duration(after) / SECOND

    def has_settings(self, graph: str) -> bool:
        """Whether a graph has its own table in the settings, or there are `[defaults]`."""
        return graph in self.settings.graphs or self.settings.defaults is not None

    def create_monitor(self, graph: str, snapshot: bytes = b"") -> tuple[Monitor, list[str]]:
        """Return a new or restored monitor, and notes on how its snapshot was adapted to the settings."""
        settings, edges = self.settings.graph(graph), self.edges.get(graph if graph in self.settings.graphs else None)
        return Monitor.restore(snapshot, graph, settings, edges) if snapshot else (Monitor(graph, settings, edges), [])
