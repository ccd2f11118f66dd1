"""Decides when the worker commits, and collects every task's output, snapshots and offsets for one transaction."""

import logging
import time
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future
from typing import NamedTuple

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.group_consumer import GroupConsumer
from okgd.pipeline.kafka.worker.offsets import PartitionCommit
from okgd.pipeline.kafka.worker.outbox import Outbox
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
_OVERLAP_SECONDS = 0.25  # for which the loop goes on beside a commit, so that its next output stays bounded


class _Commit(NamedTuple):
    """A transaction under way, with each task's offsets and output in it."""

    started: float
    ended: Future[float]
    shares: list[tuple[PartitionTask, PartitionCommit, Outbox]]


class Checkpointer:
    """Commits at once after an alarm event or an answer, soon while records or snapshots wait, and else once a second.

    Every commit covers all of the worker's tasks. While records keep coming, the loop goes on beside it, and collects
    the output of the next. A failed one raises KafkaException from a later call, and the tasks must then be dropped.
    """

    def __init__(self, clients: ClientFactory, context: WorkerContext, worker: str) -> None:
        self.events_committed = 0
        self.progress = ProgressMonitor()
        self.lookup = RecordLookup(clients, context.topics.observations.name)
        self._metrics = context.metrics
        self._writer = TransactionalWriter(clients, context.topics, worker)
        self._periodic_snapshots = PeriodicRounds()
        self._committed_at, self._commits = 0.0, 0
        self._running: _Commit | None = None

    @property
    def is_committing(self) -> bool:
        """Whether a commit has started, and has not been awaited."""
        return self._running is not None

    def open(self) -> None:
        """Create the producer if there is none. That settles an earlier transaction, so it must precede a recovery."""
        if not (self._running or self._writer.is_open):
            self._writer.open()

    def close(self) -> None:
        """Close the consumer that reads rejected records again."""
        self.lookup.close()

    def commit_if_due(self, tasks: Collection[PartitionTask], consumer: GroupConsumer, *, idle: bool) -> None:
        """Start a commit, if it is time to. `idle` says that the last poll returned no records."""
        if running := self._running:
            if not (idle or running.ended.done() or time.monotonic() - running.started >= _OVERLAP_SECONDS):
                return
            self.await_commit()
        self._periodic_snapshots.run_if_due([task.save_periodic for task in tasks])
        uploads = sum(task.store.upload_bytes for task in tasks)
        soon = uploads > 0 or any(task.is_buffering or task.outbox.forwards for task in tasks)
        soon |= any(task.store.views.is_behind for task in tasks)
        soon |= idle and sum(task.offsets.uncommitted for task in tasks) > _BACKLOG_RECORDS
        is_due = time.monotonic() - self._committed_at >= (_SHORT_INTERVAL if soon else _INTERVAL)
        keeps_small = self.progress.poll_share < 1 and not idle
        if is_due or keeps_small or uploads > _UPLOAD_BYTES or any(task.has_events for task in tasks):
            self._start(tasks, consumer)
            if idle or keeps_small:
                self.await_commit()

    def commit(self, tasks: Collection[PartitionTask], consumer: GroupConsumer) -> None:
        """Commit now, unless nothing has changed."""
        self.await_commit()
        self._start(tasks, consumer)
        self.await_commit()

    def await_commit(self) -> None:
        """Wait for the commit that is under way, if any is. Only then are its events logged and counted."""
        if (running := self._running) is None:
            return
        self._running = None
        self._committed_at, self._commits = running.ended.result(), self._commits + 1
        self._metrics.commit_seconds.observe(seconds := self._committed_at - running.started)
        if any(sent.events or commit.offset > task.offsets.committed.offset for task, commit, sent in running.shares):
            self.progress.on_progress(seconds)
        for task, commit, sent in running.shares:
            for event in sent.events:
                self.events_committed += 1
                _log_event(event)
            task.on_committed(commit, sent)

    def _start(self, tasks: Collection[PartitionTask], consumer: GroupConsumer) -> None:
        """Put every task's records and offsets in one transaction. They take turns to be first at the budget."""
        started, records, commits, budget = time.monotonic(), [], {}, _UPLOAD_BYTES
        in_turn = deque(tasks)
        in_turn.rotate(self._commits)
        for task in in_turn:
            output, commits[task.partition], budget = task.prepare_commit(self.lookup, budget, time.time())
            records += output
        if records or any(commits[task.partition] != task.offsets.committed for task in tasks):
            ended = self._writer.start_commit(records, commits, consumer.client, consumer.member_id)
            shares = [(task, commits[task.partition], task.take_output()) for task in tasks]
            self._running = _Commit(started, ended, shares)


def _log_event(event: AlarmEvent) -> None:
    nodes = listed((node.node for node in event.nodes), limit=3)
    _log.info("graph %s: %s at step %d%s", quoted(event.graph), event.kind, event.step, nodes and f": {nodes}")
