"""Takes a live graph's rows one at a time, while nothing is scheduled and no incident is open.

Where many graphs take turns, each object that a step reads has left the processor's cache since the graph's last step.
So a row is taken here by two compiled calls, whose arguments are prepared once for many rows.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place, specialized
from okgd.detector.bounds import bound
from okgd.detector.default.history import History
from okgd.detector.default.incidents.tracking import GOING
from okgd.detector.profile import Finding
from okgd.detector.references import by_reference


class RowArrays(NamedTuple):
    """The step and the row that the caller writes before each call, and the history's room for them."""

    steps: Ints
    values: Floats
    kept_steps: Ints
    kept_rows: Floats


class LiveRows:
    """`advance` runs the compiled loop on the row, and `conclude` deals with its turn. `left` counts down the rows."""

    __slots__ = "_advance", "_arrays", "_conclude", "_history", "_keep", "_keep_from", "left"

    def __init__(
        self,
        arrays: RowArrays,
        history: History,
        keep_from: int,
        advance: Callable[[], tuple[int, int]],
        conclude: Callable[[int], Finding | None],
    ) -> None:
        self._arrays, self._history, self._keep_from = by_reference(arrays), history, keep_from
        self._keep, self._advance, self._conclude = _compile_keep(), advance, conclude
        self.left = len(arrays.kept_steps)

    def take(self) -> Finding | None:
        """Take the row. After a turn none are left, since it may have changed the schedule."""
        self._keep(self._arrays, self.left)
        self.left -= 1
        self._history.take_written(self._keep_from)
        if (turn := self._advance()[1]) == GOING:
            return None
        self.left = 0
        return self._conclude(turn)


@cache
def _compile_keep() -> Callable[[RowArrays, int], None]:
    steps, rows = np.zeros(1, np.int64), np.zeros((1, 1))
    return specialized(_keep, (by_reference(RowArrays(steps, rows, steps, rows)), 0))


@compiled_in_place
def _keep(arrays: RowArrays, left: int) -> None:
    row, place = arrays.values[0], len(arrays.kept_steps) - left
    bound(row)
    arrays.kept_steps[place] = arrays.steps[0]
    for column in range(len(row)):
        arrays.kept_rows[place, column] = row[column]
