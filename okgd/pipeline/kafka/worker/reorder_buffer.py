"""Buffers a graph's observations until those forwarded from other partitions have arrived, and sorts them by time.

A forwarded record is appended to its home partition. Behind a backlog, that can be hours of event time after the other
records of its step, and the monitor would reject it as late.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from okgd.detector.arrays import Ints
from okgd.pipeline.events import Rebaseline
from okgd.pipeline.feeds.observations import NumberedRequest, Observations, Source
from okgd.pipeline.feeds.request_format import read_request

_Item = TypeVar("_Item", bound=Hashable)
_RUN_READINGS = 2**16
_STORED_COLUMNS = {"which": "<i8", "times": "<i8", "values": "<f8", "records": "<i8"}  # `which` is `source_indices`


class _Arrival(NamedTuple):
    time: float
    first_offset: int
    observations: Observations


class ReorderBuffer:
    """Observations in arrival order. `readings` is the number of readings in them."""

    def __init__(self) -> None:
        self._arrivals: list[_Arrival] = []
        self.readings = 0

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    @property
    def first_offset(self) -> int:
        """The lowest offset in the buffer, which must not be empty."""
        return self._arrivals[0].first_offset

    def add(self, observations: Observations, now: float) -> None:
        """Buffer observations that arrived at the wall-clock time `now`."""
        if observations.is_empty:  # as a buffer that version 0.1.0 stored may be
            return
        first = min((each.record for each in observations.requests), default=np.iinfo(np.int64).max)
        self._arrivals.append(_Arrival(now, int(observations.records.min(initial=first)), observations))
        self.readings += len(observations.times)

    def release(self, before: float, *, merge: bool) -> list[Observations]:
        """Remove and return what arrived before a wall-clock time, in arrival order.

        With `merge` it is sorted by event time, and includes the later arrivals that are no later in event time.
        """
        count = next((i for i, arrival in enumerate(self._arrivals) if arrival.time >= before), len(self._arrivals))
        due, self._arrivals = [arrival.observations for arrival in self._arrivals[:count]], self._arrivals[count:]
        if merge and due:
            latest = max(part.times.max(initial=np.iinfo(np.int64).min) for part in due)
            for index, (time, first, part) in enumerate(self._arrivals):
                due.append(part.take(early := part.times <= latest))
                self._arrivals[index] = _Arrival(time, first, part.take(~early)._replace(requests=part.requests))
            self._arrivals = [arrival for arrival in self._arrivals if not arrival.observations.is_empty]
        self.readings -= sum(len(part.times) for part in due)
        if not (merge and due):
            return list(map(_concatenate, _runs(due)))
        whole = _concatenate(due)
        requests = [whole.take(slice(0))._replace(requests=whole.requests)] if whole.requests else []
        return [whole.take(np.argsort(whole.times, kind="stable")), *requests]

    def to_bytes(self) -> bytes:
        """Encode the contents as MessagePack, with little-endian columns. Version 0.1.0 has only `rebaselines`."""
        if not self._arrivals:
            return b""
        whole = _concatenate([arrival.observations for arrival in self._arrivals])
        arrays = whole.source_indices, whole.times, whole.values, whole.records
        columns = {
            name: array.astype(kind).tobytes()
            for (name, kind), array in zip(_STORED_COLUMNS.items(), arrays, strict=True)
        }
        lists = {name: list(getattr(whole, name)) for name in ("sources", "texts", "rebaselines")}
        requests = [(record, request.to_json()) for record, request in whole.requests]
        return msgspec.msgpack.encode(columns | lists | {"requests": requests})

    @classmethod
    def from_bytes(cls, data: bytes, graph: str, now: float) -> Self:
        """Decode a graph's buffer. Its observations count as having arrived at `now`."""
        buffer = cls()
        if data:
            stored = msgspec.msgpack.decode(data)
            source_indices, times, values, records = (
                np.frombuffer(stored[name], kind).copy() for name, kind in _STORED_COLUMNS.items()
            )
            sources = [Source(*source) for source in stored["sources"]]
            asked = stored.get("requests") or [(at, Rebaseline(graph=graph).to_json()) for at in stored["rebaselines"]]
            requests = tuple(NumberedRequest(at, read_request(graph, msgspec.json.decode(text))) for at, text in asked)
            buffer.add(Observations(sources, source_indices, times, values, records, stored["texts"], requests), now)
        return buffer


def _runs(parts: list[Observations]) -> Iterator[list[Observations]]:
    """Group small parts. Joining more would only copy them to memory that is not in the processor's cache."""
    run: list[Observations] = []
    readings = 0
    for part in parts:
        if run and readings + len(part.times) > _RUN_READINGS:
            yield run
            run, readings = [], 0
        run.append(part)
        readings += len(part.times)
    if run:
        yield run


def _concatenate(parts: list[Observations]) -> Observations:
    """Join observations, which may each have their own lists of sources and texts."""
    if len(parts) == 1:
        return parts[0]
    sources: Sequence[Any] = parts[0].sources
    source_indices = [part.source_indices for part in parts]
    if any(part.sources is not sources for part in parts):
        known: dict[Any, int] = {}
        source_indices = [_reindex(part.source_indices, part.sources, known) for part in parts]
        sources = list(known)
    values, texts = [part.values for part in parts], dict[str, int]()
    if any(len(part.texts) for part in parts):
        is_text = np.array([source.kind == "text" for source in sources], bool)
        for index, part in enumerate(parts):
            chosen = is_text[source_indices[index]] & ~np.isnan(part.values)
            values[index] = part.values.copy()
            values[index][chosen] = _reindex(part.values[chosen].astype(np.int64), part.texts, texts)
    return Observations(
        sources,
        np.concatenate(source_indices),
        np.concatenate([part.times for part in parts]),
        np.concatenate(values),
        np.concatenate([part.records for part in parts]),
        list(texts),
        tuple(request for part in parts for request in part.requests),
    )


def _reindex(indices: Ints, items: Sequence[_Item], numbers: dict[_Item, int]) -> Ints:
    """Convert indices into `items` to the items' `numbers`, and give a number to each item that has none."""
    used, positions = np.unique(indices, return_inverse=True)
    return np.array([numbers.setdefault(items[index], len(numbers)) for index in used.tolist()], np.int64)[positions]
