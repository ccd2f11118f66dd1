import numpy as np
import pytest

from okgd.detector import Detector, DetectorSettings
from tests.detector.default.streams import CHANGE, SETTINGS, alarms, autoregressive, block, kinds, noise

SEEDS = pytest.mark.parametrize("seed", range(3))


def told(values):
    return Detector(None, SETTINGS).update_many(block(values)).alarms


@SEEDS
@pytest.mark.parametrize(
    ("size", "steps", "nodes", "grades"),
    [
        (1.5, 200, 1, ["info"]),
        (7, 4, 1, ["warning"]),
        (8, 200, 1, ["warning", "critical"]),
        (30, 4, 1, ["critical"]),
        (7, 4, 6, ["critical"]),
    ],
)
def test_severity_rises_with_size_duration_and_breadth(seed, size, steps, nodes, grades):
    values = noise(seed, nodes=8)
    values[CHANGE : CHANGE + steps, :nodes] += size
    *opening, closing = told(values)
    assert [alarm.severity for alarm in opening] == grades
    assert (closing.kind, closing.severity) == ("resolved", grades[-1])
    assert {alarm.onset for alarm in opening} == {closing.onset}


def test_alarms_unpack_as_they_were_released():
    values = noise()
    values[CHANGE:, 1] += 30
    kind, _, _, _, _, _, ((node, _, share, _),) = first = told(values)[0]
    assert (kind, node, share, first.nodes[0].value) == ("raised", "b", 1, values[first.step, 1])


@SEEDS
def test_a_faint_incident_hides_no_gross_change_that_follows_at_once(seed):
    values = noise(seed)
    values[CHANGE:, 0] += 2
    raised = told(values)[0].step
    values[raised + 1 :, 2] += 60
    later = told(values)[1]
    assert (later.kind, later.nodes[0].node, later.severity) == ("updated", "c", "critical")
    assert later.step <= raised + 3


@SEEDS
def test_a_far_larger_fault_is_no_flap_of_an_earlier_one(seed):
    values = noise(seed)
    values[CHANGE:1100, 0] += 20
    values[950:960, 1] += 6
    values[1020:1030, 1] += 90
    assert [alarm.step // 10 * 10 for alarm in alarms(values)][:3] == [CHANGE, 950, 1020]


def test_a_burst_of_noise_is_resolved_only_when_it_is_over():
    values = noise(rows=2000)
    for start in 700, 1100, 1530:
        values[start : start + 60, 1] *= 7
    assert kinds(alarms(values, warmup=500)) == ["raised", "resolved"] * 3


def test_fewer_false_alarms_cost_an_untidy_channel_more_than_a_tidy_one():
    def score(values, every):
        values = values.copy()
        values[CHANGE:, 1] += 40
        detector = Detector(None, DetectorSettings(warmup=600, false_alarm_every=every))
        return detector.update_many(block(values)).scores[CHANGE + 1]

    tidy, sluggish = noise(), autoregressive(noise(), 0.99)
    losses = [score(values, 10**5) / score(values, 10**8) for values in (tidy, sluggish)]
    assert losses[0] < 2 and np.isfinite(losses[1]) and losses[1] > 8
