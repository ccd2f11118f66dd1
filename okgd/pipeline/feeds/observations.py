"""The columnar form of one graph's observations, which decoders and recordings produce and a monitor consumes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints
from okgd.detector.readings import Channel, Kind
from okgd.pipeline.events import Rebaseline, Request

Declared = Literal["", "counter", "gauge", "category", "histogram_sum"]
"""What the input says that a source is, if anything.

A category stays one even if its texts are numbers. A histogram's running sum is watched as a mean.
"""


class Source(NamedTuple):
    """What the input says about a channel. `series` is its measurement and tags, as the module `series` writes them."""

    node: str
    field: str = ""
    kind: Kind = "number"
    series: str = ""
    declared: Declared = ""

    def normalized(self) -> "Source":
        """Without the field `value`, which is the usual name for the field of a sensor that has only one."""
        return self._replace(field="") if self.field == "value" else self


class NumberedRequest(NamedTuple):
    """An operator's request, and the number of the record that it came in."""

    record: int
    request: Request


class Observations(NamedTuple):
    """Readings in arrival order, as parallel arrays.

    Reading i belongs to `sources[source_indices[i]]`, has the time `times[i]` in epoch nanoseconds, and came in the
    record numbered `records[i]`. Its value is NaN if missing, 0 or 1 for a boolean, and an index into `texts` for a
    text. `requests` holds the operators' requests among the records, in order.

    A monitor caches its look-ups for as long as it is given the same `sources` object, even one that has grown.
    """

    sources: Sequence[Source | Channel]
    source_indices: Ints
    times: Ints
    values: Floats
    records: Ints
    texts: Sequence[str] = ()
    requests: tuple[NumberedRequest, ...] = ()

    @classmethod
    def of_table(
        cls, times: Ints, channels: Sequence[Channel], table: Floats, texts: Sequence[str] = (), first_row: int = 0
    ) -> "Observations":
        """The observations in a table with a row for each of `times` and a column for each channel."""
        rows, columns = table.shape
        source_indices, records = (
            np.tile(np.arange(columns), rows),
            np.arange(first_row, first_row + rows).repeat(columns),
        )
        return cls(channels, source_indices, times.repeat(columns), table.ravel(), records, texts)

    def take(self, index: Ints | Flags | slice) -> "Observations":
        """Select readings by index. The requests are left out."""
        columns = self.source_indices[index], self.times[index], self.values[index], self.records[index]
        return Observations(self.sources, *columns, self.texts)

    def since(self, first: int) -> "Observations":
        """Select the readings and requests of the records numbered `first` or higher."""
        requests = tuple(each for each in self.requests if each.record >= first)
        return self.take(self.records >= first)._replace(requests=requests)

    def before(self, end: int) -> "Observations":
        """Select the readings and requests of the records numbered below `end`."""
        requests = tuple(each for each in self.requests if each.record < end)
        return self.take(self.records < end)._replace(requests=requests)

    def without(self, records: Sequence[int]) -> "Observations":
        """Leave out the readings and requests of some records."""
        requests = tuple(each for each in self.requests if each.record not in records)
        return self.take(~np.isin(self.records, records))._replace(requests=requests)

    def through(self, request: int) -> "Observations":
        """Select the readings before a request, and the requests up to and including it."""
        requests = tuple(each for each in self.requests if each.record <= request)
        return self.take(self.records < request)._replace(requests=requests)

    def renumbered(self, numbers: Ints) -> "Observations":
        """Return a copy in which record i has the number `numbers[i]`, such as its Kafka offset."""
        requests = tuple(NumberedRequest(int(numbers[record]), request) for record, request in self.requests)
        return self._replace(records=numbers[self.records], requests=requests)

    @property
    def rebaselines(self) -> tuple[int, ...]:
        """The numbers of the records that request a rebaseline."""
        return tuple(record for record, request in self.requests if isinstance(request, Rebaseline))

    @property
    def is_empty(self) -> bool:
        """Whether there is neither a reading nor a request."""
        return not len(self.times) and not self.requests

    def count_observations(self) -> int:
        """Count the observations: the distinct combinations of record, time and node."""
        nodes = (self.sources[source].node for source in self.source_indices.tolist())
        return len(set(zip(self.records.tolist(), self.times.tolist(), nodes, strict=True)))

    def record_numbers(self) -> list[int]:
        """Return the distinct numbers of the records, in ascending order."""
        return sorted({*self.records.tolist(), *(each.record for each in self.requests)})
