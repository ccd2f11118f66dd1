"""Starts a channel's episode of firing, and decides whether it flaps or is routine."""

import numpy as np

from okgd.detector.arrays import Flags, Ints
from okgd.detector.default.constants import ROUTINE
from okgd.detector.default.forecast.signals import INNOVATION, LEVEL, LONE_OUTLIER, OWN
from okgd.detector.default.history import RECENT
from okgd.detector.default.incidents.routines import TOLD, Routine, routine_of
from okgd.detector.default.model import Model
from okgd.detector.settings import DetectorSettings

FLAP_STEPS, FLAP_DAYS = (20, 100), 0.25
"""A channel flaps if it leads again within so many days, taken as no fewer and no more than so many steps."""
FEWEST_RELEARNED = 100
"""Steps since a change that are enough for a provisional fit."""

_ALIKE = 3.0  # an episode that starts more than this many times as large as the last one became is another fault


def begin(model: Model, columns: Ints, lead: int, onset: int, step: int, day: float | None) -> bool:
    """Start an episode in each channel's track. Return whether the leading channel flaps."""
    tracks, signals, sources = model.tracks, model.signals[OWN].take(columns), model.sources.take(columns)
    window = int(np.clip(FLAP_DAYS * day, *FLAP_STEPS)) if day else FLAP_STEPS[1]
    leads, ends = columns == lead, tracks["ends"][columns, 0]
    new = onset > ends  # else the channel was named in a joint crossing, and now crosses by itself
    flaps = leads & new & (tracks["led"][columns] > 0) & (ends > 0) & (onset - ends <= window)
    deviation = signals["deviation"] * sources["band"]
    flaps &= np.abs(deviation) <= _ALIKE * np.maximum(tracks["highs"][columns, 0], -tracks["lows"][columns, 0])
    was_muted = tracks["in_mute"][columns] > 0
    flaps &= ~was_muted | (model.muted[columns] > 0)
    kept = columns[new & ~was_muted]  # an episode in a mute makes no routine
    latest = {"starts": onset, "ends": step, "highs": deviation.clip(min=0), "lows": deviation.clip(max=0)}
    for name, value in latest.items():
        tracks[name][kept, 1:] = tracks[name][kept, :-1]
        tracks[name][columns, 0] = value
    for name in "age", "calm", "strays", "sharpness":
        tracks[name][columns] = 0
    abrupt = np.abs(signals["scores"][:, INNOVATION]) > 2 * LONE_OUTLIER
    tracks["hold"][columns], tracks["led"][columns] = window * flaps, leads
    tracks["strongest"][columns], tracks["anchor"][columns] = model.calibration.own[columns], signals["baseline"]
    tracks["before"][columns], tracks["value"][columns] = signals["forecast"], np.nan_to_num(sources["raw"])
    tracks["in_mute"][columns], tracks["wait"][columns] = model.muted[columns], 0
    leaps = np.abs(signals["unclipped"][:, INNOVATION]) > LONE_OUTLIER
    tracks["leap"][columns] = (signals["deviation"] - signals["forecast"]) * leaps * model.muted[columns]
    tracks["unreturned"][columns] = tracks["leap"][columns]
    tracks["jump"][columns] = (signals["deviation"] - signals["forecast"]) * abrupt
    # A counter's rate is soon back after a leap, but its total is not.
    tracks["accepted"][columns] = (sources["leap_step"] >= onset - signals["spacing"]) & (sources["leap_step"] <= step)
    return bool(flaps.any())


def excuse_routines(model: Model, columns: Ints, settings: DetectorSettings) -> Flags:
    """Mark those of some starting channels whose change is routine, and note the bounds that each must keep.

    Where most of a change is routine, a channel that took part in it on one earlier turn is routine too.
    """
    tracks, excused = model.tracks, np.zeros(len(model.tracks), bool)
    for earlier in TOLD, 1:
        for column in columns[~excused[columns] & (tracks["ends"][columns, earlier] > 0)].tolist():
            if found := routine(model, column, earlier, settings):
                excused[column], lasting = True, found.steps >= settings.rebaseline_after
                tracks["until"][column] = tracks["starts"][column, 0] + min(found.steps, settings.rebaseline_after)
                tracks["floor"][column], tracks["ceiling"][column] = found.floor, found.ceiling
                tracks["mean_floor"][column], tracks["mean_ceiling"][column] = -np.inf, np.inf
                tracks["hold"][column], tracks["excused"][column], tracks["lasting"][column] = 0, 0, lasting
        if 2 * excused.sum() + np.count_nonzero(model.status == ROUTINE) < len(columns):
            break
    return excused


def routine(model: Model, column: int, earlier: int, settings: DetectorSettings) -> Routine | None:
    """The schedule that a channel's latest episode shares with so many earlier ones."""
    noise = float(LONE_OUTLIER * model.signals["scale"][OWN, column, LEVEL] * model.sources["band"][column])
    return routine_of(model.tracks[column], earlier, settings.steps_per_day, noise)


def followed(model: Model, onset: int, step: int) -> tuple[Ints, Ints]:
    """The channels whose baseline has followed a long change since `onset`, and the steps since each changed.

    Their dictionaries have not followed, and would tell of the same change again.
    """
    tracks = model.tracks
    ages = step - tracks["starts"][:, 0]
    columns = np.flatnonzero((tracks["accepted"] > 0) & (tracks["ends"][:, 0] >= onset) & (ages >= FEWEST_RELEARNED))
    columns = columns[(model.dictionaries.detrended[columns] == 0) & (tracks["in_mute"][columns] == 0)]
    return columns, ages[columns].clip(max=RECENT)


def lasting_routines(model: Model, step: int) -> tuple[Ints, Ints]:
    """The channels whose routine or excused change has lasted long enough to become the new normal, and since when."""
    tracks = model.tracks
    is_due = (model.status == ROUTINE) & (tracks["lasting"] > 0) & (step >= tracks["until"]) & (model.muted == 0)
    return np.flatnonzero(is_due), tracks["age"][is_due].clip(max=RECENT)
