"""Assigns each reading to a step (a tumbling window), and decides when a step closes.

A step closes when most active nodes have passed its end by the lateness (`_deadline`), or earlier if every expected
reading has arrived (`_is_complete`). The rules apply to one reading at a time, so batching cannot change the result.

Steps before `first_open` are closed, and the next `window` steps accept readings. A reading beyond those is held: it
marks either the end of an outage or a wrong clock, and `watermark` decides which from the readings that follow.
"""

import math
from typing import Any

from okgd.detector.arrays import compiled_in_place, embedded
from okgd.pipeline.limits import EARLIEST, LATEST
from okgd.pipeline.monitor.state_tables import DISCARDED, HELD, LATE, NEVER, NEW, OPEN, REPEAT, STRAY, Row, StateTable

REVIEW_EVERY = 5
_MAX_LATE_EXCESS = 1000
_STEPS_AFTER_MULTIPLE = 1000  # steps that do not close early after a column has reported twice in one step
_STEPS_AFTER_OUT_OF_ORDER = 100  # steps that wait for silent columns after a reading has come out of order
_EARLIEST, _LATEST = EARLIEST * 10**9, LATEST * 10**9


@compiled_in_place
def assign_steps(
    buffer: StateTable,
    start: int,
    clocks: StateTable,
    rule_table: StateTable,
    counts: StateTable,
    nodes: StateTable,
    columns: StateTable,
    seen: Any,
) -> int:
    """Set the status of each new reading from `start` on, and close the steps that are due.

    `seen[step % len(seen), column]` marks the columns that have reported a step. Return -1 when done. Otherwise the
    held readings need a review, and the result is the position to continue from.
    """
    clock, rules, count = clocks[0], rule_table[0], counts[0]
    _count_votes(clock, rules, nodes)
    for position in range(start, len(buffer)):
        reading = buffer[position]
        if reading.status != NEW:
            continue
        if not _EARLIEST <= reading.time < _LATEST:
            reading.status = STRAY
            clock.to_reject += 1
            continue
        column = columns[reading.column]
        node = nodes[column.node]
        step = reading.step = (reading.time - clock.origin + rules.length // 2) // rules.length
        if clock.started and step < clock.first_open:
            remembered = step >= clock.first_open + rules.window - len(seen)
            is_repeat = remembered and seen[step % len(seen), reading.column]
            _handle_closed(reading, is_repeat, column, clock, rules, count)
            continue
        if _track_progress(node, step, clock, rules):
            _count_votes(clock, rules, nodes)
        if not clock.started or step >= clock.first_open + rules.window:
            reading.status, reading.advances = HELD, clock.advances
            clock.earliest_held = min(clock.earliest_held, step)
            if clock.max_steps_ahead >= clock.next_review:
                return position + 1
            continue
        row = step % len(seen)
        _accept(reading, seen[row, reading.column], column, clock, rules, count)
        seen[row, reading.column] = True
        _vote(node, reading.time, clock, rules)
        first_open = clock.first_open
        while 2 * clock.voters_passed > clock.voters or _is_complete(clock, rules, nodes, columns, seen):
            row = (clock.first_open + rules.window) % len(seen)
            for index in range(len(columns)):
                seen[row, index] = False
            clock.first_open += 1
            clock.checked_columns = clock.awaits_silent = 0
            _count_votes(clock, rules, nodes)
        if clock.first_open > first_open:
            clock.max_steps_ahead, clock.next_review = 0, REVIEW_EVERY
            for index in range(len(nodes)):
                nodes[index].steps_ahead = 0
            if clock.earliest_held < clock.first_open + rules.window:
                return position + 1
    return -1


@embedded
def _accept(reading: Row, is_repeat: bool, column: Row, clock: Row, rules: Row, count: Row) -> None:
    """Put a reading into its open step."""
    _update_column(reading, is_repeat, column, clock, rules)
    reading.status = REPEAT if is_repeat else OPEN
    clock.repeats += is_repeat
    clock.advances += reading.step > clock.newest
    clock.newest, clock.oldest = max(clock.newest, reading.step), min(clock.oldest, reading.step)
    clock.late_excess = max(clock.late_excess - 1, 0)
    count.accepted += 1


@embedded
def _handle_closed(reading: Row, is_repeat: bool, column: Row, clock: Row, rules: Row, count: Row) -> None:
    """Discard or reject a reading for a closed step. It is late only if it is new and would have counted."""
    differs = _update_column(reading, is_repeat, column, clock, rules)
    reading.status, clock.has_discarded = DISCARDED, 1
    if is_repeat and not differs:
        count.duplicates += 1
    elif not math.isnan(reading.value) and not reading.step < column.first_step <= reading.step + rules.join_delay:
        reading.status, reading.behind = LATE, max(clock.newest, clock.first_open - 1) - reading.step
        clock.to_reject += 1
        clock.late_excess, clock.late_time = min(clock.late_excess + 1, _MAX_LATE_EXCESS), reading.time
        count.late += 1


@embedded
def _update_column(reading: Row, is_repeat: bool, column: Row, clock: Row, rules: Row) -> bool:
    """Record a reading's order and value. Return whether it differs from the column's last one for that step."""
    differs = False
    if is_repeat:
        if (column.time - clock.origin + rules.length // 2) // rules.length == reading.step:
            differs = column.time != reading.time or column.value < reading.value or column.value > reading.value
        if differs:
            clock.multiple_at = clock.first_open
    elif reading.step < clock.newest:
        clock.out_of_order_at = clock.first_open
    if not math.isnan(reading.value):
        # Once steps close early, whether a new column's first readings are in time depends on order. So none count.
        delayed = reading.step + rules.join_delay
        column.first_step = min(
            column.first_step, max(reading.step if delayed <= clock.warmup_end else delayed, clock.first_open)
        )
    column.newest = max(column.newest, reading.step)
    column.time, column.value = reading.time, reading.value
    return differs


@embedded
def _track_progress(node: Row, step: int, clock: Row, rules: Row) -> bool:
    """Update a node's highest steps. Return whether the logical clock ticked, as the node is furthest ahead."""
    if step < node.highest_step - rules.window:
        node.highest_step = node.second_step = NEVER
    if step > node.highest_step:
        node.second_step, node.highest_step = node.highest_step, step
        node.steps_ahead += 1
    ticked: bool = node.steps_ahead > clock.max_steps_ahead
    clock.max_steps_ahead += ticked
    clock.ticks += ticked
    node.heard_tick = clock.ticks
    return ticked


@embedded
def _deadline(clock: Row, rules: Row) -> Any:
    """Return the stream time at which the first open step closes, even if it is incomplete."""
    return clock.origin + (clock.first_open + 1) * rules.length - rules.length // 2 + rules.lateness


@embedded
def _vote(node: Row, time: int, clock: Row, rules: Row) -> None:
    """Make an accepted reading's time its node's vote on the stream time."""
    deadline = _deadline(clock, rules)
    if node.voted_tick > clock.ticks - rules.vote_expiry:
        clock.voters_passed -= node.time >= deadline
    else:
        clock.voters += 1
    clock.voters_passed += time >= deadline
    node.time, node.voted_tick = time, clock.ticks


@embedded
def _count_votes(clock: Row, rules: Row, nodes: StateTable) -> None:
    """Count the nodes with a current vote, and those of them that have passed the deadline."""
    deadline, voters, passed = _deadline(clock, rules), 0, 0
    for index in range(len(nodes)):
        if nodes[index].voted_tick > clock.ticks - rules.vote_expiry:
            voters += 1
            passed += nodes[index].time >= deadline
    clock.voters, clock.voters_passed = voters, passed


@embedded
def _is_complete(clock: Row, rules: Row, nodes: StateTable, columns: StateTable, seen: Any) -> bool:
    """Whether the first open step has every reading that can be expected, so that it may close early."""
    step = clock.first_open
    if clock.newest < max(step, clock.early_close_from) or step < clock.multiple_at + _STEPS_AFTER_MULTIPLE:
        return False
    row = step % len(seen)
    while clock.checked_columns < len(columns):
        column = columns[clock.checked_columns]
        awaited = rules.wait_for_silent or clock.ticks - nodes[column.node].heard_tick <= rules.overdue_after
        if awaited and column.first_step <= step and not seen[row, clock.checked_columns]:
            if step - column.newest <= rules.silent_after:
                return False
            if step - max(column.newest, clock.early_close_from) <= rules.forget_after:  # not counting an outage
                clock.awaits_silent = 1
        clock.checked_columns += 1
    # In an ordered feed, a silent column can no longer report this step once the next one has begun.
    return not clock.awaits_silent or (clock.newest > step and step > clock.out_of_order_at + _STEPS_AFTER_OUT_OF_ORDER)
