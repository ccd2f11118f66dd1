"""A commit that runs beside the loop."""

from concurrent.futures import Future
from unittest.mock import MagicMock

import pytest
from confluent_kafka import KafkaError, KafkaException

from okgd.pipeline.kafka.worker import checkpoint
from okgd.pipeline.kafka.worker.assignment import Assignment
from okgd.pipeline.kafka.worker.checkpoint import Checkpointer
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker

FAILURE = KafkaException(KafkaError(KafkaError._TIMED_OUT))


class Run:
    """One task, whose commits end when the test says so."""

    def __init__(self):
        self.worker, self.commits, self.writer = InMemoryWorker(partitions=1), [], MagicMock(is_open=False)
        self.task, self.metrics = self.worker.tasks[0], self.worker.context.metrics
        self.checkpointer = Checkpointer(MagicMock(), self.worker.context, "worker")
        self.checkpointer._writer, self.writer.start_commit = self.writer, self._start

    def turn(self, value):
        """A turn of the loop that reads one broken record."""
        self.worker.send([("g", value)])
        self.worker.poll(0)
        self.checkpointer.commit_if_due([self.task], MagicMock(), idle=False)

    def _start(self, records, commits, *_):
        letters = [record.value for record in records if record.topic == "dead_letters"]
        self.commits.append((letters, commits[0].offset, ended := Future()))
        return ended


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(checkpoint, "_INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "_OVERLAP_SECONDS", 1000)
    (run := Run()).turn(b"{1")
    return run


def test_what_comes_during_a_commit_goes_into_the_next_and_counts_once_that_has_ended(run):
    run.turn(b"{2")
    run.checkpointer.open()
    run.writer.open.assert_not_called()
    assert (len(run.commits), run.task.offsets.committed.offset, run.metrics.rejected.total()) == (1, -1, 0)
    run.commits[0][2].set_result(0.0)
    run.turn(b"{3")
    assert [commit[:2] for commit in run.commits] == [([b"{1"], 1), ([b"{2", b"{3"], 3)]
    assert (run.task.offsets.committed.offset, run.metrics.rejected.total()) == (1, 1)


def test_no_commit_follows_one_that_has_failed(run):
    run.commits[0][2].set_exception(FAILURE)
    with pytest.raises(KafkaException):
        run.turn(b"{2")
    assert (len(run.commits), run.task.offsets.committed.offset) == (1, -1)


def test_the_loop_waits_for_a_slow_commit(run, monkeypatch):
    monkeypatch.setattr(checkpoint, "_OVERLAP_SECONDS", 0)
    run.commits[0][2].result = MagicMock(return_value=0.0)
    run.turn(b"{2")
    run.commits[0][2].result.assert_called_once()


def test_a_failure_that_is_found_while_a_partition_is_lost_drops_the_others_too(run):
    assignment = Assignment(MagicMock(), run.worker.context, run.checkpointer, MagicMock())
    assignment.tasks = {0: run.task, 1: MagicMock()}
    run.commits[0][2].set_exception(FAILURE)
    assignment.revoke({1}, MagicMock(), lost=True)
    assert not assignment.tasks and not run.checkpointer.is_committing
