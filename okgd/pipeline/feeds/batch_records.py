"""The fast path for okgd's own records that hold the numbers of many nodes at one time.

A compiled loop takes the numbers out of each record's `values`. What is left, the names, is mostly the same from step
to step, and is looked up whole.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

import msgspec
import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place
from okgd.pipeline.feeds.json_numbers import append_item, byte_at, close_array, read_number
from okgd.pipeline.feeds.observations_builder import Entries, ObservationsBuilder
from okgd.pipeline.feeds.parsed import KeyAt
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.feeds.source_catalog import SourceCatalog
from okgd.pipeline.feeds.timestamps import PER_SECOND
from okgd.pipeline.limits import EARLIEST, LATEST
from okgd.pipeline.settings import FeedSettings

_MIN_BYTES_PER_NUMBER = 5
_MAX_CACHED_BYTES = 2**24
_QUOTE, _COLON, _BACKSLASH, _SPACE, _SMALL_N = b'":\\ n'


class _Batch(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    graph: str
    time: Annotated[datetime, msgspec.Meta(tz=True)] | Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)] | float
    values: msgspec.Raw


_decode = msgspec.json.Decoder(_Batch).decode
_decode_values = msgspec.json.Decoder(dict[str, float | None]).decode
_decode_numbers = msgspec.json.Decoder(list[float]).decode


class BatchReader:
    """Leaves the records with a boolean, a text or a node's fields to the general parser."""

    def __init__(self, settings: FeedSettings, catalog: SourceCatalog) -> None:
        self._scale, self._catalog = PER_SECOND[settings.time_unit or "s"], catalog
        self._codes: dict[tuple[str, bytes], bytes] = {}  # by graph and names
        self._cached_bytes = 0

    def read(self, records: Ints, values: Sequence[bytes], key_at: KeyAt, builder: ObservationsBuilder) -> Ints:
        """Add the observations of such records, and return the numbers of the others."""
        batches, seconds, is_taken = [], [], np.zeros(len(values), bool)
        for at, value in enumerate(values):
            try:
                batch = _decode(value)
            except (ValueError, RecursionError):
                continue
            time = batch.time.timestamp() if isinstance(batch.time, datetime) else batch.time / self._scale
            if time < LATEST and time >= (EARLIEST if isinstance(batch.time, datetime) else 0):
                batches.append(batch)
                seconds.append(time)
                is_taken[at] = True
        if not batches:
            return records
        names, sizes, numbers = _split([batch.values for batch in batches])
        codes = list(map(self._codes_of, batches, names, sizes.tolist()))
        times = np.array(seconds)
        if not all(codes):
            is_taken[is_taken.nonzero()[0]] = is_plain = np.array(list(map(bool, codes)))
            times, numbers, sizes = times[is_plain], numbers[is_plain.repeat(sizes)], sizes[is_plain]
        entries = Entries(records[is_taken], times, sizes, np.frombuffer(b"".join(codes), np.int64), numbers)
        builder.add_entries(entries, len(numbers))
        return records[~is_taken]

    def _codes_of(self, batch: _Batch, names: bytes, size: int) -> bytes:
        """The code of each number. There are none if a name is not valid, or comes twice."""
        if (codes := self._codes.get((batch.graph, names))) is not None or not size:
            return codes or b""
        try:
            values = _decode_values(batch.values)
            codes = self._catalog.number_codes(batch.graph, values).tobytes() if len(values) == size else b""
        except (ValueError, RecordError):
            return b""
        if self._cached_bytes > _MAX_CACHED_BYTES:
            self._codes, self._cached_bytes = {}, 0
        self._codes[batch.graph, names] = codes
        self._cached_bytes += len(batch.graph) + len(names) + len(codes) + 200  # with the entry's own size
        return codes


def _split(objects: list[msgspec.Raw]) -> tuple[list[bytes], Ints, Floats]:
    """Return the names in each of some valid JSON values, how many numbers each has, and all those numbers."""
    data, sizes = np.frombuffer(b"".join(objects), np.uint8), np.fromiter(map(len, objects), np.int64, len(objects))
    texts, numbers = np.empty((2, len(data) + len(objects) + 2), np.uint8), np.empty(len(data) // _MIN_BYTES_PER_NUMBER)
    name_bytes, long_bytes, count = _scan(data, sizes, texts[0], texts[1], numbers)
    if long_numbers := _decode_numbers(texts[1, :long_bytes].data):
        numbers[np.isinf(numbers[:count]).nonzero()[0]] = long_numbers
    return texts[0, : name_bytes - 1].tobytes().split(b"\0"), sizes, numbers[:count]


@compiled_in_place
def _scan(data: Ints, sizes: Ints, names: Ints, long_numbers: Ints, numbers: Floats) -> tuple[int, int, int]:
    """Return how much is filled of the last three. Each of `sizes` turns from bytes to a count of numbers.

    `names` gets the rest of each object, and a zero byte. An object that holds anything but numbers and nulls gives
    only that byte. A number that `read_number` does not convert is infinite, and its text is in `long_numbers`.
    """
    end = name_bytes = long_bytes = count = 0
    for index in range(len(sizes)):
        at, end, before, is_name = end, end + sizes[index], (name_bytes, long_bytes, count), False
        while at < end:
            names[np.uint64(name_bytes)] = byte = byte_at(data, at)
            at, name_bytes, is_name = at + 1, name_bytes + 1, is_name != (byte == _QUOTE)
            if byte == _BACKSLASH:
                names[name_bytes], at, name_bytes = data[at], at + 1, name_bytes + 1
            elif byte == _COLON and not is_name:
                while byte_at(data, at) <= _SPACE:
                    at += 1
                stop, numbers[count] = (at + 4, np.nan) if byte_at(data, at) == _SMALL_N else read_number(data, at, end)
                if not stop:
                    name_bytes, long_bytes, count = before
                    break
                if numbers[count] == np.inf:
                    long_bytes = append_item(long_numbers, long_bytes, data, at, stop)
                at, count = stop, count + 1
        names[name_bytes], name_bytes, sizes[index] = 0, name_bytes + 1, count - before[2]
    return name_bytes, close_array(long_numbers, long_bytes), count
