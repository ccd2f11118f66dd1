"""Compares readings with their channel's dictionary, in two ways.

*Surprise* is the log likelihood ratio of one reading: anywhere in the band, against the dictionary's density. It is
large where the memory is empty.

*Divergence* is the paper's score over a window. The kernels are normalised to sum to one, so diag(h_pre) serves as H.
Mixing in a third of h_post, as in the relative likelihood ratio (Yamada et al., 2013), bounds a rare atom's part:

    theta = (h_post - h_pre) / (2/3 h_pre + 1/3 h_post + gamma),    score = theta . (h_post - h_pre)
"""

import math

from okgd.detector.arrays import Floats, subroutine
from okgd.detector.default.fastmath import f32, gaussian, log1p
from okgd.detector.default.memory.dictionary import ATOMS, SMOOTHING, Dictionaries

_RIDGE = 0.01  # gamma


@subroutine
def embed(d: Dictionaries, points: Floats, kernels: Floats, surprise: Floats, total: Floats) -> None:
    """Write the normalised kernels at each channel's point, and the point's surprise."""
    for c in range(len(points)):
        total[c] = f32(1e-30)
    for atom in range(ATOMS):
        out, centre, variance, mass = kernels[atom], d.centre[atom], d.variance[atom], d.mass[atom]
        for c in range(len(points)):
            precision, gap = f32(1) / (f32(SMOOTHING) * variance[c] + d.narrowest[c]), points[c] - centre[c]
            out[c] = mass[c] * math.sqrt(precision) * gaussian(gap * gap * precision)
        for c in range(len(points)):
            total[c] += out[c]
    for c in range(len(points)):
        density = total[c] * f32(1 / math.sqrt(2 * math.pi)) / max(d.total[c], f32(1))
        surprise[c], total[c] = -log1p(density / d.novelty[c]), f32(1) / total[c]
    for atom in range(ATOMS):
        out = kernels[atom]
        for c in range(len(points)):
            out[c] *= total[c]


@subroutine
def diverge(
    d: Dictionaries, window: int, length: float, kernels: Floats, present: Floats, score: Floats, inverse: Floats
) -> None:
    """Slide one window, and write its divergence as a normal score. `inverse` is scratch space."""
    rate = f32(1 / length)
    for c in range(len(present)):
        score[c], inverse[c] = 0, f32(1) / max(d.total[c], f32(1))
    for atom in range(ATOMS):
        latest, mass, recent = kernels[atom], d.mass[atom], d.recent[window, atom]
        for c in range(len(present)):
            recent[c] += rate * present[c] * (latest[c] - recent[c])
        for c in range(len(present)):
            reference = mass[c] * inverse[c]
            gap = recent[c] - reference
            score[c] += gap * gap / (reference + f32(1 / 3) * gap + f32(_RIDGE))
    for c in range(len(present)):
        # Times the readings behind it, the score is about chi-squared, whose root is about normal (Fisher).
        readings = f32(1) / (f32(0.5) * rate + f32(2) * inverse[c])
        score[c] = max(math.sqrt(f32(2) * readings * score[c]) - math.sqrt(f32(d.size[c])), f32(0))
