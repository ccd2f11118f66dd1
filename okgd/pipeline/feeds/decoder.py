"""Decodes a batch of records into the observations of each graph. This is the entry point of the package."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from okgd.pipeline.feeds.fast_paths import FastPaths
from okgd.pipeline.feeds.observations import NumberedRequest, Observations
from okgd.pipeline.feeds.observations_builder import ObservationsBuilder
from okgd.pipeline.feeds.parsed import KeyAt, ParsedRequest, ParsedSeries
from okgd.pipeline.feeds.record_formats import RecordParser
from okgd.pipeline.feeds.registry_records import Schemas, schema_id
from okgd.pipeline.feeds.rejections import RecordError, Rejection
from okgd.pipeline.feeds.request_format import read_request
from okgd.pipeline.feeds.source_catalog import SourceCatalog, graph_in_key
from okgd.pipeline.limits import RECORD_BYTES
from okgd.pipeline.settings import FeedSettings

_MAX_SOURCES = 1_000_000  # then the catalog starts afresh, so that no feed makes it grow for ever
_NO_INTS = np.zeros(0, np.int64)
_NO_OBSERVATIONS = Observations((), _NO_INTS, _NO_INTS, np.zeros(0), _NO_INTS)


class Decoded(NamedTuple):
    """The result for a batch. Records are numbered by their index in it, and `count` is the valid observations."""

    graphs: dict[str, Observations]
    rejections: list[Rejection]
    count: int  # type: ignore[assignment]


class Decoder:
    """Decodes every record format. It is fastest when reused, since it learns the series of a feed.

    `schemas` are those from Schema Registry. The caller must have fetched the ones that its records need.

    >>> records = [b'{"graph": "g", "node": "a", "time": 5, "value": 3.2}', b"env,graph=g,host=b x=7 5000000000"]
    >>> Decoder().decode(records).graphs["g"].values
    array([3.2, 7. ])
    """

    def __init__(self, settings: FeedSettings | None = None, schemas: Schemas | None = None) -> None:
        self._schemas = schemas
        self._settings = settings or FeedSettings()
        self._parser = RecordParser(self._settings)
        self._start_afresh()

    def decode(
        self,
        values: Sequence[bytes | None],
        key_at: KeyAt = lambda _: None,
        timestamp_at: Callable[[int], int | None] = lambda _: None,
    ) -> Decoded:
        """Decode records. The key and the timestamp (epoch milliseconds) are fetched only where they are needed.

        A record is rejected at most once, for its first error. Its valid observations are still returned.
        """
        if len(self._catalog) > _MAX_SOURCES:
            self._start_afresh()
        builder = ObservationsBuilder(self._catalog)
        requests: dict[str, list[NumberedRequest]] = {}
        values, formats = self._unwrap(values, builder)
        for record in self._fast_paths.read(values, key_at, builder):
            for part in self._parser.parse(values[record]):
                if isinstance(part, RecordError):
                    builder.reject(record, part)
                    continue
                if isinstance(part, ParsedSeries):
                    builder.add_series(record, part, self._graph_for_series(part, record, key_at, builder))
                    continue
                try:
                    graph = part.graph if type(part.graph) is str else self._fallback_graph(part.graph, key_at(record))
                    if isinstance(part, ParsedRequest):
                        request = NumberedRequest(record, read_request(graph, part.document))
                        requests.setdefault(graph, []).append(request)
                    else:
                        seconds = _fallback_time(timestamp_at(record)) if part.seconds is None else part.seconds
                        builder.add(record, graph, part.node, seconds, part.value, part.series)
                except RecordError as error:
                    builder.reject(record, error)
        graphs = builder.by_graph()
        for graph, asked in requests.items():
            graphs[graph] = graphs.get(graph, _NO_OBSERVATIONS)._replace(requests=tuple(asked))
        rejections = [
            Rejection(record, error.reason, formats.get(record, "") + error.detail)
            for record, error in builder.errors.items()
        ]
        return Decoded(graphs, sorted(rejections), builder.count)

    def _start_afresh(self) -> None:
        """Make a new catalog, and new fast paths, since they hold its codes."""
        self._catalog = SourceCatalog()
        self._fast_paths = FastPaths(self._settings, self._parser, self._catalog)

    def _unwrap(
        self, values: Sequence[bytes | None], builder: ObservationsBuilder
    ) -> tuple[Sequence[bytes | None], dict[int, str]]:
        """Turn the records of Schema Registry into JSON. Also return how the detail of each one's rejection starts."""
        if not self._schemas:
            return values, {}
        unwrapped, formats = list(values), {}
        for record, value in enumerate(values):
            if (number := schema_id(value)) is not None and (schema := self._schemas.get(number)):
                formats[record] = f"{schema.name}: "
                try:
                    unwrapped[record] = schema.unwrap(value) if value and len(value) <= RECORD_BYTES else value
                except RecordError as error:
                    builder.reject(record, error)
        return unwrapped, formats

    def _graph_for_series(
        self, part: ParsedSeries, record: int, key_at: KeyAt, builder: ObservationsBuilder
    ) -> str | None:
        """Return the graph of the series that name none, if there are any. Without one, the record is rejected."""
        try:
            return self._fallback_graph(None, key_at(record)) if None in map(itemgetter(0), part.keys) else None
        except RecordError as error:
            builder.reject(record, RecordError(error.reason, f"{part.format}: {error.detail}"))
            return None

    def _fallback_graph(self, named: Any, key: bytes | None) -> str:
        """Return the graph of a record that names none: `feed.graph`, or else the record's key."""
        if named is not None:
            raise RecordError("bad_name", f"the graph's name is {type(named).__name__}; send a string")
        if graph := self._settings.graph or graph_in_key(key):
            return graph
        raise RecordError("bad_name", "the record names no graph, and its key is no name; add one or set feed.graph")


def _fallback_time(timestamp: int | None) -> float:
    """Return the time of an observation that has none: the record's timestamp, in seconds."""
    if timestamp is None or timestamp < 0:
        raise RecordError("bad_time", "the observation has no time, and the record no timestamp")
    return timestamp / 1000
