"""Runs a producer, a worker and an alarm reader in one process on librdkafka's mock broker, for `okgd demo`.

That broker speaks Kafka's protocol but cannot create topics with settings, and keeps only 5 MiB of a partition.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from okgd.detector.graph import Edge
from okgd.pipeline.errors import OkgdError
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.kafka.alarm_reader import AlarmReader
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.publishing import ObservationStream, publish
from okgd.pipeline.kafka.sender import Sender
from okgd.pipeline.kafka.topic_admin import Topic, Topics
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.loop import Worker
from okgd.pipeline.metrics import MetricsServer, WorkerMetrics
from okgd.pipeline.monitor.compiling import compile_detector
from okgd.pipeline.settings import GraphSettings, KafkaSettings, MetricsSettings, Settings
from okgd.pipeline.settings.kafka_settings import WorkerSettings
from okgd.pipeline.wording import counted

_log = logging.getLogger(__name__)
_MAX_UNREAD_BYTES = 2 << 20
_NEVER = "3650d"


class EmbeddedPipeline:
    """A broker, a worker with its metrics, and a reader of alarms, inside a `with` block.

    `on_event` is called with each alarm event that is read from the alarms topic. The idle timeout and `backfill` are
    disabled, so the events are those of a replay however slow the machine is.
    """

    def __init__(
        self,
        graph: str,
        graph_settings: GraphSettings,
        edges: list[Edge] | None,
        on_event: Callable[[AlarmEvent], None],
    ) -> None:
        self._graph, self._edges, self._on_event = graph, edges, on_event
        self._graph_settings = graph_settings.model_copy(update={"idle_timeout": _NEVER})
        self._stop, self._metrics, self._events_read = threading.Event(), WorkerMetrics(), 0

    def __enter__(self) -> Self:
        compile_detector(self._graph_settings.profile)
        with ExitStack() as stack:
            self._broker = ClientFactory(KafkaSettings()).producer(fixed={"test.mock.num.brokers": 1})
            (node,) = self._broker.list_topics().brokers.values()
            address = f"{node.host}:{node.port}"
            properties = {"bootstrap.servers": address, "allow.auto.create.topics": True, "fetch.wait.max.ms": 10}
            self.settings = settings = Settings(
                kafka=KafkaSettings.model_validate(properties),
                worker=WorkerSettings(backfill_after="never"),
                graphs={self._graph: self._graph_settings},
            )
            clients = ClientFactory(settings.kafka)
            admin = clients.admin()
            topics = Topics(*(Topic(name, len(clients.partitions(admin, name))) for name in settings.topics.names))
            server = _enter_server(stack, self._metrics)
            _log.info("An embedded broker is on %s, and the worker's metrics are at %s", address, server.url)
            self._sender = Sender(clients, topics.observations.name)
            self._reader = stack.enter_context(AlarmReader(clients, topics.alarms.name))
            context = WorkerContext(settings, {self._graph: self._edges}, topics, self._metrics, Decoder())
            self._worker = Worker(clients, context, "demo")
            self._run = stack.enter_context(ThreadPoolExecutor(1)).submit(self._worker.run, self._stop, finite=True)
            stack.callback(self._stop.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def send(self, observations: ObservationStream, speed: float | None = None) -> Iterator[int]:
        """Publish observations no faster than the worker reads them, and yield each distinct time once it is sent."""
        unread: deque[tuple[int, int]] = deque()
        for instant, size in publish(self._sender, self._graph, observations, speed):
            unread.append((self._sender.sent, size))
            while size - unread[0][1] > _MAX_UNREAD_BYTES:
                self._await_worker(unread.popleft()[0])
            self.poll_alarms(0)
            yield instant
        self._await_worker(self._sender.sent)

    def finish(self) -> str:
        """End the input, stop the worker, show the last events, and return a summary."""
        self._stop.set()
        self._run.result()
        while self._events_read < self._worker.events_committed:
            self.poll_alarms(0.1)
        count = counted(self._metrics.observations, "observation")
        return f"{count} went through Kafka, and {counted(self._events_read, 'alarm event')} came back"

    def _await_worker(self, records: int) -> None:
        while self._worker.records_read < records:
            self.poll_alarms(0.01)

    def poll_alarms(self, timeout: float) -> None:
        """Show the events that have come, waiting at most `timeout` seconds. Raise OkgdError if the worker fails."""
        if self._run.done():
            self._run.result()
        if self._metrics.failed:
            raise OkgdError("the worker stopped the graph; the cause is logged above")
        for event in self._reader.poll(timeout):
            self._events_read += 1
            self._on_event(event)


def _enter_server(stack: ExitStack, metrics: WorkerMetrics) -> MetricsServer:
    """Serve on the usual port, or on any other if a worker has that one."""
    try:
        return stack.enter_context(MetricsServer(MetricsSettings(), metrics))
    except OkgdError:
        return stack.enter_context(MetricsServer(MetricsSettings(listen="127.0.0.1:0"), metrics))
