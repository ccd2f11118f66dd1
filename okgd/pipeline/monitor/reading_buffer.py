"""Buffers readings until their step closes, and then returns them as one row for each step."""

import math

import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place, embedded
from okgd.pipeline.monitor.state_tables import DISCARDED, NEVER, NEW, OPEN, READING, REPEAT, Row, StateTable

_SPARE_CAPACITY = 256


class ReadingBuffer:
    """A growable array of readings, in arrival order."""

    def __init__(self, readings: StateTable = READING[:0]) -> None:
        self._storage = self.readings = readings

    def add(self, columns: Ints, times: Ints, values: Floats, records: Ints) -> None:
        """Append readings with the status NEW."""
        start, end = len(self.readings), len(self.readings) + len(columns)
        if end > len(self._storage):
            self._resize(end + start // 2)
        self.readings = self._storage[:end]
        _append(self.readings, columns, times, values, records)

    def drain(self, first: int, end: int, clocks: StateTable, columns: StateTable) -> Floats:
        """Remove the steps from `first` to before `end`, and return a row for each. Also remove discarded readings."""
        table = np.empty((end - first, len(columns)))
        table.fill(np.nan)
        self.readings = self._storage[: drain_steps(self.readings, first, table, clocks, columns)]
        return table

    def reserve(self, more: int) -> StateTable:
        """Make room for more readings, and return the array that `readings` is the start of."""
        if len(self._storage) < len(self.readings) + more:
            self._resize(len(self.readings) + more)
        return self._storage

    def trim(self) -> None:
        """Free the capacity that a large batch needed."""
        if len(self._storage) > 4 * len(self.readings) + _SPARE_CAPACITY:
            self._resize(2 * len(self.readings))

    def _resize(self, size: int) -> None:
        self._storage = np.empty(size, READING.dtype)
        used = self._storage[: len(self.readings)]
        used.view(np.int64)[:] = self.readings.view(np.int64)  # many times faster than field by field
        self.readings = used


@compiled_in_place
def _append(buffer: StateTable, columns: Ints, times: Ints, values: Floats, records: Ints) -> None:
    for at in range(len(columns)):
        write_reading(buffer[len(buffer) - len(columns) + at], columns[at], times[at], values[at], records[at])


@embedded
def write_reading(new: Row, column: int, time: int, value: float, record: int) -> None:
    """Fill in a row of the buffer, with the status NEW."""
    new.step = new.advances = new.behind = 0  # not set for every reading later, and a snapshot stores them
    new.column, new.time, new.value, new.record, new.status = column, time, value, record, NEW


@compiled_in_place
def mark_reporting(table: Floats, first: int, steps: Ints) -> int:
    """Write the steps of the rows that have a reading, and move those rows to the top. Return how many there are."""
    count = 0
    for row in range(len(table)):
        for value in table[row]:
            if not math.isnan(value):
                for column in range(table.shape[1] if count < row else 0):
                    table[count, column] = table[row, column]
                steps[count], count = first + row, count + 1
                break
    return count


@compiled_in_place
def drain_steps(buffer: StateTable, first: int, table: Floats, clocks: StateTable, columns: StateTable) -> int:
    """Move the readings of the steps from `first` on into a table, and return how many readings are left."""
    clock, kept = clocks[0], 0
    clock.oldest, clock.repeats, clock.has_discarded = -NEVER, 0, 0
    for position in range(len(buffer)):
        reading = buffer[position]
        if reading.status == OPEN or reading.status == REPEAT:
            if reading.step < first + len(table):
                if reading.step >= columns[reading.column].first_step and not math.isnan(reading.value):
                    table[reading.step - first, reading.column] = reading.value
                continue
            clock.oldest = min(clock.oldest, reading.step)
            clock.repeats += reading.status == REPEAT
        elif reading.status == DISCARDED:
            continue
        buffer[kept] = reading
        kept += 1
    return kept
