"""Validates the names of graphs, nodes and fields, and caches an integer code for each valid source."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from okgd.detector.readings import Kind
from okgd.pipeline.events import GRAPH_PATTERN
from okgd.pipeline.feeds.observations import Declared, Source
from okgd.pipeline.feeds.parsed import SeriesKey
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.limits import FIELDS_PER_NODE, NAME_LENGTH, TEXT_LENGTH

SOURCE_MASK, TEXT_BIT, GRAPH_SHIFT = 2**31 - 1, 2**31, 32
"""The bits of a code, from the lowest: the source's index in `sources`, a flag for text, the index in `graphs`."""

_KINDS: dict[type, Kind] = {float: "number", int: "number", type(None): "number", bool: "boolean", str: "text"}
_MAX_CACHED_CODES = 500_000


class SourceCatalog(dict[tuple[Any, ...], int]):
    """Maps (graph, node, type of the reading[, field, series, declared]) to a code, or to -1 if that is not valid."""

    def __init__(self) -> None:
        self.graphs: list[str] = []
        self.sources: list[list[Source]] = []
        self._graph_indices: dict[str, int] = {}
        self._shapes: dict[tuple[Any, ...], array[int]] = {}
        self._series: dict[str | None, dict[SeriesKey, int]] = {}
        self._cached_codes = 0

    def __missing__(self, key: tuple[Any, ...]) -> int:
        if key[2] not in _KINDS:  # common, so spare it the cost of an exception
            return -1
        try:
            source = _source(*key)
        except RecordError:
            return -1
        number = self._graph_indices.setdefault(key[0], len(self.graphs))
        if number == len(self.graphs):
            self.graphs.append(key[0])
            self.sources.append([])
        code = self[key] = number << GRAPH_SHIFT | TEXT_BIT * (source.kind == "text") | len(self.sources[number])
        self.sources[number].append(source)
        return code

    def codes(self, graph: str, node: str | None, value: Any, series: str) -> "array[int]":
        """Return the codes of a node's fields or, given no node, of an object of nodes with one reading each.

        A feed repeats a few shapes of value (the same keys with the same types), so the codes are cached by shape.
        """
        shape: tuple[Any, ...]
        if type(value) is dict:
            shape = graph, node, series, *value, *map(type, value.values())
        else:
            shape = (graph, node, series, *map(type, value)) if type(value) is list else (graph, node, type(value))
        if (codes := self._shapes.get(shape)) is None:
            codes = self._valid_codes(_keys(graph, node, value, series))
            if self._cached_codes > _MAX_CACHED_CODES:
                self._shapes, self._series, self._cached_codes = {}, {}, 0
            self._shapes[shape], self._cached_codes = codes, self._cached_codes + len(codes)
        return codes

    def number_codes(self, graph: str, nodes: Iterable[str]) -> "array[int]":
        """Return the codes of nodes that send one number each."""
        return self._valid_codes((graph, node, float) for node in nodes)

    def _valid_codes(self, keys: Iterable[tuple[Any, ...]]) -> "array[int]":
        codes = array("q")
        for key in keys:
            codes.append(self[key])
            if codes[-1] < 0:
                _source(*key)  # raises the reason
        return codes

    def series_codes(self, keys: Sequence[SeriesKey], graph: str | None) -> list[int]:
        """Return the code of each series, or -1. `graph` stands in for those that name none."""
        try:
            return list(map(self._series[graph].__getitem__, keys))
        except KeyError:
            return self._new_series_codes(keys, graph)

    def _new_series_codes(self, keys: Sequence[SeriesKey], graph: str | None) -> list[int]:
        codes = [self[_catalog_key(key, graph)] for key in keys]
        if valid := {key: code for key, code in zip(keys, codes, strict=True) if code >= 0}:
            if self._cached_codes > _MAX_CACHED_CODES:
                self._shapes, self._series, self._cached_codes = {}, {}, 0
            cached = self._series.setdefault(graph, {})
            self._cached_codes += len(valid.keys() - cached.keys())
            cached |= valid
        return codes


def why_invalid(key: SeriesKey, graph: str | None) -> RecordError:
    """Return what is wrong with a series that has no code."""
    try:
        _source(*_catalog_key(key, graph))
    except RecordError as error:
        return error
    raise AssertionError(f"{key} is valid")


def graph_in_key(key: bytes | None) -> str | None:
    """Return a record's key as the name of a graph, or None if it is empty or not text."""
    try:
        return key.decode() if key else None
    except UnicodeDecodeError:
        return None


def check_graph_name(name: str) -> None:
    """Raise RecordError unless a name is valid for a graph. Graph names are used as Kafka keys."""
    _check_name("graph", name)
    if not re.fullmatch(GRAPH_PATTERN, name):
        raise RecordError("bad_name", "the graph's name has a control character; remove it")


def _catalog_key(key: SeriesKey, graph: str | None) -> tuple[Any, ...]:
    return key.graph or graph or "", key.node, key.reading_type, key.field, key.series, key.declared


def _keys(graph: str, node: str | None, value: Any, series: str) -> Iterator[tuple[Any, ...]]:
    if node is None:
        yield from ((graph, name, type(reading)) for name, reading in value.items())
    elif not isinstance(value, dict | list):
        yield graph, node, type(value)
    elif 0 < len(value) <= FIELDS_PER_NODE:
        for field, reading in value.items() if isinstance(value, dict) else enumerate(value):
            yield graph, node, type(reading), str(field), series
    else:
        detail = f"{node!r:.60} has {len(value):,} fields; send 1 to {FIELDS_PER_NODE:,}, or null"
        raise RecordError("too_many_fields" if value else "no_value", detail)


def _source(
    graph: str, node: str, reading: type, field: str | None = None, series: str = "", declared: Declared = ""
) -> Source:
    check_graph_name(graph)
    _check_name("node", node)
    if field is not None:
        _check_name("field", field)
    if len(series) > TEXT_LENGTH:
        raise RecordError("bad_name", f"the metric's name and tags are over {TEXT_LENGTH:,} characters; drop some tags")
    if reading not in _KINDS:
        raise RecordError(
            "bad_value", f"the value of {node!r:.60} is nested; a field holds a number, boolean or string"
        )
    return Source(node, field or "", _KINDS[reading], series, declared)


def _check_name(what: str, name: str) -> None:
    if not 0 < len(name) <= NAME_LENGTH:
        raise RecordError("bad_name", f"the {what}'s name has {len(name):,} characters; use 1 to {NAME_LENGTH}")
