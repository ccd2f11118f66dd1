"""Turns the data points of an OTLP record into readings.

No state is kept from one record to the next, so that the readings do not depend on restarts. The mean of a cumulative
histogram needs the previous point, so its sum is passed on, and the monitor divides.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from okgd.pipeline.feeds.observations import Declared
from okgd.pipeline.feeds.otlp.attributes import series_key
from okgd.pipeline.feeds.parsed import ParsedSeries, SeriesKey
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.feeds.series import COUNT, MEAN
from okgd.pipeline.settings import FeedSettings

_DELTA = (1, "1", "AGGREGATION_TEMPORALITY_DELTA")
_NO_RECORDED_VALUE = 1
_MAX_CACHED_SERIES = 500_000
_Fields = tuple[tuple[str, Declared], ...]
_GAUGE: _Fields = (("", "gauge"),)
_COUNTER: _Fields = (("", "counter"),)
_DELTA_SUM: _Fields = ((".rate", "gauge"),)
_DELTA_HISTOGRAM: _Fields = ((".rate", "gauge"), (MEAN, "gauge"))
_CUMULATIVE_HISTOGRAM: _Fields = ((COUNT, "counter"), (MEAN, "histogram_sum"))


class Encoding(NamedTuple):
    """How to get the messages of a record, a key for some attributes, and the attributes from that key."""

    name: str
    decode: Callable[[bytes], Iterable[Any]]
    key_of: Callable[[Any], Hashable]
    attributes: Callable[[Any], dict[str, str]]
    errors: tuple[type[Exception], ...]


class PointSeries(NamedTuple):
    """The series that a data point gives readings to, none if its metric is not wanted, and how its values are read."""

    series: tuple[SeriesKey, ...]
    is_delta: bool
    is_summary: bool
    is_missing: bool


class PointReader:
    """Reads records in one encoding. `wanted` tests a metric's name."""

    def __init__(self, encoding: Encoding, feed: FeedSettings, wanted: Callable[[str], Any] | None) -> None:
        self._encoding, self._feed, self._wanted = encoding, feed, wanted
        self._cached_series = lru_cache(_MAX_CACHED_SERIES)(self._series)

    def read(self, record: bytes) -> list[ParsedSeries | RecordError]:
        """Return a record's first error, if it has one, and its valid readings."""
        name, found, errors = self._encoding.name, _Readings([], [], []), list[RecordError]()
        try:
            metrics = self._read_messages(self._encoding.decode(record), found, errors)
        except self._encoding.errors as error:
            return [RecordError("malformed", f"{name}: {error!s:.200}; only metrics are read, uncompressed")]
        if not metrics:
            errors.append(RecordError("no_value", "the record has no metrics; send traces and logs to other topics"))
        if 0 in found.times:
            errors.append(RecordError("bad_time", "a data point has no time_unix_nano"))
        first_error = [RecordError(error.reason, f"{name}: {error.detail}") for error in errors[:1]]
        return [*first_error, ParsedSeries(*found.in_time_order(), name)]

    def describe(self, record: bytes) -> list[PointSeries] | None:
        """Return the series of each point in the record's own order, or None if there is an error."""
        key_of, described = self._encoding.key_of, []
        try:
            for resource, scope, name, kind, data in metrics_in(self._encoding.decode(record), key_of):
                fields, is_wanted = _interpretation(kind, data)[0], not self._wanted or self._wanted(name)
                traits = fields in (_DELTA_SUM, _DELTA_HISTOGRAM), kind == "summary"
                for point in data.data_points:
                    attributes = key_of(point.attributes)
                    series = self._cached_series(resource, scope, attributes, name, fields) if is_wanted else ()
                    described.append(PointSeries(series, *traits, bool(point.flags & _NO_RECORDED_VALUE)))
        except RecordError:
            return None
        except self._encoding.errors:
            return None
        return described

    def _read_messages(self, messages: Iterable[Any], found: "_Readings", errors: list[RecordError]) -> int:
        """Add the readings of a record's messages, and return the number of their metrics."""
        key_of, count, (keys, times, values) = self._encoding.key_of, 0, found
        for resource, scope, name, kind, data in metrics_in(messages, key_of):
            count += 1
            if self._wanted and not self._wanted(name):
                continue
            fields, read = _interpretation(kind, data)
            for point in data.data_points[:]:
                try:
                    series = self._cached_series(resource, scope, key_of(point.attributes), name, fields)
                except RecordError as error:
                    errors.append(error)
                    continue
                keys += series
                times += (point.time_unix_nano,) * len(series)
                values += (math.nan,) * len(series) if point.flags & _NO_RECORDED_VALUE else read(point)
        return count

    def _series(self, resource: Any, scope: str, point: Any, metric: str, fields: _Fields) -> tuple[SeriesKey, ...]:
        attributes = self._encoding.attributes
        key = series_key(attributes(resource), scope, attributes(point), metric, self._feed)
        return tuple(key._replace(field=metric + suffix, declared=declared) for suffix, declared in fields)


class _Readings(NamedTuple):
    keys: list[SeriesKey]
    times: list[int]
    values: list[float]

    def in_time_order(self) -> tuple[list[SeriesKey], list[float], list[float]]:
        """Sort the readings that have a time, give that in seconds, and make infinities missing.

        A collector's batch has one node after another, and the first node's last points could make the others' late.
        """
        seconds, values = np.array(self.times, np.float64) / 1e9, np.array(self.values, np.float64)
        values[np.isinf(values)] = np.nan
        order = seconds.argsort(kind="stable")
        order = order[seconds[order] != 0]
        keys = list(map(self.keys.__getitem__, order.tolist()))
        return keys, seconds[order].tolist(), values[order].tolist()


def metrics_in(
    messages: Iterable[Any], key_of: Callable[[Any], Hashable]
) -> Iterator[tuple[Hashable, str, str, str, Any]]:
    """Yield the resource's key, the scope, the name, the type and the data of each metric that has a type."""
    for message in messages:
        for of_resource in message.resource_metrics:
            resource = key_of(of_resource.resource.attributes)
            for of_scope in of_resource.scope_metrics:
                scope = of_scope.scope.name
                for metric in of_scope.metrics:
                    if kind := metric.WhichOneof("data"):
                        yield resource, scope, metric.name, kind, getattr(metric, kind)


def _interpretation(kind: str, data: Any) -> tuple[_Fields, Callable[[Any], tuple[float, ...]]]:
    """Return the suffix and the kind of each field that a metric gives, and a function from a point to their values."""
    if kind == "gauge":
        return _GAUGE, _number
    if kind == "summary":
        return _CUMULATIVE_HISTOGRAM, lambda point: (point.count, point.sum or 0.0)
    is_delta = data.aggregation_temporality in _DELTA
    if kind == "sum":
        return (_DELTA_SUM, _rate) if is_delta else (_COUNTER if data.is_monotonic else _GAUGE, _number)
    return (_DELTA_HISTOGRAM, _rate_and_mean) if is_delta else (_CUMULATIVE_HISTOGRAM, _count_and_sum)


def _number(point: Any) -> tuple[float]:
    if value := point.as_double or point.as_int:
        return (value,)
    return (0.0 if point.HasField("as_double") or point.HasField("as_int") else math.nan,)


def _interval(point: Any) -> float:
    """Return the seconds that a delta covers, or 1 if it does not say."""
    start, end = point.start_time_unix_nano, point.time_unix_nano
    return float(end - start) / 1e9 if 0 < start < end else 1.0


def _rate(point: Any) -> tuple[float]:
    return (_number(point)[0] / _interval(point),)


def _count_and_sum(point: Any) -> tuple[float, float]:
    return point.count, point.sum if point.HasField("sum") else math.nan


def _rate_and_mean(point: Any) -> tuple[float, float]:
    count, total = _count_and_sum(point)
    return count / _interval(point), total / count if count else math.nan
