"""Runs the graphs whose home is one partition: starts, feeds, stops and deletes them, and saves their state."""

import logging
import shlex
import sys
from collections.abc import Collection, Iterable
from functools import partial

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.feeds import Observations, Rejection
from okgd.pipeline.kafka.log_throttle import LogThrottle
from okgd.pipeline.kafka.view_records import STOPPED, Answer, Result, pack
from okgd.pipeline.kafka.worker.completeness import CompleteUntil
from okgd.pipeline.kafka.worker.context import WorkerContext
from okgd.pipeline.kafka.worker.graph_job import Input, Job, Outcome
from okgd.pipeline.kafka.worker.graph_output import GraphOutput
from okgd.pipeline.kafka.worker.graph_runner import GraphRunner
from okgd.pipeline.kafka.worker.journal import Journal
from okgd.pipeline.kafka.worker.offsets import OffsetTracker
from okgd.pipeline.kafka.worker.processor import GraphProcessor
from okgd.pipeline.kafka.worker.routing import never_observed
from okgd.pipeline.kafka.worker.snapshot_policy import SnapshotSchedule
from okgd.pipeline.kafka.worker.state_records import GraphState
from okgd.pipeline.kafka.worker.state_store import StateStore
from okgd.pipeline.kafka.worker.view_maker import PartitionLoad
from okgd.pipeline.wording import printable, quoted

_log = logging.getLogger(__name__)
_MAX_NOTES = 50  # in each window of the log throttle; a monitor gives most of its notes only once
DISCARDED = "All that it had learned is discarded. It warms up anew if it gets readings."


class PartitionGraphs:
    """A graph that raises an exception is stopped, and its stored snapshot is left as it is. The others keep running.

    `events` and `rejections` collect the output that the next commit must include.
    """

    def __init__(self, context: WorkerContext, partition: int, offsets: OffsetTracker, store: StateStore) -> None:
        self._context, self._partition, self._offsets, self._store = context, partition, offsets, store
        self.runners: dict[str, GraphRunner] = {}
        """The running graphs."""
        self.schedule = SnapshotSchedule()
        self.events: list[AlarmEvent] = []
        self.rejections: list[Rejection] = []
        self._working: dict[str, GraphRunner] = {}  # those that may have work queued or running
        self._throttle = LogThrottle(_log, _MAX_NOTES)

    def __contains__(self, graph: str) -> bool:
        return graph in self.runners or graph in self._offsets.stopped_graphs

    def __len__(self) -> int:
        return len(self.runners) + len(self._offsets.stopped_graphs)

    @property
    def working(self) -> Collection[GraphRunner]:
        """The graphs that have work queued or running."""
        return self._working.values()

    def next_job(self, graph: str) -> Job:
        """Return a running graph's next job, for the caller to add work to."""
        runner = self._working[graph] = self.runners[graph]
        return runner.next

    # Starting, stopping and deleting

    def start(self, graph: str, state: GraphState, journal: Journal | None = None, *, adapted: bool = False) -> None:
        """Start a graph from a stored state and its journal. `adapted` says that the caller has changed that state."""
        journal = journal or Journal(state.header.offset)
        replay_end = self._offsets.replay_end if journal.unprocessed_from is None else journal.unprocessed_from
        self._offsets.on_start(graph, state.header.offset)
        self.runners[graph] = self._working[graph] = GraphRunner(
            GraphProcessor(self._partition, state, journal, replay_end, self._context.backfill_after, adapted=adapted),
            partial(self._context.create_monitor, graph),
            GraphOutput(journal, self._store.journal_capacity),
            replay_end,
        )

    def start_empty(self, graph: str, offset: int) -> None:
        """Start a graph that has no state, and none of whose records from an offset on has been processed."""
        state = GraphState.empty(offset, self._context.topics.observations)
        self.start(graph, state, Journal(offset, unprocessed_from=offset))

    def stop(self, graph: str, error: Exception) -> None:
        """Stop a graph that has failed, and log the cause and the remedy."""
        if runner := self._remove(graph):
            self._store.cancel_upload(graph)
            self._save_journal(graph, runner, stopping=True)
        self._offsets.on_stop(graph)
        reason = printable(
            f"is stopped: {str(error) or repr(error)}. Its snapshot and records are kept, and the next worker to start "
            f"tries again; to discard the snapshot and warm up anew, run: okgd rebaseline {shlex.quote(graph)}"
        )
        self._store.views.put(graph, STOPPED, pack(f"It {reason}"))
        _log.error("graph %s %s", quoted(graph), reason, exc_info=None if isinstance(error, OkgdError) else error)

    def delete(self, graph: str) -> None:
        """Delete a graph's state, whether it is running, stopped or no longer in the settings."""
        if runner := self._remove(graph):
            events, rejections = runner.output.take_all()
            self.events += events
            self.rejections += rejections
        self._offsets.on_delete(graph)
        self._store.delete(graph)
        self._context.metrics.remove_graph(graph)
        _log.warning("graph %s: its snapshot is discarded, as was asked", quoted(graph))

    def answer(self, observations: Observations, result: Result, text: str) -> None:
        """Answer the requests among some records that no monitor will be given."""
        for _, request in observations.requests:
            if request.id:
                self._store.views.answer(Answer(request.id, result, text))

    def _remove(self, graph: str) -> GraphRunner | None:
        self.schedule.discard(graph)
        self._working.pop(graph, None)
        return self.runners.pop(graph, None)

    def _start_anew(self, graph: str, request: int) -> None:
        """Obey a request to discard a graph's state."""
        self.delete(graph)
        # During a replay no graph is created on first sight, though the records after this request are new to it.
        if graph in self._context.settings.graphs or request < self._offsets.replay_end:
            self.start_empty(graph, request + 1)

    # Input

    def feed(self, graph: str, given: Input) -> None:
        """Queue a graph's input, without what its snapshot covers. A graph that is not here yet is created."""
        if given.observations.is_empty:
            return
        if graph in self._offsets.stopped_graphs:
            return self._feed_stopped(graph, given)
        if graph not in self.runners:
            if given.first < self._offsets.replay_end or not len(given.observations.times):
                return self.answer(given.observations, "refused", never_observed(graph))
            self.start_empty(graph, given.first)
        runner = self._working[graph] = self.runners[graph]
        if (covered := self._offsets.snapshot_offset(graph)) > given.first:
            given = _since(given, covered)
        for request in [each for each in given.forgets if each >= runner.replay_end]:
            self._queue(graph, given._replace(observations=given.observations.through(request), forgets=[request]))
            given = _since(given, request + 1)
        self._queue(graph, given._replace(forgets=()))

    def _feed_stopped(self, graph: str, given: Input) -> None:
        """Answer the requests to a stopped graph. The first to rebaseline discards its state, and it starts anew."""
        request = next((each for each in given.observations.rebaselines if each >= self._offsets.replay_end), None)
        self.answer(given.observations if request is None else given.observations.before(request), "stopped", "")
        if request is not None:
            self.answer(given.observations.since(request).through(request), "done", DISCARDED)
            self._start_anew(graph, request)
            self.feed(graph, _since(given, request + 1))

    def _queue(self, graph: str, given: Input) -> None:
        if given.observations.is_empty:
            return
        if graph not in self._store.sizes:  # so that the next owner knows of the graph
            offset, given = self._offsets.snapshot_offset(graph), given._replace(is_first=True)
            self._store.put_first(graph, GraphState.empty(offset, self._context.topics.observations, given.arrived))
        self._offsets.on_input(graph, given.first)
        self.schedule.on_input(graph, given.arrived)
        self.runners[graph].add(given)

    def tick(self, complete: CompleteUntil, now: float) -> None:
        """Let each graph release its buffer or run its timeouts, after the input that it has queued."""
        incidents = sum(bool(runner.status and runner.status.incident) for runner in self.runners.values())
        load = PartitionLoad(len(self.runners), incidents)
        for graph, runner in self.runners.items():
            if graph in self._working or not runner.idle[0] <= now < runner.idle[1]:
                job = self.next_job(graph)
                job.complete, job.load = complete, load

    def save(self, graphs: Iterable[str]) -> None:
        """Ask for snapshots."""
        for graph in graphs:
            self.schedule.discard(graph)
            self.next_job(graph).snapshot = True

    # Jobs

    def submit_jobs(self, now: float) -> bool:
        """Submit the next job of each graph that can run one. Return whether there was any."""
        pool, position = self._context.jobs, self._offsets.position
        return sum(runner.submit(pool, position, now) for runner in self._working.values()) > 0

    def collect_jobs(self, now: float) -> None:
        """Take in the outcomes of the jobs that have ended."""
        for graph, runner in list(self._working.items()):
            try:
                if outcome := runner.collect():
                    self._take_outcome(graph, runner, outcome, now)
            except Exception as error:
                self.stop(graph, error)
                for given in runner.running.inputs:
                    self.answer(given.observations.before(min(given.forgets, default=sys.maxsize)), "stopped", "")
            else:
                if not outcome:
                    continue
            if runner.forgets:
                last = runner.running.inputs[-1]
                self.answer(last.observations.since(last.forgets[0]), "done", DISCARDED)
                self._start_anew(graph, last.forgets[0])
            runner.running = Job()
            if self.runners.get(graph) is not runner:  # what it had queued goes to whatever has replaced it
                for given in runner.next.inputs:
                    self.feed(graph, given._replace(is_first=False))
            elif not runner.has_work:
                del self._working[graph]

    def cancel_jobs(self) -> None:
        """Withdraw the jobs that have not started."""
        for runner in self._working.values():
            runner.cancel()

    def _take_outcome(self, graph: str, runner: GraphRunner, outcome: Outcome, now: float) -> None:
        if outcome.snapshot:
            self._store.put(graph, outcome.snapshot.state)
            if not runner.next.inputs:
                self.schedule.discard(graph)
        elif outcome.events or outcome.ticks or outcome.buffered_rejections:
            self.schedule.on_input(graph, now)
        self.rejections += runner.output.add(outcome, now)
        if runner.output.is_full and not runner.output.uploading:
            runner.next.snapshot = True
        for name, packed in outcome.documents.items():
            self._store.views.put(graph, name, packed)
        forgetting = runner.running.inputs[-1].observations.requests[-1].request.id if runner.forgets else None
        for answer in outcome.answers:
            if answer.request != forgetting:  # which is answered once the state is deleted
                self._store.views.answer(answer)
        for note in outcome.notes:
            self._throttle.warn("note", "graph %s: %s", quoted(graph), printable(note))
        if status := outcome.status:
            metrics = self._context.metrics
            before, metrics.graphs[graph] = metrics.graphs.get(graph), status
            if before is None:
                self._store.views.remove(graph, STOPPED)
            elif before.progress < 1 <= status.progress:
                self.schedule.on_warmed_up(graph)
            if steps := status.steps - (before.steps if before else 0):
                metrics.step_seconds.observe(runner.busy_seconds / steps)
                runner.busy_seconds = 0.0

    # Commits

    def prepare_commit(self, upload_budget: int) -> int:
        """Add snapshots' parts, journals and the output that those allow to the next commit. Return the budget left."""
        completed, upload_budget = self._store.upload(upload_budget)
        for graph in completed:
            output = self.runners[graph].output
            events, rejections = output.on_stored()
            self.events += events
            self.rejections += rejections
            self._offsets.on_stored(graph, output.journal.snapshot_offset)
            if output.is_full:
                self.save([graph])
        for graph, runner in self.runners.items():
            self.events += runner.output.take_events()
            self._save_journal(graph, runner)
        return upload_budget

    def _save_journal(self, graph: str, runner: GraphRunner, *, stopping: bool = False) -> None:
        journal, queued_from = runner.output.journal, runner.unprocessed_from
        processed = max(self._offsets.position if queued_from is None else queued_from, runner.replay_end)
        journal.unprocessed_from = processed if stopping or processed < self._offsets.commit_offset else None
        if graph not in self._store.sizes and journal.entries:  # a graph from the settings, before its first record
            self._store.put_first(graph, GraphState.empty(journal.snapshot_offset, self._context.topics.observations))
        if graph in self._store.sizes:
            self._store.put_journal(graph, journal.to_bytes())


def _since(given: Input, first: int) -> Input:
    forgets = [each for each in given.forgets if each >= first]
    return given._replace(observations=given.observations.since(first), first=first, forgets=forgets)
