"""Keeps the worst incidents of a replay, and what is drawn of them."""

from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from okgd.detector import Results
from okgd.detector.arrays import Flags
from okgd.pipeline.events import AlarmEvent, Severity
from okgd.pipeline.incident import SEVERITIES, Incident
from okgd.pipeline.monitor.views import IncidentChart
from okgd.pipeline.report.raw_readings import RawDetail

MAX_DRAWN = 100
_MAX_INCIDENTS, _MAX_SILENCES = 1000, 50


@dataclass
class ListedIncident:
    """An incident with its number in time order, its highest score, and each node's highest while it was open."""

    number: int
    incident: Incident
    peak: float
    is_drawn: bool = True
    chart: IncidentChart | None = None
    node_scores: dict[str, float] = field(default_factory=dict)
    raw: RawDetail = field(default_factory=RawDetail)

    def add_scores(self, results: Results, rows: Flags) -> None:
        """Take in the scores of some steps at which it was open."""
        self.peak = float(np.fmax.reduce(results.scores[rows], initial=self.peak))
        if results.node_scores is not None:
            before = [self.node_scores.get(node, np.nan) for node in results.nodes]
            highest = np.fmax(np.fmax.reduce(results.node_scores[rows]), before)
            self.node_scores.update(zip(results.nodes, highest.tolist(), strict=True))


class IncidentList:
    """Counts every incident. It keeps the worst, the open one, and the latest `silent` and `recovered` events."""

    def __init__(self) -> None:
        self.count = 0
        self.open: ListedIncident | None = None
        self.silences: deque[AlarmEvent] = deque(maxlen=_MAX_SILENCES)
        self._kept: dict[str, ListedIncident] = {}
        self._closed: Counter[Severity] = Counter()
        self._is_trimmed = True

    def add(self, event: AlarmEvent) -> ListedIncident | None:
        """Take in the next event, and return its incident."""
        if event.incident is None:
            self.silences.append(event)
            return None
        if listed := self._kept.get(event.incident):
            listed.incident = listed.incident.with_event(event)
        else:
            self.count += 1
            listed = self._kept[event.incident] = ListedIncident(
                self.count, Incident(event.incident, (event,)), event.score
            )
        self.open = None if listed.incident.closing else listed
        if not self.open:
            self._closed[listed.incident.severity] += 1
            self._is_trimmed = False
        return listed

    def set_chart(self, chart: IncidentChart) -> None:
        if listed := self._kept.get(chart.incident):
            listed.chart = chart

    def trim(self) -> None:
        """Forget the pictures of the closed incidents that are not among the worst, and the least of them wholly."""
        if self._is_trimmed:
            return
        closed = [listed for listed in self.worst_first() if listed is not self.open]
        for listed in closed[MAX_DRAWN:]:
            listed.is_drawn, listed.chart, listed.node_scores, listed.raw = False, None, {}, RawDetail()
        for listed in closed[_MAX_INCIDENTS:]:
            del self._kept[listed.incident.id]
        self._is_trimmed = True

    def worst_first(self) -> list[ListedIncident]:
        """By severity, and then by peak."""
        return sorted(self._kept.values(), key=lambda each: (-SEVERITIES.index(each.incident.severity), -each.peak))

    def by_severity(self) -> list[tuple[Severity, int]]:
        """How many there are of each severity that occurs, the worst first."""
        counts = self._closed + Counter([self.open.incident.severity] if self.open else [])
        return [(severity, counts[severity]) for severity in reversed(SEVERITIES) if counts[severity]]
