"""The worker's member of the consumer group: joins it, polls records, and reports rebalances."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, Message, TopicPartition

from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.worker.record_lookup import UNREADABLE

# A small poll stays in the processor's cache. But each graph in it costs a job, so it grows with their number.
_RECORDS_PER_GRAPH, _BYTES_PER_GRAPH, _FEWEST_GRAPHS, _MOST_GRAPHS = 1000, 84_000, 10, 100
_LEAVE_SECONDS, _FETCHER_SLEEP_SECONDS = 3.0, 1.0
# Otherwise each write of a producer costs a fetch, a poll and a job. Under load that takes the cores that would clear
# a backlog. An operator's own fetch settings turn it off, as a longer wait or a smaller limit would then cause delays.
_BATCHED_FETCHES = {"fetch.min.bytes": 500_000, "fetch.wait.max.ms": 50}


class PollResult(NamedTuple):
    """The records of each partition, the end offset of each partition that was read to its end, and errors."""

    records: Mapping[int, list[Message]]
    ends: Mapping[int, int]
    errors: list[KafkaError]
    unreadable: Mapping[int, int]
    """The first offset of a batch that cannot be unpacked, for each partition that has reached one."""


class GroupConsumer:
    """A subscribed consumer. A partition in `assigned` stays paused until `poll` is given a position for it.

    `on_revoke` runs inside `poll`. It is given the revoked partitions, and whether they are lost already.
    """

    def __init__(
        self, clients: ClientFactory, topic: str, worker: str, on_revoke: Callable[[set[int], bool], None]
    ) -> None:
        defaults: dict[str, str | int] = {"fetch.wait.max.ms": 250, "queued.max.messages.kbytes": 32 << 10}
        if not any("fetch" in name for name in clients.properties):
            defaults |= _BATCHED_FETCHES
        if clients.uses_classic_protocol:
            # A static member takes its predecessor's place at once. Under the newer protocol it would be refused.
            defaults |= {"group.instance.id": worker, "partition.assignment.strategy": "cooperative-sticky"}
        fixed = {name: value for name, value in clients.properties.items() if name == "group.instance.id"}
        self.client = clients.consumer(defaults, fixed)
        self.assigned: set[int] = set()
        self.member_id: str | None = None
        """The id under which the partitions were assigned. None while the worker is outside the group."""
        self._topic, self._on_revoke = topic, on_revoke
        self._resumed: set[int] = set()
        self._rebalanced = False
        self.client.subscribe(
            [topic], on_assign=self._handle_assign, on_revoke=self._handle_revoke, on_lost=self._handle_lost
        )

    def poll(self, positions: Mapping[int, int], timeout: float, graphs: int, share: float) -> PollResult:
        """Poll the partitions in `positions`. One that was paused or rebalanced resumes at its position.

        The worker's number of `graphs` sets the limits on the records and bytes of one poll, and `share` scales them.
        """
        if self._rebalanced or self._resumed != positions.keys():
            self._seek_and_resume(positions)
        messages = []
        if (first := self.client.poll(timeout)) is not None:
            messages = [first]  # kept even during a rebalance, since it may be an error that comes only once
            if not self._rebalanced:
                scale = min(max(graphs, _FEWEST_GRAPHS), _MOST_GRAPHS) * share
                messages += self._consume(int(_RECORDS_PER_GRAPH * scale), int(_BYTES_PER_GRAPH * scale), len(first))
        if self._rebalanced:  # a rebalance drops fetched records; seeking again is safer than working out which
            self._resumed.clear()
        ends, errors, unreadable = {}, [], dict[int, int]()
        if any(map(Message.error, messages)):
            for message in filter(Message.error, messages):
                error, number = message.error(), message.partition()
                if error and error.code() not in (KafkaError._PARTITION_EOF, *UNREADABLE):
                    errors.append(error)
                elif error and number in self._resumed and number is not None:
                    if error.code() in UNREADABLE:
                        unreadable.setdefault(number, message.offset() or 0)
                    else:
                        ends[number] = message.offset() or 0
            messages = [message for message in messages if not message.error()]
        records = defaultdict[int, list[Message]](list)
        for number, run in groupby(messages, Message.partition):
            if number in self._resumed and number is not None:
                records[number] += run
        for number, first_unreadable in unreadable.items():  # the next poll seeks to the task's position
            self._resumed.discard(number)
            ends.pop(number, None)
            if before := [message for message in records.pop(number, ()) if (message.offset() or 0) < first_unreadable]:
                records[number] = before
        return PollResult(records, ends, errors, unreadable)

    def pause(self, number: int) -> None:
        """Stop reading a partition whose polled records were not all used. It resumes at its position in `poll`."""
        self._resumed.discard(number)
        self.client.pause(self._topic_partitions([number]))

    def start_offset(self, number: int) -> int:
        """Return the first offset that a partition had at the last fetch."""
        return self.client.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)[0]

    def close(self) -> None:
        """Leave the group, so that others take over at once. A static member that only closes keeps its place."""
        try:
            self.client.unsubscribe()
            deadline = time.monotonic() + _LEAVE_SECONDS
            while self.client.assignment() and time.monotonic() < deadline:
                self.client.poll(0.05)
            self.client.poll(0.1)
        except KafkaException:
            pass
        self.client.close()

    def _consume(self, records: int, size: int, typical: int) -> list[Message]:
        """Take the records that have been fetched, up to about a count and a size, in slices of growing length."""
        messages: list[Message] = []
        while size > 0 and len(messages) < records and not self._rebalanced:
            wanted = min(records - len(messages), size // (typical + 1) + 1, 8 * len(messages) + 64)
            messages += (taken := self.client.consume(wanted, 0))
            if len(taken) < wanted:
                break
            taken_bytes = sum(map(len, taken))
            size, typical = size - taken_bytes, taken_bytes // wanted
        return messages

    def _seek_and_resume(self, positions: Mapping[int, int]) -> None:
        self._rebalanced = False
        self._resumed &= positions.keys()
        self.client.pause(self._topic_partitions(self.assigned - self._resumed))
        was_fetching = bool(self._resumed)
        for number in positions.keys() - self._resumed:
            try:
                self.client.seek(TopicPartition(self._topic, number, positions[number]))
            except KafkaException:  # the client has not started the partition yet; the next poll tries again
                continue
            self.client.resume(self._topic_partitions([number]))
            self._resumed.add(number)
        if self._resumed and not was_fetching:
            self._wake_fetchers()

    def _wake_fetchers(self) -> None:
        """With nothing to fetch, a thread of the client sleeps for a second. A request wakes it; resuming does not."""
        ends = [TopicPartition(self._topic, number, OFFSET_END) for number in self._resumed]
        with suppress(KafkaException):
            self.client.offsets_for_times(ends, _FETCHER_SLEEP_SECONDS)

    def _topic_partitions(self, numbers: Iterable[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, number) for number in numbers]

    def _handle_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.assigned |= {partition.partition for partition in partitions}
        self.member_id, self._rebalanced = consumer.memberid(), True

    def _handle_revoke(self, _: Consumer, partitions: list[TopicPartition], lost: bool = False) -> None:
        numbers = {partition.partition for partition in partitions}
        self._rebalanced = True
        self.assigned -= numbers
        self._on_revoke(numbers, lost)

    def _handle_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.member_id = None
        self._handle_revoke(consumer, partitions, lost=True)
