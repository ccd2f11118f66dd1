"""Commits under failures of the client that a real broker cannot be made to cause at a chosen moment."""

import threading
from unittest.mock import MagicMock

import pytest
from confluent_kafka import KafkaError, KafkaException

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.worker.offsets import PartitionCommit
from okgd.pipeline.kafka.worker.transaction import TransactionalWriter


def test_a_commit_that_never_returns_is_given_up_and_never_committed():
    clients, topics, consumer, released = MagicMock(), MagicMock(), MagicMock(), threading.Event()
    clients.properties, topics.observations.name = {"transaction.timeout.ms": 10}, "observations"
    topics.__iter__.return_value = [MagicMock(max_bytes=10**6)]
    producer = clients.producer.return_value
    producer.send_offsets_to_transaction.side_effect = lambda *_: released.wait(60)
    writer = TransactionalWriter(clients, topics, "worker")
    writer.open()
    with pytest.raises(KafkaException) as failure:
        writer.start_commit([], {0: PartitionCommit(7)}, consumer, consumer.memberid()).result()
    released.set()
    assert failure.value.args[0].code() == KafkaError._TIMED_OUT
    assert not writer.is_open
    producer.commit_transaction.assert_not_called()


@pytest.mark.parametrize(("failed_opens", "raised"), [(0, OkgdError), (1, KafkaException)])
def test_a_fenced_producer_ends_the_worker_unless_one_that_it_gave_up_may_be_the_cause(failed_opens, raised):
    clients, topics, consumer = MagicMock(properties={}, recently_lost_a_broker=False), MagicMock(), MagicMock()
    topics.observations.name, topics.__iter__.return_value = "observations", [MagicMock(max_bytes=10**6)]
    producer, writer = clients.producer.return_value, TransactionalWriter(clients, topics, "worker")
    producer.init_transactions.side_effect = [KafkaException(KafkaError(KafkaError._TIMED_OUT))] * failed_opens + [None]
    producer.commit_transaction.side_effect = KafkaException(KafkaError(KafkaError._FENCED))
    for _ in range(failed_opens):
        with pytest.raises(KafkaException):
            writer.open()
    writer.open()
    with pytest.raises(raised):
        writer.start_commit([], {0: PartitionCommit(7)}, consumer, consumer.memberid()).result()
