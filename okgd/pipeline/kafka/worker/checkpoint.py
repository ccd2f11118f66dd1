"""Decides when the worker commits, and collects every task's output, snapshots and offsets for one transaction."""

import logging
import time
from collections import deque
from collections.abc import Collection

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.group_consumer import GroupConsumer
from okgd.pipeline.kafka.worker.progress import ProgressMonitor
from okgd.pipeline.kafka.worker.record_lookup import RecordLookup
from okgd.pipeline.kafka.worker.snapshot_policy import PeriodicRounds
from okgd.pipeline.kafka.worker.task import PartitionTask
from okgd.pipeline.kafka.worker.transaction import TransactionalWriter
from okgd.pipeline.wording import listed, quoted

_log = logging.getLogger(__name__)
_INTERVAL, _SHORT_INTERVAL = 1.0, 0.1
_BACKLOG_RECORDS = 10_000  # after a backlog of this size, the commit comes soon
_UPLOAD_BYTES = 500_000  # of snapshots in one commit, which an alarm event may have to wait for


class Checkpointer:
    """Commits at once after an alarm event or an answer, soon while records or snapshots wait, and else once a second.

    Every commit covers all of the worker's tasks. A failed one raises KafkaException, and the tasks must be dropped.
    """

    def __init__(self, clients: ClientFactory, context: WorkerContext, worker: str) -> None:
        self.events_committed = 0
        self.progress = ProgressMonitor()
        self.lookup = RecordLookup(clients, context.topics.observations.name)
        self._metrics = context.metrics
        self._writer = TransactionalWriter(clients, context.topics, worker)
        self._periodic_snapshots = PeriodicRounds()
        self._committed_at, self._commits = 0.0, 0

    def open(self) -> None:
        """Create the producer if there is none. That settles an earlier transaction, so it must precede a recovery."""
        if not self._writer.is_open:
            self._writer.open()

    def close(self) -> None:
        """Close the consumer that reads rejected records again."""
        self.lookup.close()

    def commit_if_due(self, tasks: Collection[PartitionTask], consumer: GroupConsumer, *, idle: bool) -> None:
        """Commit, if it is time to. `idle` says that the last poll returned no records."""
        self._periodic_snapshots.run_if_due([task.save_periodic for task in tasks])
        uploads = sum(task.store.upload_bytes for task in tasks)
        soon = uploads > 0 or any(task.is_buffering or task.outbox.forwards for task in tasks)
        soon |= any(task.store.views.is_behind for task in tasks)
        soon |= idle and sum(task.offsets.uncommitted for task in tasks) > _BACKLOG_RECORDS
        is_due = time.monotonic() - self._committed_at >= (_SHORT_INTERVAL if soon else _INTERVAL)
        keeps_small = self.progress.poll_share < 1 and not idle
        if is_due or keeps_small or uploads > _UPLOAD_BYTES or any(task.has_events for task in tasks):
            self.commit(tasks, consumer)

    def commit(self, tasks: Collection[PartitionTask], consumer: GroupConsumer) -> None:
        """Commit now, unless nothing has changed.

        1. Each task returns its records and offsets. They take turns to be first at the budget for snapshots.
        2. One transaction writes them all.
        3. Only then are the events logged and counted, and the tasks' output cleared.
        """
        started, records, commits, budget = time.monotonic(), [], {}, _UPLOAD_BYTES
        in_turn = deque(tasks)
        in_turn.rotate(self._commits)
        for task in in_turn:
            output, commits[task.partition], budget = task.prepare_commit(self.lookup, budget, time.time())
            records += output
        if not records and all(commits[task.partition] == task.offsets.committed for task in tasks):
            return
        self._writer.commit(records, commits, consumer.client, consumer.member_id)
        self._committed_at, self._commits = time.monotonic(), self._commits + 1
        self._metrics.commit_seconds.observe(self._committed_at - started)
        if any(task.outbox.events or commits[task.partition].offset > task.offsets.committed.offset for task in tasks):
            self.progress.on_progress(self._committed_at - started)
        for task in tasks:
            for event in task.outbox.events:
                self.events_committed += 1
                _log_event(event)
            task.on_committed(commits[task.partition])


def _log_event(event: AlarmEvent) -> None:
    nodes = listed((node.node for node in event.nodes), limit=3)
    _log.info("graph %s: %s at step %d%s", quoted(event.graph), event.kind, event.step, nodes and f": {nodes}")
