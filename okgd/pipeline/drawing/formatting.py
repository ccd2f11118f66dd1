"""Formats times, durations, numbers and names for the pages."""

import math
import re
from datetime import UTC, datetime

from okgd.pipeline.events import utc_datetime
from okgd.pipeline.limits import EARLIEST, LATEST

_UNITS = (("days", 86_400), ("h", 3_600), ("min", 60), ("s", 1), ("ms", 0.001))
_PREFIXES = (("P", 1e15), ("T", 1e12), ("G", 1e9), ("M", 1e6))


def as_datetime(time: datetime | float) -> datetime:
    """A time in UTC. Events have datetimes, and views have epoch seconds."""
    if isinstance(time, datetime):
        return time.astimezone(UTC)
    return utc_datetime(round(min(max(time, EARLIEST), LATEST) * 1e6) * 1000)


def time_text(time: datetime | float) -> str:
    """A time in UTC, with a fraction of a second only if it has one.

    >>> time_text(1_767_607_200), time_text(1_767_607_200.25)
    ('2026-01-05 10:00:00', '2026-01-05 10:00:00.25')
    """
    return as_datetime(time).strftime("%Y-%m-%d %H:%M:%S.%f").rstrip("0").rstrip(".")


def lasting(seconds: float) -> str:
    """A length of time, roughly.

    >>> lasting(450), lasting(60), lasting(1394), lasting(0)
    ('7.5 min', '1 min', '23 min', '0 s')
    """
    if not seconds or seconds == 86_400:
        return "1 day" if seconds else "0 s"
    name, unit = next(((name, unit) for name, unit in _UNITS if seconds >= 2 * unit or seconds == unit), _UNITS[-1])
    return f"{number(seconds / unit, 2)} {name}"


def number(value: float, digits: int = 3) -> str:
    """A number with a few significant digits, and with no exponent unless it is huge or tiny.

    >>> number(0.012345), number(12345.6), number(3e20)
    ('0.0123', '12,346', '3e+20')
    """
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def readings_text(*values: float) -> list[str]:
    """Write readings with enough digits to show how far apart they are, and large ones with an SI prefix.

    >>> readings_text(12_345.6, 79_060_000_000), readings_text(4.6512, 4.6518)
    (['12,346', '79.1G'], ['4.6512', '4.6518'])
    """
    spread = max(values, default=0) - min(values, default=0)
    shared_digits = int(math.log10(max(map(abs, values)) / spread)) if spread else 0
    for digits in range(min(max(shared_digits + 2, 3), 17), 18):
        texts = [_with_prefix(value, digits) for value in values]
        if len(set(texts)) >= len(set(values)):
            break
    return texts


def _with_prefix(value: float, digits: int) -> str:
    prefix, scale = next(((prefix, scale) for prefix, scale in _PREFIXES if scale <= abs(value) < 1e18), ("", 1))
    return number(value / scale, digits) + prefix


def visible(text: str) -> str:
    """Escape control characters, including those that change the direction of text."""
    return re.sub(
        "[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text
    )


def short(text: str, limit: int) -> str:
    """Cut the middle out of a long name, since names of nodes tend to differ at either end.

    >>> short("building-7/floor-2/thermometer-31", 15)
    'buildin…eter-31'
    """
    text, half = visible(text), (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:half]}…{text[-half:]}"


def natural_order(name: str) -> str:
    """A sort key by which node-9 comes before node-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
