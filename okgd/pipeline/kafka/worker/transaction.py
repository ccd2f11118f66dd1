"""Writes records and offsets to Kafka in one transaction. Every commit of the worker succeeds or fails here."""

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.clients import ClientFactory, call_with_timeout, in_thread, produce
from okgd.pipeline.kafka.topic_admin import Topic, Topics
from okgd.pipeline.kafka.worker.fencing import NAME_REMEDY, ProducerFencing, is_producer_fenced
from okgd.pipeline.kafka.worker.offsets import PartitionCommit

RECORD_OVERHEAD = 2048
"""The bytes to leave free in a record for its headers and framing."""
_MIN_PART_BYTES, _MAX_PART_BYTES = 256, 500_000
_TRANSACTION_MILLISECONDS = 20_000
_OPEN_SECONDS = 5.0
_GRACE_SECONDS = 1.0


class OutgoingRecord(NamedTuple):
    """A record to be written. Partition -1 leaves the choice to the key."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int = -1
    headers: list[tuple[str, Any]] | None = None


def part_bytes(topic: Topic) -> int:
    """Return the size of the parts into which a large value is split for a topic."""
    return max(_MIN_PART_BYTES, min(_MAX_PART_BYTES, topic.max_bytes - RECORD_OVERHEAD))


class TransactionalWriter:
    """Commits records and offsets together or not at all.

    Output is collected in memory first, so a transaction is open for only some milliseconds. After any failure the
    producer is discarded, and the caller must discard its state too: whether the commit happened is settled only by the
    next `open`.
    """

    def __init__(self, clients: ClientFactory, topics: Topics, worker: str) -> None:
        self._clients, self._topics = clients, topics
        self._id = clients.properties.get("transactional.id", f"{clients.group}-{worker}")
        self._producer: Producer | None = None
        self._fencing = ProducerFencing()

    @property
    def is_open(self) -> bool:
        """Whether `start_commit` can be called."""
        return self._producer is not None

    def open(self) -> None:
        """Create the producer. That fences any earlier one of this worker, and aborts its transaction."""
        limits = [topic.max_bytes for topic in self._topics]
        producer = self._clients.producer(
            {"transaction.timeout.ms": _TRANSACTION_MILLISECONDS, "retry.backoff.ms": 10, "retry.backoff.max.ms": 500},
            {"transactional.id": self._id, "message.max.bytes": 10**9, "batch.size": min(*limits, 10**6) // 2},
        )
        try:
            producer.init_transactions(_OPEN_SECONDS)
        except KafkaException:
            self._fencing.on_failed_open(time.monotonic())
            raise
        for topic in self._topics:  # fetch the metadata now, so that it does not delay the first alarm
            error = producer.list_topics(topic.name, _OPEN_SECONDS).topics[topic.name].error
            if error and error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                missing = f"topic {topic.name} is missing; if it was deleted, run `okgd topics`"
                raise KafkaException(KafkaError(KafkaError._UNKNOWN_TOPIC, missing))
        self._producer = producer

    def start_commit(
        self,
        records: Iterable[OutgoingRecord],
        commits: Mapping[int, PartitionCommit],
        consumer: Consumer,
        member_id: str | None,
    ) -> Future[float]:
        """Commit in a thread. The future has the monotonic time of its end, or raises KafkaException.

        `member_id` is the consumer's id when it was last given partitions. Call nothing else here until it is done.
        """
        producer, self._producer = self._producer, None
        assert producer is not None
        group_metadata = consumer.consumer_group_metadata()
        if consumer.memberid() != member_id:  # the broker does not check a commit that names no member
            raise KafkaException(KafkaError(KafkaError._ASSIGNMENT_LOST, "this worker has dropped out of its group"))
        offsets = [commit.to_kafka(self._topics.observations.name, partition) for partition, commit in commits.items()]
        return in_thread("commit", partial(self._commit, producer, records, offsets, group_metadata))

    def _commit(
        self, producer: Producer, records: Iterable[OutgoingRecord], offsets: list[TopicPartition], group_metadata: Any
    ) -> float:
        """Run one transaction.

        1. Begin a transaction.
        2. Write the alarms, dead letters, forwards and snapshots.
        3. Add the offsets, even unchanged ones, in the name of the group's member. The broker refuses this from a
           member that has lost its partitions, and that fences a stalled former owner.
        4. Commit, which waits until every record is stored.
        """
        timeout = float(self._clients.properties.get("transaction.timeout.ms", _TRANSACTION_MILLISECONDS)) / 1000
        started = time.monotonic()
        try:
            producer.begin_transaction()
            for record in records:
                produce(producer, record.topic, record.value, record.key, record.partition, headers=record.headers)
            send_offsets = partial(producer.send_offsets_to_transaction, offsets, group_metadata, timeout)
            call_with_timeout(timeout + _GRACE_SECONDS, send_offsets)
            producer.commit_transaction(timeout)
        except KafkaException as failure:
            self._raise_if_name_is_taken(failure.args[0], in_time=time.monotonic() - started < timeout / 2)
            raise
        self._producer = producer
        return time.monotonic()

    def _raise_if_name_is_taken(self, error: KafkaError, *, in_time: bool) -> None:
        """End a worker whose producer another worker has fenced. Opening a new one would fence that one in turn.

        The broker also fences a transaction that has timed out, and may do so in a failover.
        """
        is_explained = not in_time or self._clients.recently_lost_a_broker
        if is_producer_fenced(error) and not is_explained and self._fencing.is_name_taken(time.monotonic()):
            raise OkgdError(f"another worker has taken this one's transactional id {self._id}; {NAME_REMEDY}")
