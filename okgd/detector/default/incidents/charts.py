"""Draws on the recent rows to give an incident's readings, and the band that they were expected in."""

import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.detector.default.forecast.cycles import cycle_values
from okgd.detector.default.forecast.estimation import baselines
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.incidents.expected import usual_range
from okgd.detector.default.incidents.moment import Moment
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import COUNTER, read_all
from okgd.detector.results import Chart

LEAD_IN = 100
"""Rows that are drawn before the onset."""

_MOST_CHANNELS = 6


def chart(now: Moment, onset: int) -> Chart | None:
    """The chart of the open incident. The channels that gave a node its reason come first."""
    model, tracks = now.model, now.model.tracks
    drawn = np.flatnonzero(((tracks["part"] > 0) & (tracks["ends"][:, 0] >= onset)) | (tracks["shown"] > 0))
    drawn = drawn[~now.layout.is_text[drawn] & (model.sources["kind"][drawn] > 0)]
    drawn = drawn[np.lexsort((-tracks["part"][drawn], -tracks["shown"][drawn]))][:_MOST_CHANNELS]
    steps, rows = now.history.since(0)
    first = max(int(np.searchsorted(steps, onset)) - LEAD_IN, 0)
    if not len(drawn) or not len(steps := steps[first:].copy()):
        return None
    values = read_all(model.sources.take(drawn), steps, rows[first:, drawn])
    ranges = [
        usual_range(model, column, steps, _expected(model, column, steps, readings, onset))
        for column, readings in zip(drawn.tolist(), values.T, strict=True)
    ]
    low, _, high = np.stack(ranges, axis=-1)
    is_rate = tuple((model.sources["kind"][drawn] == COUNTER).tolist())
    return Chart(steps, tuple(now.layout.channels[column] for column in drawn), is_rate, values, low, high)


def _expected(model: Model, column: int, steps: Ints, readings: Floats, onset: int) -> Floats:
    """Cycles and baseline. The baseline is held from where the channel changed, and traced back from there."""
    source, signal, track = model.sources[column], model.signals[OWN, column], model.tracks[column]
    cycles, has_fired = cycle_values(model.signals[OWN, column : column + 1], 0, steps), track["ends"][0] >= onset
    levels = np.full(len(steps), track["anchor"] if has_fired else signal["baseline"])
    start = track["starts"][track["ends"] >= onset].min() if has_fired else onset
    rest = ((readings - source["origin"]) / source["band"] - cycles)[steps < start]
    if len(known := rest[~np.isnan(rest)]):
        before = baselines(rest[:, None], known[: round(1 / signal["rate"])].mean(keepdims=True), signal["rate"][None])
        levels[: len(rest)] += before[:, 0] - before[-1, 0]
    return np.asarray(cycles + levels)
