"""One incident per change, and how it ends."""

import numpy as np
import pytest

from okgd.detector import Block, Detector
from tests.detector.default.streams import CHANGE, SETTINGS, alarms, autoregressive, block, kinds, noise, without_rises

SEEDS = pytest.mark.parametrize("seed", range(3))
RING = [(a, b) for a, b in zip("abcdefgh", "bcdefgha", strict=True)]


@SEEDS
@pytest.mark.parametrize(("shift", "within"), [(40, 45), (4, 45), (1.5, 90)])
@pytest.mark.parametrize("graph", [None, RING])
def test_a_passing_change_is_raised_once_and_resolved(seed, shift, within, graph):
    values = noise(seed, rows=2000, nodes=8)
    values[CHANGE : CHANGE + 150, 1] += shift
    raised, resolved = alarms(values, graph)
    assert (raised.kind, resolved.kind, resolved.opened) == ("raised", "resolved", raised.step)
    assert 0 <= resolved.step - (CHANGE + 150) <= within
    assert resolved.nodes[0].node == "b"
    assert resolved.score < resolved.threshold < raised.score


@SEEDS
@pytest.mark.parametrize("nodes", [[1], [0, 1, 2, 3, 4, 5, 6, 7]])
@pytest.mark.parametrize("memory", [0, 0.7])
def test_lasting_changes_become_the_new_normal(seed, nodes, memory):
    values = autoregressive(noise(seed, rows=5000, nodes=8), memory)
    values[CHANGE:, nodes] += 5
    values[3500:, nodes] += 5
    found = alarms(values, RING)
    assert kinds(found) == ["raised", "rebaselined"] * 2
    assert 3500 <= found[2].step <= 3512


@SEEDS
def test_relearning_a_node_does_not_upset_those_that_have_it_as_a_peer(seed):
    values = noise(seed + 50, 3000, 1) + 0.3 * noise(seed, 3000, 8) + 100
    values[CHANGE:, 1] += 0.8
    found = alarms(values, RING)
    assert kinds(found) == ["raised", "rebaselined"]
    assert found[1].nodes[0].node == "b"


@SEEDS
def test_a_faint_wide_change_is_one_incident(seed):
    values = noise(seed, rows=4000, nodes=8)
    values[CHANGE:] += 0.8
    assert kinds(alarms(values, RING)).count("raised") == 1


def test_the_time_to_rebaseline_is_a_setting():
    values = noise()
    values[CHANGE:, 1] += 5
    raised, rebaselined = alarms(values, rebaseline_after=80)
    assert (rebaselined.kind, rebaselined.step) == ("rebaselined", raised.step + 80)


@SEEDS
@pytest.mark.parametrize("gap", [20, 200])
@pytest.mark.parametrize("other", ["c", "f"])
def test_a_node_in_trouble_hides_no_other(seed, gap, other):
    values = noise(seed, nodes=8)
    values[CHANGE:, 1] += 100
    values[CHANGE + gap :, "abcdefgh".index(other)] += 5
    raised, updated = alarms(values, RING)[:2]
    assert (updated.kind, updated.opened, updated.nodes[0].node) == ("updated", raised.step, other)
    assert abs(updated.onset - (CHANGE + gap)) <= 2


@SEEDS
def test_a_second_change_of_the_same_node_is_told(seed):
    values = noise(seed)
    values[CHANGE:, 1] += 6
    values[CHANGE + 150 :, 1] += 8
    found = alarms(values)
    assert kinds(found) == ["raised", "updated"]
    assert found[1].onset == CHANGE + 150


@SEEDS
def test_an_incident_lasts_until_its_last_node_is_back(seed):
    values = noise(seed, rows=1600)
    values[CHANGE : CHANGE + 100, 0] += 30
    values[CHANGE : CHANGE + 300, 1] += 2
    found = alarms(values)
    assert kinds(found) == ["raised", "resolved"]
    assert found[1].step >= CHANGE + 300
    assert {suspect.node for suspect in found[1].nodes} == {"a", "b"}


def test_the_larger_of_two_shifts_ranks_first_and_shares_add_up():
    values = noise()
    values[CHANGE:, [0, 2]] += 8, 50
    suspects = alarms(values)[0].nodes
    assert [suspect.node for suspect in suspects] == ["c", "a"]
    assert sum(suspect.share for suspect in suspects) == pytest.approx(1)


@pytest.mark.parametrize("after", [5, 100])
def test_an_operator_can_accept_the_present(after):
    values = noise(rows=3000)
    values[CHANGE:, 1] += 6
    values[2500:, 1] += 6
    detector, (steps, channels, _, _) = Detector(None, SETTINGS), block(values)
    cut = CHANGE + after
    assert kinds(without_rises(detector.update_many(Block(steps[:cut], channels, values[:cut])).alarms)) == ["raised"]
    assert kinds(detector.rebaseline()) == ["rebaselined"]
    assert detector.rebaseline() == []
    later = detector.update_many(Block(steps[cut:], channels, values[cut:])).alarms
    assert np.isclose(later[0].step, 2500, atol=4)
