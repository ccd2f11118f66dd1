"""Collects the parsed values of a batch of records, and builds the `Observations` of each graph from them."""

from array import array
from contextlib import suppress
from itertools import compress, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints
from okgd.pipeline.feeds.observations import Observations
from okgd.pipeline.feeds.parsed import ParsedSeries
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.feeds.source_catalog import GRAPH_SHIFT, SOURCE_MASK, TEXT_BIT, SourceCatalog, why_invalid
from okgd.pipeline.limits import EARLIEST, LATEST, TEXT_LENGTH

_BAD_TIME = RecordError(
    "bad_time", "the time is not between 1850 and 2120; if it is not in seconds, set feed.time_unit"
)
_TIME_OUT_OF_RANGE = RecordError("bad_time", "a time is not between 1850 and 2120; check the sender's clock and unit")
_NOT_FINITE = RecordError("not_finite", "a number is out of range; send null for a missing reading")


class Entries(NamedTuple):
    """Valid observations. The first three arrays have an item for each, and the other two `sizes` items for each."""

    records: Ints
    seconds: Floats
    sizes: Ints
    codes: Ints
    readings: list[Any] | Floats


class ObservationsBuilder:
    """Appends values to Python arrays, then validates and sorts them all at once with NumPy.

    An entry is one node's value, or the single readings of several nodes, with its record and time. `errors` holds the
    first error of each record, and `count` the number of observations.
    """

    def __init__(self, catalog: SourceCatalog) -> None:
        self.errors: dict[int, RecordError] = {}
        self.count = 0
        self._catalog = catalog
        self._records, self._seconds, self._sizes, self._codes = array("q"), array("d"), array("q"), array("q")
        self._numbers = array("d")
        self._readings: list[Any] = []  # those after `_numbers`, not yet converted
        self._texts: dict[str, int] = {}

    def reject(self, record: int, error: RecordError) -> None:
        """Record an error, unless the record already has one."""
        self.errors.setdefault(record, error.with_traceback(None))

    def add(self, record: int, graph: str, node: str | None, seconds: float, value: Any, series: str = "") -> None:
        """Add a node's value or, given no node, an object with the values of many."""
        if not EARLIEST <= seconds < LATEST:
            self.reject(record, _BAD_TIME)
            return
        try:
            codes = self._catalog.codes(graph, node, value, series)
        except RecordError as error:
            if node is not None:
                self.reject(record, error)
                return
            for name, part in value.items():  # some node has fields or a fault, so each goes by itself
                self.add(record, graph, name, seconds, part, series)
            return
        self._records.append(record)
        self._seconds.append(seconds)
        self._sizes.append(len(codes))
        self._codes += codes
        self._readings += value.values() if type(value) is dict else value if type(value) is list else (value,)
        self.count += len(codes) if node is None else 1

    def add_many(self, records: Ints, graphs: list[str], nodes: list[str], seconds: Floats, values: list[Any]) -> None:
        """Add one observation from each record. Valid scalar values take a vectorized path."""
        if type(values[0]) is type(values[-1]) is dict:
            for each in zip(records.tolist(), graphs, nodes, seconds.tolist(), values, strict=True):
                self.add(*each)
            return
        keys = zip(graphs, nodes, map(type, values), strict=True)
        codes = np.fromiter(map(self._catalog.__getitem__, keys), np.int64, len(values))
        valid = (codes >= 0) & (seconds >= EARLIEST) & (seconds < LATEST)
        if (count := np.count_nonzero(valid)) == len(values):
            self.add_entries(Entries(records, seconds, np.ones(count, np.int64), codes, values))
            return
        readings = list(compress(values, valid.tolist()))
        self.add_entries(Entries(records[valid], seconds[valid], np.ones(count, np.int64), codes[valid], readings))
        rest = np.flatnonzero(~valid)
        for at, record, time in zip(rest.tolist(), records[rest].tolist(), seconds[rest].tolist(), strict=True):
            self.add(record, graphs[at], nodes[at], time, values[at])

    def add_entries(self, entries: Entries, count: int | None = None) -> None:
        """Add observations whose names and times are known to be valid. Each entry counts as one, or all as `count`."""
        self._records.frombytes(entries.records.tobytes())
        self._seconds.frombytes(entries.seconds.tobytes())
        self._sizes.frombytes(entries.sizes.tobytes())
        if isinstance(entries.readings, list):
            self._readings += entries.readings
        else:
            self._convert_readings()
            self._numbers.frombytes(entries.readings.tobytes())
        self._codes.frombytes(entries.codes.tobytes())
        self.count += len(entries.records) if count is None else count

    def add_series(self, record: int, part: ParsedSeries, graph: str | None) -> None:
        """Add the readings of many series. `graph` is that of the series that name none."""
        keys, seconds, values = part.keys, part.seconds, part.values
        codes = self._catalog.series_codes(keys, graph)
        if codes and not (min(codes) >= 0 and min(seconds) >= EARLIEST and max(seconds) < LATEST):
            valid = [code >= 0 and EARLIEST <= time < LATEST for code, time in zip(codes, seconds, strict=True)]
            first = valid.index(False)
            error = _TIME_OUT_OF_RANGE if codes[first] >= 0 else why_invalid(keys[first], graph)
            self.reject(record, RecordError(error.reason, f"{part.format}: {error.detail}"))
            keys, codes = list(compress(keys, valid)), list(compress(codes, valid))
            seconds, values = list(compress(seconds, valid)), list(compress(values, valid))
        self._records += array("q", [record]) * len(codes)
        self._seconds.extend(seconds)
        self._sizes += array("q", [1]) * len(codes)
        self._codes.extend(codes)
        self._readings += values
        self.count += len(set(zip(map(itemgetter(0, 1), keys), seconds, strict=True)))

    def by_graph(self) -> dict[str, Observations]:
        """Each graph's readings, in the order of their records."""
        if not self._codes:
            return {}
        codes, records = np.frombuffer(self._codes, np.int64), np.frombuffer(self._records, np.int64)
        # A float holds today's time to a quarter of a microsecond, so this rounding gives every form the same integer.
        times = np.rint(np.frombuffer(self._seconds) * 1e6).astype(np.int64) * 1000
        is_in_order = not np.count_nonzero(records[1:] < records[:-1])
        if len(codes) > len(records):
            sizes = np.frombuffer(self._sizes, np.int64)
            times, records = times.repeat(sizes), records.repeat(sizes)
        self._convert_readings()
        texts = list(self._texts)
        whole = Observations((), codes, times, np.frombuffer(self._numbers), records)  # codes as its source indices
        if np.count_nonzero(infinite := np.isinf(whole.values)):
            whole = whole.take(self._reject_infinite(infinite, records))
        starts = _run_starts(numbers := whole.source_indices >> GRAPH_SHIFT)
        if not is_in_order or len(starts) > 1:
            whole = whole.take((numbers << GRAPH_SHIFT | whole.records).argsort(kind="stable"))
            starts = _run_starts(numbers := whole.source_indices >> GRAPH_SHIFT)
        which, graphs = whole.source_indices & SOURCE_MASK, {}
        for start, end in pairwise([*starts, len(numbers)]):
            number, part = numbers[start], slice(start, end)
            columns = which[part], whole.times[part], whole.values[part], whole.records[part]
            graphs[self._catalog.graphs[number]] = Observations(self._catalog.sources[number], *columns, texts)
        return graphs

    def _reject_infinite(self, infinite: Flags, records: Ints) -> Flags:
        """Reject each entry that has an infinite reading, and return which readings are left."""
        entries = np.arange(len(self._sizes)).repeat(self._sizes)
        self.count -= len(np.unique(entries[infinite]))
        for record in records[infinite].tolist():
            self.reject(record, _NOT_FINITE)
        return ~np.isin(entries, entries[infinite])

    def _convert_readings(self) -> None:
        """Move the readings to the numbers, each text as its index among the distinct texts."""
        if readings := self._readings:
            codes, texts = np.frombuffer(self._codes, np.int64)[len(self._numbers) :], self._texts
            for position in (codes & TEXT_BIT).nonzero()[0].tolist():
                readings[position] = texts.setdefault(readings[position][:TEXT_LENGTH], len(texts))
            self._numbers.frombytes(_floats(readings).tobytes())
            self._readings = []


def _run_starts(numbers: Ints) -> list[int]:
    """Return where each run of equal numbers starts."""
    return [0, *((numbers[1:] != numbers[:-1]).nonzero()[0] + 1).tolist()] if len(numbers) else []


def _floats(numbers: list[Any]) -> Floats:
    """None becomes NaN, and an integer too large for a float becomes infinite."""
    with suppress(OverflowError):
        return np.fromiter(numbers, np.float64, len(numbers))
    return np.array([float(str(number)) if type(number) is int else number for number in numbers], np.float64)
