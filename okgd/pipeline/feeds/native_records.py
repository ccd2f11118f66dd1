"""The fast path for okgd's own records of one node. msgspec decodes them into structs, and nothing is compiled."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Annotated, Any

import msgspec
import numpy as np

from okgd.detector.arrays import Floats, Ints
from okgd.pipeline.feeds.observations_builder import ObservationsBuilder
from okgd.pipeline.feeds.parsed import KeyAt
from okgd.pipeline.feeds.timestamps import PER_SECOND
from okgd.pipeline.settings import FeedSettings


class _NativeObservation(msgspec.Struct, gc=False):
    """An `Observation` with every field present. It is the commonest record, and msgspec decodes it directly."""

    graph: str
    node: str
    time: Annotated[datetime, msgspec.Meta(tz=True)] | Annotated[float, msgspec.Meta(ge=0)]
    value: float | bool | str | list[Any] | dict[str, Any] | None
    okgd_series: None = None  # so that a record with this key is left to the parser


_decode: Callable[[Any], _NativeObservation] = msgspec.json.Decoder(_NativeObservation).decode


class NativeReader:
    """Reads the records that hold one observation with every field present."""

    def __init__(self, settings: FeedSettings) -> None:
        self._scale = PER_SECOND[settings.time_unit or "s"]

    def read(self, records: Ints, values: Sequence[bytes], key_at: KeyAt, builder: ObservationsBuilder) -> Ints:
        """Add the observations of such records, and return the numbers of the others."""
        native: list[_NativeObservation] = []
        others: list[int] = []
        attempts = map(_decode, values)
        while len(native) + len(others) < len(values):
            try:
                native.extend(attempts)  # keeps what it got before an error, and `attempts` goes on after it
            except (ValueError, RecursionError):
                others.append(len(native) + len(others))
        if not native:
            return records
        builder.add_many(
            np.delete(records, others) if others else records,
            [one.graph for one in native],
            [one.node for one in native],
            self._seconds(native),
            [one.value for one in native],
        )
        return records[others] if others else records[:0]

    def _seconds(self, native: list[_NativeObservation]) -> Floats:
        """Converting a date costs as much as decoding its record, and the records of a step mostly share one."""
        seconds, last, converted = [], None, 0.0
        for one in native:
            if one.time != last:
                last = one.time
                converted = last / self._scale if isinstance(last, float) else last.timestamp()
            seconds.append(converted)
        return np.fromiter(seconds, np.float64, len(seconds))
