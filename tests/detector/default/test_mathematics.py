"""The default profile's shortcuts against the plain mathematics that they stand for."""

import numba
import numpy as np

from okgd.detector.default import fastmath
from okgd.detector.default.lanes import LANES
from okgd.detector.default.scoring.catalog import GRAPH_LEVEL, LEVEL
from okgd.detector.default.scoring.graph_term import sweep
from okgd.detector.default.scoring.windows import Windows
from okgd.detector.graph import Adjacency


@numba.njit
def quick_log1p_and_gaussian(value):
    return fastmath.log1p(np.float32(value)), fastmath.gaussian(np.float32(value))


@numba.njit
def swept(tests, status, links, own, theta):
    sweep(tests, status, links, own, theta)


def test_the_quick_functions_agree_with_numpy():
    values = np.geomspace(1e-3, 1e20, 200)
    logs, kernels = np.array([quick_log1p_and_gaussian(value) for value in values]).T
    np.testing.assert_allclose(logs, np.log1p(values), rtol=1e-4)
    np.testing.assert_allclose(kernels, np.exp(-values / 2), atol=1e-4)


def test_the_sweeps_take_the_objective_most_of_the_way_to_its_minimum():
    rng, nodes = np.random.default_rng(0), 30
    weights = np.triu(rng.random((nodes, nodes)) < 0.15, 1) * rng.uniform(0.5, 1.5, (nodes, nodes))
    links = Adjacency.of(nodes, *weights.nonzero(), weights[weights > 0].astype(np.float32))
    system = np.eye(nodes) + np.diag((weights + weights.T).sum(axis=1)) - weights - weights.T
    tests, h_post = Windows.blank(nodes), rng.normal(size=nodes)
    tests.bounded[LEVEL], tests.present[LEVEL], tests.precision[:] = h_post, 1, 1
    own, theta = np.zeros((2, nodes, LANES), np.float32)
    swept(tests, np.zeros(nodes, np.int32), links, own, theta)

    def excess(point):
        gap = point - np.linalg.solve(system, h_post)
        return gap @ system @ gap

    assert excess(theta[:, 0]) < 0.01 * excess(h_post)
    linked = links.degrees > 0
    np.testing.assert_array_equal(tests.value[GRAPH_LEVEL, linked], theta[linked, 0])
