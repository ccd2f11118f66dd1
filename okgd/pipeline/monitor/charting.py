"""Turns the detector's drawing of an incident into the chart that views store and show."""

from collections.abc import Callable

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.incidents import Drawing
from okgd.detector.results import Chart
from okgd.pipeline.monitor.views import IncidentChart, Series
from okgd.pipeline.settings.durations import SECOND

_MOST_POINTS = 400


def incident_chart(incident: str, drawing: Drawing, time_of: Callable[[int], int]) -> IncidentChart:
    """A long chart is thinned. Of each run of steps, every channel keeps its reading that is farthest from its band."""
    chart, times, series = drawing.chart, [], []
    if chart:
        run = -(-len(chart.steps) // _MOST_POINTS)
        times = [time_of(step) / SECOND for step in chart.steps[::run].tolist()]
        rows = _farthest(chart, run)
        for at, (channel, is_rate) in enumerate(zip(chart.channels, chart.is_rate, strict=True)):
            values, low, high = (table[rows[:, at], at].tolist() for table in (chart.values, chart.low, chart.high))
            series.append(Series(channel.node, channel.field, values, low, high, is_rate))
    return IncidentChart(incident, drawing.number, drawing.peak, time_of(drawing.peak_step) / SECOND, times, series)


def _farthest(chart: Chart, run: int) -> Ints:
    distance: Floats = np.nan_to_num(np.abs(chart.values - (chart.low + chart.high) / 2), nan=-1)
    padded = np.pad(distance, [(0, -len(distance) % run), (0, 0)], constant_values=-2)
    return np.asarray(
        padded.reshape(-1, run, distance.shape[1]).argmax(axis=1) + np.arange(0, len(padded), run)[:, None]
    )
