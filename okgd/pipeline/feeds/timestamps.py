"""Parses the time in a record into epoch seconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import msgspec

from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.settings.feed_settings import TimeUnit

PER_SECOND: dict[TimeUnit, int] = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800
_EPOCH_TEXT = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?")


def epoch_seconds(time: Any, unit: TimeUnit, *, guess: bool = False, assume_utc: bool = False) -> float | None:
    """Parse RFC 3339 or an epoch number. With `guess`, a unit that gives a date in this century is preferred.

    >>> epoch_seconds("2026-01-05T11:00:00+01:00", "s"), epoch_seconds(1767607200000, "ns", guess=True)
    (1767607200.0, 1767607200.0)
    """
    if type(time) in (int, float):
        if not 0 <= time < 1e30:
            raise RecordError("bad_time", "the time is negative or absurdly large; send epoch seconds or RFC 3339")
        return float(time / ((guess and _guessed_scale(time)) or PER_SECOND[unit]))
    if time is None:
        return None
    try:
        parsed = msgspec.convert(time, datetime)
    except msgspec.ValidationError:
        raise RecordError("bad_time", f"the time {time!r:.60} is neither RFC 3339 nor a number") from None
    if parsed.tzinfo is None and not assume_utc:
        raise RecordError("bad_time", f"the time {time!r:.60} has no zone; add Z for UTC, or an offset such as +01:00")
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()


def lenient_seconds(time: Any, unit: TimeUnit | None, default_unit: TimeUnit) -> float | None:
    """Parse a time from a third-party sender: guess its unit unless that is set, and assume UTC if it has no zone."""
    if isinstance(time, str) and _EPOCH_TEXT.fullmatch(time):
        time = float(time)
    return epoch_seconds(time, unit or default_unit, guess=unit is None, assume_utc=True)


def lenient_seconds_of_all(
    times: list[Any], types: set[type], unit: TimeUnit | None, default_unit: TimeUnit
) -> list[float]:
    """As `lenient_seconds`, with NaN for a time that is not valid or not of one of the types."""
    if set(map(type, times)) == {int} and (earliest := min(times)) >= 0:
        scale = _guessed_scale(earliest) if unit is None else PER_SECOND[unit]
        if scale and max(times) / scale < _YEAR_2100:
            return [time / scale for time in times]
    seconds = {}
    for kind, time in set(keys := list(zip(map(type, times), times, strict=True))):
        with suppress(RecordError):
            seconds[kind, time] = lenient_seconds(time, unit, default_unit) if kind in types else None
    return [math.nan if (found := seconds.get(key)) is None else found for key in keys]


def _guessed_scale(time: float) -> int | None:
    """Return the units in a second that make a time a date in this century, if any do."""
    for scale in PER_SECOND.values():
        if _YEAR_2000 <= time / scale < _YEAR_2100:
            return scale
    return None
