"""Starts a new channel of an interchangeable node from what the same field of the other such nodes has learned."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records
from okgd.detector.default.constants import NEVER, QUIET
from okgd.detector.default.fitting.fit import FEWEST_READINGS
from okgd.detector.default.forecast.cycles import cycle_values
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.history import History
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import ANGLE, TEXT, UNFITTED, read_all
from okgd.detector.default.readings.texts import UNSEEN
from okgd.detector.default.scoring.catalog import LEVEL, RELATIONAL_FEATURES
from okgd.detector.layout import Layout

ROWS = 16
"""Rows of its own that a new channel waits for. The first half may be its start-up, and is passed over."""

_FEWEST_READINGS = 2
_APART = 4.0, 12.0  # deviations of the siblings' levels by which a new one may differ; more where they are few
_KEPT_SPREAD = 0.95  # at each new channel
_LEAST_APART = 0.5  # bands


def adopt(model: Model, plans: Records, layout: Layout, history: History, warmup: int) -> Ints:
    """Start the channels whose wait is over, and return them. Where no sibling is fitted, one is made due."""
    seen, waiting = history.seen, np.flatnonzero(plans["adoption"] <= history.seen)
    plans["adoption"][waiting] = NEVER
    waiting = waiting[(model.sources["kind"][waiting] == UNFITTED) & (plans["due"][waiting] != NEVER)]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for column, channel in enumerate(layout.channels if len(waiting) else ()):
        groups[layout.policy.key(channel), channel.kind].append(column)
    adopted, (steps, rows) = [], history.since(seen - ROWS // 2 - 1)
    fitted = (model.signals["spacing"][OWN] > 0) & (model.status == QUIET)
    for column in waiting.tolist():
        group = np.array(groups[layout.policy.key(layout.channels[column]), layout.channels[column].kind])
        if len(siblings := group[fitted[group]]) and _start(model, column, siblings, steps, rows[:, column]):
            adopted.append(column)
            continue
        plans["adoption"][column] = seen + ROWS // 2
        if seen >= warmup and not model.sources["kind"][group].any():  # none lives for a whole warm-up
            readings = (~np.isnan(history.since(0)[1][:, group])).sum(axis=0) * ~np.isnan(rows[:, group]).all(axis=0)
            if readings.max() >= 2 * FEWEST_READINGS:
                plans["due"][group[readings.argmax()]] = seen
    return np.array(adopted, np.int64)


def _start(model: Model, column: int, siblings: Ints, steps: Ints, raw: Floats) -> bool:
    """Copy the most experienced sibling, at the new channel's own level if that is like theirs."""
    donor = int(siblings[model.calibration.readings[LEVEL, siblings].argmax()])
    source = model.sources[donor].copy()
    readings = read_all(model.sources[[donor]], steps, raw[:, None])[:, 0]
    if (known := ~np.isnan(readings)).sum() < _FEWEST_READINGS:
        return False
    is_own_text = len(set(model.sources["raw"][siblings])) == len(siblings) and (readings[known] == UNSEEN).all()
    if source["kind"] == TEXT and is_own_text:  # such as an id: it takes a warm-up of its own
        return False
    for array in model.per_channel():
        array[..., column] = array[..., donor]
    model.sources["raw"][column], model.sources["raw_step"][column] = raw[known][-1], steps[known][-1]
    model.sources["repeats"][column], model.sources["leap_step"][column] = 1, NEVER
    model.signals["step"][:, column], model.signals["drift"][:, column] = -NEVER, 0
    model.regressions["links"][column], model.tracks[column] = column, 0
    model.dictionaries.delayed[:, column], model.calibration.pending[..., column] = np.nan, 0
    model.drop_residuals(np.array([column]))
    model.calibration.mute(RELATIONAL_FEATURES, column)
    model.clear(np.array([column]))
    if source["kind"] not in (TEXT, ANGLE):
        cycles = source["band"] * cycle_values(model.signals[OWN, [donor]], 0, steps[known])
        _set_level(model, column, siblings, float(np.median(readings[known] - cycles)), int(known.sum()))
    return True


def _set_level(model: Model, column: int, siblings: Ints, own: float, readings: int) -> None:
    """Weigh a channel's own level against its siblings', by how much those differ and how well a few readings tell."""
    sources, signal, band = model.sources, model.signals[OWN, column], model.sources["band"][column]
    levels = sources["origin"][siblings] + sources["band"][siblings] * model.signals["baseline"][OWN, siblings]
    level, others = float(np.median(levels)), len(siblings) - 1
    spread = np.inf
    if others:  # a few siblings may lie close together by chance, so earlier ones count too
        spread = max(float(levels.std(ddof=1)), _KEPT_SPREAD * sources["group_spread"][siblings].max())
        sources["group_spread"][[*siblings, column]] = spread
    memory = min(max(float(signal["weights"].sum()), 0.0), 0.95)
    error = signal["scale"][LEVEL] * band / np.sqrt(max(readings * (1 - memory) / (1 + memory), 1))
    if abs(own - level) <= max((_APART[0] + _APART[1] / max(others, 1)) * spread, _LEAST_APART * band):
        trust = 1 / (1 + (error / max(spread, 1e-150)) ** 2)
        level += trust * (own - level)
        signal["haste"] = trust / (2 * readings)
        dictionaries = model.dictionaries
        if trust > 0.5 and not dictionaries.detrended[column]:  # its atoms must move as its level becomes known
            dictionaries.centre[:, column] -= signal["baseline"]
            dictionaries.detrended[column] = 1
    shift = level - sources["origin"][column] - band * signal["baseline"]
    for name in "origin", "least", "most":
        sources[name][column] += shift
