"""Migrates format 1 to format 2.

Readings, forecasts, peers and the open incident carry over as they are. Each test's variance becomes the record that
such a variance would have given, so scoring goes on at once. Dictionaries and the tests of lasting changes have no
counterpart: they start with a fit on the next warm-up's worth of rows.
"""

from typing import Any

import numpy as np

from okgd.detector.arrays import Floats, Records, State
from okgd.detector.default.constants import FIRING, NEVER
from okgd.detector.default.fitting import schedule
from okgd.detector.default.forecast.estimation import FINEST
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.history import History
from okgd.detector.default.incidents.lifecycle import Lifecycle
from okgd.detector.default.incidents.moment import Open
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import COUNTER
from okgd.detector.default.scoring import calibration
from okgd.detector.default.scoring.catalog import COUPLING, POOLED, SHORT, SINGLE, SIZES, SPREAD_FEATURES, WINDOWS
from okgd.detector.default.storage.schema import Stored, dump, shaped
from okgd.detector.settings import DetectorSettings

_SAME = {
    "sources": "kind raw raw_step repeats reading grain origin least most code_count codes ranks",
    "signals": "spacing step baseline rate expected deviation forecast weights lags centre unclipped scores bins "
    "period phase pull table",
}
_FEATURES, _SHAPE = 12, 7
_OLD = np.array([*range(_SHAPE), *range(_SHAPE + 1, _FEATURES)])
_NEW = np.array([*range(_SHAPE), *range(SINGLE, SINGLE + 4)])
_BY_SPREAD = [*SPREAD_FEATURES, COUPLING, SINGLE + 2, SINGLE + 3]
_LIGHT_TAIL = 20.0


def migrate(old: State, channels: int, settings: DetectorSettings) -> State:
    """Return the state in format 2."""
    model, plans = Model.blank(channels), np.zeros(channels, schedule.PLAN)
    _signals(old, model)
    _tests(old, model)
    _pools(old, model)
    seen, last_step = old["history.seen"], int(model.sources["raw_step"].max(initial=0))
    _incident(old, model, last_step)
    _plans(old, plans, model, seen, settings.warmup)
    incident = old["open"] and Open(old["open"]["raised"], old["open"]["told"], old["quiet_since"], review=seen + 1)
    history = History(seen, old["history.steps"], old["history.rows"])
    return dump(Stored(model, plans, history, Lifecycle(incident, old["quiet_since"])), 0)


def _signals(old: State, model: Model) -> None:
    sources, channels = model.sources, len(model.sources)
    for group, names in _SAME.items():
        records = getattr(model, group)
        for name in names.split():
            records[name] = shaped(old, f"{group}.{name}", records[name].shape)
    for name in "peers", "slopes", "offset", "links":
        model.regressions[name] = shaped(old, f"sources.{name}", model.regressions[name].shape)
    sources["band"], sources["leap_step"], sources["restarts"] = shaped(old, "sources.unit", (channels,)), NEVER, 1
    sources["stride"] = np.abs(sources["most"]) * (sources["kind"] == COUNTER)
    finest = np.where(sources["least"] == sources["most"], FINEST / 20, FINEST)[:, None]
    model.signals["scale"] = np.maximum(shaped(old, "signals.scale", (2, channels, 2, 2)).mean(axis=-1), finest)


def _tests(old: State, model: Model) -> None:
    """Format 1 squashed each score through a Student-like law. Short windows now take it as it is."""
    windows, tests, channels = model.windows, model.calibration, len(model.sources)

    def carried(name: str, *axes: int) -> Floats:
        return shaped(old, f"tests.{name}", (_FEATURES, *axes, channels)).take(_OLD, axis=0)

    windows.mean[_NEW], windows.precision[_NEW], tests.readings[_NEW] = map(carried, ("mean", "precision", "readings"))
    windows.theta[_NEW], tests.own[:] = carried("recent", WINDOWS), shaped(old, "tests.own", (channels,))
    deviations = np.sqrt(np.maximum(carried("variance", WINDOWS), 1) / SIZES[:, None])
    records = deviations * calibration.expected_record(tests.readings[_NEW])
    tails = np.maximum(shaped(old, "signals.tail", (2, channels, 2, 2)).min(axis=-1), 1)
    for which in range(2):
        for view in range(2):
            tail, short = tails[which, :, view], records[3 * which + view, :SHORT]
            short[:] = np.sqrt(tail * np.expm1(np.minimum(short**2 / tail, 20)))
    tests.records[:, :, _NEW] = records
    # Where the law mattered, or the scale has been raised, the usual spread is no longer what was stored.
    old_scale = old["signals.scale"][..., 1, :]
    unlike = (tails[..., 1] < _LIGHT_TAIL) | (model.signals["scale"][..., 1] > 1.15 * old_scale.min(axis=-1))
    unlike = (unlike & (model.signals["spacing"] > 0)).any(axis=0)
    tests.mute(_BY_SPREAD, np.flatnonzero(unlike))


def _pools(old: State, model: Model) -> None:
    pools, readings = model.pools, max(float(old["pools.readings"].max()), 1) * bool(old["threshold"]["peaks"])
    pools.calibration.readings[:POOLED] = readings
    variance = np.maximum(shaped(old, "pools.variance", (_FEATURES, WINDOWS, 2))[:POOLED, :, :1], 1)
    expected = calibration.expected_record(pools.calibration.readings[:POOLED])
    pools.calibration.records[:, :, :POOLED] = 0.9 * np.sqrt(variance) * expected
    pools.overlap[:] = old["overall.overlap"][0, :POOLED]
    calibration.regain_pools(pools, len(model.sources))


def _incident(old: State, model: Model, last_step: int) -> None:
    """A channel that fired in a test which has not carried over cannot be seen to come back, so it is held."""
    tracks, pool, channels = model.tracks, model.pools.track, len(model.sources)
    model.status[:], model.pools.status[0] = shaped(old, "tests.status", (channels,)), old["pools.status"][1]
    typical: Any = shaped(old, "tests.typical", (_FEATURES, WINDOWS, channels)).transpose(2, 0, 1)
    for name in "age", "calm":
        tracks[name], pool[name] = shaped(old, f"tests.{name}", (channels,)), old[f"pools.{name}"][1]
    for name in "anchor", "plateau", "swing":
        tracks[name] = shaped(old, f"signals.{name}", (2, channels))[OWN]
    firing, kept = model.status == FIRING, typical[:, _OLD] * (model.calibration.readings[_NEW] > 0).T[..., None]
    tracks["typical"][:, _NEW], pool["typical"][0, :_SHAPE] = kept, old["pools.typical"][:_SHAPE, :, 1]
    tracks["typical"] *= np.where(model.windows.theta < 0, -1, 1).transpose(2, 0, 1)
    lost = firing & (kept.max(axis=(1, 2)) < typical.max(axis=(1, 2)) / 4)
    tracks["hold"], tracks["strongest"] = NEVER * lost, np.finfo(np.float32).max
    tracks["told"] = tracks["part"] = model.status > 0
    tracks["origin"], tracks["weight"], tracks["value"] = tracks["anchor"], 1, np.nan_to_num(model.sources["raw"])
    tracks["starts"][firing, 0], tracks["ends"][firing, 0] = last_step - tracks["age"][firing], last_step


def _plans(old: State, plans: Records, model: Model, seen: int, warmup: int) -> None:
    for name in "since", "due":
        plans[name] = shaped(old, f"sources.{name}", plans.shape)
    plans["first_step"], plans["adoption"], plans["whole"] = NEVER, NEVER, 1
    settled = (plans["due"] == NEVER) & (model.signals["spacing"][OWN] > 0)
    schedule.start_warmup(plans, np.flatnonzero(settled), seen, warmup)
