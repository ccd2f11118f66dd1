"""Nodes that come late, seldom or never, graphs that change, and the graph that is learned."""

import numpy as np
import pytest

from okgd.detector import Block, Channel, Detector, DetectorSettings
from tests.detector.default.streams import (
    CHANGE,
    SETTINGS,
    WARMUP,
    alarms,
    assert_found,
    block,
    kinds,
    noise,
    without_rises,
)


def feed(detector, values, start, end, columns=slice(None)):
    steps, channels, _, _ = block(values)
    return detector.update_many(Block(steps[start:end], channels[columns], values[start:end, columns])).alarms


def shared_noise(rows, nodes):
    return noise(0, rows, 1) + 0.4 * noise(1, rows, nodes)


@pytest.mark.parametrize("every", [10, 50, 10_000])
def test_a_node_that_seldom_reports_holds_up_no_other(every):
    values = noise()
    values[np.arange(len(values)) % every != 0, 2] = np.nan
    values[CHANGE:, 1] += 5
    assert_found(alarms(values), "b", 5)


def test_a_slow_node_is_watched_too():
    values = noise()
    values[np.arange(len(values)) % 10 != 0, 2] = np.nan
    values[CHANGE:, 2] += 10
    assert assert_found(alarms(values), "c", 30).onset == pytest.approx(CHANGE, abs=10)


def test_progress_runs_from_nothing_to_one():
    detector, values = Detector(None, SETTINGS), noise()
    assert detector.progress == 0
    feed(detector, values, 0, WARMUP // 2)
    assert detector.progress == 0.5
    assert np.isnan([detector.score, *detector.node_scores]).all()
    feed(detector, values, WARMUP // 2, WARMUP + 1)
    assert detector.progress == 1
    assert np.isfinite([detector.score, *detector.node_scores]).all()


def test_a_shorter_warm_up_applies_at_once():
    detector, values = Detector(None, SETTINGS), noise()
    feed(detector, values, 0, 300)
    detector.configure(DetectorSettings(warmup=200))
    feed(detector, values, 300, 302)
    assert np.isfinite(detector.score)


@pytest.mark.parametrize("graph", [None, [("a", "b"), ("b", "c"), ("c", "d")]])
def test_a_late_node_warms_up_while_the_others_are_watched(graph):
    detector, values = Detector(graph, SETTINGS), shared_noise(3000, 4)
    values[:800, 3] = np.nan
    values[1000:1040, 0] += 8
    values[2600:, 3] += 8
    assert kinds(without_rises(feed(detector, values, 0, 1200))) == ["raised", "resolved"]
    assert np.isnan(detector.node_scores).tolist() == [False, False, False, True]
    assert_found(feed(detector, values, 1200, 3000), "d", 3, change=2600)


def test_a_node_that_fell_silent_in_its_warm_up_starts_again_when_it_returns():
    values = noise(rows=4200)
    values[3:3000, 2] = np.nan
    values[4000:, 2] += 6
    assert_found(alarms(values), "c", 4, change=4000)


@pytest.mark.parametrize("graph", [None, [("a", "b"), ("b", "c"), ("c", "d"), ("a", "d")]])
def test_the_others_go_on_when_a_node_is_removed(graph):
    detector, values = Detector(graph, SETTINGS), shared_noise(1000, 4)
    values[CHANGE:, 1] += 8
    feed(detector, values, 0, 800)
    detector.forget([Channel("d")])
    assert_found(feed(detector, values, 800, 1000, slice(3)), "b", 3)
    assert detector.nodes == ("a", "b", "c")


def test_new_edges_raise_no_alarm_and_lose_nothing():
    detector, values = Detector([("a", "b")], SETTINGS), shared_noise(3000, 6)
    values[2800:, 1] += 8
    feed(detector, values, 0, 800)
    detector.set_graph([(a, b) for a in "bcdef" for b in "bcdef"])
    assert_found(feed(detector, values, 800, 3000), "b", 3, change=2800)


def test_the_learned_graph_joins_what_moves_together():
    sources = noise(1, WARMUP, 2)
    detector = Detector(None, SETTINGS)
    feed(detector, np.repeat(sources, 3, axis=1) + 0.5 * noise(2, WARMUP, 6), 0, WARMUP)
    assert {a + b for a, b, _ in detector.edges} == {"ab", "ac", "bc", "de", "df", "ef"}


@pytest.mark.parametrize("warmup", [20, 100])
def test_one_node_and_a_short_warm_up_suffice(warmup):
    values = noise(nodes=1, rows=warmup + 40)
    values[warmup + 20 :] += 30
    assert_found(alarms(values, warmup=warmup), "a", 8, change=warmup + 20)
