"""Draws the chart of a whole replay with matplotlib: the score, above a heat map of the nodes' scores."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from okgd.detector.arrays import Floats
from okgd.pipeline.drawing.formatting import natural_order, number, short
from okgd.pipeline.drawing.heat import DARKEST, HEAT, UNSCORED
from okgd.pipeline.report.downsampling import DownsampledScores
from okgd.pipeline.report.incident_list import ListedIncident
from okgd.pipeline.report.step_times import StepTimes

_MAX_ROWS = 40
_HEAT = LinearSegmentedColormap.from_list("heat", HEAT)
_INK, _ALARM = "#1f4e79", "#c62828"
_OF_SEVERITY = {"critical": _ALARM, "warning": "#a85f00", "info": "#1f5fa8"}
_WIDTH, _LEFT, _RIGHT = 15.5, 0.15, 0.94  # inches, then shares of the width
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text, in the reader's fonts
    "svg.hashsalt": "okgd",
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.size": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#98a2ad",
}


def score_chart(downsampled: DownsampledScores, step_times: StepTimes, incidents: Sequence[ListedIncident]) -> str:
    """Return the chart as SVG. The incidents are in order, the worst first."""
    names, rows = _rows(downsampled, incidents)
    heights = np.array([0.5, 2.0, 0.2, max(0.19 * len(names), min(0.4 * len(names), 2.0)), 0.55])
    tops = 1 - np.cumsum(heights) / heights.sum()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws them, not matplotlib
        figure = Figure(figsize=(_WIDTH, heights.sum()))
        above = figure.add_axes((_LEFT, tops[1], _RIGHT - _LEFT, tops[0] - tops[1]))
        below = figure.add_axes((_LEFT, tops[3], _RIGHT - _LEFT, tops[2] - tops[3]), sharex=above)
        scale = figure.add_axes((_RIGHT + 0.008, tops[3], 0.008, tops[2] - tops[3]))
        threshold = float(np.nanmedian(downsampled.thresholds))
        _draw_scores(above, downsampled, threshold)
        _draw_nodes(below, scale, names, rows, threshold)
        _draw_times(below, downsampled, step_times)
        _draw_numbers(above, downsampled, incidents)
        page = io.StringIO()
        figure.savefig(page, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = page.getvalue()
    return re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)


def _rows(downsampled: DownsampledScores, incidents: Sequence[ListedIncident]) -> tuple[list[str], Floats]:
    """The nodes that lead the worst incidents or peak highest, by name, and then one row for all the others."""
    nodes, scores = downsampled.nodes, downsampled.node_scores
    leading = {suspect.node for listed in incidents[:15] for suspect in listed.incident.suspects[:2]}
    ranked = np.lexsort((-np.fmax.reduce(scores, axis=1, initial=0), [node not in leading for node in nodes]))
    shown = sorted(ranked[:_MAX_ROWS], key=lambda row: natural_order(nodes[row]))
    names, rows = [short(nodes[row], 21) for row in shown], scores[shown]
    if len(others := ranked[_MAX_ROWS:]):
        label = f"highest of {len(others):,} others" if len(others) > 1 else short(nodes[others[0]], 21)
        return [*names, label], np.vstack([rows, np.fmax.reduce(scores[others])])
    return names, rows


def _draw_scores(axes: Axes, downsampled: DownsampledScores, threshold: float) -> None:
    middles = np.arange(len(downsampled.steps)) + 0.5
    spans = np.flatnonzero(np.diff(downsampled.incidents == 1, prepend=False, append=False)).reshape(-1, 2)
    axes.plot(middles, downsampled.scores, color=_INK, linewidth=1, label="score")
    axes.plot(middles, downsampled.thresholds, color=_ALARM, linewidth=1, linestyle="--", label="threshold")
    axes.broken_barh(
        [(start, end - start) for start, end in spans],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor="#fad4d0",
        label="incident",
    )
    if np.fmax.reduce(downsampled.scores, initial=0) > 8 * threshold > 0:
        axes.set_yscale("symlog", linthresh=10 ** np.round(np.log10(threshold)))
    axes.set_ylim(bottom=np.fmin.reduce(downsampled.scores, initial=0))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axes.tick_params(labelbottom=False)
    axes.legend(loc="center left", bbox_to_anchor=(-_LEFT / (_RIGHT - _LEFT), 0.5), frameon=False)


def _draw_nodes(axes: Axes, scale: Axes, names: list[str], rows: Floats, threshold: float) -> None:
    # Clip the colour scale, so that one extreme node does not hide the others and a quiet graph's noise stays pale.
    known = np.append(rows[~np.isnan(rows)], 0)
    top = float(max(np.clip(known.max(), threshold, DARKEST * threshold), 6 * np.median(known)))
    image = axes.imshow(
        rows,
        cmap=_HEAT.with_extremes(bad=UNSCORED),
        vmin=0,
        vmax=top,
        aspect="auto",
        interpolation="none",
        extent=(0, rows.shape[1], len(names) - 0.5, -0.5),
    )
    axes.set_yticks(range(len(names)), names, fontsize=11)
    axes.tick_params(axis="y", length=0)
    axes.figure.colorbar(
        image,
        cax=scale,
        extend="max" if known.max() > top else "neither",
        format=ticker.FuncFormatter(lambda value, _: number(value)),
    )


def _draw_times(axes: Axes, downsampled: DownsampledScores, step_times: StepTimes) -> None:
    """Label round times. Where gaps would bunch those together, mark the gaps and label evenly spaced columns."""
    strides = np.diff(downsampled.steps, append=downsampled.last_step + 1)
    gaps = np.flatnonzero(strides > max(10 * np.median(strides), strides.sum() / 50))
    if len(gaps) or len(strides) < 10:
        columns = np.unique((np.linspace(0.08, 0.92, 5) * len(strides)).astype(int))
        axes.set_xticks(columns, [step_times.text(step_times.time(step)) for step in downsampled.steps[columns]])
        axes.vlines(gaps + 1, 0, 1, transform=axes.get_xaxis_transform(), color="black", linestyle=":")
        return
    calendar: Any = dates  # it has no annotations
    locator = calendar.AutoDateLocator(minticks=4, maxticks=12)
    formatter = calendar.ConciseDateFormatter(locator)
    days = np.array(locator.tick_values(step_times.time(downsampled.steps[0]), step_times.time(downsampled.last_step)))
    steps = (days * 86_400e9 - step_times.origin) / step_times.step
    inside = (downsampled.steps[0] <= steps) & (steps <= downsampled.last_step)
    axes.set_xticks(downsampled.place(steps[inside]), formatter.format_ticks(days[inside]))
    axes.set_xlabel(formatter.get_offset(), loc="right")


def _draw_numbers(axes: Axes, downsampled: DownsampledScores, incidents: Sequence[ListedIncident]) -> None:
    """Number the incidents along the top, as links, leaving out those that would cover a worse one."""
    start, end = axes.get_xlim()
    where = axes.get_xaxis_transform()
    updates = [event.step for listed in incidents for event in listed.incident.events if event.kind == "updated"]
    axes.vlines(downsampled.place(updates), 0.93, 1, transform=where, color=_ALARM, linewidth=1)
    taken: list[tuple[float, float]] = []
    for listed in incidents:
        text, [x] = str(listed.number), downsampled.place([listed.incident.events[0].step])
        half = (end - start) * 0.0055 * (len(text) + 0.5)
        if all(abs(x - other) > half + other_half for other, other_half in taken):
            colour = _OF_SEVERITY[listed.incident.severity]
            axes.text(x, 1.04, text, transform=where, ha="center", color=colour, url=f"#incident-{text}")
            taken.append((x, half))
