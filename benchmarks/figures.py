"""The figures by which alarms are judged against the labels of recordings."""

from collections.abc import Iterable, Sequence
from statistics import mean
from typing import NamedTuple

import numpy as np

from benchmarks.cases import Event, Labels
from okgd.detector import Alarm
from okgd.pipeline.incident import SEVERITIES

Run = tuple[Labels, Sequence[Alarm]]

FEWEST_EVENTS = 5

_TOLD = "raised", "updated"
_NAB_WINDOW, _NAB_FALSE_ALARM = 60, 0.11


class Figures(NamedTuple):
    """The pooled result of a suite's cases. `blamed` says, where nodes are labelled, if the top node was one."""

    events: int
    told: int
    delays: list[int]
    blamed: list[bool]

    @property
    def false_incidents(self) -> int:
        """Alarms that found no event: a repeated `raised`, or an `updated` outside every event."""
        return self.told - len(self.delays)

    @property
    def f1(self) -> float:
        """Twice the events found, over the events and the alarms told."""
        return 2 * len(self.delays) / max(self.events + self.told, 1)


def figures_of(runs: Sequence[Run]) -> Figures:
    """Match each case's incidents with its events, and pool them."""
    pairs = [pair for labels, alarms in runs for pair in _matches(labels, alarms)]
    return Figures(
        events=sum(len(labels.events) for labels, _ in runs),
        told=len(pairs) + sum(_needless(labels, alarms) for labels, alarms in runs),
        delays=[alarm.step - event.start for event, alarm in pairs],
        blamed=[alarm.nodes[0].node in event.nodes for event, alarm in pairs if event.nodes and alarm.nodes],
    )


def mean_f1(suites: Iterable[Figures]) -> float:
    """The mean over the suites that have enough events for one alarm not to move them far, if any has."""
    suites = list(suites)
    return mean(suite.f1 for suite in [suite for suite in suites if suite.events >= FEWEST_EVENTS] or suites)


class Grade(NamedTuple):
    """The incidents that reached one severity and no higher, against the labels."""

    incidents: int
    labelled: int
    """Those with a `raised` or `updated` within a labelled event,"""
    labelled_when_graded: int
    """and those for which that is true of the very alarm that first had this severity."""
    events: int
    """The labelled events that have such an alarm of these incidents, at this severity."""


def grade_of(runs: Sequence[Run], severity: str) -> Grade:
    """Pool the incidents of one severity."""
    incidents = labelled = when_graded = events = 0
    for labels, alarms in runs:
        spans, told = [_margins(labels, e) for e in labels.events], [a for a in alarms if a.kind in _TOLD]
        graded = {alarm.opened for alarm in alarms if alarm.severity == severity}
        graded -= {alarm.opened for alarm in alarms if SEVERITIES.index(alarm.severity) > SEVERITIES.index(severity)}
        at_grade = [alarm for alarm in told if alarm.opened in graded and alarm.severity == severity]
        firsts = {alarm.opened: alarm.step for alarm in reversed(at_grade)}
        incidents += len(graded)
        labelled += len({a.opened for a in told if a.opened in graded and any(a.step in span for span in spans)})
        when_graded += sum(any(step in span for span in spans) for step in firsts.values())
        events += sum(any(alarm.step in span for alarm in at_grade) for span in spans)
    return Grade(incidents, labelled, when_graded, events)


def _margins(labels: Labels, event: Event) -> range:
    return range(event.start - labels.early, event.end + labels.tolerance + 1)


def _needless(labels: Labels, alarms: Sequence[Alarm]) -> int:
    found, spans = [alarm for _, alarm in _matches(labels, alarms)], [_margins(labels, e) for e in labels.events]
    return sum(
        alarm.kind == "raised" or (alarm.kind == "updated" and not any(alarm.step in span for span in spans))
        for alarm in alarms
        if alarm not in found
    )


def _matches(labels: Labels, alarms: Sequence[Alarm]) -> list[tuple[Event, Alarm]]:
    """Give each event, in order, the first `raised` or `updated` alarm within its margins that is not yet taken."""
    taken: dict[int, tuple[Event, Alarm]] = {}
    for event in labels.events:
        for place, alarm in enumerate(alarms):
            if alarm.kind in _TOLD and alarm.step in _margins(labels, event) and place not in taken:
                taken[place] = event, alarm
                break
    return list(taken.values())


def batadal(labels: Labels, alarms: Sequence[Alarm]) -> float:
    """The score of the BATADAL competition (Taormina et al., 2018): the mean of promptness and balanced accuracy."""
    flagged, attacked = np.zeros((2, labels.rows), bool)
    for alarm in alarms:
        if alarm.kind != "updated":
            flagged[alarm.step :] = alarm.kind == "raised"
    promptness = []
    for event in labels.events:
        attacked[event.start : event.end + 1] = True
        during = flagged[event.start : event.end + 1]
        promptness.append(1 - during.argmax() / len(during) if during.any() else 0.0)
    quiet = ~flagged[labels.warmup :][~attacked[labels.warmup :]]
    return float(mean(promptness) + (flagged[attacked].mean() + quiet.mean()) / 2) / 2


def nab(runs: Sequence[Run]) -> float:
    """The standard NAB profile as SKAB applies it: 0 for silence, and 100 for a mark at each change point alone."""
    gains, false_marks = [], 0
    for labels, alarms in runs:
        marks = np.array([alarm.step for alarm in alarms if alarm.kind != "rebaselined"], int)
        explained = np.zeros(len(marks), bool)
        for start, following in zip(labels.changepoints, [*labels.changepoints[1:], np.inf], strict=False):
            width = min(_NAB_WINDOW, following - 1 - start)
            inside = (marks >= start) & (marks <= start + width)
            explained |= inside
            gains.append(_nab_gain((marks[inside].min() - start) / max(width, 1)) if inside.any() else -1.0)
        false_marks += np.count_nonzero(~explained)
    return float(50 * (1 + (sum(gains) - _NAB_FALSE_ALARM * false_marks) / len(gains)))


def _nab_gain(lateness: float) -> float:
    """Falls along a tanh from 1 at the start of the window to the cost of a false alarm at its end."""
    fallen = (1 + np.tanh(np.pi * (lateness - 0.5)) / np.tanh(np.pi / 2)) / 2
    return float(1 - (1 + _NAB_FALSE_ALARM) * fallen)
