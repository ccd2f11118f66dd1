"""Lays out the plot of a channel's readings against their expected band.

Positions are percentages of the plot's width and height, so that it fits any screen while its text keeps its size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.pipeline.drawing.formatting import readings_text
from okgd.pipeline.monitor.views import Series

_TOP, _BOTTOM = 16, 84  # the rest is for the labels
_LARGEST = 1e300  # so that no difference overflows


class Plot(NamedTuple):
    """`line` and `band` are SVG paths. `ticks` pairs heights with values, the highest first."""

    line: str
    band: str
    ticks: list[tuple[int, str]]
    latest: list[str]
    """The last reading, and its band if it has one."""


def plot(series: Series, times: Sequence[float]) -> Plot:
    """Draw a series on a scale that holds both its readings and its band."""
    table = np.array([series.values, series.low, series.high], float)
    table = np.where(np.isfinite(table), table, np.nan).clip(-_LARGEST, _LARGEST)
    read, banded = np.flatnonzero(~np.isnan(table[0])), np.flatnonzero(~np.isnan(table[1:]).any(axis=0))
    if not len(read) and not len(banded):
        return Plot("", "", [], [])
    low, high = float(np.nanmin(table)), float(np.nanmax(table))
    xs = np.interp(times, [times[0], times[-1]], [0, 100])
    if high > low:
        ys = _BOTTOM - (table - low) / (high - low) * (_BOTTOM - _TOP)
        ticks = list(zip((_TOP, _BOTTOM), readings_text(high, low), strict=True))
    else:
        ys, ticks = np.full_like(table, 50), [(50, readings_text(low)[0])]
    line = "".join(f"M{_points(xs[run], ys[0, run])}h0" for run in _runs(xs, read))
    band = "".join(
        f"M{_points(xs[run], ys[1, run])} {_points(xs[run[::-1]], ys[2, run[::-1]])}z" for run in _runs(xs, banded)
    )
    latest = table[: 3 if read[-1] in banded else 1, read[-1]].tolist() if len(read) else []
    return Plot(line, band, ticks, readings_text(*latest))


def position(time: float, times: Sequence[float]) -> float:
    """Where a time lies on a plot of `times`."""
    return round(float(np.interp(time, [times[0], times[-1]], [0, 100])), 1)


def _runs(xs: Floats, known: Ints) -> list[Ints]:
    """Split at each gap that is long for this channel, and wide enough to see."""
    if len(known) < 2:
        return [known] if len(known) else []
    gaps = np.diff(xs[known])
    return np.split(known, np.flatnonzero(gaps > max(3 * float(np.median(gaps)), 1.0)) + 1)


def _points(xs: Floats, ys: Floats) -> str:
    """Write the points of a path, but for those inside a level stretch."""
    xs, ys = xs.round(1), ys.round(1)
    turns = (np.diff(ys, prepend=np.inf) != 0) | (np.diff(ys, append=np.inf) != 0)
    return " ".join(f"{x:g},{y:g}" for x, y in zip(xs[turns].tolist(), ys[turns].tolist(), strict=True))
