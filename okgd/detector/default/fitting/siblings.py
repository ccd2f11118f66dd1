"""Starts a new channel of an interchangeable node from what the same field of the other such nodes has learned."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records
from okgd.detector.default.constants import NEVER, QUIET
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
_LEAST_APART = 0.75  # bands
_LONE_SPREAD = 0.015  # of its level, for a single sibling: its successor may differ by a quarter
_OWN_LEVEL = 3.0  # deviations of a node's readings


def hand_down(model: Model, plans: Records, layout: Layout, history: History, before: Ints) -> None:
    """Before channels are dropped: let each that was still warming up hand its rows to the sibling that followed it.

    So a group whose nodes never live for a whole warm-up still has one. `before` lists the channels that stay.
    """
    is_warming, stays = model.sources["kind"] == UNFITTED, np.isin(np.arange(len(plans)), before)
    leaving = [column for column in np.flatnonzero(is_warming & ~stays).tolist() if plans["adoption"][column] != NEVER]
    groups, rows = _groups(layout) if leaving else {}, history.since(0)[1]
    for column in leaving:
        group = groups[_key(layout, column)]
        heirs, known = group[(is_warming & stays)[group]], ~np.isnan(rows[:, column])
        firsts = np.isnan(rows[:, heirs]).argmin(axis=0)
        if not len(heirs) or not (gains := np.append(0, known.cumsum())[firsts]).max():
            continue
        at = int(np.where(gains > gains.max() - ROWS // 2, firsts, len(rows)).argmin())
        heir, earlier = heirs[at], rows[: firsts[at], column]
        rows[: firsts[at], heir] = earlier + (0 if layout.is_text[column] else _offset(earlier, rows[:, heir]))
        for name in "since", "due", "first_step":
            plans[name][heir] = min(plans[name][heir], plans[name][column])


def _offset(earlier: Floats, later: Floats) -> float:
    """What joins a predecessor's readings to its successor's, where the two plainly have levels of their own."""
    earlier, later = earlier[~np.isnan(earlier)], later[~np.isnan(later)]
    if not len(earlier) or (np.diff(earlier[-2 * ROWS :]) >= 0).all() or np.isin(earlier, (0, 1)).all():
        return 0.0  # a counter starts again, and a flag has no level
    jump = float(np.median(later[: 2 * ROWS]) - np.median(earlier[-2 * ROWS :]))
    return jump if abs(jump) > _OWN_LEVEL * earlier[-8 * ROWS :].std() else 0.0


def adopt(model: Model, plans: Records, layout: Layout, history: History) -> Ints:
    """Start the channels whose wait is over, and return them. Those with no fitted sibling go on waiting."""
    seen, waiting = history.seen, np.flatnonzero(plans["adoption"] <= history.seen)
    plans["adoption"][waiting] = NEVER
    waiting = waiting[(model.sources["kind"][waiting] == UNFITTED) & (plans["due"][waiting] != NEVER)]
    groups, adopted, (steps, rows) = _groups(layout) if len(waiting) else {}, [], history.since(seen - ROWS // 2 - 1)
    fitted = (model.signals["spacing"][OWN] > 0) & (model.status == QUIET)
    for column in waiting.tolist():
        group = groups[_key(layout, column)]
        if len(siblings := group[fitted[group]]) and _start(model, column, siblings, steps, rows[:, column]):
            adopted.append(column)
        else:
            plans["adoption"][column] = seen + ROWS // 2
    return np.array(adopted, np.int64)


def _key(layout: Layout, column: int) -> Hashable:
    return layout.policy.key(layout.channels[column]), layout.channels[column].kind


def _groups(layout: Layout) -> dict[Hashable, Ints]:
    groups = defaultdict(list)
    for column in range(len(layout.channels)):
        groups[_key(layout, column)].append(column)
    return {key: np.array(columns) for key, columns in groups.items()}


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
    model.drop_residuals(np.array([column]))
    model.calibration.mute(RELATIONAL_FEATURES, column)
    model.clear(np.array([column]))
    model.calibration.peak[..., column] = model.calibration.peak[..., donor]  # few live long enough to learn their own
    if source["kind"] not in (TEXT, ANGLE):
        cycles = source["band"] * cycle_values(model.signals[OWN, [donor]], 0, steps[known])
        _set_level(model, column, siblings, float(np.median(readings[known] - cycles)), int(known.sum()))
    return True


def _set_level(model: Model, column: int, siblings: Ints, own: float, readings: int) -> None:
    """Weigh a channel's own level against its siblings', by how much those differ and how well a few readings tell."""
    sources, signal, band = model.sources, model.signals[OWN, column], model.sources["band"][column]
    levels = sources["origin"][siblings] + sources["band"][siblings] * model.signals["baseline"][OWN, siblings]
    level, others = float(np.median(levels)), len(siblings) - 1
    # A few siblings may lie close together by chance, so earlier ones count too.
    spread = float(levels.std(ddof=1)) if others else _LONE_SPREAD * abs(level)
    spread = max(spread, _KEPT_SPREAD * sources["group_spread"][siblings].max())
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
