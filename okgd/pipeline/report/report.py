"""`Report`: collects a replay's output as it runs, and writes the HTML file at the end."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from okgd.detector.graph import Edge
from okgd.pipeline.errors import InputError
from okgd.pipeline.monitor import Output, Scored
from okgd.pipeline.monitor.views import IncidentChart
from okgd.pipeline.report.downsampling import DownsampledScores
from okgd.pipeline.report.incident_list import IncidentList, ListedIncident
from okgd.pipeline.report.raw_readings import RawReadings
from okgd.pipeline.report.step_times import StepTimes
from okgd.pipeline.wording import install_extra


class Report:
    """One self-contained HTML file. The memory it takes does not grow with the length of the replay.

    Make it before the replay starts, so that a report that cannot be written is known at once.
    """

    def __init__(self, path: Path, title: str) -> None:
        if find_spec("matplotlib") is None:
            raise InputError(f"a report needs matplotlib; {install_extra('report')}")
        self._path, self._title = path, title
        self._downsampled, self._incidents, self._raw = DownsampledScores(), IncidentList(), RawReadings()
        self._first: tuple[int, int] | None = None
        self._step_times = StepTimes(0, 10**9)
        existed = path.exists()
        self._save("", "a")
        if not existed:
            path.unlink()

    def add(self, output: Output) -> None:
        """Take in the output of a monitor that keeps its scores."""
        touched = [self._incidents.open] if self._incidents.open else []
        for event in output.events:
            listed = self._incidents.add(event)
            if listed and event.kind == "raised":
                touched.append(listed)
            if listed and not listed.incident.closing:
                self._raw.watch(event, listed.raw)
        for chart in output.charts:
            self._incidents.set_chart(chart)
        for scored in output.scored:
            if len(scored.times):
                self._add(scored)
                for listed in touched:
                    self._follow(listed, scored)
        self._incidents.trim()

    def write(self, edges: Iterable[Edge], open_chart: IncidentChart | None) -> None:
        """Draw the page, given the graph's edges and the chart of an incident that is still open."""
        from okgd.pipeline.report.page import render

        self._raw.finish()
        if open_chart:
            self._incidents.set_chart(open_chart)
        self._save(render(self._title, self._step_times, self._downsampled, self._incidents, edges), "w")

    def _add(self, scored: Scored) -> None:
        times, block, results = scored
        first_step, first_time = self._first = self._first or (int(block.steps[0]), int(times[0]))
        length = (int(times[-1]) - first_time) // (int(block.steps[-1]) - first_step or 1) or self._step_times.step
        self._step_times = StepTimes(first_time - first_step * length, length)
        self._downsampled.add(block.steps, results)
        self._raw.add(times, block)

    def _follow(self, listed: ListedIncident, scored: Scored) -> None:
        """Take in those of some steps at which an incident was open."""
        steps, closing = scored.block.steps, listed.incident.closing
        during = (listed.incident.events[0].step <= steps) & (steps <= (closing.step if closing else steps[-1]))
        if during.any():
            self._downsampled.mark_incident(*steps[during][[0, -1]])
            listed.add_scores(scored.results, during)

    def _save(self, text: str, mode: str) -> None:
        try:
            with self._path.open(mode, encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}; give --report another path") from None
