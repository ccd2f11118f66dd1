"""Processes one assigned partition: decodes and routes its records, and prepares its share of each commit."""

import logging
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import cast

import msgspec
from confluent_kafka import Message

from okgd.pipeline.feeds import Observations, Rejection
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.view_records import Heartbeat
from okgd.pipeline.kafka.worker.completeness import CompletenessTracker
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.graph_job import Input
from okgd.pipeline.kafka.worker.job_pool import JobPool
from okgd.pipeline.kafka.worker.lag import GroupOffsets
from okgd.pipeline.kafka.worker.offsets import Checkpoint, OffsetTracker, PartitionCommit
from okgd.pipeline.kafka.worker.outbox import Outbox
from okgd.pipeline.kafka.worker.partition_graphs import DISCARDED, PartitionGraphs
from okgd.pipeline.kafka.worker.record_batch import RecordBatch
from okgd.pipeline.kafka.worker.record_lookup import RecordLookup
from okgd.pipeline.kafka.worker.routing import Route, asks_to_forget, records_to_route, route
from okgd.pipeline.kafka.worker.state_store import StateStore
from okgd.pipeline.kafka.worker.transaction import OutgoingRecord
from okgd.pipeline.wording import quoted

_log = logging.getLogger(__name__)
_MAX_BUFFERED_READINGS = 4_000_000
_MAX_UNPROCESSED_READINGS, _ALWAYS_ALLOWED_READINGS = 4_000_000, 1_000_000  # for a worker, and for each partition
_MAX_UPLOAD_BACKLOG = 8_000_000  # bytes; beyond this, periodic snapshots wait
_offset_of = cast(Callable[[Message], int], Message.offset)


class PartitionTask:
    """The graphs, offsets, state store and pending output of one partition."""

    def __init__(self, context: WorkerContext, partition: int, offsets: OffsetTracker, store: StateStore) -> None:
        self._context, self.partition, self.offsets, self.store = context, partition, offsets, store
        self.graphs = PartitionGraphs(context, partition, offsets, store)
        self.outbox = Outbox(context.topics, partition, context.group)
        self._completeness = CompletenessTracker(partition)
        self._latest_batch: RecordBatch | None = None  # which spares most dead letters a second read
        self._first_tick = 0.0
        self._throttle = LogThrottle(_log)

    @property
    def has_events(self) -> bool:
        """Whether an alarm event or an answer is waiting for a commit."""
        if self.graphs.events or self.store.views.has_answers:
            return True
        return any(runner.output.has_events for runner in self.graphs.runners.values())

    @property
    def buffered_readings(self) -> int:
        """The number of readings in the reorder buffers, apart from those that are about to be flushed."""
        runners = self.graphs.runners.values()
        return sum(each.buffer.readings for each in runners if not (each.next.flush or each.running.flush))

    @property
    def is_buffering(self) -> bool:
        """Whether any reorder buffer holds records."""
        return any(runner.buffer.first_offset is not None for runner in self.graphs.runners.values())

    @property
    def unprocessed_readings(self) -> int:
        """The number of readings in queued and running jobs."""
        return sum(runner.unprocessed_readings for runner in self.graphs.working)

    @property
    def is_restoring(self) -> bool:
        """Whether some graph's monitor has yet to be restored."""
        return any(runner.status is None for runner in self.graphs.working)

    # Input

    def process(self, messages: list[Message], other_tasks: Sequence["PartitionTask"], now: float) -> None:
        """Route the next records, and queue them for their graphs. The other tasks count towards `max_graphs`."""
        max_graphs = self._context.settings.worker.max_graphs - sum(len(task.graphs) for task in other_tasks)
        replayed = bisect_left(messages, self.offsets.replay_end, key=_offset_of)
        for part, replaying in (messages[:replayed], True), (messages[replayed:], False):
            if (batch := RecordBatch(part, self._context.topics.observations, self._context.group)).messages:
                self._process(batch, max_graphs, now, replaying=replaying)
        self._context.metrics.records += len(messages) - replayed
        self.offsets.advance(_offset_of(messages[-1]) + 1)

    def skip_unreadable(self, first: int, end: int) -> None:
        """Go past a batch of records that the client cannot unpack, with one dead letter for it."""
        if end > self.offsets.commit_offset:
            detail = (
                f"the batch at offsets {first} to {end - 1} cannot be unpacked; send smaller batches or another codec, "
                'or raise "receive.message.max.bytes" under [kafka]'
            )
            self.outbox.reject([Rejection(first, "unreadable", detail)])
        self.offsets.advance(end)

    def tick(self, group: GroupOffsets) -> None:
        """Update the lag from the group's latest offsets, and let each graph release its buffer or run its timeouts."""
        self._context.metrics.lag[self.partition] = max(0, int(group.ends[self.partition]) - self.offsets.position)
        complete = self._completeness.update(group, self.offsets.position)
        self._first_tick = self._first_tick or group.time
        self.store.views.beat(Heartbeat(group.time, round(group.time - (complete.here or self._first_tick), 1)))
        if not self.offsets.is_replaying:
            self.graphs.tick(complete, group.time)

    def finish(self) -> None:
        """Close every step of every graph, at the end of a finite input."""
        for graph in self.graphs.runners:
            self.graphs.next_job(graph).finish = True

    def _process(self, batch: RecordBatch, max_graphs: int, now: float, *, replaying: bool) -> None:
        self._latest_batch, decoded = batch, batch.decode(self._context.decoder)
        invalid = (each for each in decoded.rejections if not replaying and batch.is_original(each.record))
        rejections = [each._replace(record=int(batch.offsets[each.record])) for each in invalid]
        forwards, accepted, written = defaultdict[int, set[int]](set), decoded.count, batch.write_times(now)
        for graph, observations in decoded.graphs.items():
            home, rejection = self._route(graph, observations, max_graphs)
            if home == self.partition and not rejection:
                observations = observations.renumbered(batch.offsets)
                forgets = [request for request in observations.rebaselines if asks_to_forget(batch, request)]
                given = Input(observations, int(batch.offsets[0]), batch.forwarded, written, now, forgets)
                self.graphs.feed(graph, given)
            elif not replaying:
                accepted -= observations.count_observations()
                records = records_to_route(batch, observations, at_home=home == self.partition)
                if rejection:
                    obeyed = self._forget_retired(graph, observations, batch)
                    refused = observations if obeyed is None else observations.without([obeyed])
                    self.graphs.answer(refused, "refused", rejection[1])
                    rejections += [
                        Rejection(int(batch.offsets[each]), *rejection) for each in records if each != obeyed
                    ]
                else:
                    forwards[home].update(records)
        for home, indices in forwards.items():
            for index in sorted(indices):
                self.outbox.forward(batch.messages[index], home)
                self.offsets.on_forward(now)
        self.outbox.reject(rejections, batch)
        self.graphs.schedule.on_decoded(decoded.count)
        if not replaying:
            self._context.metrics.observations += accepted

    def _route(self, graph: str, observations: Observations, max_graphs: int) -> Route:
        if graph in self.graphs:
            return Route(self.partition)
        return route(self._context, self.partition, graph, observations, is_full=len(self.graphs) >= max_graphs)

    def _forget_retired(self, graph: str, observations: Observations, batch: RecordBatch) -> int | None:
        """Delete the state of a graph that has left the settings, if a record asks for that. Return its index."""
        for request in observations.rebaselines if graph in self.store.sizes else ():
            if asks_to_forget(batch, int(batch.offsets[request])):
                self.graphs.delete(graph)
                self.graphs.answer(observations.since(request).through(request), "done", DISCARDED)
                return request
        return None

    def limit_buffers(self, in_other_tasks: int) -> None:
        """Flush reorder buffers if the worker holds too many readings in them.

        An early flush makes the rest of a split graph's records late, so those go only if this task alone is too full.
        """
        buffers = {graph: runner.buffer for graph, runner in self.graphs.runners.items() if runner.buffer.readings}
        if self.buffered_readings + in_other_tasks > _MAX_BUFFERED_READINGS:
            for graph in [graph for graph, buffer in buffers.items() if not buffer.is_split]:
                self.graphs.next_job(graph).flush = True
        for graph in sorted(buffers, key=lambda graph: -buffers[graph].readings):
            if self.buffered_readings <= _MAX_BUFFERED_READINGS:
                return
            if buffers[graph].is_split:
                message = "graph %s is split over partitions and too far behind to be put in order; key it by its name"
                self._throttle.warn("split", message, quoted(graph))
                self.graphs.next_job(graph).flush = True

    # Snapshots and commits

    def save_periodic(self, now: float, share: float = 1.0) -> None:
        """Ask for the periodic snapshots that are due, up to a share of the worker's round."""
        if self.store.upload_bytes <= _MAX_UPLOAD_BACKLOG:
            self.graphs.save(self.graphs.schedule.periodic(now, self.store.sizes, self._buffered_in, share))

    def ask_for_views(self) -> None:
        """Have each graph's next job end with a view."""
        for graph in self.graphs.runners:
            self.graphs.next_job(graph).view = True

    def save_for_handover(self) -> bool:
        """Ask for snapshots of what is unsaved. Return whether any work or upload is left."""
        self.graphs.save(self.graphs.schedule.for_handover())
        return any(runner.has_work for runner in self.graphs.working) or self.store.is_uploading

    def prepare_commit(
        self, lookup: RecordLookup, upload_budget: int, now: float
    ) -> tuple[list[OutgoingRecord], PartitionCommit, int]:
        """Return the records and offsets that must be committed together, and the bytes left of the upload budget."""
        upload_budget = self.graphs.prepare_commit(upload_budget)
        self._fill_outbox()
        unfinished = (
            offset
            for runner in self.graphs.runners.values()
            for offset in (runner.buffer.first_offset, runner.unprocessed_from, runner.output.held_from)
            if offset is not None
        )
        commit = self.offsets.next_commit(min(unfinished, default=None), now)
        self.store.put_checkpoint(msgspec.json.encode(Checkpoint(self._context.topics.observations.id, commit)))
        return self.outbox.records(lookup) + self.store.pending, commit, upload_budget

    def take_output(self) -> Outbox:
        """Clear all that `prepare_commit` has returned, and return the outbox that was part of it."""
        outbox, self.outbox = self.outbox, Outbox(self._context.topics, self.partition, self._context.group)
        self.store.pending.clear()
        return outbox

    def on_committed(self, commit: PartitionCommit, outbox: Outbox) -> None:
        """Record a commit, and count its output in the metrics."""
        self.offsets.committed = commit
        self._context.metrics.forwarded += len(outbox.forwards)
        self._context.metrics.rejected.update(outbox.rejection_counts())

    def collect_jobs(self, now: float) -> None:
        """Take in the outcomes of the graphs' jobs that have ended."""
        self.graphs.collect_jobs(now)
        if self.offsets.awaits_restores and not self.is_restoring:
            self.offsets.on_restored()
        self.outbox.reject(self.graphs.rejections, self._latest_batch)
        self.graphs.rejections.clear()

    def _fill_outbox(self) -> None:
        self.outbox.events += self.graphs.events
        self.outbox.reject(self.graphs.rejections, self._latest_batch)
        self.graphs.events.clear()
        self.graphs.rejections.clear()

    def _buffered_in(self, graph: str) -> int:
        return self.graphs.runners[graph].buffer.readings

    # Metrics

    def publish_metrics(self) -> None:
        """Publish each graph's queue and snapshot size, and mark every stopped graph as failed."""
        metrics = self._context.metrics
        for graph in self.offsets.stopped_graphs - metrics.failed:
            metrics.remove_graph(graph)
            metrics.failed.add(graph)
        for graph, runner in self.graphs.runners.items():
            metrics.queued_readings[graph] = runner.unprocessed_readings
            if graph in self.store.sizes:
                metrics.snapshot_bytes[graph] = self.store.sizes[graph]

    def close(self) -> None:
        """Withdraw the graphs' jobs, and remove the series of this partition and its graphs."""
        self.graphs.cancel_jobs()
        for graph in [*self.graphs.runners, *self.offsets.stopped_graphs]:
            self._context.metrics.remove_graph(graph)
        self._context.metrics.lag.pop(self.partition, None)


def readable(tasks: Collection[PartitionTask]) -> list[PartitionTask]:
    """The tasks whose replay has a known start and, while the whole worker is far behind, that keep up."""
    unprocessed = {task: task.unprocessed_readings for task in tasks}
    has_room = sum(unprocessed.values()) <= _MAX_UNPROCESSED_READINGS
    return [
        task
        for task in tasks
        if not task.offsets.awaits_restores and (has_room or unprocessed[task] <= _ALWAYS_ALLOWED_READINGS)
    ]


def run_jobs(tasks: Collection[PartitionTask], pool: JobPool, now: float, seconds: float) -> None:
    """Run the graphs' queued work for at most some seconds. Slow jobs go on, and a later call collects them."""
    deadline = time.monotonic() + seconds
    for task in tasks:
        task.collect_jobs(now)
    while any(task.graphs.working for task in tasks):
        submitted = sum(task.graphs.submit_jobs(now) for task in tasks)
        pool.wait(deadline)
        for task in tasks:
            task.collect_jobs(now)
        if (buffered := sum(task.buffered_readings for task in tasks)) > _MAX_BUFFERED_READINGS:
            for task in tasks:
                task.limit_buffers(buffered - task.buffered_readings)
        if not submitted or time.monotonic() >= deadline:
            return
