"""The latest rows as they came: a bounded stretch, and as many more as a coming fit needs."""

import numpy as np

from okgd.detector.arrays import Floats, Ints, copy_columns

RECENT = 512
"""Rows that are always kept, from which an incident can be drawn and a later version can refit."""


class History:
    """Rows are numbered from the graph's first, and `seen` is the number of the next."""

    def __init__(self, seen: int, steps: Ints, rows: Floats) -> None:
        self.seen, self._steps, self._rows = seen, steps, rows
        self._start, self._end = 0, len(steps)

    def extend(self, steps: Ints, rows: Floats, keep_from: int) -> None:
        """Take more rows, and let go of those before `keep_from` that are not recent."""
        self.seen += len(steps)
        if len(steps) == 1 and self._end < len(self._steps) <= 1.5 * RECENT and self.seen - keep_from <= RECENT:
            self._steps[self._end], self._rows[self._end] = steps[0], rows[0]  # as below, for a live graph
            self._start, self._end = max(self._start, self._end + 1 - RECENT), self._end + 1
            return
        keep = min(max(self.seen - keep_from, RECENT), self._end - self._start + len(steps))
        added = min(keep, len(steps))
        self._start = self._end - (keep - added)
        if self._end + added > len(self._steps) or 1.5 * keep < len(self._steps):
            old_steps, old_rows = self.since(0)
            room = keep + keep // 4
            self._steps, self._rows = np.empty(room, np.int64), np.empty((room, rows.shape[1]))
            self._start, self._end = 0, len(old_steps)
            self._steps[: self._end], self._rows[: self._end] = old_steps, old_rows
        if added:
            self._steps[self._end : self._end + added] = steps[-added:]
            self._rows[self._end : self._end + added] = rows[-added:]
            self._end += added

    def room(self, most: int) -> tuple[Ints, Floats]:
        """Free places for at most so many steps and rows. Write to them in order, and call `take_written` for each."""
        return self._steps[self._end : self._end + most], self._rows[self._end : self._end + most]

    def take_written(self, keep_from: int) -> None:
        """As `extend`, for one row that has been written to the `room`."""
        self.seen, self._end = self.seen + 1, self._end + 1
        self._start = max(self._start, self._end - max(self.seen - keep_from, RECENT))

    def since(self, row: int) -> tuple[Ints, Floats]:
        """The steps and values that are kept, from a row on."""
        kept = slice(min(max(self._end - (self.seen - row), self._start), self._end) if row else self._start, self._end)
        return self._steps[kept], self._rows[kept]

    def arranged(self, before: Ints) -> "History":
        """The same rows with the columns `before`, which are empty where that is -1."""
        steps, rows = self.since(0)
        moved = np.full((len(rows), len(before)), np.nan)
        copy_columns(rows, before, moved)
        return History(self.seen, steps.copy(), moved)
