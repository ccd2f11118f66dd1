"""A monitor's way of giving the detector one row at a time, against one block."""

from collections import Counter

import numpy as np
import pytest

from okgd.detector import Detector, DetectorSettings
from okgd.detector.default.live_rows import LiveRows
from tests.detector.default.streams import block, noise


@pytest.fixture
def taken(monkeypatch):
    """How many rows went the short way, by whether they had a finding."""
    counts, take = Counter(), LiveRows.take

    def counting(self):
        counts[(finding := take(self)) is not None] += 1
        return finding

    monkeypatch.setattr(LiveRows, "take", counting)
    return counts


@pytest.mark.parametrize("warmup", [100, 700])
def test_alarms_scores_and_state_are_those_of_a_block(warmup, taken):
    values = noise(rows=3000, nodes=4)
    values[900:930, 0] += 12
    values[1500:, 1] += 12  # which is accepted, and relearned
    values[1100:1200, 2], values[2400, 2], values[2500, 3] = np.nan, np.inf, 1e200
    settings = DetectorSettings(warmup=warmup, rebaseline_after=60)
    whole, live, row = Detector(None, settings), Detector(None, settings), block(np.zeros((1, 4)))
    wanted = whole.update_many(block(values))

    live.update_many(block(values[:1]))
    step, alarms, scores = live.stepper(row), [], [np.nan]
    for number in range(1, len(values)):
        row.steps[0], row.values[0] = number, values[number]
        alarms += step()
        scores.append(live.score)

    assert taken[False] > 1500 and taken[True] >= 2
    assert alarms == wanted.alarms and "rebaselined" in [alarm.kind for alarm in alarms]
    np.testing.assert_array_equal(scores, wanted.scores)
    np.testing.assert_equal(live.state(), whole.state())
