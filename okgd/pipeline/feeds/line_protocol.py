r"""Parses InfluxDB line protocol: `name,tag=value field=1.5,other="text" 1767607200000000000`.

>>> metric = next(parse_lines(r'env,host=pump\ 1 flow=3.2,starts=7i,note="a, b" 1767607200'))
>>> metric.name, metric.tags, metric.fields, metric.timestamp
('env', {'host': 'pump 1'}, {'flow': 3.2, 'starts': 7.0, 'note': 'a, b'}, 1767607200)
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import msgspec

from okgd.pipeline.feeds.rejections import RecordError

# Every repetition is possessive, so no input makes these patterns backtrack.
_KEY = r"(?:[^\\,= \n]++|\\.)++"
_TAG = rf",({_KEY})=((?:[^\\, \n]++|\\.)++)"
_FIELD = rf'({_KEY})=("(?:[^"\\]++|\\[\s\S])*+"|[^,"\s]++)'
_SERIES = re.compile(rf"(?P<name>(?:[^\\, \n]++|\\.)++)(?P<tags>(?:{_TAG})*+)")
_LINE = re.compile(
    rf"(?P<series>(?:[^\\ \n]++|\\.)++) ++(?P<fields>{_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(?P<time>-?[0-9]{1,30}+))?[ \t\r]*+(?:\n|\Z)"
)
_SKIPPED = re.compile(r"(?:\s++|#[^\n]*+)*+")
_NUMBER = re.compile(r"([-+]?[0-9]++)[iu]|([-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|(?i:nan|inf)))")
_TAGS, _FIELDS = re.compile(_TAG), re.compile(_FIELD)
_IN_NAME, _IN_STRING = re.compile(r"\\([,= \\])"), re.compile(r'\\(["\\])')
_BOOLEANS = dict.fromkeys(["t", "T", "true", "True", "TRUE"], True)
_BOOLEANS |= dict.fromkeys(["f", "F", "false", "False", "FALSE"], False)
_MAX_CACHED_LENGTH = 1000


class TelegrafMetric(msgspec.Struct):
    """A measurement with its tags and fields, from a line of line protocol or from Telegraf's JSON."""

    name: str
    tags: dict[str, str]
    fields: dict[str, Any]
    timestamp: Any


def parse_lines(text: str) -> Iterator[TelegrafMetric | RecordError]:
    """Yield each line's metric, or what is wrong with it. Blank lines and comments are skipped."""
    position = 0
    while (position := _SKIPPED.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        if line := _LINE.match(text, position):
            position = line.end()
            try:
                series = line["series"]
                name, tags = (_cached_series if len(series) < _MAX_CACHED_LENGTH else _series)(series)
                fields = {_unescape(key): _reading(value) for key, value in _FIELDS.findall(line["fields"])}
                yield TelegrafMetric(name, tags, fields, line["time"] and int(line["time"]))
            except RecordError as error:
                yield error
        else:
            start, position = position, text.find("\n", position) + 1 or len(text)
            yield RecordError("malformed", f"neither JSON nor line protocol: {text[start:position][:80]!r}")


def escape(name: str) -> str:
    """Write the name of a field as a line has it."""
    return re.sub(r"[,= \\]", r"\\\g<0>", name)


def _series(text: str) -> tuple[str, dict[str, str]]:
    if not (series := _SERIES.fullmatch(text)):
        raise RecordError("malformed", f"{text[:80]!r} is not a name with tags; each tag needs key=value")
    return _unescape(series["name"]), {_unescape(key): _unescape(value) for key, value in _TAGS.findall(series["tags"])}


_cached_series = lru_cache(maxsize=2**16)(_series)


def _unescape(text: str) -> str:
    return _IN_NAME.sub(r"\1", text) if "\\" in text else text


def _reading(text: str) -> float | bool | str:
    if number := _NUMBER.fullmatch(text):
        if not math.isfinite(value := float(number[1] or number[2])):
            raise RecordError("not_finite", f"{text[:40]} is not a finite number; leave a missing field out")
        return value
    if text[0] == '"':
        return _IN_STRING.sub(r"\1", text[1:-1])
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    raise RecordError(
        "malformed", f"the field value {text[:40]!r} is no number or boolean; put a text in double quotes"
    )
