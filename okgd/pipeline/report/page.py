"""Renders the report's HTML template. This module and `score_chart` need the `report` extra."""

from collections.abc import Iterable

from okgd.detector.graph import Edge
from okgd.pipeline.drawing.graph_drawing import Drawing, GraphDrawer
from okgd.pipeline.drawing.heat import darkest_of
from okgd.pipeline.drawing.templating import environment
from okgd.pipeline.report.downsampling import DownsampledScores
from okgd.pipeline.report.incident_list import MAX_DRAWN, IncidentList, ListedIncident
from okgd.pipeline.report.score_chart import score_chart
from okgd.pipeline.report.step_times import StepTimes
from okgd.pipeline.settings.durations import SECOND


def render(
    title: str, step_times: StepTimes, downsampled: DownsampledScores, incidents: IncidentList, edges: Iterable[Edge]
) -> str:
    """Return the HTML. Every value is escaped, but for the chart, whose text matplotlib has escaped."""
    drawer, worst_first = GraphDrawer(downsampled.nodes, edges), incidents.worst_first()

    def draw(listed: ListedIncident) -> Drawing | None:
        darkest = darkest_of(listed.node_scores.values(), listed.incident.events[0].threshold)
        return drawer.draw([suspect.node for suspect in listed.incident.suspects], listed.node_scores, darkest)

    template = environment(__package__, ".", step_times.text).get_template("page.html")
    return template.render(
        title=title,
        steps=downsampled.last_step + 1,
        step_length=step_times.step / SECOND,
        start=step_times.time(0),
        end=step_times.time(downsampled.last_step),
        span=downsampled.span,
        nodes=len(downsampled.nodes),
        score_chart=score_chart(downsampled, step_times, worst_first) if len(downsampled.steps) else "",
        incidents=incidents,
        worst_first=worst_first,
        numbers={listed.incident.id: listed.number for listed in worst_first},
        max_drawn=MAX_DRAWN,
        draw=draw,
    )
