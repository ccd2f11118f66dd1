"""A kernel dictionary per channel, grown online by coherence (Richard, Bermudez and Honeine, 2009).

An atom is a Gaussian kernel with a centre, a variance and a count of readings. A reading that is unlike every atom
becomes one. When the dictionary is full, the two neighbours whose merging loses least are merged (Runnalls, 2007),
so a narrow mode keeps a narrow atom while a wide tail shares one. Readings are learned late, through a delay line,
so that a change is judged before it is remembered.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from okgd.detector.arrays import Floats, Ints, compiled_in_place, embedded, subroutine
from okgd.detector.default import robust
from okgd.detector.references import by_reference

ATOMS = 16
WINDOWS = 2
"""The divergence is measured over the two longest windows."""
SMOOTHING = 2.0
"""A kernel's variance is this many times that of its atom's readings, so that neighbouring kernels overlap."""
FARTHEST = 1e6

_CELL, _CLEARLY = 0.02, 0.1  # bands, and nats
_APART = -2 * math.log(0.2)  # the squared distance at which a Gaussian kernel falls to a coherence of 0.2
_NARROWEST = 0.04, 0.007  # of the band: for deviations, of which a small one is negligible, and for readings
_MEMORY = 20_000.0  # readings; beyond this, counts are scaled down
_SAMPLED, _DELAY = 4, 32  # one reading in 4 is learned, after 32 more such
_KEPT_SHARE = 0.1  # of the counts, which the old atoms keep at a refit


class Dictionaries(NamedTuple):
    """The channel is the last axis. Centres and widths are in bands from the channel's origin; centres rise."""

    centre: Floats
    variance: Floats
    mass: Floats  # the count of readings; 0 for an unused atom
    recent: Floats  # h_post: the mean of the normalised kernels, per window
    total: Floats  # of the masses
    narrowest: Floats  # the least variance of a kernel
    novelty: Floats  # the chance that a reading falls outside the atoms though nothing has changed
    delayed: Floats  # readings that wait to be learned; NaN for none
    size: Ints
    detrended: Ints  # 1 where the points are deviations from cycles and baseline, and 0 where they are readings
    seen: Ints

    @classmethod
    def blank(cls, n: int) -> Self:
        """For n channels that have seen nothing."""
        atoms = [np.zeros((ATOMS, n), np.float32) for _ in range(3)]
        single = [np.zeros(n, np.float32), np.ones(n, np.float32), np.ones(n, np.float32)]
        recent, delayed = np.zeros((WINDOWS, ATOMS, n), np.float32), np.full((_DELAY, n), np.nan, np.float32)
        return cls._make([*atoms, recent, *single, delayed, *(np.zeros(n, np.int32) for _ in range(3))])


@embedded
def _merged_variance(d: Dictionaries, c: int, atom: int) -> float:
    share = d.mass[atom, c] / (d.mass[atom, c] + d.mass[atom + 1, c])
    gap = d.centre[atom + 1, c] - d.centre[atom, c]
    return float(share * d.variance[atom, c] + (1 - share) * (d.variance[atom + 1, c] + share * gap * gap))


@embedded
def _move(d: Dictionaries, c: int, source: int, target: int) -> None:
    d.centre[target, c], d.variance[target, c] = d.centre[source, c], d.variance[source, c]
    d.mass[target, c] = d.mass[source, c]
    for window in range(WINDOWS):
        d.recent[window, target, c] = d.recent[window, source, c]


@subroutine
def _merge_closest(d: Dictionaries, c: int) -> None:
    """Merge the two neighbouring atoms that one Gaussian describes with the least loss of likelihood."""
    best, least, floor = 0, np.inf, d.narrowest[c]
    for atom in range(ATOMS - 1):
        merged, loss = _merged_variance(d, c, atom) + floor, 0.0
        for part in range(atom, atom + 2):
            loss += d.mass[part, c] * math.log(merged / (d.variance[part, c] + floor))
        if loss < least:
            best, least = atom, loss
    d.variance[best, c] = _merged_variance(d, c, best)
    d.mass[best, c] += d.mass[best + 1, c]
    d.centre[best, c] += (d.centre[best + 1, c] - d.centre[best, c]) * d.mass[best + 1, c] / d.mass[best, c]
    for window in range(WINDOWS):
        d.recent[window, best, c] += d.recent[window, best + 1, c]
    for atom in range(best + 1, ATOMS - 1):
        _move(d, c, atom + 1, atom)
    d.size[c] -= 1


@subroutine
def _learn(d: Dictionaries, c: int, point: float, weight: float) -> None:
    """Count a reading towards the nearest atom, or admit it as a new one.

    While there is room, coherence is judged by the narrowest kernel, so that no early atom swallows its neighbours.
    """
    nearest, distance, spread = 0, np.inf, SMOOTHING * (d.size[c] == ATOMS)
    for atom in range(d.size[c]):
        squared = (point - d.centre[atom, c]) ** 2 / (spread * d.variance[atom, c] + d.narrowest[c])
        nearest, distance = atom if squared < distance else nearest, min(squared, distance)
    if distance >= _APART:
        if d.size[c] == ATOMS:
            _merge_closest(d, c)
        nearest = d.size[c]
        while nearest and d.centre[nearest - 1, c] > point:
            _move(d, c, nearest - 1, nearest)
            nearest -= 1
        d.centre[nearest, c], d.variance[nearest, c], d.mass[nearest, c] = point, 0, 0
        for window in range(WINDOWS):
            d.recent[window, nearest, c] = 0
        d.size[c] += 1
    d.mass[nearest, c] += weight
    share, gap = weight / d.mass[nearest, c], point - d.centre[nearest, c]
    d.centre[nearest, c] += share * gap
    d.variance[nearest, c] = (1 - share) * (d.variance[nearest, c] + share * gap * gap)
    d.total[c] += weight
    if d.total[c] > _MEMORY:
        d.total[c] = 0
        for atom in range(d.size[c]):
            d.mass[atom, c] = max(0.9 * d.mass[atom, c], 1e-3)
            d.total[c] += d.mass[atom, c]


@embedded
def remember(d: Dictionaries, c: int, point: float) -> None:
    """Put one reading in four into the delay line, and learn the one that leaves it."""
    group, place = divmod(d.seen[c], _SAMPLED)
    d.seen[c] = (d.seen[c] + 1) & 0xFFFFF
    # The place within each four is scrambled, or a signal with an even period would be seen at one phase only.
    if place == (group * 2654435761 >> 15) % _SAMPLED:
        due, d.delayed[group % _DELAY, c] = d.delayed[group % _DELAY, c], point
        if not math.isnan(due):
            _learn(d, c, float(due), float(_SAMPLED))


@compiled_in_place
def _learn_all(d: Dictionaries, columns: Ints, points: Floats) -> None:
    for index in range(len(columns)):
        for point in points[index]:
            if not math.isnan(point):
                _learn(d, columns[index], float(point), 1.0)


def grow(d: Dictionaries, columns: Ints, points: Floats) -> None:
    """Learn a history, with a column of points for each channel."""
    _learn_all(by_reference(d), columns, np.ascontiguousarray(points.T.clip(-FARTHEST, FARTHEST), np.float32))
    forget_recent(d, columns)


def forget_recent(d: Dictionaries, columns: Ints) -> None:
    """Empty the windows and the delay line of some channels."""
    d.recent[..., columns] = d.mass[:, columns] / np.maximum(d.total[columns], 1)
    d.delayed[:, columns] = np.nan


def prepare(
    d: Dictionaries,
    columns: Ints,
    readings: Floats,
    deviations: Floats,
    resolution: Floats,
    shift: Floats,
    zoom: Floats,
) -> Floats:
    """Get dictionaries ready to learn a history, and return the points to learn.

    Those are the deviations from cycles and baseline, unless the readings themselves are more concentrated, as modes
    and counts are. Old atoms stay with a small mass, moved to `shift + zoom * centre`.
    """
    cell = np.maximum(resolution, _CELL)
    detrended = (_entropy(deviations, cell) < _entropy(readings, cell) + _CLEARLY) & (resolution < 2 * _CELL)
    points = np.where(detrended, deviations, readings)
    unlike = columns[d.detrended[columns] != detrended]
    d.mass[:, unlike] = d.total[unlike] = d.size[unlike] = 0
    d.detrended[columns], shift = detrended, shift * ~detrended
    count, centred = (~np.isnan(points)).sum(axis=0), robust.clipped(robust.pack(points))
    kept = np.minimum(_KEPT_SHARE * count / np.maximum(d.total[columns], 1), 1)
    d.mass[:, columns] *= kept
    d.total[columns] *= kept
    d.centre[:, columns] = (shift + zoom * d.centre[:, columns]).clip(-FARTHEST, FARTHEST)
    d.variance[:, columns] = np.minimum(d.variance[:, columns] * np.minimum(zoom, FARTHEST) ** 2, FARTHEST**2)
    # Two neighbouring values of a rounded reading are alike, unless they are all that it has.
    d.narrowest[columns] = np.maximum(np.where(detrended, *_NARROWEST), np.minimum(0.6 * resolution, 0.3)) ** 2
    # A sluggish channel has shown few independent readings, so one in that many may well be new (Good and Turing).
    memory = ((centred[1:] * centred[:-1]).sum(axis=0) / (np.square(centred).sum(axis=0) + 1e-300)).clip(0, 1)
    d.novelty[columns] = 1 / (2 + count * (1 - memory) / (1 + memory))
    return np.asarray(points.clip(-FARTHEST, FARTHEST))


def _entropy(points: Floats, cell: Floats) -> Floats:
    """Of each column's histogram over cells of this width."""
    cells = np.sort(np.rint(points / cell), axis=0)
    rows, known = np.arange(len(cells))[:, None], ~np.isnan(cells)
    starts = np.maximum.accumulate(np.where(np.diff(cells, axis=0, prepend=np.nan) != 0, rows, 0), axis=0)
    rank, count = rows - starts + 1, np.maximum(known.sum(axis=0), 1)
    gains = rank * np.log(rank) - (rank - 1) * np.log(np.maximum(rank - 1, 1))  # these add up to n log n in each cell
    return np.asarray(np.log(count) - gains.sum(axis=0, where=known) / count)
