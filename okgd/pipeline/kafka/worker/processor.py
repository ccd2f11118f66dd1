"""Runs one graph's monitor in a worker, and buffers its input while records may still come from other partitions."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from okgd.pipeline.feeds import Observations
from okgd.pipeline.kafka.view_records import Answer
from okgd.pipeline.kafka.worker.backfill import BackfillState, BackfillTracker, WriteTimes
from okgd.pipeline.kafka.worker.completeness import CompleteUntil
from okgd.pipeline.kafka.worker.forwarding import ForwardMarks
from okgd.pipeline.kafka.worker.graph_job import BufferState, Input, Job, Outcome, Snapshot
from okgd.pipeline.kafka.worker.journal import Journal, Tick
from okgd.pipeline.kafka.worker.reorder_buffer import ReorderBuffer
from okgd.pipeline.kafka.worker.snapshot_policy import SnapshotTrigger
from okgd.pipeline.kafka.worker.state_records import GraphState, StateHeader
from okgd.pipeline.kafka.worker.view_maker import ViewMaker
from okgd.pipeline.monitor import Monitor, Output, Status, Timers

# Seconds by which a producer's writes to one partition may trail those to another.
_SKEW_WHEN_SPLIT, _SKEW_WHEN_NEW = 1.0, 0.25
_SOURCE_EXPIRY_SECONDS = 3600.0
_CLOCK_SLACK_SECONDS = 1.0  # a tick from further back means that the wall clock has been set back


class GraphProcessor:
    """One graph's monitor and its reorder buffer. After the constructor, only the graph's jobs touch it, one at a time.

    Input is buffered while the graph is split, which means that producers write it to several partitions. It is also
    buffered during the first warm-up, when that is not known yet; no alarm event is due then, so none is delayed.

    Records below `replay_end` were processed before the recovery. A graph whose settings no longer fit its snapshot
    is dormant until a later record comes, so that a start with wrong settings discards nothing.
    """

    def __init__(
        self, home: int, state: GraphState, journal: Journal, replay_end: int, backfill_after: float, *, adapted: bool
    ) -> None:
        self._home, self._header, self._replay_end = home, state.header, replay_end
        self._stored: GraphState | None = state
        self._backfill_after = backfill_after
        self._written: deque[WriteTimes] = deque()  # of the input that is being taken, and of the buffer's
        self._is_new, self._marks = state.header.new, ForwardMarks(state.header.forwarded)
        self._committed_events, self._ticks_to_repeat = dict(journal.events), deque(journal.ticks)
        self._unsaved_events: set[str] = set()
        self._unsaved_ticks = 0
        self._trigger = SnapshotTrigger(len(state.monitor), required=adapted)
        self._outcome, self._status_changed, self._status_valid_until = Outcome(), True, math.inf

    def start(self, create_monitor: Callable[[bytes], tuple[Monitor, list[str]]], now: float) -> Outcome:
        """The first job: create or restore the monitor."""
        state, self._stored = self._stored, None
        assert state is not None
        self._monitor, self._outcome.notes = create_monitor(state.monitor)
        self._backfill = BackfillTracker(self._monitor, state.header.backfill, self._backfill_after)
        self._views = ViewMaker(self._monitor)
        self._buffer = ReorderBuffer.from_bytes(state.buffered, self._monitor.name, now)
        self._source_last_seen = dict.fromkeys(state.header.sources, now)
        self._replays_exactly, self._is_dormant = not self._is_buffering, self._monitor.relearns
        if self._is_dormant:
            self._outcome.notes.append("Its snapshot is kept until its next record comes.")
        return self._take_outcome(now, with_status=True)

    def run(self, job: Job) -> Outcome:
        """Do every later job."""
        for each in job.inputs:
            self._take(each)
        if self._is_dormant:
            return self._take_outcome(job.now, with_status=False)
        self._repeat_ticks(job.position, job.now)
        if job.complete:
            self._tick(job.complete, job.position, job.now)
        if job.flush or job.finish:
            self._release(math.inf, job.now)
        if job.finish:
            self._collect(self._monitor.finish())
        is_due = self._trigger.is_due(self._monitor.field_count, self._buffer.readings, job.now)
        if is_due if job.snapshot is None else job.snapshot:
            self._outcome.snapshot = self._snapshot(job.position, job.now)
        self._make_documents(job)
        has_news = bool(self._outcome.events or self._outcome.answers)
        return self._take_outcome(job.now, with_status=has_news or bool(job.complete or job.snapshot))

    @property
    def _is_split(self) -> bool:
        return len(self._source_last_seen) > 1

    @property
    def _is_buffering(self) -> bool:
        return self._is_new or self._is_split or bool(self._buffer)

    def _take(self, given: Input) -> None:
        """Process input in stretches that end at each tick of the journal, and at the end of the replay."""
        rest = given.observations
        self._note_write_times(given)
        if self._is_dormant:
            if (rest := rest.since(self._replay_end)).is_empty:
                return
            self._is_dormant, self._unsaved_ticks, self._trigger.is_required = False, len(self._ticks_to_repeat), True
            self._ticks_to_repeat.clear()
        start = given.first
        while start < self._replay_end and not rest.is_empty:
            self._repeat_ticks(start, given.arrived)
            end = min(self._ticks_to_repeat[0].offset, self._replay_end) if self._ticks_to_repeat else self._replay_end
            self._process(rest.before(end), given, replaying=True)
            rest, start = rest.since(end), end
        if not rest.is_empty:
            self._repeat_ticks(start, given.arrived)
            self._process(rest, given, replaying=False)

    def _note_write_times(self, given: Input) -> None:
        if given.is_first:
            self._backfill.state = BackfillState.first_read_at(given.arrived)
        if not self._written or self._written[-1] is not given.written:
            self._written.append(given.written)
        needed_from = self._buffer.first_offset if self._buffer else given.first
        while len(self._written) > 1 and self._written[1].offsets[0] <= needed_from:
            self._written.popleft()

    def _process(self, observations: Observations, given: Input, *, replaying: bool) -> None:
        """Monitor the observations up to the record that makes the graph split, and buffer the rest."""
        observations, sources = self._without_repeats(observations, given)
        if not self._is_buffering:
            known = self._source_last_seen.keys() or list(sources)[:1]
            if split_at := [offset for source, offset in sources.items() if source not in known]:
                self._observe(observations.before(split_at[0]), given.arrived, replaying=replaying)
                observations = observations.since(split_at[0])
        self._source_last_seen.update(dict.fromkeys(sources, given.arrived))
        if observations.is_empty:
            return
        if self._is_buffering:
            self._replays_exactly = False
            self._buffer.add(observations, given.arrived)
        else:
            self._observe(observations, given.arrived, replaying=replaying)

    def _without_repeats(self, observations: Observations, given: Input) -> tuple[Observations, dict[int, int]]:
        """Drop forwarded records that came before. Also return each source partition's first offset, in order."""
        if not given.forwarded:
            return observations, {self._home: int(observations.records[0])} if len(observations.times) else {}
        repeats, sources, requests = [], dict[int, int](), {each.record for each in observations.requests}
        for offset in observations.record_numbers():
            if (origin := given.forwarded.get(offset)) and not self._marks.take(origin):
                repeats.append(offset)
            elif offset not in requests:
                sources.setdefault(origin.partition if origin else self._home, offset)
        return observations.without(repeats) if repeats else observations, sources

    def _tick(self, complete: CompleteUntil, position: int, now: float) -> None:
        """Release buffered input, or else run the monitor's timeouts, as far as the input is known to be complete."""
        if self._buffer:
            before = complete.everywhere - _SKEW_WHEN_SPLIT if self._is_split else complete.sampled - _SKEW_WHEN_NEW
            self._release(before, now)
            self._expire_sources(before)
            if not (self._is_new or self._is_split):
                self._release(math.inf, now)
            return
        self._expire_sources(math.inf)
        if until := complete.here if self._source_last_seen.keys() <= {self._home} else complete.everywhere:
            timers = self._monitor.timers(until)
            output = self._monitor.tick(until)
            if output.by_clock:
                self._outcome.ticks.append(Tick(position, until, *timers))
                self._unsaved_ticks += 1
            self._collect(output)

    def _repeat_ticks(self, position: int, now: float) -> None:
        while self._ticks_to_repeat and self._ticks_to_repeat[0].offset <= position:
            tick = self._ticks_to_repeat.popleft()
            self._release(math.inf, now)  # timeouts run only while the buffer is empty
            self._collect(self._monitor.tick(tick.time, Timers(tick.input_at, tick.step_at)), replaying=True)
            self._unsaved_ticks += 1

    def _release(self, before: float, now: float) -> None:
        """Give the monitor what was buffered before a wall-clock time."""
        parts = self._buffer.release(before, merge=self._is_split)
        for part in parts:
            self._observe(part, now, replaying=False)
        if parts and self._is_new and self._monitor.status().progress >= 1:
            self._is_new = False
            if not self._is_split:
                self._release(math.inf, now)

    def _expire_sources(self, released_until: float) -> None:
        """Forget source partitions that have long been quiet, once their last records have been released."""
        if self._is_split:
            oldest = min(max(self._source_last_seen.values()) - _SOURCE_EXPIRY_SECONDS, released_until)
            self._source_last_seen = {source: seen for source, seen in self._source_last_seen.items() if seen >= oldest}

    def _observe(self, observations: Observations, now: float, *, replaying: bool) -> None:
        started = time.perf_counter()
        for stretch in self._backfill.stretches(observations, self._written):
            self._collect(self._monitor.observe(stretch, now), replaying=replaying)
        self._views.on_change()
        self._outcome.busy_seconds += time.perf_counter() - started
        self._status_changed = True
        self._trigger.is_wanted |= bool(observations.requests)

    def _collect(self, output: Output, *, replaying: bool = False) -> None:
        """Add a monitor's output to the job's outcome, without what was committed before the recovery."""
        events = self._backfill.mark(output.events)
        for event in events:
            self._unsaved_events.add(event.id)
            if event.id in self._committed_events:
                self._monitor.backdate(event, self._committed_events.pop(event.id))
            else:
                self._outcome.events.append(event)
        if not self._replays_exactly:
            self._outcome.buffered_rejections += output.rejections
        elif not replaying:
            self._outcome.rejections += output.rejections
        self._outcome.notes += output.notes
        for request, is_done, text in output.replies:
            if request.id:
                self._outcome.answers.append(Answer(request.id, "done" if is_done else "refused", text))
        self._trigger.is_wanted |= bool(output.rejections) and not self._replays_exactly
        if events or output.by_clock:
            self._trigger.on_event()
            self._views.on_change(output.charts, has_event=bool(events))
            self._status_changed = True

    def _make_documents(self, job: Job) -> None:
        """Add the charts and the view that are due. Those are only for people, so a failure does not stop the graph."""
        views, documents, ticks = self._views, self._outcome.documents, job.load is not None
        views.load, at_once = job.load or views.load, bool(self._outcome.answers or job.view or job.finish)
        try:
            documents |= views.charts(job.now, ticks=ticks)
            if job.position >= self._replay_end and views.is_view_due(job.now, ticks=ticks, at_once=at_once):
                documents |= views.view(self._status(job.now), job.now)
        except Exception as error:
            self._outcome.notes.append(f"Its view cannot be made, which is a bug in okgd: {error!r:.300}")

    def _status(self, now: float) -> Status:
        status = self._monitor.status(now)
        is_change_backfill = self._backfill.state.incident is not None
        return replace(status, is_backfill=self._backfill.is_backfill(status), is_change_backfill=is_change_backfill)

    def _snapshot(self, position: int, now: float) -> Snapshot:
        header, sources = self._header, tuple(sorted(self._source_last_seen))
        self._header = StateHeader(
            max(header.offset, position),
            header.topic_id,
            header.partitions,
            sources,
            self._is_new,
            self._marks.stored(),
            self._backfill.state,
        )
        state = GraphState(self._header, self._monitor.snapshot(), self._buffer.to_bytes())
        if position >= self._replay_end and not self._buffer:  # under other settings, some may never come again
            self._unsaved_events |= self._committed_events.keys()
            self._committed_events.clear()
        snapshot = Snapshot(state, self._unsaved_events, self._unsaved_ticks, not self._replays_exactly)
        self._unsaved_events, self._unsaved_ticks, self._replays_exactly = set(), 0, not self._is_buffering
        self._trigger.on_snapshot(len(state.monitor), now)
        return snapshot

    def _take_outcome(self, now: float, *, with_status: bool) -> Outcome:
        outcome, self._outcome = self._outcome, Outcome()
        if self._buffer and not self._is_dormant:
            outcome.buffer = BufferState(self._buffer.readings, self._buffer.first_offset, self._is_split)
        if with_status and (self._status_changed or now >= self._status_valid_until):
            outcome.status = self._status(now)
            self._status_changed, self._status_valid_until = False, outcome.status.valid_until
        is_waiting = self._buffer or self._is_split or self._ticks_to_repeat or self._trigger.is_waiting
        if not (is_waiting or self._status_changed):
            until = min(self._monitor.next_timeout, self._status_valid_until, self._views.next_due)
            outcome.idle = now - _CLOCK_SLACK_SECONDS, until
        return outcome
