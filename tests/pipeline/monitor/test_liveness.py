"""Nodes that stop, start, come and go."""

import numpy as np
import pytest

from okgd.pipeline.monitor.liveness import LARGE_GRAPH
from tests.pipeline.monitor.driving import NOW, T0, Run, record, stream
from tests.pipeline.monitor.operating import Operated, noise


def test_a_node_that_stops_and_starts_is_announced_once_each_way():
    run = Run().send(stream(range(50)) + stream(range(50, 100), "ab"))
    assert run.monitor.status().silent_nodes == 1
    run.send(stream(range(100, 120)))
    assert run.notices == [("silent", 59, "c"), ("recovered", 100, "c")] and run.monitor.status().silent_nodes == 0
    assert {event.onset.timestamp() for event in run.events if event.incident is None} == {T0 + 50}


@pytest.mark.parametrize(("missed", "notices"), [(9, 0), (10, 2)])
def test_silence_begins_after_the_set_number_of_steps(missed, notices):
    run = Run().send(stream(range(50)) + stream(range(50, 50 + missed), "ab") + stream(range(50 + missed, 90)))
    assert len(run.notices) == notices


@pytest.mark.parametrize("period", [2, 10, 11, 60])
def test_a_slow_node_does_not_flap_but_is_missed_when_it_stops(period):
    records = [one for at in range(1300) for one in stream([at], "abc" if at % period == 0 and at <= 660 else "ab")]
    run = Run(warmup=100).send(records)
    assert run.notices == [("silent", 660 + 10 * period, "c")] and not run.rejections


def test_a_node_that_misses_readings_at_random_does_not_flap():
    kept = np.random.default_rng(0).random(3 * 2000) > 0.2
    assert not Run().send([one for one, keep in zip(stream(range(2000)), kept, strict=True) if keep]).notices


@pytest.mark.parametrize("period", [10, 10**6])
def test_detection_starts_without_a_rare_node_and_names_it(period):
    records = [
        one for at in range(1, 400) for one in [*stream([at], "ab"), record("c", at, None if at % period else 1)]
    ]
    run = Run(warmup=100).send(records[:150])
    assert run.monitor.status().state == "warming_up" and 0.1 < run.monitor.status().progress < 0.6
    run.send(records[150:])
    assert run.scores[390] is not None and "'c'" in run.notes[0]


def test_a_node_of_the_given_graph_that_never_reports_is_silent():
    run = Run(edges=[("a", "b", 1), ("b", "c", 1)]).send(stream(range(40), "ab"))
    assert run.notices == [("silent", 20, "c")] and run.events[0].nodes[0].reason == "has never reported"


def test_a_wholly_silent_graph_is_announced_by_the_clock_as_a_replay_would():
    live = Run().send(stream(range(100)))
    assert not live.tick(NOW + 20).events
    assert live.tick(NOW + 30).by_clock and live.monitor.status().state == "silent"
    live.restart()
    assert not live.tick(NOW + 40).events and not live.tick(NOW + 4000).events
    live.send(stream(range(5000, 5050)), now=NOW + 4900)
    assert live.notices == [("silent", 109, "abc"), ("recovered", 5000, "abc")]
    assert live.events == Run().send(stream([*range(100), *range(5000, 5050)])).events


def test_a_long_absent_node_is_forgotten_but_an_outage_forgets_nothing():
    run = Run(forget_after=100).send(stream([*range(50), *range(5000, 5050)]))
    assert run.monitor.status().nodes == ("a", "b", "c") and not run.notes
    status = run.send(stream(range(5050, 5200), "ab")).monitor.status()
    assert (status.nodes, status.silent_nodes) == (("a", "b"), 0) and "'c'" in run.notes[0]
    assert run.send(stream(range(5200, 5220))).monitor.status().nodes == ("a", "b", "c")


def test_a_stream_of_short_lived_nodes_takes_bounded_room():
    run, sizes = Run(forget_after=20), []
    for start in range(0, 6144, 1024):
        seconds = range(start, start + 1024)
        run.send([one for at in seconds for one in (*stream([at], "ab"), record(f"job-{at // 2}", at, at))])
        sizes.append(len(run.monitor._synchronizer.index.names))
    assert max(sizes) < 700 and len(run.finish().rows) == 6144


def test_the_new_nodes_of_a_large_graph_join_in_batches():
    table = noise(100, LARGE_GRAPH + 40)
    for newcomer in range(40):
        table[: 20 + newcomer, LARGE_GRAPH + newcomer] = np.nan
    table[np.arange(100) % 7 != 6, -1] = np.nan
    names, sizes = [f"n{number}" for number in range(table.shape[1])], []
    run = Operated(table, names=names)
    for row in range(15, 100):
        sizes.append(len(run.until(row).monitor.status().nodes))
    assert sizes[0] == LARGE_GRAPH and sizes[-1] == len(names) and len(set(sizes)) <= 5
    states = [each.monitor._scorer.detector.state() for each in (run, Operated(table, names=names).until(99))]
    np.testing.assert_equal(*states)
