"""Decodes OTLP's JSON into structs that behave as opentelemetry-proto's messages do, as far as okgd reads them.

Protobuf's own JSON parser is written in Python, and takes over twenty times as long. A test keeps the two equal.
"""

import re
from typing import Annotated, Any

import msgspec

from okgd.pipeline.feeds.otlp.attributes import attribute_text
from okgd.pipeline.feeds.otlp.data_points import Encoding

_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_NO_ATTRIBUTES = msgspec.Raw(b"[]")
is_otlp_json = re.compile(rb'\{\s*+"resourceMetrics"').match


class _Message(msgspec.Struct, rename="camel", frozen=True, gc=False):
    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None


class _Point(_Message, frozen=True):
    attributes: msgspec.Raw = _NO_ATTRIBUTES
    start_time_unix_nano: _Int64 = 0
    time_unix_nano: _Int64 = 0
    flags: int = 0
    as_double: float | None = None
    as_int: _Int64 | None = None
    count: _Int64 = 0
    sum: float | None = None


class _Points(_Message, frozen=True):
    data_points: tuple[_Point, ...] = ()
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class _Metric(_Message, frozen=True):
    name: str = ""
    gauge: _Points | None = None
    sum: _Points | None = None
    histogram: _Points | None = None
    exponential_histogram: _Points | None = None
    summary: _Points | None = None

    def WhichOneof(self, _: str) -> str | None:
        return (
            "gauge"
            if self.gauge
            else "sum"
            if self.sum
            else next(filter(self.HasField, self.__struct_fields__[3:]), None)
        )


class _Scope(_Message, frozen=True):
    name: str = ""


class _ScopeMetrics(_Message, frozen=True):
    scope: _Scope = _Scope()
    metrics: tuple[_Metric, ...] = ()


class _Resource(_Message, frozen=True):
    attributes: msgspec.Raw = _NO_ATTRIBUTES


class _ResourceMetrics(_Message, frozen=True):
    resource: _Resource = _Resource()
    scope_metrics: tuple[_ScopeMetrics, ...] = ()


class _MetricsData(_Message, frozen=True):
    resource_metrics: tuple[_ResourceMetrics, ...] = ()
    node: msgspec.Raw = msgspec.Raw()  # with this key, a record may be one of okgd's own as well


class _Values(_Message, frozen=True):
    values: "tuple[_AnyValue, ...]" = ()


class _Pairs(_Message, frozen=True):
    values: "tuple[_KeyValue, ...]" = ()


class _AnyValue(_Message, frozen=True):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | None = None
    double_value: float | None = None
    bytes_value: str | None = None
    array_value: _Values | None = None
    kvlist_value: _Pairs | None = None


class _KeyValue(_Message, frozen=True):
    key: str = ""
    value: _AnyValue = _AnyValue()


def _attributes(encoded: bytes) -> dict[str, str]:
    pairs = msgspec.json.decode(encoded, type=list[_KeyValue] | None, strict=False)
    return {pair.key: attribute_text(_plain(pair.value)) for pair in pairs or ()}


def _plain(value: _AnyValue) -> Any:
    if value.array_value:
        return [_plain(item) for item in value.array_value.values]
    if value.kvlist_value:
        return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
    return next((part for part in msgspec.structs.astuple(value) if part is not None), "")


# Not strict, because 64-bit integers and NaN come in quotes.
_decode = msgspec.json.Decoder(_MetricsData, strict=False).decode_lines
JSON = Encoding("OTLP JSON", _decode, bytes, _attributes, (ValueError, RecursionError))
