import numpy as np
import pytest

from okgd.pipeline.monitor import Refused
from tests.pipeline.monitor.operating import T0, Operated, long_days, noise, sluggish


def test_a_change_inside_a_mute_is_written_as_muted_and_is_told_the_next_time():
    table = noise(3000)
    for start in 700, 1000, 1300, 1600, 2500:
        table[start : start + 100, 1] += 6
    run = Operated(table).mute(650, 1700).until()
    assert {event.muted for event in run.events if event.step < 1700} == {True}
    assert 2500 <= run.heard[0].step <= 2505 and not run.monitor.view().mutes


@pytest.mark.parametrize("length", [200, 1500])
@pytest.mark.parametrize("kind", ["noise", "wandering"])
def test_a_change_that_outlasts_its_mute_is_told_when_that_ends(length, kind):
    table, end = noise(3000), 700 + length
    if kind == "wandering":
        table[:, 1] += np.cumsum(noise(3000, 1, seed=5)[:, 0] - 100) / 3
    table[750:, 1] += 25
    run = Operated(table).mute(700, end).until(end)
    assert run.monitor.status().is_muted and not run.heard
    told = run.until().heard[0]
    assert end <= told.step <= end + 12 and told.nodes[0].node == "b" and told.incident == run.events[0].incident
    assert told.nodes[0].value > told.nodes[0].expected[1] or kind == "wandering"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("end", "heard"), [(None, ["b"]), (4200, [])])
def test_a_baseline_that_follows_a_change_does_not_hide_that_it_outlasts_the_mute(end, heard, seed):
    table = long_days(seed=seed)
    table[4010:end, 1] += 20
    run = Operated(table, warmup=1000).mute(4000, 4480).until(4500)
    assert [event.nodes[0].node for event in run.heard if event.step >= 4000] == heard


@pytest.mark.parametrize("memory", [0.8, 0.97])
def test_a_restart_inside_a_mute_leaves_no_trace(memory):
    table = sluggish(memory=memory)
    table[1200:1300] = np.nan
    table[1300:1315, 1] += 20
    run = Operated(table, warmup=1000).mute(1190, 1400).until()
    assert run.of("raised") and not run.heard


def test_a_mute_of_one_node_leaves_the_others_heard():
    table = noise()
    table[700:900, 1] += 30
    table[702:760, 2] += 6
    run = Operated(table).mute(690, 950, "b").until(740)
    assert run.events[0].muted and not run.monitor.status().is_muted
    assert run.heard[0].nodes[0].node == "c" and run.heard[0].step < 720
    assert run.until(850).monitor.status().is_muted


def test_a_mute_quiets_an_open_incident_and_unmute_tells_it_again():
    table = noise()
    table[700:, 1] += 9
    run = Operated(table).until(750).mute(750, 5000, "b")
    assert run.monitor.status().is_muted and run.until(800).monitor.status().is_muted
    run.keep(run.monitor.unmute((), T0 + 800)).until(820)
    assert 800 <= run.heard[-1].step < 820 and not run.monitor.status().is_muted


def test_a_mute_in_the_warm_up_is_not_learned():
    table = noise()
    for start in 100, 200, 300, 900:
        table[start : start + 60, 1] += 8
    assert not Operated(table).until().events
    assert Operated(table).mute(90, 370).until().raised == [("b", 900)]


@pytest.mark.parametrize(("back", "heard"), [(900, []), (1100, [908])])
def test_a_silence_is_muted_and_is_told_if_it_outlasts_the_mute(back, heard):
    table = noise()
    table[700:back, 1] = np.nan
    run = Operated(table).mute(690, 900, "b").until(800)
    assert run.monitor.status().muted_silent_nodes == 1
    assert [event.step for event in run.until().heard] == heard
    assert [event.kind for event in run.events] == ["silent", *["silent"] * len(heard), "recovered"]


def test_a_graph_that_stays_silent_is_told_by_the_clock_when_its_mute_ends():
    run = Operated(noise()).mute(690, 900).until(700)
    for second in range(701, 1000, 20):
        run.keep(run.monitor.tick(T0 + second)) if second > 701 else run.restart().monitor.tick(T0 + second)
    assert [(event.kind, event.muted) for event in run.events] == [("silent", True), ("silent", False)]


def test_mutes_give_the_same_events_for_any_batching_and_restarts():
    table = noise(1000)
    table[600:900, 1] += 9
    table[650:800, 2] = np.nan
    whole = Operated(table).mute(590, 700).mute(720, 750, "b").until().events
    assert len(whole) > 4
    assert Operated(table, restarts=True, batch=13).mute(590, 700).mute(720, 750, "b").until().events == whole


def test_unmute_ends_only_the_pattern_given():
    run = Operated(noise()).until(600).mute(600, 900, "a", "b").mute(1000, 1100, "a")
    run.keep(run.monitor.unmute(("a",), T0 + 600))
    assert [(mute.end - T0, mute.nodes) for mute in run.monitor.view().mutes] == [(900, ("b",))]


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (lambda run: run.mute(100, 200), "would be over"),
        (lambda run: run.mute(600, 900, "z*"), "no node or node.field. matches"),
        (lambda run: run.monitor.unmute(("a",), T0 + 600), "no mute has the pattern"),
        (lambda run: run.accept(), "no incident to accept"),
        (lambda run: run.accept("0123"), "knows no incident"),
        (lambda run: run.monitor.undo_accept(), "nothing to undo"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_and_changes_nothing(request_, words):
    run = Operated(noise(), warmup=100).until(300)
    before = run.monitor.snapshot()
    with pytest.raises(Refused, match=words):
        request_(run)
    assert run.monitor.snapshot() == before
