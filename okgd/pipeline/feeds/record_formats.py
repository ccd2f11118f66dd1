"""Detects the format of a record and parses it: one of several shapes of JSON, line protocol or OTLP.

To add a format, recognize its bytes in `_split_record` or its JSON keys in `_parse_document`, and return the types of
`parsed`.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from fnmatch import translate
from functools import cached_property
from typing import Any

import msgspec

from okgd.pipeline.events import REQUEST_KEY
from okgd.pipeline.feeds import published_series
from okgd.pipeline.feeds.binary_records import is_text, may_be_otlp_protobuf, not_text
from okgd.pipeline.feeds.field_mapping import apply_mapping, flatten
from okgd.pipeline.feeds.line_protocol import TelegrafMetric, parse_lines
from okgd.pipeline.feeds.otlp.data_points import PointReader
from okgd.pipeline.feeds.otlp.json_encoding import JSON, is_otlp_json
from okgd.pipeline.feeds.parsed import Parsed, ParsedRequest, ParsedSeries, ParsedValue
from okgd.pipeline.feeds.prometheus_format import SAMPLE, AdapterReader, is_adapter_sample
from okgd.pipeline.feeds.registry_records import schema_id
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.feeds.series import series_text
from okgd.pipeline.feeds.timestamps import epoch_seconds, lenient_seconds
from okgd.pipeline.limits import RECORD_BYTES
from okgd.pipeline.settings.feed_settings import FeedSettings, FieldMapping, TimeUnit
from okgd.pipeline.wording import install_extra, listed

_JSON = msgspec.json.Decoder()
_NOT_FINITE = re.compile(rb"[:,\[]\s*+-?(?:NaN|Infinity)")
_OTLP_KEYS = {"resourceMetrics", "resourceSpans", "resourceLogs"}


class RecordParser:
    """Parses one record at a time, in any format."""

    def __init__(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._naming_tags = {settings.graph_tag, settings.node_tag, "host"}
        self._wanted = re.compile("|".join(map(translate, settings.fields))).match if settings.fields else None
        self._adapter = AdapterReader(settings)
        self.otlp_json = PointReader(JSON, settings, self._wanted)

    def parse(self, record: bytes | None) -> Iterator[Parsed]:
        """Yield the content of each line or JSON object in a record, or the error in it."""
        try:
            parts = self._split_record(record)
        except RecordError as error:
            parts = [error]
        for part in parts:
            try:
                if isinstance(part, TelegrafMetric):
                    yield from self._parse_metric(part, "ns")
                else:
                    yield from [part] if isinstance(part, (RecordError, ParsedSeries)) else self._parse_document(part)
            except RecordError as error:
                yield error

    def _split_record(self, record: bytes | None) -> Any:
        """Split a record into its JSON documents, its lines of line protocol, or its series."""
        if record and len(record) > RECORD_BYTES:
            raise RecordError(
                "too_large", f"the record has {len(record):,} bytes; split it into ones of {RECORD_BYTES:,}"
            )
        if (number := schema_id(record)) is not None:
            remedy = "set registry.url, the key `url` under [registry], to read Avro and JSON Schema"
            raise RecordError("unknown_form", f"the record is from Schema Registry, with schema {number}; {remedy}")
        if record and may_be_otlp_protobuf(record):
            parts = self._read_protobuf(record)
            if isinstance(parts[-1], ParsedSeries) or not is_text(record):
                return parts
        if not (record := (record or b"").removeprefix(BOM_UTF8).strip()):
            raise RecordError("empty", "the record is empty or a tombstone")
        return self.otlp_json.read(record) if is_otlp_json(record) else _split_text(record)

    def _read_protobuf(self, record: bytes) -> list[ParsedSeries | RecordError]:
        if self.otlp_protobuf is None:
            return [RecordError("unknown_form", f"OTLP Protobuf needs opentelemetry-proto; {install_extra('otlp')}")]
        return self.otlp_protobuf.read(record)

    @cached_property
    def otlp_protobuf(self) -> PointReader | None:
        """The reader of OTLP Protobuf, if its extra is installed."""
        try:
            from okgd.pipeline.feeds.otlp.protobuf_encoding import PROTOBUF
        except ImportError:
            return None
        return PointReader(PROTOBUF, self._settings, self._wanted)

    def _parse_document(self, document: Any) -> Sequence[Parsed]:
        if not isinstance(document, dict):
            raise RecordError("unknown_form", f"found {type(document).__name__} where a JSON object should be")
        single = "node" in document and "value" in document
        batch = isinstance(document.get("values"), dict) and "node" not in document
        if single and published_series.KEY in document:
            time = epoch_seconds(document.get("time"), self._settings.time_unit or "s")
            return [published_series.parse_series(document, _node_name(document["node"]), time)]
        if not single and isinstance(document.get("fields"), dict) and ("tags" in document or "name" in document):
            name, tags = str(document.get("name", "")), document.get("tags")
            tags = tags if isinstance(tags, dict) else {}
            return self._parse_metric(TelegrafMetric(name, tags, document["fields"], document.get("timestamp")), "s")
        if not single and (document.get("control") == "rebaseline" or REQUEST_KEY in document):
            return [ParsedRequest(document.get("graph"), document)]
        if not (single or batch) and not _OTLP_KEYS.isdisjoint(document):
            return self.otlp_json.read(msgspec.json.encode(document))
        sample = not (single or batch) and is_adapter_sample(document)
        mapping = self._settings.mapping
        if mapping and (_uses_mapped_key(mapping, document) or not (single or batch or sample)):
            return self._parse_mapped(document, mapping)
        if sample:
            return self._parse_sample(document)
        if not (single or batch):
            if "node" in document and "graph" in document:
                raise RecordError("no_value", "the observation has no 'value'; send null for a missing reading")
            raise RecordError(
                "unknown_form",
                f"expected 'node' and 'value', but found {listed(document) or 'no keys'}; "
                "for JSON of another shape, set [feed.mapping]",
            )
        time = epoch_seconds(document.get("time"), self._settings.time_unit or "s")
        if single:
            return [ParsedValue(document.get("graph"), _node_name(document["node"]), time, document["value"])]
        if not document["values"]:
            raise RecordError("no_value", "'values' is empty")
        return [ParsedValue(document.get("graph"), None, time, document["values"])]

    def _parse_metric(self, metric: TelegrafMetric, default_unit: TimeUnit) -> list[ParsedValue]:
        settings, tags = self._settings, metric.tags
        if (node := tags.get(settings.node_tag, tags.get("host"))) is None:
            raise RecordError("bad_name", f"no tag {settings.node_tag!r} or 'host' names the node; set feed.node_tag")
        series = metric.name
        if not self._naming_tags.issuperset(tags):
            series = series_text(series, tags, without=self._naming_tags)
        fields, time = self._select_fields(metric.fields), self._lenient_time(metric.timestamp, default_unit)
        return [ParsedValue(tags.get(settings.graph_tag), _node_name(node), time, fields, series)] if fields else []

    def _parse_mapped(self, document: dict[str, Any], mapping: FieldMapping) -> list[ParsedValue]:
        graph, node, time, fields, series = apply_mapping(flatten(document), mapping)
        if not (fields := self._select_fields(fields)):
            return []
        node = None if node is None else _node_name(node)
        return [ParsedValue(graph, node, self._lenient_time(time, "s"), fields, series)]

    def _parse_sample(self, document: dict[str, Any]) -> list[ParsedSeries]:
        key, value = self._adapter.read(document)
        if self._wanted and not self._wanted(key.field):
            return []
        if (seconds := self._lenient_time(document.get("timestamp"), "s")) is None:
            raise RecordError("bad_time", f"{SAMPLE}: it has no timestamp")
        return [ParsedSeries([key], [seconds], [value], SAMPLE)]

    def _select_fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        if not fields:
            raise RecordError("no_value", "the record has no fields")
        return {name: value for name, value in fields.items() if self._wanted(name)} if self._wanted else fields

    def _lenient_time(self, time: Any, default_unit: TimeUnit) -> float | None:
        return lenient_seconds(time, self._settings.time_unit, default_unit)


def _uses_mapped_key(mapping: FieldMapping, document: dict[str, Any]) -> bool:
    """Whether a document has a key that the mapping uses in place of one of okgd's own."""
    return any(path and path != part and path.split(".")[0] in document for part, path in mapping)


def _node_name(node: Any) -> str:
    if not isinstance(node, str):
        raise RecordError("bad_name", f"the node's name is {type(node).__name__}; send a string")
    return node


def _split_text(record: bytes) -> Any:
    try:
        text = record.decode()
    except UnicodeDecodeError as error:
        raise not_text(record, error.start) from None
    if text[0] not in "{[":
        return parse_lines(text)
    try:
        documents = _JSON.decode_lines(record)
    except RecursionError:
        raise RecordError("too_large", "the record is nested too deeply; flatten it") from None
    except msgspec.DecodeError as error:
        if isinstance(error, msgspec.ValidationError) or _NOT_FINITE.search(record):
            raise RecordError(
                "not_finite", "a number is NaN or out of range; send null for a missing reading"
            ) from None
        raise RecordError("malformed", str(error)) from None
    if not (parts := [part for document in documents for part in _list_items(document)]):
        raise RecordError("no_value", "the record holds an empty list")
    return parts


def _list_items(document: Any) -> Any:
    if isinstance(document, dict) and len(document) == 1 and isinstance(document.get("metrics"), list):
        return document["metrics"]
    return document if isinstance(document, list) else [document]
