"""Runs closed steps through liveness tracking and the detector, and collects the resulting alarm events."""

from itertools import compress
from typing import cast

import numpy as np

from okgd.detector import Alarm, Channel, Detector
from okgd.detector.arrays import Floats, Ints, State
from okgd.detector.incidents import MonitoredAlarm
from okgd.detector.policy import matches_any
from okgd.pipeline.feeds import series
from okgd.pipeline.limits import ONE_OFF_NODES
from okgd.pipeline.monitor.channel_map import ChannelMap
from okgd.pipeline.monitor.charting import incident_chart
from okgd.pipeline.monitor.event_builder import EventBuilder
from okgd.pipeline.monitor.histogram_means import HistogramMeans
from okgd.pipeline.monitor.liveness import LivenessTracker
from okgd.pipeline.monitor.mutes import Mutes
from okgd.pipeline.monitor.output import Output, Scored
from okgd.pipeline.monitor.quoted_numbers import convert_quoted_numbers
from okgd.pipeline.monitor.released_channels import adopt_channels
from okgd.pipeline.monitor.silences import Silences
from okgd.pipeline.monitor.state_tables import NEVER
from okgd.pipeline.monitor.synchronizer import ClosedSteps, Synchronizer
from okgd.pipeline.monitor.topic_hint import TopicHint
from okgd.pipeline.wording import listed

PRUNE_EVERY = 1024


class Scorer:
    """The second half of a monitor: it takes the synchronizer's closed steps."""

    def __init__(self, graph: str, synchronizer: Synchronizer, detector: Detector, state: State | None = None) -> None:
        self._synchronizer, self._watermark, self.detector = synchronizer, synchronizer.watermark, detector
        self.channels = ChannelMap(synchronizer.index, synchronizer.texts)
        if state and "channels" in state:
            self.channels.load(state["channels"])
        elif state:
            heirs = adopt_channels(synchronizer.index, state["shared"], int(self._watermark.clock["first_open"]))
            self.channels.name(heirs.values())
            detector.rename({channel: self.channels.of(column) for channel, column in heirs.items()})
        self.controls, stored = detector.controls(), state or {}
        self.controls.attach(self.channels.rule_of)
        self._histograms, self._topic_hint = HistogramMeans(synchronizer.index), TopicHint()
        self.liveness = LivenessTracker(synchronizer.index, self._watermark)
        self.event_builder = EventBuilder(graph, self._watermark.time_of, stored.get("incidents", ()))
        self.mutes = Mutes(self._watermark, stored.get("mutes", []))
        self.silences = Silences(synchronizer.index, self.mutes, self.event_builder, stored.get("muted_silences", {}))
        self._muted: tuple[tuple[str, ...], tuple[Channel, ...]] | None = None
        self.keep_scores = self._has_noted_one_offs = False
        self._is_warmed_up = detector.progress >= 1

    @property
    def is_plain(self) -> bool:
        """Whether a closed step needs only its liveness tracked, and its columns put in order, to be detected on."""
        index = self._synchronizer.index
        if not self._is_warmed_up or index.has_text or self.keep_scores or self.mutes.all or self.silences.due:
            return False
        is_unmuted = self._muted is not None and not self._muted[0]
        is_converted = self._histograms.has_sums or bool(index.rules and index.columns["is_ignored"].any())
        return is_unmuted and not is_converted and self.channels.merges_nothing

    def state(self) -> State:
        """Return the state for a snapshot, without the detector's."""
        told = {"incidents": self.event_builder.state(), "mutes": self.mutes.all, "muted_silences": self.silences.due}
        return {"shared": []} | self.channels.state() | told

    def apply_changed_rules(self) -> None:
        """After a restore under other settings: drop what the rules now leave out, and tell the detector."""
        columns = self._synchronizer.index.columns
        if ignored := np.flatnonzero((columns["is_ignored"] > 0) & (columns["last_row"] > NEVER)).tolist():
            self._forget(ignored)
            self.liveness.forget(ignored)
        self.controls.apply_changed_rules()

    def follow_mutes(self) -> None:
        """Take note that the mutes have changed."""
        if self._watermark.clock["started"]:
            self.silences.follow_mutes(step := int(self._watermark.clock["first_open"]))
            self._mute(self.mutes.at(step)[0], self.detector.channels)

    def knows(self, pattern: str) -> bool:
        """Whether a pattern matches one of the graph's nodes or sources."""
        index = self._synchronizer.index
        return matches_any(index.names, [pattern]) or any(series.matches(each, [pattern]) for each in index.sources)

    def tell(self, alarms: list[Alarm], output: Output) -> None:
        """Add the events and the charts of the detector's alarms to an output."""
        for alarm in cast(list[MonitoredAlarm], alarms):
            output.events.append(event := self.event_builder.from_alarm(alarm))
            output.charts.append(incident_chart(event.incident or "", alarm.drawing, self._watermark.time_of))
        if alarms:
            self.event_builder.keep({*self.controls.remembered, *self.controls.accepted})

    def score(self, closed: ClosedSteps, output: Output) -> None:
        """Score closed steps."""
        rounds = int(self._watermark.clock["rows"]) // PRUNE_EVERY
        index, texts = self._synchronizer.index, self._synchronizer.texts
        for whole in closed:
            if index.rules:
                whole[1][:, np.flatnonzero(index.columns["is_ignored"])] = np.nan
            self._histograms.convert(whole[1])
            for steps, table, numeric in convert_quoted_numbers(index, texts, *whole):
                if numeric:
                    self._forget([column for column in numeric if index.columns["last_row"][column] > NEVER])
                self._score_rows(steps, table, output)
        if int(self._watermark.clock["rows"]) // PRUNE_EVERY > rounds:
            self._synchronizer.prune()

    def _score_rows(self, steps: Ints, table: Floats, output: Output) -> None:
        while len(steps):
            merged, named = self.channels.merge(table)
            if named:
                output.notes += self._topic_hint.notes(named)
            if (rows := self._score_until_change(steps[: len(merged)], merged, output)) == len(steps):
                return
            steps, table = steps[rows:], table[rows:]

    def _forget(self, columns: list[int]) -> list[Channel]:
        """Drop the channels of some columns, and return them."""
        channels = [self.channels.of(column) for column in columns]
        self.detector.forget(channels)
        self.channels.forget(channels)
        self._synchronizer.index.columns["last_row"][columns] = NEVER
        return channels

    def _score_until_change(self, steps: Ints, table: Floats, output: Output) -> int:
        """Score rows up to the first at which liveness changes, and return the number of rows scored."""
        patterns: tuple[str, ...] = ()
        if self.mutes.all or self.silences.due:
            output.events += self.silences.outlasting(int(steps[0]) - 1)
            patterns, turn = self.mutes.at(int(steps[0]))
            steps = steps[: np.searchsorted(steps, min(turn, self.silences.next_due + 1))]
        rows, changed = self.liveness.update(steps, table)
        self.score_tracked(steps[:rows], table[:rows], changed, output, patterns)
        return rows

    def score_tracked(
        self, steps: Ints, table: Floats, changed: bool, output: Output, patterns: tuple[str, ...] = ()
    ) -> None:
        """Score rows whose liveness is tracked, and may have `changed` at the last. The `patterns` are muted."""
        count = self._watermark.count
        liveness_changes, stale = self.liveness.changes_at(int(steps[-1])) if changed else ([], [])
        if count["joined"]:
            count["joined"] = 0
            self.channels.invalidate()
        block = self.channels.block(steps, table)
        self._mute(patterns, block.channels)
        results = self.detector.update_many(block, node_scores=self.keep_scores)
        if liveness_changes or results.alarms:
            first = len(output.events)
            output.events += self.silences.events(liveness_changes)
            self.tell(results.alarms, output)
            output.events[first:] = sorted(output.events[first:], key=lambda event: event.step)
        if self.mutes.all:
            self.mutes.expire(int(steps[-1]))
        if self.keep_scores:
            output.scored.append(
                Scored(self._watermark.time_of(0) + block.steps * self._watermark.length, block, results)
            )
        if not self._is_warmed_up and self.detector.progress >= 1:
            self._is_warmed_up = True
            if infrequent_nodes := self.liveness.infrequent_nodes():
                late = f"{listed(infrequent_nodes, 10)} reported seldom or never, and will need longer"
                output.notes.append(f"The warm-up is over, but {late}.")
            if unmatched := self._synchronizer.index.rules.unmatched:
                output.notes.append(f"These rules match nothing so far: {listed(unmatched, 10)}.")
        if count["deferred"] and not self._has_noted_one_offs and (deferred := self.liveness.deferred_nodes()):
            self._has_noted_one_offs = True
            output.notes.append(
                f"Over {ONE_OFF_NODES:,} nodes have reported only once, and new names keep coming, such as "
                f"{listed(deferred, 3)}. A new node is now watched from its second step. Name nodes by something that "
                "lasts, not by a request's id or a time."
            )
        if stale:
            index = self._synchronizer.index
            labels = sorted(c.label for c in self._forget(stale) if not index.node(c.node)["is_interchangeable"])
            self.liveness.forget(stale)
            if labels:
                output.notes.append(f"Dropped {listed(labels)}, with no reading for a long time.")

    def _mute(self, patterns: tuple[str, ...], channels: tuple[Channel, ...]) -> None:
        """Have the detector mute the channels that match, if they or the patterns have changed."""
        if self._muted is None or self._muted[0] != patterns or (patterns and self._muted[1] is not channels):
            sources = map(self.channels.sources_of, channels if patterns else ())
            matching = [any(series.matches(source, patterns) for source in each) for each in sources]
            self.controls.mute(set(compress(channels, matching)))
            self._muted = patterns, channels
