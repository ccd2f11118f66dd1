"""Defines the monitor's state as NumPy structured arrays, which the compiled loops update in place.

There is a row for each buffered reading, each column and each node, and one row each for the clock, rules and counts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from okgd.detector.arrays import State

StateTable = NDArray[np.void]
Row = Any
NEVER = -(2**62)  # as a step, a time or a count: before all others. -NEVER is after all others

# The status of a reading. Snapshots store these numbers.
NEW = 0  # not yet assigned to a step
OPEN = 1  # in an open step, as its column's first reading there
REPEAT = 2  # in an open step, as a further reading of its column
HELD = 3  # too far ahead of the watermark to be accepted or rejected yet
LATE = 4  # to be rejected: its step has closed
STRAY = 5  # to be rejected: its time is far from the others'
DISCARDED = 6  # to be removed from the buffer


def _template(**fields: float) -> StateTable:
    """Return a table with one row of initial values. Each field has the type of its value."""
    types = [(name, np.float64 if isinstance(value, float) else np.int64) for name, value in fields.items()]
    return np.array([tuple(fields.values())], types)


READING = _template(
    column=0,
    time=0,
    value=0.0,
    record=0,
    status=NEW,
    step=0,
    advances=0,  # the clock's `advances` when the reading was held
    behind=0,  # the steps by which a late reading trailed the newest when it arrived
)

COLUMN = _template(
    node=0,
    # Updated by `windowing`, as readings arrive
    first_step=-NEVER,  # the first step whose reading counts
    newest=NEVER,  # the highest step that it has reported
    time=NEVER,  # of the reading that arrived last
    value=0.0,  # of that reading
    # Updated by `liveness`, as steps close
    last_row=NEVER,  # the clock's `rows` at its last reading; NEVER unless the detector knows the column
    last_step=NEVER,
    last_value=np.nan,
    joins_at=NEVER,  # the clock's `rows` from which its readings count, while it waits to join with others
    # Updated by `histogram_means`, for the sum of a histogram
    last_sum=np.nan,
    last_count=np.nan,
    # Updated by `quoted_numbers`, for a column of texts
    words=0,  # readings that were not numbers
    numbers=0,
    number_bitmap=0,  # a bit for each number's hash, which estimates how many different ones there were
    is_numeric=0,  # 1 once its numbers are read as numbers
    # Set by `column_index`, from the rules
    is_ignored=0,  # 1 if it was made before a rule that leaves it out, or reads its source as a category
    said_numeric=0,  # for a column of texts: 1 if a rule says that they are numbers, and -1 if that they are not
)

NODE = _template(
    # Updated by `windowing`
    time=NEVER,  # of its last accepted reading: the node's vote on the stream time
    voted_tick=NEVER,  # the clock's `ticks` at that reading
    heard_tick=NEVER,  # the clock's `ticks` at its last reading that was accepted or held
    highest_step=NEVER,  # held readings included
    second_step=NEVER,  # the highest step before that
    steps_ahead=0,  # new steps that it has sent since a step last closed
    # Updated by `liveness`
    last_step=NEVER,
    mean_interval=0.0,  # a moving average of the steps between its readings; 0 until known
    silent_at=-NEVER,  # the step at which it counts as silent
    silent=0,
    present=0,  # 1 if it has a reading in the step being processed
    fell_silent=0,  # the step at which it did, until the event is built
    recovered=0,  # 1 until the event is built
    deferred_step=NEVER,  # the step of a first reading that was left out, because node names do not repeat
    # Set by `column_index`, from the rules
    is_interchangeable=0,
)

CLOCK = _template(
    started=0,  # 1 once `origin` is known
    origin=0,  # the time of step 0
    first_open=0,  # the watermark: all steps before this one are closed
    newest=NEVER,  # the highest step with an accepted reading
    oldest=-NEVER,  # the lowest such step that is still in the buffer
    earliest_held=-NEVER,  # the lowest step with a held reading
    warmup_end=0,  # the step at which the warm-up should end
    early_close_from=0,  # no step closes before its lateness has passed until `newest` reaches this
    multiple_at=NEVER,  # `first_open` when a column last had two different readings in one step
    out_of_order_at=NEVER,  # `first_open` when a reading last came after one for a later step
    checked_columns=0,  # the columns before this one do not keep the first open step open
    awaits_silent=0,  # 1 if one of those columns is silent, and may still report that step
    advances=0,  # how often `newest` has risen
    max_steps_ahead=0,  # the highest `steps_ahead` of any node
    ticks=0,  # how often that has risen: a logical clock, which no wrong timestamp can move
    next_review=0,  # the `max_steps_ahead` at which the held readings are reviewed again
    voters=0,  # nodes whose vote has not expired
    voters_passed=0,  # voters whose time has passed the first open step by the lateness
    late_excess=0,  # rises with each late reading and falls with each accepted one
    late_time=NEVER,  # the time of the last late reading
    repeats=0,  # readings whose status is REPEAT
    to_reject=0,  # readings whose status is LATE or STRAY
    has_discarded=0,  # 1 if any reading's status is DISCARDED
    rows=0,  # closed steps that had readings
    last_step=NEVER,  # the latest of those
    one_off_nodes=0,  # nodes that reported in one step only, over `silent_after` steps ago
    known_columns=0,  # those that the detector knew at the latest row
)

RULES = _template(
    length=0,  # of a step, in nanoseconds
    lateness=0,  # in nanoseconds
    window=0,  # steps from `first_open` on that accept readings
    vote_expiry=0,  # ticks after which the vote of a node that sends nothing expires
    join_delay=0,  # steps before the readings of a column that appears after the warm-up count
    overdue_after=0,  # ticks without a reading after which a node is overdue, however long the lateness
    wait_for_silent=1,  # 0 if a step does not wait for overdue nodes
    # The settings of these names, in steps
    warmup=0,
    silent_after=0,
    forget_after=0,
    hold=0,
)

COUNTS = _template(readings=0, accepted=0, late=0, duplicates=0, steps=0, missing=0, joined=0, deferred=0)

_STORED_NAMES = {
    "status": "fate",
    "first_step": "joins",
    "voted_tick": "voted",
    "heard_tick": "heard",
    "highest_step": "top",
    "second_step": "second",
    "steps_ahead": "run",
    "mean_interval": "pace",
    "silent_at": "due",
    "first_open": "frontier",
    "warmup_end": "warm",
    "early_close_from": "patient",
    "multiple_at": "crowded",
    "out_of_order_at": "disordered",
    "checked_columns": "cursor",
    "awaits_silent": "doubt",
    "max_steps_ahead": "stall",
    "next_review": "poll",
    "voters_passed": "passed",
    "late_excess": "lagging",
    "to_reject": "refused",
    "has_discarded": "spent",
}
"""The keys that snapshots have for these fields. Every other field is stored under its own name."""
_FIELD_NAMES = {stored: field for field, stored in _STORED_NAMES.items()}


def to_stored(table: StateTable) -> State:
    """Return a table as one plain array for each field, for a snapshot."""
    return {_STORED_NAMES.get(field, field): table[field] for field in table.dtype.names or ()}


def from_stored(template: StateTable, stored: State, rows: int | None = None) -> StateTable:
    """Reverse `to_stored`. Raise ValueError unless each field is a vector, of `rows` elements if that is given.

    A field that an older version did not have gets the template's value, and one from a newer version is passed over.
    """
    fields = {_FIELD_NAMES.get(key, key): values for key, values in stored.items()}
    known = {field: fields[field] for field in template.dtype.names or () if field in fields}
    shapes = {np.shape(values) for values in known.values()} | (set() if rows is None else {(rows,)})
    if not known or len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        raise ValueError(f"the table with the fields {', '.join(stored)} has a wrong shape")
    table = template.repeat(shape[0])
    for field, values in known.items():
        table[field] = values
    return table
