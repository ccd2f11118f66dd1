"""`Monitor`: the synchronizer, the scorer and the snapshots of one graph. Replays and workers both run it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Self

from okgd.detector import Detector
from okgd.detector.arrays import State
from okgd.detector.graph import Edge, edge_list
from okgd.pipeline.events import AcceptRequest, AlarmEvent, EventKind, MuteRequest, Rebaseline, Request, UnmuteRequest
from okgd.pipeline.feeds.observations import Observations
from okgd.pipeline.monitor import operator_requests, stored_settings
from okgd.pipeline.monitor.charting import incident_chart
from okgd.pipeline.monitor.describing import status_of, view_of
from okgd.pipeline.monitor.latest_change import LatestChange
from okgd.pipeline.monitor.live_path import LivePath
from okgd.pipeline.monitor.liveness import LivenessChange
from okgd.pipeline.monitor.mutes import Refused
from okgd.pipeline.monitor.output import Output, Reply, Status, Timers
from okgd.pipeline.monitor.scorer import Scorer
from okgd.pipeline.monitor.snapshot import CorruptSnapshot, fingerprint, pack, unpack
from okgd.pipeline.monitor.state_tables import NEVER
from okgd.pipeline.monitor.synchronizer import Synchronizer
from okgd.pipeline.monitor.views import GraphView, IncidentChart, Mute
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND, parse_duration
from okgd.pipeline.wording import quoted

_LIVE_AFTER = 8  # small calls in a row, since setting up the live path costs as much as it saves in a few


class Monitor:
    """Turns one graph's observations into alarm events. It reads no clock: `now` is the wall clock in epoch seconds.

    >>> import numpy as np
    >>> from okgd.detector import Channel
    >>> table = np.random.default_rng(0).normal(size=(700, 2))
    >>> table[600:, 1] += 9
    >>> monitor = Monitor("plant", GraphSettings(step="1s", warmup=300))
    >>> readings = Observations.of_table(np.arange(700) * SECOND, (Channel("a"), Channel("b")), table)
    >>> event = monitor.observe(readings).events[0]
    >>> event.kind, event.nodes[0].node
    ('raised', 'b')
    """

    def __init__(
        self, name: str, settings: GraphSettings, edges: Sequence[Edge] | None = None, *, keep_scores: bool = False
    ) -> None:
        self.name, self.settings = name, settings
        self._given_edges = None if edges is None else edge_list(edges)
        self._idle_timeout = parse_duration(settings.idle_timeout) / SECOND
        self.relearns = False
        """Whether the settings did not fit the snapshot that this monitor came from, so that it warms up again."""
        self._last_input_at: float | None = None
        self._last_step_at: float | None = None
        self._next_idle_check = 0.0
        self._event_counts: Counter[EventKind] = Counter()
        self._pending_events: list[AlarmEvent] = []
        self._latest = LatestChange()
        self._live: LivePath | None = None
        self._live_calls = 0
        self._assemble(Synchronizer(settings), Detector(self._given_edges, settings.detector()))
        self._scorer.keep_scores = keep_scores

    @property
    def edges(self) -> list[Edge]:
        """The graph in use, given or learned."""
        return self._scorer.detector.edges

    @property
    def field_count(self) -> int:
        """The number of fields of all nodes."""
        return len(self._synchronizer.index.sources)

    @property
    def time(self) -> float | None:
        """The time of the latest closed step, in epoch seconds."""
        return self._watermark.latest_time

    @property
    def mutes(self) -> list[Mute]:
        """The mutes that are in force or to come."""
        return list(self._scorer.mutes.all)

    def observe(self, observations: Observations, now: float = 0.0) -> Output:
        """Process observations, and the operators' requests among them."""
        output = Output()
        if self._live and (progress := self._live.observe(observations, output)):
            has_input, has_closed, is_valid = progress
            if output.events or not is_valid:
                self._finalize(output, now)
        else:
            has_input, has_closed = self._observe(observations, now, output)
        if has_input:
            self._last_input_at = now
        if has_closed:
            self._last_step_at = now
        self._next_idle_check = 0.0
        return output

    def timers(self, now: float) -> Timers:
        """Return the timers that a tick at `now` would use."""
        input_at, step_at = self._last_input_at, self._last_step_at
        return Timers(now if input_at is None else input_at, now if step_at is None else step_at)

    @property
    def next_timeout(self) -> float:
        """The wall-clock time before which `tick` does nothing, unless input comes."""
        input_at, step_at, watermark = self._last_input_at, self._last_step_at, self._watermark
        if input_at is None or step_at is None or self._pending_events or watermark.is_mostly_late:
            return -math.inf
        is_held_up = watermark.open_steps > watermark.rules["overdue_after"]
        idle_check = max(input_at + self._idle_timeout, self._next_idle_check)
        return min(idle_check, step_at + self._idle_timeout) if is_held_up else idle_check

    def tick(self, now: float, timers: Timers | None = None) -> Output:
        """Apply the idle timeout: close open steps, and report silent nodes. Call it only when no input is waiting.

        With the `timers` of an earlier tick, and after the same input, it repeats what that tick did.
        """
        output, watermark = Output(), self._watermark
        self._last_input_at, self._last_step_at = timers or self.timers(now)
        if timers:
            self._next_idle_check = 0.0
        if watermark.is_mostly_late and watermark.is_in_future(round(now * SECOND)):
            output.by_clock = True
            self._rebaseline(output, "since the graph's time had run ahead of the nodes' and the wall clock's")
        overdue = now - self._last_input_at - self._idle_timeout
        if is_idle := overdue >= 0 and now >= self._next_idle_check:
            self._next_idle_check = now + overdue / 20  # the longer a graph is quiet, the less it costs
            self._handle_idle(now, round(overdue * SECOND), output)
        if now - self._last_step_at >= self._idle_timeout and watermark.open_steps > watermark.rules["overdue_after"]:
            self._announce(self._scorer.liveness.announce_overdue(), output)
        return self._finalize(output, now) if is_idle or output.by_clock or self._pending_events else output

    def mute(self, mute: Mute, now: float = 0.0) -> Output:
        """Add a mute. This and the next three methods answer in their notes, or raise `Refused`."""
        return self._finalize(operator_requests.mute(self._scorer, mute), now)

    def unmute(self, nodes: tuple[str, ...], at: float, now: float = 0.0) -> Output:
        """End the mutes of some patterns, or all, at a time of the data."""
        return self._finalize(operator_requests.unmute(self._scorer, nodes, at), now)

    def accept(self, incident: str | None = None, now: float = 0.0) -> Output:
        """Have what an incident showed count as normal. Without an id, it is the open or else the latest one."""
        output = self._finalize(operator_requests.accept(self._scorer, incident), now)
        self._latest.on_accepted(incident)
        return output

    def undo_accept(self, incident: str | None = None, now: float = 0.0) -> Output:
        """Have an accepted pattern alarm again. Without an id, it is the one that was accepted last."""
        return self._finalize(operator_requests.undo_accept(self._scorer, incident), now)

    def open_chart(self) -> IncidentChart | None:
        """The chart of the open incident, up to the present."""
        drawing, incident_id = self._scorer.controls.drawing(), self._scorer.event_builder.incident_id
        return drawing and incident_chart(incident_id(drawing.opened), drawing, self._watermark.time_of)

    def view(self) -> GraphView:
        """The graph as people are shown it."""
        return view_of(self.status(), self._synchronizer, self._scorer, are_edges_learned=self._given_edges is None)

    def backdate(self, event: AlarmEvent, made_at: float) -> None:
        """Record that an event which this monitor has just given was first made earlier, before a restore."""
        self._latest.backdate(event, made_at)

    def finish(self) -> Output:
        """Close every open step, at the end of the input."""
        output = Output()
        self._watermark.finish()
        self._scorer.score(self._synchronizer.closed(output), output)
        return self._finalize(output, self._last_input_at or 0.0)

    def status(self, now: float = -math.inf) -> Status:
        """The graph as it is now."""
        return status_of(self.name, self._synchronizer, self._scorer, self._latest, self._event_counts, now)

    def snapshot(self) -> bytes:
        """Return the state, from which `restore` continues exactly as this monitor would."""
        return pack(
            {
                "graph": self.name,
                "settings": stored_settings.dump(self.settings),
                "fingerprint": fingerprint(stored_settings.dump(self.settings), self._given_edges),
                "synchronizer": self._synchronizer.state(),
                "scorer": self._scorer.state(),
                "detector": self._scorer.detector.state(),
                "untold": [event.to_json() for event in self._pending_events],
                "last_change": self._latest.event and self._latest.event.to_json(),
                "last_change_at": self._latest.made_at,
            }
        )

    @classmethod
    def restore(
        cls, data: bytes, name: str, settings: GraphSettings, edges: Sequence[Edge] | None = None
    ) -> tuple[Self, list[str]]:
        """Continue from a snapshot, keeping all state that fits the settings. The notes say what has changed."""
        state, monitor = unpack(data), cls(name, settings, edges)
        try:
            if state["graph"] != name:
                raise CorruptSnapshot(f"the snapshot is of the graph {quoted(state['graph'])}, not of {quoted(name)}")
            return monitor, monitor._load(state)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise CorruptSnapshot(f"the snapshot lacks a part or has a wrong one: {error!r}") from error

    def _announce(self, changes: list[LivenessChange], output: Output) -> None:
        output.events += self._scorer.silences.events(changes)
        output.by_clock |= bool(changes)

    def _assemble(self, synchronizer: Synchronizer, detector: Detector, state: State | None = None) -> None:
        self._synchronizer, self._watermark = synchronizer, synchronizer.watermark
        self._scorer = Scorer(self.name, synchronizer, detector, state)
        listed, rules = {node for edge in self._given_edges or () for node in edge[:2]}, synchronizer.index.rules
        self._scorer.liveness.expect({node for node in listed if not rules.may_be_absent(node)} if rules else listed)

    def _load(self, state: State) -> list[str]:
        settings, old = self.settings, stored_settings.load(state["settings"])
        self._pending_events = [AlarmEvent.model_validate_json(event) for event in state["untold"]]
        change = state["last_change"] and AlarmEvent.model_validate_json(state["last_change"])
        self._latest = LatestChange(change, state["last_change_at"])
        same_step, fresh = old.step_ns == settings.step_ns, (self._synchronizer, self._scorer.detector)
        detector = Detector.restore(state["detector"])
        self._assemble(Synchronizer(settings if same_step else old, state["synchronizer"]), detector, state["scorer"])
        if state["fingerprint"] == fingerprint(stored_settings.dump(self.settings), self._given_edges):
            detector.configure(settings.detector())  # an earlier release stored fewer of the detector's settings
            return []
        if same_step and (old.profile, old.paper) == (settings.profile, settings.paper):
            changed = [name for name in stored_settings.dump(old) if getattr(old, name) != getattr(settings, name)]
            changed += ["edges"] * (fingerprint(state["detector"]["edges"]) != fingerprint(self._given_edges))
            detector.configure(settings.detector())
            detector.set_graph(self._given_edges)
            self._scorer.apply_changed_rules()
            return [f"Changed since the snapshot: {', '.join(changed)}. What was learned is kept."] if changed else []
        self.relearns, mutes = True, self._scorer.mutes.all
        self._scorer.tell(detector.rebaseline(), closing := Output())
        self._pending_events += closing.events
        if same_step:
            self._assemble(self._synchronizer, fresh[1], state["scorer"])
            return ["The profile or its settings have changed since the snapshot, so the graph warms up again."]
        self._assemble(*fresh)
        self._scorer.mutes.all = mutes
        return [f"The step has changed from {old.step} to {settings.step}, so the graph warms up again."]

    def _handle_idle(self, now: float, overdue: int, output: Output) -> None:
        """Deal with a graph whose idle timeout ran out `overdue` nanoseconds ago."""
        watermark, clock, lateness = self._watermark, self._watermark.clock, self.settings.lateness_ns
        wall, missed, accepted = (
            round(now * SECOND),
            (overdue - lateness) // watermark.length,
            watermark.count["accepted"],
        )
        # A step stays open until the wall clock has passed it by the lateness, or that long has gone by in silence.
        output.by_clock |= watermark.advance_idle(wall, -NEVER if missed > 0 else wall - lateness)
        self._scorer.score(self._synchronizer.closed(output), output)
        if watermark.count["accepted"] > accepted and clock["newest"] >= clock["first_open"]:
            self._last_input_at, self._next_idle_check = (
                now,
                0.0,
            )  # held readings were let in, and the rest of their step may follow
        elif clock["rows"] and clock["started"] and missed > 0:
            self._announce(self._scorer.liveness.anticipate_silence(int(clock["first_open"]) + missed), output)
            if self._scorer.silences.next_due < (reached := int(clock["first_open"]) + missed):
                output.events += self._scorer.silences.outlasting(reached - 1)
                output.by_clock = True

    def _observe(self, observations: Observations, now: float, output: Output) -> tuple[bool, bool]:
        """Take the general path. Return whether there was input that counts, and whether a step closed."""
        watermark, synchronizer = self._watermark, self._synchronizer
        accepted, first_open = watermark.progress
        for record, request in observations.requests:
            before = observations.records < record
            self._score(observations.take(before), now, output)
            output.add(self._obey(request, now))
            observations = observations.take(~before)
        self._score(observations, now, output)
        is_live = len(observations.times) <= len(synchronizer.index.columns) and watermark.clock["started"]
        self._live_calls = self._live_calls + 1 if is_live else 0
        if self._live_calls >= _LIVE_AFTER and LivePath.is_possible(synchronizer, self._scorer):
            self._live, self._live_calls = LivePath(synchronizer, self._scorer), 0
        return watermark.progress[0] > accepted or not watermark.clock["started"], watermark.progress[1] > first_open

    def _score(self, readings: Observations, now: float, output: Output) -> None:
        first = len(output.events)
        self._scorer.score(self._synchronizer.add(readings, output), output)
        self._finalize(output, now, first)

    def _obey(self, request: Request, now: float) -> Output:
        """Carry out a request or refuse it, and reply."""
        try:
            match request:
                case MuteRequest():
                    output = self.mute(_mute_of(request, self.time), now)
                case UnmuteRequest():
                    output = self.unmute(request.nodes, request.at, now)
                case AcceptRequest():
                    output = (self.undo_accept if request.undo else self.accept)(request.incident, now)
                case Rebaseline():
                    self._rebaseline(output := Output(), "on request")
                    self._finalize(output, now)
                    self._latest.on_accepted()
        except Refused as refusal:
            note = f"Refused a request to {request.control}: {refusal}."
            return Output(notes=[note], replies=[Reply(request, False, str(refusal))])
        output.replies.append(Reply(request, True, " ".join(output.notes)))
        return output

    def _rebaseline(self, output: Output, why: str) -> None:
        if mostly_late := self._watermark.is_mostly_late:
            self._watermark.finish()
            self._scorer.score(self._synchronizer.closed(output), output)
        self._scorer.tell(self._scorer.detector.rebaseline(), output)
        output.notes.append(f"Accepted the present as normal, {why}.")
        if mostly_late:
            self._watermark.restart()
            output.notes.append("Most readings were late, so the graph's time starts afresh from the next ones.")

    def _finalize(self, output: Output, now: float, first: int = 0) -> Output:
        """End a call that has changed the state, and so the live path.

        Put any events left from a restore before the output's own, and count all from the `first` on.
        """
        self._live = None
        if self._pending_events:
            output.events[:0], self._pending_events = self._pending_events, []
        for event in output.events[first:]:
            self._event_counts[event.kind] += 1
            self._latest.take(event, now)
        return output


def _mute_of(request: MuteRequest, reached: float | None) -> Mute:
    """Return the mute that a request asks for. If the data's clock is ahead, one `at_once` keeps its length."""
    if not request.at_once or reached is None:
        return Mute(request.start, request.end, request.nodes)
    return Mute(reached, request.end + max(reached - request.start, 0.0), request.nodes)
