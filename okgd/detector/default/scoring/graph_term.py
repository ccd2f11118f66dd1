"""Solves the likelihood-ratio objective with its graph term, so that linked channels strengthen each other.

On standardised features each window's objective is

    sum_v |theta_v|^2 / 2 - theta_v . h_post_v  +  (lambda / 4) sum_uv W_uv |theta_u - theta_v|^2

and the paper's block sweep at its exact step size is

    theta_v = (h_post_v + lambda sum_u W_uv theta_u) / (1 + lambda d_v)

which is linear in h_post. Sweeping each step's features and then averaging therefore solves all windows at once.
"""

import numpy as np

from okgd.detector.arrays import Floats, Ints, subroutine
from okgd.detector.default.constants import QUIET
from okgd.detector.default.fastmath import f32
from okgd.detector.default.scoring.catalog import COUPLING, INNOVATION, LEVEL, SHARED, SINGLE, SPREAD, SURPRISE
from okgd.detector.default.scoring.windows import Windows
from okgd.detector.graph import Adjacency

_SWEEPS = 2
_LARGEST = 4.0
_LARGEST_SURPRISE = 2.5


@subroutine
def sweep(windows: Windows, status: Ints, links: Adjacency, theta: Floats) -> None:
    """Put the shared features under the graph term. `links` holds lambda W.

    Changed channels and quiet ones do not pull on each other, so that the first hide nothing in the second.
    """
    value = windows.bounded
    for k, feature in enumerate(SHARED):
        for c in range(len(theta)):
            theta[c, k] = min(value[feature, c], f32(_LARGEST))
    for _ in range(_SWEEPS):
        for c in range(len(theta)):
            level, innovation, spread = value[LEVEL, c], value[INNOVATION, c], value[SPREAD, c]
            coupling, surprise = value[COUPLING, c], min(value[SURPRISE, c], f32(_LARGEST_SURPRISE))
            stiffness, quiet = f32(1), status[c] == QUIET
            for link in range(np.uint64(links.starts[c]), np.uint64(links.starts[c + 1])):
                other, weight = np.uint64(links.targets[link]), links.weights[link]
                stiffness += weight
                if (status[other] == QUIET) == quiet:
                    level, innovation = level + weight * theta[other, 0], innovation + weight * theta[other, 1]
                    spread, coupling = spread + weight * theta[other, 2], coupling + weight * theta[other, 3]
                    surprise += weight * theta[other, 4]
            theta[c, 0], theta[c, 1], theta[c, 2] = level / stiffness, innovation / stiffness, spread / stiffness
            theta[c, 3], theta[c, 4] = coupling / stiffness, surprise / stiffness
    linked = windows.present[SINGLE]
    for c in range(len(theta)):
        linked[c] = links.starts[c] < links.starts[c + 1] and windows.present[LEVEL, c] > 0
    for k in range(len(SHARED)):  # as `put` does, but a feature at a time, so that the loops vectorize
        feature = SINGLE + k
        out, mean, precision = windows.value[feature], windows.mean[feature], windows.precision[feature]
        for c in range(len(theta)):
            out[c] = (theta[c, k] - mean[c]) * precision[c] * linked[c]
        for c in range(len(theta)):
            value[feature, c], windows.present[feature, c] = out[c], linked[c]
