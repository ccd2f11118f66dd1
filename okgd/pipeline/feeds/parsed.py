"""What the parser of a record format returns, before any name is validated."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from okgd.pipeline.feeds.observations import Declared
from okgd.pipeline.feeds.rejections import RecordError

KeyAt = Callable[[int], bytes | None]
"""Returns the key of the record with a number."""


class ParsedValue(msgspec.Struct):
    """A node's value. With no node, `value` maps many nodes to their values.

    `graph` and `seconds` are None where the record leaves them out.
    """

    graph: Any
    node: str | None
    seconds: float | None
    value: Any
    series: str = ""


class SeriesKey(NamedTuple):
    """Whose reading a value is. `graph` is None where the record leaves it out."""

    graph: str | None
    node: str
    field: str
    series: str = ""
    declared: Declared = ""
    reading_type: type = float


class ParsedSeries(msgspec.Struct):
    """Readings of any graphs, nodes and times, as parallel lists. `format` is for messages."""

    keys: Sequence[SeriesKey]
    seconds: Sequence[float]
    values: Sequence[Any]
    format: str


class ParsedRequest(msgspec.Struct):
    """An operator's request, as the JSON object that it came in."""

    graph: Any
    document: dict[str, Any]


Parsed = ParsedValue | ParsedSeries | ParsedRequest | RecordError
