"""The data points of many records as one array, which either encoding can give."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from okgd.detector.arrays import Flags, Ints, Records

MAX_KEYS, MAX_KEY_BYTES = 2**20, 2**26
POINT = np.dtype([("record", "i8"), ("key", "i8"), ("start", "u8"), ("time", "u8"), ("number", "f8"), ("sum", "f8")])
"""Points with the same `key` differ only in times and values. A count is a `number` too, and NaN is no value."""


class PointColumns(Protocol):
    """Finds the points of one encoding, and numbers their keys below `MAX_KEYS`."""

    @property
    def is_full(self) -> bool:
        """Whether a key has found no room."""

    def points(self, values: Sequence[bytes], roots: Ints) -> tuple[Records, Flags]:
        """Return the points of the valid records, in their own order, and which records gave none.

        Records share no keys unless they have the same root, which is a negative number.
        """
