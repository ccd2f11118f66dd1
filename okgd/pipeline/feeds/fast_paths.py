"""Offers a batch of records to the readers that are faster than the general parser.

Each reader gives exactly what that parser would, and leaves it the records that it is not sure of. So no result depends
on what a decoder has seen before.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol, cast

import numpy as np

from okgd.detector.arrays import Ints
from okgd.pipeline.feeds.batch_records import BatchReader
from okgd.pipeline.feeds.binary_records import may_be_otlp_protobuf
from okgd.pipeline.feeds.native_records import NativeReader
from okgd.pipeline.feeds.observations_builder import ObservationsBuilder
from okgd.pipeline.feeds.otlp.column_reader import ColumnReader
from okgd.pipeline.feeds.otlp.json_encoding import is_otlp_json
from okgd.pipeline.feeds.otlp.json_scanner import JsonScanner
from okgd.pipeline.feeds.parsed import KeyAt
from okgd.pipeline.feeds.record_formats import RecordParser
from okgd.pipeline.feeds.source_catalog import SourceCatalog
from okgd.pipeline.feeds.templates.learner import Learner
from okgd.pipeline.feeds.templates.template_reader import TemplateReader
from okgd.pipeline.feeds.templates.text_formats import JSON, LINE_PROTOCOL
from okgd.pipeline.limits import RECORD_BYTES
from okgd.pipeline.settings import FeedSettings


class _Reader(Protocol):
    def read(self, records: Ints, values: Sequence[bytes], key_at: KeyAt, builder: ObservationsBuilder) -> Ints:
        """Add the readings of some of the records, and return the numbers of the others."""


class FastPaths:
    """The readers of one decoder. Those of other formats than okgd's own are set up once a feed has used them.

    Nothing is set up for the first batch, since a short recording is read sooner than a scanner is compiled.
    """

    def __init__(self, settings: FeedSettings, parser: RecordParser, catalog: SourceCatalog) -> None:
        self._graph, self._parser, self._catalog, self._is_first_batch = settings.graph, parser, catalog, True
        forms = [LINE_PROTOCOL] if settings.mapping else [LINE_PROTOCOL, JSON]  # a mapping may give JSON any meaning
        self._learners = [Learner(form, settings, parser, catalog) for form in forms]
        own: list[_Reader] = [] if settings.mapping else [NativeReader(settings), BatchReader(settings, catalog)]
        self._readers = own + [TemplateReader(learner, settings) for learner in self._learners]
        self._unseen: dict[Callable[[bytes], object], Callable[[], None]] = {
            may_be_otlp_protobuf: self._add_otlp_protobuf,
            is_otlp_json: self._add_otlp_json,
        }

    def read(self, values: Sequence[bytes | None], key_at: KeyAt, builder: ObservationsBuilder) -> list[int]:
        """Add the readings of the records that a reader takes, and return the numbers of the others."""
        records: Ints = np.arange(len(values))
        left = usable = _usable(values)
        for place, reader in enumerate(self._readers):
            if not left:
                break
            others = reader.read(records, left, key_at, builder)
            if 2 * (len(records) - len(others)) > len(values):  # it read most of them, so it goes first from now on
                self._readers.insert(0, self._readers.pop(place))
            if len(others) < len(records):
                records, left = others, [usable[record] for record in others.tolist()]
        numbers: list[int] = records.tolist()
        if numbers and not self._is_first_batch:
            for learner in self._learners:
                learner.learn(numbers, left, key_at)
            for is_of_format in [each for each in self._unseen if any(map(each, left))]:
                self._unseen.pop(is_of_format)()
        self._is_first_batch = False
        return numbers

    def _add_otlp_json(self) -> None:
        self._readers.append(ColumnReader(JsonScanner, self._parser.otlp_json, self._graph, self._catalog))

    def _add_otlp_protobuf(self) -> None:
        if general := self._parser.otlp_protobuf:
            from okgd.pipeline.feeds.otlp.protobuf_columns import ProtobufColumns

            self._readers.append(ColumnReader(ProtobufColumns, general, self._graph, self._catalog))


def _usable(values: Sequence[bytes | None]) -> Sequence[bytes]:
    """Return the records, with tombstones and those that are too large as empty ones."""
    with suppress(TypeError):
        if max(map(len, complete := cast(Sequence[bytes], values)), default=0) <= RECORD_BYTES:
            return complete
    return [value if value and len(value) <= RECORD_BYTES else b"" for value in values]
