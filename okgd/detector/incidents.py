"""The open incident, and the alarms that tell of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.incident_log import IncidentLog
from okgd.detector.profile import Finding, Named
from okgd.detector.results import Alarm, Chart, Suspect

MOST_NAMED = 25


class Drawing(NamedTuple):
    """An incident's chart, with its number among the detector's incidents and its highest score so far."""

    opened: int
    number: int
    peak: float
    peak_step: int
    chart: Chart | None


class MonitoredAlarm(Alarm):
    """An alarm, with what only a monitor asks for."""

    muted: bool
    drawing: Drawing


class Incidents:
    """At most one incident is open. Its closing event names every node that it involved."""

    def __init__(self, log: IncidentLog) -> None:
        self.log = log
        self.opened: int | None = None
        self._named: list[Named] = []
        self._onset = self._count = self._peak_step = 0
        self._peak = 0.0

    def follow(self, steps: Ints, scores: Floats) -> None:
        """Take the scores of some steps, for the peak of the open incident."""
        if (highest := float(np.fmax.reduce(scores))) > self._peak:
            self._peak, self._peak_step = highest, int(steps[(scores == highest).argmax()])

    def drawing(self, chart: Chart | None) -> Drawing:
        """The open incident, with a chart of it."""
        assert self.opened is not None
        return Drawing(self.opened, self._count - 1, _finite(self._peak), self._peak_step, chart)

    def tell(self, finding: Finding, step: int, score: float, threshold: float) -> list[Alarm]:
        """Return the alarm that a profile's finding calls for, if any."""
        if self.opened is None:
            self.opened, self._onset, self._named = step, finding.onset, []
            self._count, self._peak, self._peak_step = self._count + 1, _finite(score), step
        nodes, onset = list(finding.nodes[:MOST_NAMED]), finding.onset
        if closes := finding.kind in ("resolved", "rebaselined"):
            learned = {each.node: each.reason for each in nodes}
            nodes = [each._replace(reason=learned.get(each.node, each.reason)) for each in self._named]
            nodes, onset = sorted(nodes, key=lambda each: -each.score), self._onset
        known = {each.node for each in self._named}
        self._named = (self._named + [each for each in nodes if each.node not in known])[:MOST_NAMED]
        if finding.kind == "joined":
            return []
        total = sum(each.score for each in nodes) or 1.0
        suspects = tuple(_suspect(each, total) for each in nodes)
        alarm = MonitoredAlarm(finding.kind, step, onset, self.opened, _finite(score), _finite(threshold), suspects)
        alarm.severity, alarm.like, alarm.muted = finding.severity, self.log.like(finding.changes), finding.muted
        alarm.drawing = self.drawing(finding.chart)
        if closes:
            self.log.add(self.opened, finding.changes)
            self.opened, self._named = None, []
        return [alarm]

    def state(self) -> dict[str, Any]:
        """Return plain JSON values for `load`."""
        named = [[*each[:-1], each.expected and list(each.expected)] for each in self._named]
        return {"opened": self.opened, "onset": self._onset, "named": named} | {
            "count": self._count,
            "peak": [self._peak, self._peak_step],
            "log": self.log.state(),
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`. That of version 0.1.0 has only the first three keys."""
        self.opened, self._onset = state["opened"], state["onset"]
        named = [Named(*each[: len(Named._fields)]) for each in state["named"]]
        self._named = [each._replace(expected=each.expected and (each.expected[0], each.expected[1])) for each in named]
        self._count = state.get("count", int(self.opened is not None))
        self._peak, self._peak_step = state.get("peak", (0.0, self.opened or 0))
        if "log" in state:
            self.log.load(state["log"])


def _suspect(named: Named, total: float) -> Suspect:
    suspect = Suspect(named.node, float(named.score), float(named.score / total), named.reason)
    suspect.field, suspect.value, suspect.expected = named.field, named.value, named.expected
    return suspect


def _finite(value: float) -> float:
    return float(value) if math.isfinite(value) else 0.0
