"""Decides when each channel is fitted, and on which rows. Rows are numbered from the graph's first.

A new channel is fitted after a warm-up of its own. One that is rebaselined is fitted on the rows since it changed,
provisionally if those are few, and again once they make a warm-up. One that has stopped reporting waits unfitted.
"""

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records
from okgd.detector.default.constants import BLOCK, NEVER, QUIET
from okgd.detector.default.fitting.fit import FEWEST_READINGS, Fit
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.history import History
from okgd.detector.default.incidents.episodes import FEWEST_RELEARNED
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import UNFITTED
from okgd.detector.default.scoring.catalog import DRIFT, FEATURES, UP
from okgd.detector.layout import Layout
from okgd.detector.settings import DetectorSettings

PLAN = np.dtype(
    [
        ("since", "i8"),  # the first row that the fit may learn from
        ("due", "i8"),  # the row at which to fit
        ("first_step", "i8"),  # of a warm-up that may end by elapsed time; else NEVER
        ("adoption", "i8"),  # the row at which a new channel may start from its siblings; else NEVER
        ("whole", "i8"),  # 0 where only what rests on other channels is to be fitted
    ]
)

UNSTARTED = -NEVER
"""In place of a first step, until the channel's first row is taken."""

_PROVISIONAL_ROWS = FEWEST_RELEARNED * 4 // 5
_MOST_WARMUPS = 4


def start_warmup(plans: Records, columns: Ints, seen: int, warmup: int, *, whole: bool = True) -> None:
    """Have channels learn from now on. One that is fitted goes on being scored meanwhile."""
    if not whole:
        columns = columns[plans["due"][columns] == NEVER]
    plans[columns] = seen, seen + warmup, NEVER, NEVER, whole


def relearn(model: Model, plans: Records, columns: Ints, ages: Ints, seen: int) -> None:
    """Mute channels until they are fitted on the rows since they changed, less the first fifth, to let them settle.

    The channels that have them as peers do without their residuals until then.
    """
    since, latest = seen - ages * 4 // 5, np.full(len(plans), -1)
    plans["since"][columns], plans["due"][columns], plans["whole"][columns] = since, since + _PROVISIONAL_ROWS, 1
    model.signals["spacing"][:, columns] = 0
    drifted = model.calibration.records[0, UP, DRIFT, -1]  # a drift that has been accepted may go on
    drifted[columns] = np.maximum(drifted[columns], np.abs(model.signals["drift"][OWN, columns]))
    model.calibration.mute(range(FEATURES), columns)
    model.clear(columns)
    latest[columns] = since
    start = np.where(model.regressions["slopes"] != 0, latest[model.regressions["peers"]], -1).max(axis=1, initial=-1)
    dependents = np.flatnonzero((start >= 0) & (latest < 0))
    model.drop_residuals(dependents)
    plans["whole"][dependents] *= plans["due"][dependents] != NEVER
    plans["since"][dependents], plans["due"][dependents] = start[dependents], start[dependents] + _PROVISIONAL_ROWS


def end_timed_warmups(plans: Records, now: int, settings: DetectorSettings, history: History) -> None:
    """Make the channels due whose warm-up has lasted its time, if they have enough readings. The rest wait."""
    warmup = settings.warmup
    over = np.flatnonzero((plans["due"] != NEVER) & (plans["first_step"] <= now - warmup))
    readings = (~np.isnan(history.since(int(plans["since"][over].min()))[1][:, over])).sum(axis=0)
    ready = readings >= _fewest_readings(warmup)
    plans["due"][over[ready]] = history.seen
    plans["first_step"][over] = now - warmup + max(warmup // 8, 1)


def _fewest_readings(warmup: int) -> int:
    return min(FEWEST_READINGS, warmup * 3 // 4)


def postpone_refits(model: Model, plans: Records, columns: Ints, seen: int, warmup: int) -> None:
    """Have those of some muted channels that are scored, and wait for a further fit, start on its rows afresh."""
    columns = columns[(plans["due"][columns] != NEVER) & (model.signals["spacing"][OWN, columns] > 0)]
    plans["since"][columns], plans["due"][columns] = seen, seen + warmup


def dormant(model: Model, plans: Records) -> Ints:
    """The channels that wait for a reading before they start a warm-up."""
    return np.flatnonzero((plans["due"] == NEVER) & (model.signals["spacing"][OWN] == 0))


def fit_due(model: Model, plans: Records, layout: Layout, settings: DetectorSettings, history: History) -> None:
    """Fit the channels whose time has come."""
    seen, warmup, new = history.seen, settings.warmup, model.sources["kind"] == UNFITTED
    # New channels that are half ready come along, so that nodes which trickle in do not each cost a fit.
    is_due, changing = plans["due"] <= seen + new * (warmup // 2), (model.status != QUIET) | (model.muted > 0)
    plans["due"][is_due & changing] = seen + BLOCK
    if not len(due := np.flatnonzero(is_due & ~changing)):
        return
    since = plans["since"][due] = np.maximum(plans["since"][due], seen - _MOST_WARMUPS * warmup)
    steps, rows = history.since(int(since.min()))
    rows = rows.copy()
    for first in np.unique(since[since > seen - len(rows)]):
        rows[: first - seen + len(rows), due[since == first]] = np.nan
    _leave_out_episodes(model.tracks, steps, rows, due)
    present = ~np.isnan(rows)[:, due]
    ready = present.sum(axis=0) >= _fewest_readings(warmup)
    reporting = present[-warmup:].any(axis=0)
    unfinished = (seen - since) * (1 + new[due]) < warmup
    plans["due"][due] = np.select([ready & unfinished, ~ready & reporting], [since + warmup, seen + warmup // 2], NEVER)
    plans["first_step"][due[ready]] = NEVER
    if ready.any():
        provisional = np.isin(np.arange(len(plans)), due[unfinished]) & ~new
        Fit(model, layout, settings, steps, rows, provisional).run(due[ready], due[ready & (plans["whole"][due] > 0)])


def _leave_out_episodes(tracks: Records, steps: Ints, rows: Floats, due: Ints) -> None:
    """Blank the episodes that began after a channel's first reading here, so that such a one is told again."""
    starts, ends, first = tracks["starts"][due], tracks["ends"][due], steps[np.isnan(rows[:, due]).argmin(axis=0)]
    for at, episode in np.argwhere((starts > first[:, None]) & (ends > 0)).tolist():
        rows[(steps >= starts[at, episode]) & (steps <= ends[at, episode]), due[at]] = np.nan
