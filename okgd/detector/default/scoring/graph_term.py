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
from okgd.detector.default.lanes import add_scaled, row, set_row
from okgd.detector.default.scoring.catalog import FEATURES, LEVEL, SHARED, SINGLE, SURPRISE
from okgd.detector.default.scoring.windows import Windows, standardize
from okgd.detector.graph import Adjacency

_SWEEPS = 2
_LARGEST = 4.0
_LARGEST_SURPRISE = 2.5


@subroutine
def sweep(windows: Windows, status: Ints, links: Adjacency, own: Floats, theta: Floats) -> None:
    """Put the shared features under the graph term. `links` holds lambda W, and the rest is scratch space of lanes.

    Changed channels and quiet ones do not pull on each other, so that the first hide nothing in the second.
    """
    value, starts, targets, weights = windows.bounded, links.starts, links.targets, links.weights
    for c in range(len(theta)):
        for k in range(len(SHARED)):
            own[c, k] = min(value[SHARED[k], c], f32(_LARGEST_SURPRISE if SHARED[k] == SURPRISE else np.inf))
            theta[c, k] = min(value[SHARED[k], c], f32(_LARGEST))
    for _ in range(_SWEEPS):
        for c in range(len(theta)):
            total, stiffness, quiet = row(own, c), f32(1), status[c] == QUIET
            for link in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
                other, weight = np.uint64(targets[link]), weights[link]
                stiffness += weight
                if (status[other] == QUIET) == quiet:
                    total = add_scaled(total, weight, row(theta, other))
            set_row(theta, c, f32(1) / stiffness, total)
    heard, out, present = windows.present[LEVEL], windows.value, windows.present
    for c in range(len(theta)):
        linked = heard[c] * f32(starts[c] < starts[c + 1])
        for k in range(len(SHARED)):
            out[SINGLE + k, c], present[SINGLE + k, c] = theta[c, k], linked
    for feature in range(SINGLE, FEATURES):
        standardize(windows, feature, np.inf)
