"""Writes the template of a line, for each format that has them.

A template is written from what the general parser found in the line, so it means just that. A sender that spells the
same line otherwise, with other spaces or escapes, does not match and takes the general path.
"""

import json
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from okgd.pipeline.feeds.line_protocol import TelegrafMetric, escape, parse_lines
from okgd.pipeline.feeds.templates import scanner
from okgd.pipeline.feeds.templates.template_table import TemplateTable
from okgd.pipeline.settings.feed_settings import TimeUnit

UNWANTED = -1
"""The code of a value that `feed.fields` leaves out."""

_KINDS = {float: scanner.NUMBER, int: scanner.NUMBER, bool: scanner.BOOLEAN, str: scanner.TEXT}
_TELEGRAF_KEYS, _ADAPTER_KEYS = {"fields", "name", "tags", "timestamp"}, {"labels", "name", "timestamp", "value"}
_SERIES = re.compile(rb"^(?:[^\\ ]++|\\.)++ ")
_MARK = re.compile(rb' ?"\\u0000(\d)"')
_decode_documents = msgspec.json.Decoder().decode_lines


class TextFormat(NamedTuple):
    """A format's part in learning and reading.

    `resembles` is a quick test of a record's first line. `add` takes a table, a root, a valid line and the codes of its
    wanted fields. `time_unit` is the unit of a time that fits no guess.
    """

    delimiters: bytes
    resembles: Callable[[bytes], object]
    add: Callable[[TemplateTable, int, bytes, dict[str, int]], None]
    time_unit: TimeUnit
    time_types: set[type]


def _add_line_protocol(table: TemplateTable, root: int, line: bytes, codes: dict[str, int]) -> None:
    """Each field leads back to the state after the tags, since Telegraf writes a line's fields in random order."""
    (metric,) = parse_lines(line.decode())
    assert isinstance(metric, TelegrafMetric)
    fields = table.add(root, _SERIES.findall(line)[0])
    for name, value in metric.fields.items():
        field = table.add(fields, f"{escape(name)}=".encode(), slot=scanner.LINE_VALUE)
        for separator, target in (b",", fields), (b" ", table.time_state):
            table.add(field, separator, after=_KINDS[type(value)], codes=[codes.get(name, UNWANTED)], target=target)
    for ending in b"", b"\n", b"\r\n":
        table.add(table.time_state, ending, after=scanner.NUMBER, target=scanner.END)


def _add_json(table: TemplateTable, root: int, line: bytes, codes: dict[str, int]) -> None:
    """The codes come with the last edge, since the tags that decide them may follow the values."""
    document, *others = _decode_documents(line.strip())
    if others or type(document) is not dict:
        return
    if document.keys() == _TELEGRAF_KEYS:
        values, in_order = document["fields"].values(), [codes.get(name, UNWANTED) for name in document["fields"]]
        marked: dict[str, Any] = {"fields": dict.fromkeys(document["fields"], f"\0{scanner.JSON_VALUE}")}
    elif document.keys() == _ADAPTER_KEYS:
        values, in_order = [0.0], [*codes.values()] or [UNWANTED]
        marked = {"value": f"\0{scanner.QUOTED_NUMBER}"}
    else:
        return
    is_spaced, marked["timestamp"] = b'": ' in line, f"\0{scanner.TIME}"
    text = json.dumps(document | marked, ensure_ascii=line.isascii(), separators=None if is_spaced else (",", ":"))
    *pieces, ending = _MARK.split(text.encode())
    kinds, time_kind = [_KINDS.get(type(value)) for value in values], _KINDS.get(type(document["timestamp"]))
    if len(pieces) != 2 * (len(kinds) + 1) or None in kinds or time_kind is None:
        return
    state, kind, remaining = root, scanner.NOTHING, iter(filter(None, kinds))
    for piece, slot in zip(pieces[::2], map(int, pieces[1::2]), strict=True):
        state = table.add(state, piece, after=kind, slot=slot)
        kind = time_kind if slot == scanner.TIME else next(remaining)
    ending += line[len(line.rstrip(b"\r\n")) :]
    table.add(state, ending, after=kind, codes=in_order, target=scanner.END)


def _resembles_json(record: bytes) -> bool:
    return record[:1] == b"{" and b'"timestamp"' in record and (b'"tags"' in record or b'"labels"' in record)


LINE_PROTOCOL = TextFormat(b"=, \n", re.compile(rb"\w.* \d+\r?(?:\n|\Z)").match, _add_line_protocol, "ns", {int})
JSON = TextFormat(b":\n", _resembles_json, _add_json, "s", {int, float, str})
