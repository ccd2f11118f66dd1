"""Format 2: what is stored, under which key. The stages' own arrays may change as long as this still reads and writes.

An array's key is its group and its field, as in "signals.baseline". Its shape is that of the stage's array, with the
channel on the first axis of a record's field and on the last axis otherwise. What can be derived is not stored.
"""

from collections.abc import Iterator
from dataclasses import asdict
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from okgd.detector.arrays import Records, State
from okgd.detector.default.fitting.schedule import PLAN
from okgd.detector.default.history import History
from okgd.detector.default.incidents.lifecycle import Lifecycle
from okgd.detector.default.incidents.moment import Open
from okgd.detector.default.model import Model

FORMAT = 2

_TRACK = "age calm echo hold sharpness typical"
_RECORDS = "records pending peak readings top"
FIELDS = {
    "sources": "kind raw raw_step repeats move reading grain origin band resolution least most stride restarts "
    "modulus before_restart leap leap_step group_spread code_count codes ranks",
    "regressions": "peers slopes offset links",
    "signals": "spacing step resumed baseline rate haste drift expected deviation forecast weights lags centre scale"
    " unclipped scores runs day bins period phase pull noise table",
    "dictionaries": "centre variance mass recent total narrowest novelty delayed size seen detrended",
    "windows": "mean precision counted sum theta spans phase",
    "calibration": f"{_RECORDS} usual own",
    "tracks": f"{_TRACK} strongest anchor before jump plateau swing strays accepted signal origin mean weight least "
    "most stuck value in_mute leap unreturned level until ceiling floor mean_ceiling mean_floor lasting excused wait "
    "part shown is_wide told late led clock_hours clock_step starts ends highs lows",
    "pools": "overlap status",
    "pools.calibration": f"{_RECORDS} gain pooled",
    "pools.track": _TRACK,
}


class Stored(NamedTuple):
    """All that the default profile knows."""

    model: Model
    plans: Records
    history: History
    lifecycle: Lifecycle


def arrays(model: Model, plans: Records) -> Iterator[tuple[str, NDArray[Any]]]:
    """Every stored array, as a view, with its key."""
    yield from (("status", model.status), ("muted", model.muted))
    yield from ((f"plans.{name}", plans[name]) for name in ("since", "due", "first_step", "adoption", "whole"))
    for group, names in FIELDS.items():
        part = attrgetter(group)(model)
        for name in names.split():
            yield f"{group}.{name}", part[name] if isinstance(part, np.ndarray) else getattr(part, name)


def dump(stored: Stored, first_row: int) -> State:
    """The state, with the history from a row on. The arrays are views."""
    steps, rows = stored.history.since(first_row)
    history = {"history.seen": stored.history.seen, "history.steps": steps, "history.rows": rows}
    return {"format": FORMAT} | dict(arrays(stored.model, stored.plans)) | history | asdict(stored.lifecycle)


def read(state: State, channels: int) -> Stored:
    """Read what `dump` wrote."""
    model, plans = Model.blank(channels), np.zeros(channels, PLAN)
    for key, array in arrays(model, plans):
        array[...] = shaped(state, key, array.shape)
    steps = state["history.steps"]
    history = History(state["history.seen"], steps, shaped(state, "history.rows", (len(steps), channels)))
    incident = state["open"] and Open(*(state["open"][name] for name in Open.__dataclass_fields__))
    return Stored(model, plans, history, Lifecycle(incident, state["quiet_since"]))


def shaped(state: State, key: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """A stored array, which must have exactly this shape."""
    array = np.asarray(state[key])
    if array.shape != shape:
        raise ValueError(f"the detector's {key} has shape {array.shape}, not {shape}; restore an undamaged state")
    return array
