"""Keeps readings within what the detector's arithmetic can take."""

import math

import numpy as np

from okgd.detector.arrays import Floats, compiled_in_place

_LARGEST_READING = 1e100  # so that no sum of squares overflows


@compiled_in_place
def bound(values: Floats) -> None:
    """Pull huge readings in, and make infinite ones missing."""
    for at, value in enumerate(values):
        if abs(value) > _LARGEST_READING:
            values[at] = np.nan if math.isinf(value) else math.copysign(_LARGEST_READING, value)
