"""Turns the steps of a replay into times."""

from datetime import datetime
from typing import NamedTuple

from okgd.pipeline.drawing.formatting import as_datetime
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.settings.durations import DAY, SECOND


class StepTimes(NamedTuple):
    """The time of step 0 and the length of a step, in nanoseconds.

    >>> step_times = StepTimes(origin=1_767_607_200 * 10**9, step=60 * 10**9)
    >>> step_times.text(step_times.time(3))
    '2026-01-05 10:03'
    """

    origin: int
    step: int

    def time(self, step: int) -> datetime:
        return utc_datetime(self.origin + int(step) * self.step)

    def text(self, time: datetime | float) -> str:
        """A time in UTC, only as exact as it takes to tell steps apart."""
        exactness = ((DAY, 10), (60 * SECOND, 16), (SECOND, 19), (10**6, 23))
        length = next((length for unit, length in exactness if self.step % unit == self.origin % unit == 0), 26)
        return as_datetime(time).isoformat(" ", "microseconds")[:length]
