"""Finds the data points in OTLP JSON by parsing it, and numbers their keys."""

import math
from collections.abc import Hashable, Sequence
from operator import getitem
from typing import Any

import numpy as np

from okgd.detector.arrays import Flags, Ints, Records
from okgd.pipeline.feeds.otlp.data_points import metrics_in
from okgd.pipeline.feeds.otlp.json_encoding import JSON, is_otlp_json
from okgd.pipeline.feeds.otlp.point_columns import MAX_KEY_BYTES, MAX_KEYS, POINT


class JsonColumns:
    """`PointColumns` for JSON. Each metric has a dict from its points' attributes to their keys."""

    def __init__(self) -> None:
        self._by_metric: dict[Hashable, dict[bytes, int]] = {}
        self._keys = self._bytes = 0

    @property
    def is_full(self) -> bool:
        """Whether a key has found no room."""
        return self._keys + len(self._by_metric) >= MAX_KEYS or self._bytes >= MAX_KEY_BYTES

    def points(self, values: Sequence[bytes], roots: Ints) -> tuple[Records, Flags]:
        """Return the points of the valid records, in their own order, and which records gave none."""
        found: list[Any] = []
        tables: list[dict[bytes, int]] = []
        with_sums, ends = [], [0]
        for value, root in zip(values, roots.tolist(), strict=True):
            for resource, scope, name, kind, data in metrics_in(_messages(value), bytes):
                metric = root, resource, scope, name, kind, data.aggregation_temporality, data.is_monotonic
                if (table := self._by_metric.get(metric)) is None:
                    table = self._by_metric[metric] = {}
                    self._bytes += len(str(metric))
                if kind != "gauge" and kind != "sum":
                    with_sums.append((len(found), kind, data.data_points))
                found += data.data_points
                tables += [table] * len(data.data_points)
            ends.append(len(found))
        keys = self._keys_of(found, tables) if found else []
        if not keys or self.is_full:
            return np.empty(0, POINT), np.ones(len(values), bool)
        points, sizes = _columns(found, with_sums), np.subtract(ends[1:], ends[:-1])
        points["record"], points["key"] = np.arange(len(values)).repeat(sizes), _ints(keys)
        return points, sizes == 0

    def _keys_of(self, found: list[Any], tables: list[dict[bytes, int]]) -> list[int]:
        attributes = b"\0".join([point.attributes for point in found]).split(b"\0")  # quicker than `bytes` of each
        if any(flags := [point.flags for point in found]):
            attributes = [b"%b%d" % pair if pair[1] else pair[0] for pair in zip(attributes, flags, strict=True)]
        try:
            return list(map(getitem, tables, attributes))
        except KeyError:
            for table, text in zip(tables, attributes, strict=True):
                if text not in table:
                    table[text], self._keys, self._bytes = self._keys, self._keys + 1, self._bytes + len(text)
            return list(map(getitem, tables, attributes))


def _messages(value: bytes) -> Any:
    try:
        messages = JSON.decode(value) if is_otlp_json(value) else ()
    except JSON.errors:
        return ()
    return () if any(message.node for message in messages) else messages


def _columns(found: list[Any], with_sums: list[tuple[int, str, Any]]) -> Records:
    """Return the times and values of points. A negative time becomes one that is far too late."""
    numbers = [each.as_double or each.as_int or (None if each.as_double is each.as_int else 0.0) for each in found]
    points = np.empty(len(found), POINT)
    points["start"] = _ints([point.start_time_unix_nano for point in found])
    points["time"], points["sum"] = _ints([point.time_unix_nano for point in found]), math.nan
    if with_sums:
        sums: list[float | None] = [None] * len(found)
        for first, kind, some in with_sums:
            for at, point in enumerate(some, first):
                numbers[at], sums[at] = point.count, point.sum or 0.0 if kind == "summary" else point.sum
        points["sum"] = np.fromiter(sums, np.float64, len(sums))
    points["number"] = np.fromiter(numbers, np.float64, len(numbers))
    return points


def _ints(numbers: list[int]) -> Ints:
    return np.fromiter(numbers, np.int64, len(numbers))
