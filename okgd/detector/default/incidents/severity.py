"""Grades an incident by the size, the duration and the breadth of its change."""

from typing import get_args

import numpy as np

from okgd.detector.arrays import Ints
from okgd.detector.default.incidents.expected import common_range
from okgd.detector.default.incidents.moment import Moment
from okgd.detector.results import Severity

LEVELS: tuple[Severity, ...] = get_args(Severity)

WARNING, CRITICAL = 0.5, 2.0
"""Impacts, in bands. The benchmark of the recordings shows how often each grade is a labelled event."""

_NARROWEST = 0.4  # of its band: the least that the range around a channel's forecast counts as
_SUSTAINED = 16  # steps. On the recordings, lasting longer makes a change no more likely to be a labelled event


def grade(now: Moment, columns: Ints, onset: int) -> Severity:
    """The severity of the change in some channels. A channel whose rule has a severity gives that."""
    fixed = [now.layout.policy.rule_of(now.layout.channels[column]).severity for column in columns]
    rest = columns[np.array([severity is None for severity in fixed], bool)]
    found = [severity for severity in fixed if severity] + ([_measure(now, rest, onset)] if len(rest) else [])
    return max(found, key=LEVELS.index, default="info")


def is_wide(now: Moment, columns: Ints, onset: int) -> bool:
    """Whether several nodes have been named, and have left their whole bands by as much as is critical."""
    return (
        bool(np.count_nonzero(now.model.tracks["shown"]) > 1) and impact(now, columns, onset, narrowest=1) >= CRITICAL
    )


def _measure(now: Moment, columns: Ints, onset: int) -> Severity:
    found = impact(now, columns, onset)
    return "critical" if found >= CRITICAL else "warning" if found >= WARNING else "info"


def impact(now: Moment, columns: Ints, onset: int, narrowest: float = _NARROWEST) -> float:
    """The sum, over some channels' nodes, of how far each has gone beyond its band, weighted by how long it has."""
    tracks, bands = now.model.tracks.take(columns), now.model.sources["band"][columns]
    for at in np.flatnonzero(now.model.dictionaries.detrended[columns]).tolist() if narrowest < 1 else ():
        # A cycle is no part of the noise.
        low, high = common_range(now.model.dictionaries, int(columns[at]))
        bands[at] *= min(max(high - low, narrowest), 1)
    sizes = np.maximum(np.maximum(tracks["highs"][:, 0], -tracks["lows"][:, 0]) / bands - 0.5, tracks["stuck"])
    weights = np.clip((tracks["ends"][:, 0] - tracks["starts"][:, 0] + 1) / 2, 1, _SUSTAINED / 2) ** 0.25
    by_node = np.zeros(len(now.layout.nodes))
    np.maximum.at(by_node, now.layout.node_of[columns], sizes * weights * (tracks["ends"][:, 0] >= onset))
    return float(by_node.sum())
