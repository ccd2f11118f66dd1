"""Replays a recording at one sensitivity, and compares the incidents of several."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from okgd.pipeline.events import Severity, utc_datetime
from okgd.pipeline.incident import Incident
from okgd.pipeline.monitor import Output
from okgd.pipeline.settings import GraphSettings

_LADDER = (10**3, 10**4, 10**5, 10**6, 10**7, 10**9, 10**12)  # in steps
_FEWEST_STEPS = 10  # the least that `false_alarm_every` may be


class Told(NamedTuple):
    """One incident of a trial. An open one ends with the recording."""

    onset: datetime
    raised: datetime
    end: datetime
    severity: Severity
    nodes: tuple[str, ...]


class Trial(NamedTuple):
    """The incidents at one sensitivity. `watched` is the seconds from the end of the warm-up to the last step."""

    false_alarm_every: int | str
    steps: int
    """`false_alarm_every`, in steps."""
    watched: float
    incidents: list[Told]

    @property
    def every(self) -> float | None:
        """The mean seconds between incidents."""
        return self.watched / len(self.incidents) if self.incidents else None

    @property
    def open_share(self) -> float:
        """The share of the time for which an incident was open."""
        return sum((told.end - told.raised).total_seconds() for told in self.incidents) / self.watched

    def of_severity(self, severity: Severity) -> int:
        return sum(told.severity == severity for told in self.incidents)

    def leading_nodes(self) -> list[tuple[str, int]]:
        """The nodes that are the first suspect of the most incidents."""
        return Counter(node for told in self.incidents for node in told.nodes[:1]).most_common(5)

    def tells(self, other: Told) -> bool:
        """Whether it has an incident at the same time as another trial's, and with a node in common."""
        first = bisect_left(self.incidents, other.onset, key=lambda told: told.end)
        overlapping = takewhile(lambda told: told.onset <= other.end, islice(self.incidents, first, None))
        return any(not set(told.nodes).isdisjoint(other.nodes) for told in overlapping)


class Change(NamedTuple):
    """An incident as the least sensitive trial told it, and whether each trial tells it."""

    told: Told
    by_trial: list[bool]


def sensitivities(settings: GraphSettings, wanted: str | None) -> list[int | str]:
    """The values of `false_alarm_every` to try, the most sensitive first. The present one is among them."""
    spans = [*_LADDER, *([wanted] if wanted else []), settings.false_alarm_every]
    by_steps = {settings.steps(span): span for span in spans}
    return [by_steps[steps] for steps in sorted(by_steps) if steps >= _FEWEST_STEPS]


def collect(outputs: Iterable[Output], settings: GraphSettings) -> Trial:
    """Sum up the outputs of a monitor that keeps its scores."""
    incidents: dict[str, Incident] = {}
    first, last = None, 0
    for output in outputs:
        for event in output.events:
            if event.incident:
                known = incidents.get(event.incident)
                incidents[event.incident] = known.with_event(event) if known else Incident(event.incident, (event,))
        for times, _, results in output.scored:
            if len(scored := times[~np.isnan(results.scores)]):
                first, last = int(scored[0]) if first is None else first, int(scored[-1])
    told = [
        Told(
            incident.onset,
            incident.events[0].time,
            incident.closing.time if incident.closing else utc_datetime(last),
            incident.severity,
            tuple(suspect.node for suspect in incident.suspects),
        )
        for incident in incidents.values()
    ]
    watched = 0.0 if first is None else (last - first + settings.step_ns) / 1e9
    return Trial(settings.false_alarm_every, settings.steps(settings.false_alarm_every), watched, told)


def changes(trials: Sequence[Trial]) -> list[Change]:
    """Every incident once, in time order, given the trials from the most sensitive to the least."""
    found = []
    for place, trial in enumerate(trials):
        for told in trial.incidents:
            by_trial = [other is trial or other.tells(told) for other in trials]
            if not any(by_trial[place + 1 :]):
                found.append(Change(told, by_trial))
    return sorted(found)
