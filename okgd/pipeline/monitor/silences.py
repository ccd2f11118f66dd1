"""Applies rules and mutes to the news of nodes that stop or start sending."""

from collections.abc import Iterable

from okgd.detector.policy import AFTER_MUTE, matches_any
from okgd.pipeline.events import AlarmEvent, Severity
from okgd.pipeline.feeds.observations import Source
from okgd.pipeline.incident import SEVERITIES
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.event_builder import EventBuilder
from okgd.pipeline.monitor.liveness import LivenessChange
from okgd.pipeline.monitor.mutes import Mutes
from okgd.pipeline.monitor.state_tables import NEVER


class Silences:
    """A silence that began in a mute is told again if it outlasts the mute. `due` has the step for each such node."""

    def __init__(self, index: ColumnIndex, mutes: Mutes, builder: EventBuilder, due: dict[str, int]) -> None:
        self._index, self._mutes, self._builder, self.due = index, mutes, builder, due

    @property
    def next_due(self) -> int:
        """The first step at which a silence may have to be told again."""
        return min(self.due.values(), default=-NEVER)

    def events(self, changes: Iterable[LivenessChange]) -> list[AlarmEvent]:
        """Build the events for changes in liveness. Muted nodes get one of their own, and interchangeable ones none."""
        events = []
        for change in changes:
            patterns, turn = self._mutes.at(change.step)
            nodes = [each for each in change.nodes if not self._index.node(each[0])["is_interchangeable"]]
            muted = {node for node, _ in nodes if matches_any([node], patterns)}
            for node, _ in nodes:
                self.due.pop(node, None)
            if change.kind == "silent":
                self.due |= dict.fromkeys(sorted(muted), turn + AFTER_MUTE)
            for is_muted in False, True:
                if part := [each for each in nodes if (each[0] in muted) == is_muted]:
                    severity = self._severity([node for node, _ in part]) if change.kind == "silent" else "info"
                    events.append(self._builder.from_liveness(change._replace(nodes=part), severity, muted=is_muted))
        return events

    def outlasting(self, step: int) -> list[AlarmEvent]:
        """Tell of the nodes that are still silent at a step, though their mute is over."""
        events = []
        while (due := self.next_due) <= step:
            patterns, turn = self._mutes.at(due)
            nodes = sorted(node for node, when in self.due.items() if when == due)
            silent = [node for node in nodes if self._index.has_node(node) and self._index.node(node)["silent"]]
            self.due = {node: when for node, when in self.due.items() if when != due}
            self.due |= {node: turn + AFTER_MUTE for node in silent if matches_any([node], patterns)}
            told = [(node, max(int(self._index.node(node)["last_step"]) + 1, 0)) for node in silent]
            events += self.events([LivenessChange("silent", due, [each for each in told if each[0] not in self.due])])
        return events

    def follow_mutes(self, step: int) -> None:
        """After the mutes have changed at a step: work out anew when each muted silence is due."""
        patterns, turn = self._mutes.at(step)
        for node, when in self.due.items():
            self.due[node] = turn + AFTER_MUTE if matches_any([node], patterns) else min(when, step + AFTER_MUTE)

    def silent(self, step: int) -> tuple[list[str], int]:
        """The silent nodes, and how many of them raise no alert at a step."""
        nodes, patterns = self._index.nodes, self._mutes.at(step)[0] if self._mutes.all else ()
        numbers = ((nodes["silent"] > 0) & (nodes["is_interchangeable"] == 0)).nonzero()[0]
        names = [self._index.names[number] for number in numbers.tolist()]
        return names, sum(name in self.due or matches_any([name], patterns) for name in names)

    def _severity(self, nodes: list[str]) -> Severity:
        """A warning, unless the rules for all of a node say otherwise."""
        said: list[Severity] = [self._index.rules.said([Source(node)]).get("severity", "warning") for node in nodes]
        return max(said, key=SEVERITIES.index)
