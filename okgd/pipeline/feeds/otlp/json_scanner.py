"""Finds the points of gauges and sums in OTLP JSON without parsing it, once each of its resources has been seen.

A compiled loop takes the times and values out of a record. What is left of a resource, its skeleton, is the same in
each export, and is looked up whole. The loop only guesses which numbers make a point, so a skeleton is used only after
the parser has found the same points in it.
"""

import math
from collections.abc import Sequence
from itertools import chain, count

import msgspec
import numpy as np

from okgd.detector.arrays import Flags, Ints, Records, compiled_in_place, embedded
from okgd.pipeline.feeds.json_numbers import append_item, byte_at, close_array, number_end, read_number
from okgd.pipeline.feeds.otlp.json_columns import JsonColumns
from okgd.pipeline.feeds.otlp.point_columns import MAX_KEY_BYTES, MAX_KEYS, POINT

_HEAD, _TAIL = b'{"resourceMetrics":[', b"]}"
_MIN_RECORD_BYTES = 2000  # a smaller one is parsed sooner
_MIN_BYTES_PER_POINT = 9
_BETWEEN, _SLOT = b"\0", b"\1"  # in place of the comma between two resources, and of a number
_QUOTE, _COMMA, _MINUS, _ZERO, _COLON, _CAPITAL_T = b'",-0:T'
_NANO, _DOUBLE, _INT, _RESOURCE = map(int.from_bytes, (b'ixNano"', b'Double"', b'"asInt"', b'source"'))
_KEY_MASK = 2**56 - 1  # those are the last seven bytes of a key
_BACK_TO_COMMA, _BACK_TO_T = len(',{"resource":'), len('TimeUnixNano":')
_START, _TIME, _NUMBER = 1, 2, 4
_LARGEST = 2**63 - 1
_FIRST_MARK = 731_905_284_617  # any number that a skeleton is unlikely to hold by itself

_decode_numbers = msgspec.json.Decoder(list[float]).decode
_decode_one_value = msgspec.json.Decoder(msgspec.Raw).decode


class JsonScanner:
    """`PointColumns` for JSON. It leaves the records that it does not know to `JsonColumns`, which numbers all keys."""

    def __init__(self) -> None:
        self._parsed = JsonColumns()
        self._keys: dict[int, dict[bytes, bytes | None]] = {}  # by root and skeleton; None if it cannot be used
        self._seen: set[int] = set()
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        """Whether a key or a skeleton has found no room."""
        return self._parsed.is_full or self._bytes >= MAX_KEY_BYTES

    def points(self, values: Sequence[bytes], roots: Ints) -> tuple[Records, Flags]:
        """Return the points of the valid records, in their own order, and which records gave none."""
        parts, is_missed = [], np.ones(len(values), bool)
        for record, value in enumerate(values):
            if len(value) >= _MIN_RECORD_BYTES and (known := self._known_points(value, int(roots[record]))) is not None:
                known["record"], is_missed[record] = record, False
                parts.append(known)
        if not parts or self._parsed.is_full:
            return self._parsed.points(values, roots)
        if len(rest := is_missed.nonzero()[0]):
            parsed, is_missed[rest] = self._parsed.points([values[each] for each in rest.tolist()], roots[rest])
            parsed["record"] = rest[parsed["record"]]
            parts.append(parsed)
        points = np.frombuffer(b"".join(part.tobytes() for part in parts), POINT)  # concatenating records is slow
        return points.take(points["record"].argsort(kind="stable")) if len(rest) else points, is_missed

    def _known_points(self, value: bytes, root: int) -> Records | None:
        value = value.rstrip(b"\n")
        if not (value.startswith(_HEAD) and value.endswith(_TAIL)) or _BETWEEN in value or _SLOT in value:
            return None
        skeletons, points = _split(memoryview(value)[len(_HEAD) : -len(_TAIL)])
        if not len(points):
            return None
        table = self._keys.setdefault(root, {})
        if None in (keys := list(map(table.get, skeletons))):
            for skeleton in skeletons:
                if skeleton not in table and self._has_come_before(skeleton) and not self.is_full:
                    table[skeleton], self._bytes = self._learn(skeleton, root), self._bytes + len(skeleton)
            return None
        points["key"] = np.frombuffer(b"".join(filter(None, keys)), np.int64)
        return points

    def _has_come_before(self, skeleton: bytes) -> bool:
        """One with a histogram or an exemplar never comes again, and is not worth learning."""
        if len(self._seen) >= MAX_KEYS // 4:
            self._seen.clear()
        has_come = hash(skeleton) in self._seen
        self._seen.add(hash(skeleton))
        return has_come

    def _learn(self, skeleton: bytes, root: int) -> bytes | None:
        """Return the keys of a skeleton's points, if loop and parser agree on it with another number in each slot."""
        first, *rest = skeleton.split(_SLOT)
        text = b"".join(chain([first], (b"%d%b" % pair for pair in zip(count(_FIRST_MARK), rest))))
        try:
            _decode_one_value(text)
        except (ValueError, RecursionError):
            return None
        parsed, scanned = self._parsed.points([_HEAD + text + _TAIL], np.array([root]))[0], _split(text)[1]
        is_same = all(np.array_equal(parsed[name], scanned[name], True) for name in ("start", "time", "number", "sum"))
        return parsed["key"].tobytes() if is_same and len(parsed) else None


def _split(resources: bytes | memoryview) -> tuple[list[bytes], Records]:
    """Return the skeleton of each resource, and their points without records and keys."""
    data = np.frombuffer(resources, np.uint8)
    texts, points = np.empty((2, len(data) + 2), np.uint8), np.empty(len(data) // _MIN_BYTES_PER_POINT + 1, POINT)
    skeleton_bytes, long_bytes, found = _scan(data, texts[0], texts[1], points)
    if found and (long_numbers := _decode_numbers(texts[1, :long_bytes].data)):
        points["number"][np.isinf(points["number"][:found]).nonzero()[0]] = long_numbers
    points["number"][:found] += 0.0  # as in the parser, -0 becomes 0
    return texts[0, :skeleton_bytes].tobytes().split(_BETWEEN), points[:found]


@compiled_in_place
def _scan(data: Ints, skeletons: Ints, long_numbers: Ints, points: Records) -> tuple[int, int, int]:
    """Return how much is filled of the last three, which is nothing if a number is odd.

    A point ends where one of its fields comes again. Long numbers are passed on as in `batch_records`.
    """
    at = filled = long_bytes = found = key = 0
    fields, end = _START | _TIME | _NUMBER, len(data)
    while at < end:
        skeletons[np.uint64(filled)] = byte = byte_at(data, at)
        at, filled = at + 1, filled + 1
        if byte != _COLON:
            key = key << 8 | byte
            continue
        ending, key = key & _KEY_MASK, 0
        if ending == _RESOURCE and filled >= _BACK_TO_COMMA and skeletons[filled - _BACK_TO_COMMA] == _COMMA:
            skeletons[filled - _BACK_TO_COMMA], fields = 0, _START | _TIME | _NUMBER
        if ending != _NANO and ending != _DOUBLE and ending != _INT:
            continue
        is_start = at >= _BACK_TO_T and data[at - _BACK_TO_T] == _CAPITAL_T
        if fields & (field := _NUMBER if ending != _NANO else _START if is_start else _TIME):
            point, found, fields = points[found], found + 1, 0
            point.start, point.time, point.number, point.sum = 0, 0, math.nan, math.nan
        point, fields = points[found - 1], fields | field
        if ending == _DOUBLE:
            stop, point.number = read_number(data, at, end) if at < end else (0, 0.0)
            if stop and point.number == math.inf:
                long_bytes = append_item(long_numbers, long_bytes, data, at, stop)
        else:
            if at < end and byte_at(data, at) == _QUOTE:
                skeletons[filled], at, filled = _QUOTE, at + 1, filled + 1
            stop, whole = _read_integer(data, at, end)
            if field == _NUMBER:
                point.number = whole
            elif is_start:
                point.start = whole
            else:
                point.time = whole
        if not stop:
            return 0, 0, 0
        skeletons[filled], at, filled = 1, stop, filled + 1
    return filled, close_array(long_numbers, long_bytes), found


@embedded
def _read_integer(data: Ints, start: int, end: int) -> tuple[int, int]:
    """Return where an integer of 64 bits stops, or 0, and its value."""
    stop, is_integer = number_end(data, start, end)
    first, value = start + (stop > 0 and byte_at(data, start) == _MINUS), 0
    for at in range(first, stop):
        if value >= _LARGEST // 10:
            return 0, 0
        value = 10 * value + byte_at(data, at) - _ZERO
    return stop * is_integer, -value if first > start else value
