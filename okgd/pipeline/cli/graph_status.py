"""Formats what `okgd status` shows of one graph, as text for people and as JSON."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from okgd.pipeline.cli.event_text import format_time, node_lines
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.kafka.stored_graphs import GraphReport, Problem
from okgd.pipeline.monitor.views import GraphView
from okgd.pipeline.wording import counted, listed, printable, quoted

_MAX_EDGES = 20
_SCORING_HISTORY = "It is scoring history, which raises no alert."
_ONLY_HISTORY = "It has had only history, so its silence raises no alert. Start its live feed."


class GraphStatus(NamedTuple):
    """A graph's name, its latest report if it has one, and anything that keeps it from being watched."""

    name: str
    report: GraphReport | None
    problem: Problem | None

    @property
    def state(self) -> str:
        """The monitor's state, or `failed` or `unwatched` if that is no longer kept up to date."""
        if self.problem and self.problem.kind != "behind":
            return self.problem.kind
        return self.report.view.state if self.report else "waiting"

    def to_json(self) -> str:
        """One line. A graph without a report has only the first three keys."""
        shown = {"graph": self.name, "state": self.state, "problem": self.problem.text if self.problem else None}
        return msgspec.json.encode(shown | (_fields(self.report) if self.report else {})).decode()

    def to_text(self, *, with_edges: bool) -> str:
        """A line for the graph, and one for each thing that there is to say about it."""
        summary = [self.state.replace("_", " "), *(_summary(self.report.view) if self.report else ())]
        rows = [("problem", self.problem.text)] if self.problem else []
        if self.report:
            rows += [*_details(self.report), *(_edges(self.report.view) if with_edges else ())]
        lines = [f"{self.name}: {', '.join(summary)}", *(f"  {label:10}{text}" for label, text in rows)]
        return "\n".join(map(printable, lines))


def _summary(view: GraphView) -> Iterator[str]:
    if view.progress < 1 and view.state != "waiting":
        yield f"{math.floor(100 * view.progress)}% of the warm-up done"
    yield counted(len(view.nodes), "node")
    if not math.isnan(view.score):
        yield f"score {view.score:.3g}, threshold {view.threshold:.3g}"
    if view.time is not None:
        yield f"latest step {format_time(_time(view.time))}"


def _details(report: GraphReport) -> Iterator[tuple[str, str]]:
    view, change = report.view, report.change
    if report.is_backfill:
        yield "backfill", _ONLY_HISTORY if view.state == "silent" else _SCORING_HISTORY
    if view.incident:
        words = [view.incident, view.severity, view.is_muted and "muted"]
        if change:
            words += [change.backfill and "backfill", f"since {format_time(change.onset)}"]
            words += [change.like and f"like {change.like}"]
        yield "incident", ", ".join(word for word in words if word)
        yield from (("", line) for line in (node_lines(change) if change else ()))
    if view.silent:
        yield "silent", listed(view.silent, 10)
    for mute in view.mutes:
        start, end = (format_time(_time(round(time))) for time in (mute.start, mute.end))
        yield "mute", f"{listed(mute.nodes, 10) or 'the whole graph'} from {start} until {end}"
    for pattern in view.accepted:
        yield "accepted", f"{pattern.incident} of {format_time(_time(pattern.onset))}: {'; '.join(pattern.changes)}"
    for match in view.unmatched_rules:
        yield "rule", f"{quoted(match)} matches nothing"


def _edges(view: GraphView) -> Iterator[tuple[str, str]]:
    if view.edges or view.progress >= 1:
        yield "edges", f"{len(view.edges):,}, {'learned' if view.are_edges_learned else 'given'}"
    for first, second, weight in sorted(view.edges, key=lambda edge: -edge[2])[:_MAX_EDGES]:
        yield "", f"{first} - {second}  {weight:.2g}"
    if len(view.edges) > _MAX_EDGES:
        yield "", f"and {len(view.edges) - _MAX_EDGES:,} more, which --edges-out writes"


def _fields(report: GraphReport) -> dict[str, Any]:
    view = report.view
    incident = {"id": view.incident, "severity": view.severity, "muted": view.is_muted}
    if report.change:
        incident |= report.change.model_dump(mode="json", include={"onset", "backfill", "like", "nodes"})
    return {
        "backfill": report.is_backfill,
        "warmup_progress": view.progress,
        "time": None if view.time is None else _time(view.time),
        "score": view.score,
        "threshold": view.threshold,
        "nodes": view.nodes,
        "silent": view.silent,
        "incident": incident if view.incident else None,
        "mutes": [{"start": _time(each.start), "end": _time(each.end), "nodes": each.nodes} for each in view.mutes],
        "accepted": [
            {"incident": each.incident, "onset": _time(each.onset), "changes": each.changes} for each in view.accepted
        ],
        "unmatched_rules": view.unmatched_rules,
        "edges_learned": view.are_edges_learned,
        "edges": view.edges,
    }


def _time(seconds: float) -> datetime:
    return utc_datetime(round(seconds * 1e6) * 1000)
