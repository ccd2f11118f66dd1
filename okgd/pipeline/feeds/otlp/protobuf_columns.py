"""Finds the data points in OTLP Protobuf with the scanner, which it sets up from opentelemetry-proto's definitions."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData, SummaryDataPoint

from okgd.detector.arrays import Flags, Ints, Records
from okgd.pipeline.feeds.binary_records import may_be_otlp_protobuf
from okgd.pipeline.feeds.otlp import protobuf_scanner as scanner
from okgd.pipeline.feeds.otlp.point_columns import MAX_KEY_BYTES, MAX_KEYS, POINT
from okgd.pipeline.feeds.otlp.protobuf_encoding import PROTOBUF

_MIN_BYTES_PER_POINT = 11  # with its time
_FIXED_64, _DELIMITED = 1, 2
_ACTIONS = {
    **dict.fromkeys(["resource_metrics", "scope_metrics", "metrics", "data_points"], scanner.CHILD),
    **dict.fromkeys(["resource", "scope", "name", "attributes"], scanner.KEY),
    **dict.fromkeys(["aggregation_temporality", "is_monotonic", "flags"], scanner.KEY),
    "start_time_unix_nano": scanner.START,
    "time_unix_nano": scanner.TIME,
    "as_double": scanner.DOUBLE,
    "as_int": scanner.SIGNED,
    "count": scanner.UNSIGNED,
    "sum": scanner.SUM,
}
"""Every field that `data_points` reads must be here."""


class ProtobufColumns:
    """`PointColumns` for Protobuf. Its arrays have a fixed size, and take up memory only as they fill."""

    def __init__(self) -> None:
        self._keys = np.zeros(MAX_KEYS, scanner.KEY_ENTRY)
        self._buckets, self._stored = np.zeros(2 * MAX_KEYS, np.int32), np.zeros(MAX_KEY_BYTES, np.uint8)
        self._stack = np.zeros((scanner.DEPTH, 3), np.int64)

    @property
    def is_full(self) -> bool:
        """Whether a key has found no room."""
        return bool(self._keys["start"][0])

    def points(self, values: Sequence[bytes], roots: Ints) -> tuple[Records, Flags]:
        """Return the points of the valid records, in their own order, and which records gave none."""
        values = [value if _is_valid(value) else b"" for value in values]
        data, lengths = np.frombuffer(b"".join(values), np.uint8), np.fromiter(map(len, values), np.int64, len(values))
        points, is_missed = np.empty(len(data) // _MIN_BYTES_PER_POINT + 1, POINT), np.empty(len(values), bool)
        table = _messages(), self._keys, self._buckets, self._stored
        return points[: scanner.scan(*table, data, lengths, roots, self._stack, points, is_missed)], is_missed


def _is_valid(value: bytes) -> bool:
    """The library checks all that the scanner skips."""
    if may_be_otlp_protobuf(value):
        with suppress(*PROTOBUF.errors):
            return bool(PROTOBUF.decode(value))
    return False


@cache
def _messages() -> Records:
    types: list[Any] = [MetricsData.DESCRIPTOR]
    rows: list[tuple[Any, ...]] = []
    for descriptor in types:  # it grows by each child
        actions, children = np.zeros((2, scanner.TAGS), np.int8)
        for field in descriptor.fields:
            is_data = field.containing_oneof is not None and field.containing_oneof.name == "data"
            if action := scanner.ONLY_CHILD if is_data else _ACTIONS.get(field.name):
                is_delimited = field.type in (field.TYPE_MESSAGE, field.TYPE_STRING)
                tag = field.number << 3 | (_FIXED_64 if action >= scanner.START else _DELIMITED * is_delimited)
                actions[tag] = action
                if action in (scanner.CHILD, scanner.ONLY_CHILD):
                    children[tag] = len(types)
                    types.append(field.message_type)
        number = 0.0 if "count" in descriptor.fields_by_name else math.nan
        total = 0.0 if descriptor is SummaryDataPoint.DESCRIPTOR else math.nan
        rows.append((actions, children, len(rows), "time_unix_nano" in descriptor.fields_by_name, number, total))
    return np.array(rows, scanner.MESSAGE)
