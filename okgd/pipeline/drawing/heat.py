"""The colours of scores."""

from collections.abc import Iterable, Sequence

import numpy as np

HEAT = ("#fbfaf5", "#fdeebc", "#fbb45a", "#e8502e", "#7d0a26")
UNSCORED = "#e3e6ea"
DARKEST = 3.0
"""The score, in thresholds, from which every score has the same colour."""

_RGB = np.array([list(bytes.fromhex(colour[1:])) for colour in HEAT])


def darkest_of(scores: Iterable[float], threshold: float) -> float:
    """The end of a scale on which the highest score of an incident stands out, however small it is."""
    return min(max((score for score in scores if score > 0), default=threshold), DARKEST * threshold)


def heat_colours(scores: Sequence[float], darkest: float) -> list[str]:
    """The colour of each score, on a scale from 0 to `darkest`.

    >>> heat_colours([0, 1, 9, np.nan], 2.0)
    ['#fbfaf5', '#fbb45a', '#7d0a26', '#e3e6ea']
    """
    stops = np.linspace(0, darkest if 0 < darkest < np.inf else 1, len(HEAT))
    parts = np.column_stack([np.interp(np.nan_to_num(scores), stops, part) for part in _RGB.T]).round().astype(np.uint8)
    return [
        UNSCORED if np.isnan(score) else f"#{rgb.tobytes().hex()}" for score, rgb in zip(scores, parts, strict=True)
    ]
