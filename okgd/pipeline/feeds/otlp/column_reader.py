"""The fast path for OTLP, which computes a batch's readings as arrays.

The general reader says once what the points with each key are. Only wholly valid records are read here.
"""

from collections.abc import Callable, Sequence

import numpy as np

from okgd.detector.arrays import Floats, Ints, Records
from okgd.pipeline.feeds.observations_builder import Entries, ObservationsBuilder
from okgd.pipeline.feeds.otlp.data_points import PointReader
from okgd.pipeline.feeds.otlp.point_columns import MAX_KEYS, PointColumns
from okgd.pipeline.feeds.parsed import KeyAt
from okgd.pipeline.feeds.source_catalog import SourceCatalog, graph_in_key
from okgd.pipeline.limits import LATEST

_KNOWN, _DELTA, _SUMMARY, _MISSING = 1, 2, 4, 8
_TRAITS, _NODE, _CODES = 0, 1, slice(2, 4)
"""The columns of what is known of a key. A point gives up to two readings, and -1 stands for no code."""
_SHARED_ROOT = -1


class ColumnReader:
    """Reads one encoding. `general` is the reader that it learns from, and `graph` is `feed.graph`."""

    def __init__(
        self, new_columns: Callable[[], PointColumns], general: PointReader, graph: str | None, catalog: SourceCatalog
    ) -> None:
        self._new_columns, self._general, self._graph, self._catalog = new_columns, general, graph, catalog
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._columns, self._known = self._new_columns(), np.zeros((MAX_KEYS, 4), np.int64)
        self._roots: dict[bytes | None, int] = {}  # by record key, for series that name no graph
        self._nodes: dict[tuple[str | None, str], int] = {}

    def read(self, records: Ints, values: Sequence[bytes], key_at: KeyAt, builder: ObservationsBuilder) -> Ints:
        """Add the readings of the valid records, and return the numbers of the others."""
        if self._columns.is_full:
            self._start_afresh()
        roots = np.full(len(values), _SHARED_ROOT)
        if self._roots:
            roots[:] = [self._roots.get(key_at(record), _SHARED_ROOT) for record in records.tolist()]
        points, is_missed = self._columns.points(values, roots)
        if not len(points):
            return records
        known, seconds = self._known.take(points["key"], axis=0), points["time"] / 1e9
        if np.count_nonzero(is_odd := (known[:, _TRAITS] == 0) | (seconds == 0) | (seconds >= LATEST)):
            for at in np.unique(points["record"][is_odd]).tolist():
                start, stop = points["record"].searchsorted([at, at + 1])
                is_in_time = seconds[start:stop].min() > 0 and seconds[start:stop].max() < LATEST
                key = key_at(int(records[at]))
                is_missed[at] = not (is_in_time and self._learn(values[at], key, roots[at], points[start:stop]))
            kept = ~is_missed[points["record"]]
            points, seconds = points[kept], seconds[kept]
            known = self._known[points["key"]]
        builder.add_entries(*_entries(records[points["record"]], seconds, _values(points, known[:, _TRAITS]), known))
        return records[is_missed]

    def _learn(self, value: bytes, key: bytes | None, root: int, points: Records) -> bool:
        """Find out the series of a record's points. Return whether all are valid, and are now known."""
        numbers = points["key"]
        if not len(unknown := (self._known[numbers, _TRAITS] == 0).nonzero()[0]):
            return True
        if (described := self._general.describe(value)) is None:
            return False
        for at in unknown.tolist():
            series, is_delta, is_summary, is_missing = described[at]
            needs_key = bool(series) and not (series[0].graph or self._graph)
            codes = self._catalog.series_codes(series, graph_in_key(key) if needs_key else self._graph)
            if -1 in codes:
                return False
            if needs_key and root == _SHARED_ROOT:
                self._roots.setdefault(key, _SHARED_ROOT - 1 - len(self._roots))
                return False
            node = self._nodes.setdefault(series[0][:2], len(self._nodes)) if series else 0
            traits = _KNOWN | _DELTA * is_delta | _SUMMARY * is_summary | _MISSING * is_missing
            self._known[numbers[at]] = [traits, node, *codes, -1, -1][:4]
        return True


def _values(points: Records, traits: Ints) -> Floats:
    """Return two readings for each point, as the functions of `data_points` give them."""
    values, number, total = np.empty((len(points), 2)), points["number"], points["sum"]
    values[:, 0], values[:, 1] = number, total
    if np.count_nonzero(traits != _KNOWN):
        start, end, is_delta = points["start"], points["time"], traits & _DELTA > 0
        with np.errstate(all="ignore"):
            values[:, 0] /= np.where(is_delta & (start > 0) & (start < end), (end - start) / 1e9, 1.0)
            values[:, 1] = np.where(is_delta, total / number, total)
        values[(traits & _SUMMARY > 0) & (total == 0), 1] = 0.0  # and not -0
        values[traits & _MISSING > 0] = np.nan
    values[np.isinf(values)] = np.nan
    return values


def _entries(records: Ints, seconds: Floats, values: Floats, known: Ints) -> tuple[Entries, int]:
    """Put each record's wanted points in the order of time, and count the distinct records, times and nodes."""
    is_wanted, is_same_record = known[:, _CODES.start] >= 0, records[1:] == records[:-1]
    if np.count_nonzero(is_wanted) < len(records) or np.count_nonzero(is_same_record & (seconds[1:] < seconds[:-1])):
        order = np.lexsort((seconds, records))
        order = order[is_wanted[order]]
        return _entries(records[order], seconds[order], values.take(order, axis=0), known.take(order, axis=0))
    observations = known[:, _NODE].copy()
    observations[1:] += (~is_same_record | (seconds[1:] != seconds[:-1])).cumsum() * MAX_KEYS
    observations.sort()
    count = len(observations) - int(np.count_nonzero(observations[1:] == observations[:-1]))
    codes, sizes = known[:, _CODES], np.ones(len(records), np.int64)
    if not np.count_nonzero(has_second := codes[:, 1] >= 0):
        return Entries(records, seconds, sizes, codes[:, 0], values[:, 0]), count
    return Entries(records, seconds, sizes + has_second, codes[codes >= 0], values[codes >= 0]), count
