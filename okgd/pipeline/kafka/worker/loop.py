"""The worker's main loop: poll, process, commit."""

import logging
import math
import threading
import time
from contextlib import ExitStack, closing

from confluent_kafka import KafkaError, KafkaException

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.topic_admin import partition_count_error
from okgd.pipeline.kafka.worker.assignment import Assignment
from okgd.pipeline.kafka.worker.checkpoint import Checkpointer
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.fencing import NAME_REMEDY, MemberFencing, is_member_fenced
from okgd.pipeline.kafka.worker.group_consumer import GroupConsumer, PollResult
from okgd.pipeline.kafka.worker.lag import GroupOffsets, LagPoller
from okgd.pipeline.kafka.worker.schema_wait import SchemaWait
from okgd.pipeline.kafka.worker.task import readable

_log = logging.getLogger(__name__)
_POLL_SECONDS, _POLL_SECONDS_WHEN_BUSY = 0.1, 0.01
_SHUTDOWN_SECONDS = 20.0  # for the handover, within the 30 s that Kubernetes allows by default
_RETRY_SECONDS = 0.25


class Worker:
    """Monitors the graphs of the partitions that its consumer group assigns to it.

    Every failure of Kafka is handled in the same way: drop all state in memory, and recover what was committed.
    """

    def __init__(self, clients: ClientFactory, context: WorkerContext, name: str) -> None:
        self._clients, self._name, self._topic = clients, name, context.topics.observations.name
        self._metrics, self._topics = context.metrics, context.topics
        self._metrics.stuck_after = clients.max_poll_interval
        self._throttle, self._fencing = LogThrottle(_log), MemberFencing()
        self._checkpointer = Checkpointer(clients, context, name)
        self._assignment = Assignment(clients, context, self._checkpointer, self._throttle)
        self._lag = LagPoller(clients, context.topics.observations, context.metrics, self._assignment.commits)
        self._group_offsets: GroupOffsets | None = None
        self._schemas = SchemaWait(context.registry)
        self._consumer = self._join_group()

    @property
    def records_read(self) -> int:
        """The sum of the offsets that its partitions have reached. Another thread may read this."""
        return sum(self._assignment.positions().values())

    @property
    def events_committed(self) -> int:
        """The number of alarm events that it has committed."""
        return self._checkpointer.events_committed

    def run(self, stop: threading.Event, *, finite: bool = False) -> None:
        """Run until `stop` is set, then hand the partitions over and leave the group.

        A `finite` input has ended by then, so its last steps are closed and not left to the next owner. A failure that
        retrying cannot fix raises OkgdError.
        """
        with ExitStack() as stack:
            stack.enter_context(closing(self._checkpointer))
            stack.callback(lambda: self._consumer.close())
            stack.callback(self._assignment.clear)
            self._lag.start()
            stack.callback(self._lag.stop)
            while not stop.is_set():
                try:
                    self._run_once()
                except KafkaException as failure:
                    handle = self._join_again if is_member_fenced(failure.args[0]) else self._assignment.roll_back
                    handle(failure.args[0])
                    stop.wait(_RETRY_SECONDS)
                self._metrics.waiting_for = self._waiting_for()
                self._report_progress()
            self._metrics.waiting_for = "its own shutdown"
            for task in self._assignment.tasks.values() if finite else ():
                task.finish()
            seconds = math.inf if finite else _SHUTDOWN_SECONDS
            self._assignment.revoke(set(self._assignment.tasks), self._consumer, lost=False, seconds=seconds)

    def _run_once(self) -> None:
        tasks = self._assignment.tasks.values()
        timeout = _POLL_SECONDS_WHEN_BUSY if self._assignment.has_background_work else _POLL_SECONDS
        reading = (task for task in readable(tasks) if not self._schemas.holds(task.partition))
        positions = {task.partition: task.offsets.position for task in reading}
        graphs = sum(len(task.graphs) for task in tasks)
        polled = self._consumer.poll(positions, timeout, graphs, self._checkpointer.progress.poll_share)
        if self._handle_errors(polled.errors):
            self._process(self._schemas.cut(polled, self._consumer))
        self._checkpointer.open()
        self._assignment.recover(self._consumer.assigned)
        if not self._lag.is_alive():
            raise OkgdError("the thread that asks Kafka for offsets has failed, as shown above; restart the worker")
        latest, previous = self._lag.latest, self._group_offsets
        if latest is not None and latest is not previous:
            self._group_offsets = latest
            if latest.partitions > len(latest.ends):  # their records are not read, so graphs would seem silent
                raise partition_count_error(self._topics, len(latest.ends), latest.partitions)
            for task in tasks:
                task.tick(latest)
        self._assignment.run_jobs()
        self._checkpointer.commit_if_due(tasks, self._consumer, idle=not polled.records)
        if latest is not previous:
            self._assignment.publish_metrics()
        self._lag.poll_often = any(task.is_buffering for task in tasks)

    def _report_progress(self) -> None:
        """Tell the probes that the loop turns, and whether its commits get anywhere."""
        progress, now = self._checkpointer.progress, time.monotonic()
        if now > self._metrics.kafka_reachable_until:
            progress.on_outage()
        self._metrics.stalled = progress.why_stalled(now)
        if self._metrics.stalled:
            self._throttle.warn("stalled", "%s", self._metrics.stalled)
        self._metrics.heartbeat()

    def _handle_errors(self, errors: list[KafkaError]) -> bool:
        """Log or raise the errors of a poll. Return False if the consumer was replaced, which voids its records."""
        for error in errors:
            if is_member_fenced(error) or (error.code() == KafkaError._FATAL and self._clients.recently_lost_a_broker):
                self._join_again(error)
                return False
            self._clients.raise_if_permanent(error)
            if error.code() == KafkaError._FATAL:
                raise OkgdError(f"the Kafka consumer has failed: {self._clients.error_text(error)}; restart the worker")
            self._throttle.warn(error.code(), "Kafka: %s", self._clients.error_text(error))
        return True

    def _process(self, polled: PollResult) -> None:
        """Give each task its records, after checking that the partition has lost none."""
        for partition in polled.records.keys() | polled.ends.keys():
            task = self._assignment.tasks[partition]
            messages = polled.records.get(partition, [])
            if (messages[0].offset() or 0 if messages else polled.ends[partition]) < task.offsets.position:
                truncated = f"partition {partition} has lost its latest records"
                raise KafkaException(KafkaError(KafkaError._STATE, truncated))
            polled_offsets = (message.offset() or 0 for message in messages)
            if lost := task.offsets.expired(self._consumer.start_offset(partition), polled_offsets):
                self._metrics.lost_offsets += len(lost)
                _log.error(
                    "offsets %d to %d of %s partition %d expired before they were read, and are lost; the graphs go on "
                    "as after an outage. Raise the topic's retention.ms or retention.bytes",
                    *(lost[0], lost[-1], self._topic, partition),
                )
            if messages:
                others = [other for other in self._assignment.tasks.values() if other is not task]
                task.process(messages, others, time.time())
            task.offsets.advance(polled.ends.get(partition, 0))
        for partition, first in polled.unreadable.items():
            task = self._assignment.tasks[partition]
            start = max(first, task.offsets.position)
            if (end := self._checkpointer.lookup.end_of_unreadable(partition, first, start)) > start:
                task.skip_unreadable(first, end)

    def _join_group(self) -> GroupConsumer:
        return GroupConsumer(self._clients, self._topic, self._name, self._on_revoke)

    def _join_again(self, error: KafkaError) -> None:
        """Replace a consumer that has failed for good, unless another worker keeps taking its place."""
        if is_member_fenced(error) and self._fencing.is_name_taken(time.monotonic()):
            raise OkgdError(f"another worker keeps taking this one's name {self._name} in the group; {NAME_REMEDY}")
        _log.warning("joining the group afresh: %s", self._clients.error_text(error))
        self._assignment.clear()
        self._consumer.close()
        self._consumer = self._join_group()

    def _on_revoke(self, partitions: set[int], lost: bool) -> None:
        self._assignment.revoke(partitions, self._consumer, lost=lost)

    def _waiting_for(self) -> str | None:
        """Return what keeps the worker from being ready, for /readyz."""
        if self._lag.latest is None:
            return "an answer from Kafka"
        if self._consumer.member_id is None:
            return "a place in the consumer group"
        if self._schemas.failure:
            return self._schemas.failure
        if not self._assignment.is_caught_up(self._consumer.assigned):
            return "its graphs to be restored"
        return None
