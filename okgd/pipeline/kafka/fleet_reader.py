"""Follows the state and alarms topics into a `Fleet`, for `okgd ui`."""

import time
from collections import deque
from contextlib import suppress
from typing import Self

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition
from pydantic import ValidationError

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.stored_graphs import StoredGraphs
from okgd.pipeline.settings import TopicSettings
from okgd.pipeline.ui.fleet import Fleet

_MAX_RECORDS = 5000  # in one poll
_PROBE_SECONDS, _PROBE_AFTER_SECONDS = 2.0, 7.0  # a worker's heartbeats come sooner than the second
_JUDGE_SECONDS = 1.0
_EARLY_SECONDS, _MAX_EARLY_EVENTS = 30.0, 10_000


class FleetReader:
    """Reads committed records inside a `with` block. It joins no group and commits nothing.

    While Kafka cannot be read or a topic is missing, it sets the fleet's `problem` and keeps trying. The state topic is
    read first, so that the events of deleted graphs can be left out.
    """

    def __init__(self, clients: ClientFactory, topics: TopicSettings, fleet: Fleet) -> None:
        self._clients, self._state, self._alarms, self._fleet = clients, topics.state, topics.alarms, fleet
        self._consumer: Consumer | None = None
        self._graphs = StoredGraphs(fleet.set_chart, self._remove)
        self._unassigned: deque[list[TopicPartition]] | None = None
        self._unfinished: set[tuple[str | None, int | None]] = set()
        self._conditions: dict[str, tuple[str | None, bool]] = {}
        self._early: deque[tuple[float, AlarmEvent]] = deque(maxlen=_MAX_EARLY_EVENTS)
        self._probe_at = self._judge_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._consumer is not None:
            self._consumer.close()

    def poll(self, timeout: float) -> None:
        """Take in what has come, waiting at most `timeout` seconds for the first record, and some more in an outage."""
        try:
            with self._clients.translating_errors(f"read {self._state} and {self._alarms}"):
                self._read(timeout)
        except OkgdError as error:
            self._fleet.problem, self._probe_at = str(error), 0.0
            time.sleep(timeout)
        if self._unassigned is not None and not self._unassigned:
            self._update_fleet()

    def _read(self, timeout: float) -> None:
        if self._consumer is None:
            self._consumer = self._clients.consumer(fixed={"fetch.wait.max.ms": 100})
        if time.monotonic() >= self._probe_at:
            partitions = deque(self._partitions(self._consumer, topic) for topic in (self._state, self._alarms))
            self._unassigned = partitions if self._unassigned is None else self._unassigned
            self._fleet.problem, self._probe_at = None, time.monotonic() + _PROBE_AFTER_SECONDS
        if self._unassigned and not self._unfinished:
            self._consumer.incremental_assign(of_topic := self._unassigned.popleft())
            self._unfinished = {(each.topic, each.partition) for each in of_topic}
        for _ in range(_MAX_RECORDS):
            if (message := self._consumer.poll(timeout)) is None:
                return
            timeout = 0
            self._take(message)
            self._probe_at = time.monotonic() + _PROBE_AFTER_SECONDS

    def _partitions(self, consumer: Consumer, topic: str) -> list[TopicPartition]:
        try:
            found = consumer.list_topics(topic, _PROBE_SECONDS).topics[topic]
        except KafkaException:
            if self._unassigned is None:
                consumer.poll(0)  # which reports a refused login
                self._clients.raise_if_refused()
            raise
        if found.error:
            self._clients.raise_if_permanent(found.error)
            raise OkgdError(f"cannot read topic {topic}: {found.error.str()}; start a worker, or correct the name")
        return [TopicPartition(topic, number, OFFSET_BEGINNING) for number in found.partitions]

    def _take(self, message: Message) -> None:
        if error := message.error():
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            self._unfinished.discard((message.topic(), message.partition()))
        elif message.topic() == self._state:
            self._graphs.take(message)
        else:
            with suppress(ValidationError):  # another program's record
                self._take_event(AlarmEvent.model_validate_json(message.value() or b""))

    def _take_event(self, event: AlarmEvent) -> None:
        """Add an event. One of an unknown graph waits a while, as it may have overtaken that graph's first state."""
        if event.graph in self._graphs:
            self._add_early_events()
            self._fleet.add_event(event)
        elif self._fleet.is_loaded:
            self._early.append((time.monotonic() + _EARLY_SECONDS, event))

    def _add_early_events(self) -> None:
        for _ in range(len(self._early)):
            until, event = self._early.popleft()
            if event.graph in self._graphs:
                self._fleet.add_event(event)
            elif time.monotonic() < until:
                self._early.append((until, event))

    def _update_fleet(self) -> None:
        self._add_early_events()
        changed, self._graphs.changed = self._graphs.changed, set()
        for name in changed:
            report = self._graphs.report(name)
            self._judge(name, is_backfill=bool(report and report.is_backfill))
            if report:
                self._fleet.set_view(report.view, report.written_at)
        if time.monotonic() >= self._judge_at:
            self._judge_at = time.monotonic() + _JUDGE_SECONDS
            for name in self._graphs.names:
                self._judge(name, is_backfill=self._conditions.get(name, (None, False))[1])
        self._fleet.is_loaded |= not self._unfinished

    def _judge(self, name: str, *, is_backfill: bool) -> None:
        problem = self._graphs.problem(name, time.time())
        if (condition := (problem.text if problem else None, is_backfill)) != self._conditions.get(name):
            self._conditions[name] = condition
            self._fleet.set_condition(name, *condition)

    def _remove(self, name: str) -> None:
        self._conditions.pop(name, None)
        self._fleet.remove_graph(name)
