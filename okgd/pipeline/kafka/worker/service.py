"""Runs a worker as a process: reads the graph files, starts the metrics server, creates topics and handles signals."""

import gc
import logging
import signal
import sys
from contextlib import nullcontext
from functools import cache

from okgd.pipeline.errors import InputError
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.files import read_graph
from okgd.pipeline.kafka.clients import ClientFactory, check_properties
from okgd.pipeline.kafka.schema_registry import SchemaRegistry
from okgd.pipeline.kafka.topic_admin import ensure_topics
from okgd.pipeline.kafka.worker.context import EdgesByGraph, WorkerContext
from okgd.pipeline.kafka.worker.loop import Worker
from okgd.pipeline.kafka.worker.precompile import precompile
from okgd.pipeline.kafka.worker.worker_name import default_name
from okgd.pipeline.metrics import MetricsServer, WorkerMetrics
from okgd.pipeline.settings import GraphSettings, Settings
from okgd.pipeline.stopping import STOP_SIGNALS, stop_on_signal

_log = logging.getLogger(__name__)
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_SWITCH_SECONDS = 0.0005


def serve(settings: Settings) -> None:
    """Run a worker in the main thread until SIGINT or SIGTERM. A second signal ends it without a handover."""
    if not _all_graph_settings(settings):
        raise InputError(
            "the settings name no graph, so every record would be rejected; add [graphs.NAME] or [defaults]"
        )
    for number in STOP_SIGNALS:  # until it joins its group, a worker has nothing to hand over
        signal.signal(number, lambda *_: sys.exit(0))
    check_properties(settings.kafka)
    registry = SchemaRegistry(settings.registry) if settings.registry.url else None
    edges, clients, metrics = _read_edges(settings), ClientFactory(settings.kafka), WorkerMetrics(waiting_for="Kafka")
    naming = nullcontext(settings.worker.name) if settings.worker.name else default_name(clients.group)
    with MetricsServer(settings.metrics, metrics) as server, naming as name:
        topics = ensure_topics(clients, settings.topics)
        if created := [topic.name for topic in topics if topic.created]:
            _log.info("created %s", ", ".join(created))
        metrics.waiting_for = "the detector to be compiled"
        precompile({graph.profile for graph in _all_graph_settings(settings).values()})
        _log.info("worker %s of group %s reads %s, and serves %s", name, clients.group, topics[0].name, server.url)
        stop = stop_on_signal()
        # A batch is some 100,000 objects that live briefly, and the collector would scan them repeatedly.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        # Beside a slow job's Python code, every other thread waits this long each time it needs the interpreter's lock.
        sys.setswitchinterval(_SWITCH_SECONDS)
        decoder = Decoder(settings.feed, registry.schemas if registry else None)
        Worker(clients, WorkerContext(settings, edges, topics, metrics, decoder, registry=registry), name).run(stop)
    _log.info("stopped")


def _all_graph_settings(settings: Settings) -> dict[str | None, GraphSettings]:
    return {name: graph for name, graph in [*settings.graphs.items(), (None, settings.defaults)] if graph}


def _read_edges(settings: Settings) -> EdgesByGraph:
    read = cache(read_graph)
    return {
        name: read(graph.edges, graph.nearest) for name, graph in _all_graph_settings(settings).items() if graph.edges
    }
