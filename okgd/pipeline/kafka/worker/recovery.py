"""Recovers newly assigned partitions: reads their committed offsets and state records, and builds their tasks.

Logs and metrics call this a restore. Each graph's monitor is then restored by its first job, and replays the records
between its snapshot and the commit.
"""

import logging
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import closing

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.topic_admin import partition_count_error
from okgd.pipeline.kafka.view_records import STOPPED, pack
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.journal import Journal, read_journal
from okgd.pipeline.kafka.worker.offset_queries import (
    READ_UNCOMMITTED,
    fetch_commits,
    fetch_end_offsets,
    fetch_start_offsets,
)
from okgd.pipeline.kafka.worker.offsets import OffsetTracker, PartitionCommit, later_commit
from okgd.pipeline.kafka.worker.routing import home_partition
from okgd.pipeline.kafka.worker.state_records import (
    CHECKPOINT_KEY,
    GraphState,
    decode_parts,
    group_by_graph,
    journal_key,
)
from okgd.pipeline.kafka.worker.state_store import StateStore
from okgd.pipeline.kafka.worker.task import PartitionTask
from okgd.pipeline.wording import listed

_log = logging.getLogger(__name__)
_MAX_STALL_SECONDS = 60.0
_NOT_IN_SETTINGS = "It is not in its worker's settings. Add it again, or delete it with `okgd rebaseline --forget`."


class Recovery:
    """Recovers partitions in a background thread, so that the worker keeps polling. `tasks` gets the result."""

    def __init__(self, clients: ClientFactory, context: WorkerContext, partitions: set[int]) -> None:
        self.partitions, self.started = partitions, time.monotonic()
        self.tasks: Future[list[PartitionTask]] = Future()
        self._clients, self._context = clients, context
        self._cancelled = threading.Event()
        threading.Thread(target=self._run, name="recovery", daemon=True).start()

    def cancel(self) -> None:
        """Let the thread end early. It writes nothing, so nothing needs undoing."""
        self._cancelled.set()

    def _run(self) -> None:
        try:
            self.tasks.set_result(self._recover(sorted(self.partitions)))
        except Exception as error:
            self.tasks.set_exception(error)

    def _recover(self, partitions: list[int]) -> list[PartitionTask]:
        """Read the offsets and then the state, an order that misses no commit of the former owner.

        If its open transaction has already added offsets, `fetch_commits` waits for the outcome. Otherwise the
        transaction will be fenced. The state topic's end offsets are fetched after that and count uncommitted records,
        so those are waited for.
        """
        observations, state = self._context.topics.observations.name, self._context.topics.state.name
        with (
            closing(self._clients.reader(state)) as reader,
            closing(self._clients.consumer(fixed=READ_UNCOMMITTED)) as uncommitted,
        ):
            committed = fetch_commits(reader, observations, partitions)
            ends = zip(partitions, fetch_end_offsets(uncommitted, state, partitions), strict=True)
            latest = self._read_state(reader, {partition: end for partition, end in ends if end})
            retained = map(
                range,
                fetch_start_offsets(uncommitted, observations, partitions),
                fetch_end_offsets(uncommitted, observations, partitions),
            )
        return [
            rebuild_task(self._context, partition, latest.pop(partition, {}), commit, offsets, time.time())
            for partition, commit, offsets in zip(partitions, committed, retained, strict=True)
            if not self._cancelled.is_set()
        ]

    def _read_state(self, consumer: Consumer, ends: dict[int, int]) -> dict[int, dict[bytes, bytes]]:
        """Return the latest value of each key in each state partition, in the order in which they were written."""
        latest: dict[int, dict[bytes, bytes]] = {partition: {} for partition in ends}
        consumer.assign(
            [TopicPartition(self._context.topics.state.name, partition, OFFSET_BEGINNING) for partition in ends]
        )
        last_message_at = time.monotonic()
        while ends and not self._cancelled.is_set():
            if (message := consumer.poll(0.2)) is None:
                if time.monotonic() - last_message_at > _MAX_STALL_SECONDS:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the state topic cannot be read to its end"))
                continue
            last_message_at, partition, error = time.monotonic(), message.partition() or 0, message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if error:
                if (message.offset() or 0) >= ends.get(partition, 0):
                    ends.pop(partition, None)
                continue
            latest[partition].pop(key := message.key() or b"", None)
            if (value := message.value()) is not None:
                latest[partition][key] = value
        return latest


def rebuild_task(
    context: WorkerContext,
    partition: int,
    records: Mapping[bytes, bytes],
    committed: PartitionCommit,
    retained: range,
    now: float,
) -> PartitionTask:
    """Build a task from a partition's state records and last commit. `retained` is the offsets that its topic has."""
    topic, stored = context.topics.observations, group_by_graph(records)
    store, of_group = StateStore(context.topics.state, partition, records), committed
    committed = later_commit(of_group, records.get(CHECKPOINT_KEY), topic.id)
    if committed.offset > retained.stop:
        _log.warning("%s partition %d ends before its committed offset, so it is read again", topic.name, partition)
        committed = PartitionCommit(-1)
    elif committed != of_group:
        _log.warning(
            "the group's offset for %s partition %d was moved back or has expired; going on from %d, since the records "
            "before that have had their effect. To score them again, name a new `state` topic and a new group",
            *(topic.name, partition, committed.offset),
        )
        store.put_checkpoint(records[CHECKPOINT_KEY], even_unchanged=True)  # so that a commit corrects the group's
    offsets = OffsetTracker(committed, retained, context.settings.kafka.properties.get("auto.offset.reset"), now)
    task = PartitionTask(context, partition, offsets, store)
    states: dict[str, tuple[GraphState, Journal | None]] = {}
    for graph in filter(context.has_settings, stored):
        is_home = home_partition(context, graph) == partition
        try:
            state = decode_parts(stored[graph])
            journal = read_journal(records.get(journal_key(graph)), state.header.offset)
        except OkgdError as error:
            if is_home:  # its snapshot's offset is unknown, so it may need every record that any graph needs
                offsets.on_start(graph, offsets.replay_start(for_stopped=True))
                task.graphs.stop(graph, error)
            continue
        if state.header.partitions != topic.partitions:
            raise partition_count_error(context.topics, state.header.partitions, topic.partitions)
        if is_home and (state.header.topic_id != topic.id or state.header.offset > retained.stop):
            start = offsets.replay_start(for_stopped=False)  # its own offset is one of another topic
            header = msgspec.structs.replace(state.header, offset=start, topic_id=topic.id, forwarded=())
            states[graph] = msgspec.structs.replace(state, header=header), None
        elif is_home:
            states[graph] = state, journal
    if unknown := [graph for graph in stored if not context.has_settings(graph)]:
        _log.warning(
            "the settings have no graph %s; what was learned is kept for its return, "
            "and `okgd rebaseline GRAPH --forget` deletes it",
            listed(unknown),
        )
    for graph in unknown:
        store.views.put(graph, STOPPED, pack(_NOT_IN_SETTINGS))
    first_new = offsets.position
    offsets.rewind(state.header.offset for state, its_journal in states.values() if its_journal)
    for graph, (state, its_journal) in states.items():
        task.graphs.start(graph, state, its_journal, adapted=its_journal is None)
    for graph in context.settings.graphs:
        if graph not in task.graphs and home_partition(context, graph) == partition:
            task.graphs.start_empty(graph, first_new)
    for graph in store.views.graphs:
        if graph not in stored and graph not in task.graphs:  # it never had input, or version 0.1.0 deleted it
            store.views.delete(graph)
    return task
