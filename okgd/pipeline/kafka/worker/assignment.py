"""Keeps the worker's tasks in step with its partition assignment, through rebalances and after failures."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException

from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.topic_admin import partition_count_error
from okgd.pipeline.kafka.view_records import Heartbeat
from okgd.pipeline.kafka.worker.checkpoint import Checkpointer
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.group_consumer import GroupConsumer
from okgd.pipeline.kafka.worker.offsets import PartitionCommit
from okgd.pipeline.kafka.worker.recovery import Recovery
from okgd.pipeline.kafka.worker.task import PartitionTask, run_jobs
from okgd.pipeline.wording import counted

_log = logging.getLogger(__name__)
_JOB_SECONDS = 0.25  # for which the loop waits for quick jobs before it polls again
_HANDOVER_SECONDS = 5.0  # for which a rebalance may hold up the worker's other partitions
_REBALANCE_ERRORS = (
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.FENCED_INSTANCE_ID,
)


class Assignment:
    """The task of each assigned partition that has been recovered, and the recovery in progress for the others."""

    def __init__(
        self, clients: ClientFactory, context: WorkerContext, checkpointer: Checkpointer, throttle: LogThrottle
    ) -> None:
        self.tasks: dict[int, PartitionTask] = {}
        self._clients, self._context, self._checkpointer, self._throttle = clients, context, checkpointer, throttle
        self._recovery: Recovery | None = None
        self._restoring_since: float | None = None

    @property
    def has_background_work(self) -> bool:
        """Whether a recovery, a commit, a job or an upload is under way, so that the loop should not wait long."""
        return bool(self._recovery or self._checkpointer.is_committing) or any(
            each.graphs.working or each.store.upload_bytes for each in self.tasks.values()
        )

    def is_caught_up(self, assigned: set[int]) -> bool:
        """Whether every assigned partition has a task that has finished its replay."""
        is_replaying = any(task.offsets.is_replaying for task in self.tasks.values())
        return assigned == self.tasks.keys() and not is_replaying and self._restoring_since is None

    def run_jobs(self) -> None:
        """Run the graphs' queued work, and collect that which has ended."""
        run_jobs(self.tasks.values(), self._context.jobs, time.time(), _JOB_SECONDS)
        if self._restoring_since is not None and not any(task.is_restoring for task in self.tasks.values()):
            self._context.metrics.restore_seconds.observe(time.monotonic() - self._restoring_since)
            self._restoring_since = None
            self.publish_metrics()

    def positions(self) -> dict[int, int]:
        """Return the next offset to read for each task. Another thread may call this."""
        return {partition: task.offsets.position for partition, task in self.tasks.copy().items()}

    def commits(self) -> dict[int, PartitionCommit]:
        """Return the latest commit of each task. Another thread may call this."""
        return {partition: task.offsets.committed for partition, task in self.tasks.copy().items()}

    def recover(self, assigned: set[int]) -> None:
        """Add the tasks of a recovery that has finished, and start one for the assigned partitions that have none."""
        if self._recovery and self._recovery.tasks.done():
            recovery, self._recovery = self._recovery, None
            try:
                recovered = recovery.tasks.result()
            except KafkaException as failure:
                self._clients.raise_if_permanent(failure.args[0])
                self._throttle.warn(
                    "restore", "cannot restore yet: %s", cause := self._clients.error_text(failure.args[0])
                )
                self._checkpointer.progress.on_failure(failure.args[0], cause, time.monotonic())
                return
            self.tasks.update({task.partition: task for task in recovered})
            self._restoring_since, seconds = recovery.started, time.monotonic() - recovery.started
            graphs = counted(sum(len(task.graphs) for task in recovered), "graph")
            _log.info("took over partitions %s with %s in %.1f s", _listed(recovery.partitions), graphs, seconds)
        if not self._recovery and (partitions := assigned - self.tasks.keys()):
            topics = self._context.topics
            if max(partitions) >= topics.observations.partitions:
                raise partition_count_error(topics, topics.state.partitions, max(partitions) + 1)
            self._recovery = Recovery(self._clients, self._context, partitions)

    def revoke(
        self, partitions: set[int], consumer: GroupConsumer, *, lost: bool, seconds: float = _HANDOVER_SECONDS
    ) -> None:
        """Hand partitions over and drop their tasks. Lost ones may have a new owner, so they commit nothing."""
        if self._recovery and self._recovery.partitions & partitions:
            self._cancel_recovery()
        if not (partitions := partitions & self.tasks.keys()):
            return
        try:
            self._checkpointer.await_commit()
            if not lost:
                self._hand_over(partitions, consumer, time.monotonic() + seconds)
        except KafkaException as failure:
            self.roll_back(failure.args[0])
        self._drop(partitions)
        level, verb = (logging.WARNING, "lost") if lost else (logging.INFO, "gave up")
        _log.log(level, "%s partitions %s", verb, _listed(partitions))

    def roll_back(self, error: KafkaError) -> None:
        """Drop every task after a failure of Kafka, so that each is recovered from its last commit.

        Raise OkgdError if retrying cannot fix the error.
        """
        self.clear()
        self._clients.raise_if_permanent(error)
        cause = "the group has changed" if error.code() in _REBALANCE_ERRORS else self._clients.error_text(error)
        if error.code() not in _REBALANCE_ERRORS:
            self._checkpointer.progress.on_failure(error, cause, time.monotonic())
        self._throttle.warn(error.code(), "going back to the last commit: %s", cause)

    def clear(self) -> None:
        """Drop every task with all that it has not committed, and cancel any recovery."""
        with suppress(KafkaException):  # it must have ended before a recovery starts, and may have failed
            self._checkpointer.await_commit()
        self._cancel_recovery()
        self._drop(set(self.tasks))

    def publish_metrics(self) -> None:
        """Publish the metrics that every task keeps of its graphs."""
        for task in self.tasks.values():
            task.publish_metrics()

    def _hand_over(self, partitions: set[int], consumer: GroupConsumer, deadline: float) -> None:
        """Commit a snapshot of every graph in some partitions, until a deadline. The next owner replays the rest."""
        for each in partitions:
            self.tasks[each].ask_for_views()
        while sum(self.tasks[each].save_for_handover() for each in partitions) and time.monotonic() < deadline:
            self.run_jobs()
            self._checkpointer.commit(self.tasks.values(), consumer)
            if not any(self.tasks[each].store.is_uploading for each in partitions):
                time.sleep(0.01)
        for each in partitions:
            self.tasks[each].store.views.beat(Heartbeat(time.time(), has_left=True))
        self._checkpointer.commit(self.tasks.values(), consumer)

    def _drop(self, partitions: set[int]) -> None:
        for partition in partitions & self.tasks.keys():
            self.tasks.pop(partition).close()

    def _cancel_recovery(self) -> None:
        if self._recovery:
            self._recovery.cancel()
            self._recovery = None


def _listed(partitions: Iterable[int]) -> str:
    return ", ".join(map(str, sorted(partitions)))
