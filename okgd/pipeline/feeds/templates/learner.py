"""Makes templates from the records that had none, within limits on time and memory."""

import random
from collections.abc import Hashable, Sequence
from contextlib import suppress
from io import BytesIO

from okgd.pipeline.feeds.parsed import KeyAt, ParsedSeries, ParsedValue, SeriesKey
from okgd.pipeline.feeds.record_formats import RecordParser
from okgd.pipeline.feeds.source_catalog import SourceCatalog, graph_in_key
from okgd.pipeline.feeds.templates.template_table import MAX_LINE_BYTES, TemplateTable
from okgd.pipeline.feeds.templates.text_formats import TextFormat
from okgd.pipeline.limits import FIELDS_PER_NODE
from okgd.pipeline.settings import FeedSettings

# Each byte that takes the general path earns one credit, and learning spends them in proportion to its time. So a feed
# whose lines never repeat, or never match, loses only a small part of its speed.
_CREDITS_PER_RECORD, _CREDITS_PER_PARSED_BYTE, _CREDITS_PER_ADDED_BYTE = 2048, 8, 32
_MAX_CREDIT = 2**25
_CREDIT_TO_START_AFRESH = 2**30


class Learner:
    """`table` holds the templates of one format. `roots` has a root state for each key that has named a graph.

    There is no table, and nothing is compiled, until a valid line of the format has come.
    """

    def __init__(self, form: TextFormat, settings: FeedSettings, parser: RecordParser, catalog: SourceCatalog) -> None:
        self.form, self._graph, self._parser, self._catalog = form, settings.graph, parser, catalog
        self.table: TemplateTable | None = None
        self.roots: dict[bytes | None, int] = {}
        self._credit, self._chance = _MAX_CREDIT, random.Random(0)

    def learn(self, records: Sequence[int], values: Sequence[bytes], key_at: KeyAt) -> None:
        """Learn from some records of a batch, for as long as there is credit."""
        self._credit += sum(map(len, values))
        if self.table and self.table.is_full:
            if self._credit < _CREDIT_TO_START_AFRESH:
                return
            self.table, self.roots = None, {}
        self._credit = min(self._credit, _MAX_CREDIT)
        added: set[Hashable] = set()
        start = self._chance.randrange(len(values))  # so that records which never match cannot take all the credit
        for position in range(start - len(values), start):
            if self._credit <= 0:
                return
            self._credit -= _CREDITS_PER_RECORD
            if self.form.resembles(values[position]):
                for line in BytesIO(values[position]):
                    self._learn_line(line, key_at(records[position]), added)

    def _learn_line(self, line: bytes, key: bytes | None, added: set[Hashable]) -> None:
        if len(line) > MAX_LINE_BYTES or not self.form.resembles(line) or (self.table and self.table.is_full):
            return
        self._credit -= _CREDITS_PER_PARSED_BYTE * len(line)
        if (series := self._series_in(line)) is None:
            return
        needs_key = not self._graph and any(each.graph is None for each in series)
        fallback = self._graph or (graph_in_key(key) if needs_key else None)
        codes = self._catalog.series_codes(series, fallback)
        root = key if needs_key or key in self.roots else None
        if min(codes, default=0) < 0 or (shape := (root, frozenset(codes) or line)) in added:
            return
        added.add(shape)
        self._credit -= _CREDITS_PER_ADDED_BYTE * len(line)
        self.table = self.table or TemplateTable(self.form.delimiters)
        if needs_key and key not in self.roots:
            self.roots[key] = self.table.new_state()
        by_field = {each.field: code for each, code in zip(series, codes, strict=True)}
        with suppress(RecursionError):  # tags can be nested
            self.form.add(self.table, self.roots.get(key, 0), line, by_field)

    def _series_in(self, line: bytes) -> Sequence[SeriesKey] | None:
        """Return the wanted series of a line, or None if it is not a valid metric."""
        match list(self._parser.parse(line)):
            case []:
                return []
            case [ParsedSeries(keys=[key])]:
                return [key]
            case [ParsedValue(graph, str(node), _, dict(fields), series)] if _is_valid(graph, fields):
                return [SeriesKey(graph, node, name, series, "", type(value)) for name, value in fields.items()]
        return None


def _is_valid(graph: object, fields: dict[str, object]) -> bool:
    """Make the checks that the catalog makes on a whole value, and not on a single series."""
    return (graph is None or (type(graph) is str and graph != "")) and len(fields) <= FIELDS_PER_NODE
