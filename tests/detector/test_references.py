import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from okgd.detector import Block, Channel, Detector, DetectorSettings
from okgd.detector.default import step
from okgd.detector.references import by_reference


class Inner(NamedTuple):
    table: np.ndarray
    rows: np.ndarray


class Outer(NamedTuple):
    inner: Inner
    total: np.ndarray


def test_compiled_code_reads_and_writes_the_arrays_themselves():
    @numba.njit
    def add_up(outer):
        for at in range(len(outer.inner.rows)):
            outer.total[at] = outer.inner.table[at, -1] + outer.inner.rows[at].count

    rows = np.array([(0.5, 10), (0.5, 20)], [("share", "f4"), ("count", "i8")])
    outer = Outer(Inner(np.arange(6, dtype=np.float32).reshape(2, 3), rows), np.zeros(2))
    add_up(by_reference(outer))
    assert outer.total.tolist() == [12, 25]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        by_reference(Inner(np.zeros((2, 3))[:, :2], np.zeros(2)))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda detector: pickle.loads(pickle.dumps(detector))])
def test_a_copy_of_a_detector_goes_on_by_itself(duplicate):
    values, channels = np.random.default_rng(0).normal(size=(400, 2)), (Channel("a"), Channel("b"))
    detector = Detector(None, DetectorSettings(warmup=200))
    detector.update_many(Block(np.arange(300), channels, values[:300]))
    other, rest = duplicate(detector), Block(np.arange(300, 400), channels, values[300:])
    assert other.update_many(rest).scores.tolist() == detector.update_many(rest).scores.tolist()


def test_the_loop_that_is_compiled_ahead_is_the_one_that_a_detector_runs():
    values = np.random.default_rng(0).normal(size=(99, 1))
    Detector(None, DetectorSettings(warmup=50)).update_many(Block(np.arange(99), (Channel("a"),), values))
    step.compile_loop()
    assert step.is_loop_cached() and len(step._advance.signatures) == 1
