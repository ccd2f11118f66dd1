"""Reads the records of one format that match its templates."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any

import msgspec
import numpy as np

from okgd.detector.arrays import Flags, Ints
from okgd.pipeline.feeds.observations_builder import Entries, ObservationsBuilder
from okgd.pipeline.feeds.parsed import KeyAt
from okgd.pipeline.feeds.templates.learner import Learner
from okgd.pipeline.feeds.templates.scanner import scan
from okgd.pipeline.feeds.templates.text_formats import UNWANTED
from okgd.pipeline.feeds.timestamps import lenient_seconds_of_all
from okgd.pipeline.limits import EARLIEST, LATEST
from okgd.pipeline.settings import FeedSettings

_MIN_BYTES_PER_VALUE, _MIN_BYTES_PER_LINE = 4, 8
_decode_json = msgspec.json.Decoder().decode


class TemplateReader:
    """Reads with the templates that a learner has so far."""

    def __init__(self, learner: Learner, settings: FeedSettings) -> None:
        self._learner, self._settings = learner, settings

    def read(self, records: Ints, values: Sequence[bytes], key_at: KeyAt, builder: ObservationsBuilder) -> Ints:
        """Add the readings of the records that match, and return the numbers of the others."""
        if (table := self._learner.table) is None:
            return records
        data, lengths = np.frombuffer(b"".join(values), np.uint8), np.fromiter(map(len, values), np.int64, len(values))
        texts = np.empty((2, len(data) + 2), np.uint8)
        codes = np.empty(len(data) // _MIN_BYTES_PER_VALUE + 1, np.int64)
        lines = np.empty((3, len(data) // _MIN_BYTES_PER_LINE + 1), np.int64)
        is_missed, roots = np.empty(len(values), bool), self._roots(records, key_at)
        filled = scan(*table.arrays, data, lengths, roots, texts, codes, lines, is_missed)
        value_bytes, time_bytes, code_count, line_count = filled
        try:
            readings, times = _decode_json(texts[0, :value_bytes].data), _decode_json(texts[1, :time_bytes].data)
        except ValueError:  # the scanner checks all but that texts are UTF-8
            return records
        positions, time_indices, sizes = lines[:, :line_count]
        seconds = self._seconds(times)
        entries = Entries(records[positions], np.array(seconds)[time_indices], sizes, codes[:code_count], readings)
        if self._settings.fields or not all(EARLIEST <= time < LATEST for time in seconds):
            is_missed[positions[~((entries.seconds >= EARLIEST) & (entries.seconds < LATEST))]] = True
            entries = _only(entries, (entries.codes != UNWANTED) & ~is_missed[positions].repeat(sizes))
        builder.add_entries(entries)
        return records[is_missed]

    def _roots(self, records: Ints, key_at: KeyAt) -> Ints:
        if not (roots := self._learner.roots):
            return np.zeros(len(records), np.int64)
        return np.fromiter(map(roots.get, map(key_at, records.tolist()), repeat(0)), np.int64, len(records))

    def _seconds(self, times: list[Any]) -> list[float]:
        form = self._learner.form
        return lenient_seconds_of_all(times, form.time_types, self._settings.time_unit, form.time_unit)


def _only(entries: Entries, kept: Flags) -> Entries:
    """Select readings, and the entries that still have any."""
    which, sizes = np.unique(np.arange(len(entries.sizes)).repeat(entries.sizes)[kept], return_counts=True)
    readings = list(compress(entries.readings, kept.tolist()))
    return Entries(entries.records[which], entries.seconds[which], sizes, entries.codes[kept], readings)
