"""The helpers behind the detection benchmarks. Nothing here needs the bench extra."""

import json

import numpy as np
import pytest

from benchmarks import (
    ablation,
    detection,
    detector_speed,
    paper_table,
    peers,
    planted,
    recordings,
    scenarios,
    synthetic_peers,
)
from benchmarks.cases import Case, Event, Labels, find_suites
from benchmarks.figures import batadal, figures_of, nab
from benchmarks.outcomes import Outcome, alarms_of, outcome_of, run
from okgd.detector import Alarm, DetectorSettings


def alarms(**steps):
    listed = [Alarm(kind, step, step, step, 0.0, 0.0, ()) for kind in steps for step in steps[kind]]
    return sorted(listed, key=lambda alarm: alarm.step)


@pytest.fixture
def data(tmp_path):
    """A suite of one case, in which the field `b[x]` is far too high from row 400 to row 429."""
    folder = tmp_path / "flu" / "town"
    folder.mkdir(parents=True)
    values = np.random.default_rng(0).normal(size=(600, 3))
    values[400:430, 1] += 20
    rows = [f"{1_700_000_000 + step},{a},{x},{y}" for step, (a, x, y) in enumerate(values)]
    (folder / "data.csv").write_text("\n".join(["time,a,b[x],b[y]", *rows]))
    (folder / "edges.csv").write_text("source,target\na,b\n")
    labels = {"rows": 600, "warmup": 250, "tolerance": 5, "events": [{"start": 400, "end": 429, "nodes": ["b"]}]}
    (folder / "case.json").write_text(json.dumps(labels))
    return tmp_path


def test_the_papers_change_swaps_the_laws_of_the_changed_nodes_alone():
    scenario = scenarios.paper_scenario("random", seed=3, change=3000, length=6000)
    assert (len(scenario.block.channels), len(scenario.changed)) == (120, 10)
    for number in range(80):
        node, cluster = f"n{number:02}", number // 20
        readings = scenario.block.values[:, [channel.node == node for channel in scenario.block.channels]]
        for half, law in zip(np.split(readings, 2), (cluster, cluster + 2 * (node in scenario.changed)), strict=True):
            mean_product = half.prod(axis=1).mean()  # the covariance of a pair, or the mean of a count
            assert mean_product == pytest.approx([0, 5, 0.75, 10][law % 4], abs=0.25)


@pytest.mark.parametrize("kind", scenarios.QUIET)
def test_quiet_streams_are_seeded(kind):
    first, again, other = (scenarios.quiet_scenario(kind, seed, 200).block.values for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_shuffling_keeps_the_number_of_edges_and_few_of_the_edges():
    edges = scenarios.weak_scenario(0).edges
    wrong = scenarios.shuffled(edges, 0)
    assert len(wrong) == len(edges)
    assert len(set(wrong) & set(edges)) < len(edges) / 4


def test_flags_become_incidents_that_end_after_a_calm_or_at_their_longest():
    flags = np.isin(np.arange(40), [2, 4, *range(10, 25), 39])
    told = [(alarm.kind, alarm.step) for alarm in alarms_of(flags, calm=2, longest=10)]
    assert told == list(zip(["raised", "resolved"] * 4, [2, 6, 10, 20, 20, 26, 39], strict=False))


def test_an_outcome_has_the_first_alarm_after_the_change_and_the_incidents_before():
    told = alarms(raised=[10, 90, 150], resolved=[20, 130], updated=[95, 104])
    assert outcome_of(told, 100) == Outcome(4, 2)
    assert outcome_of(told, None) == Outcome(None, 3)


def test_the_figures_of_a_case_worked_by_hand():
    events = Event(start=20, end=29), Event(start=60, end=69)
    labels = Labels(rows=110, warmup=10, tolerance=2, events=events, changepoints=(25, 100))
    told = alarms(raised=[25, 31], resolved=[30], rebaselined=[39])
    figures = figures_of([(labels, told)])
    assert (figures.delays, figures.false_incidents, figures.f1) == ([5], 1, 0.5)
    assert batadal(labels, told) == pytest.approx((0.5 / 2 + (5 / 20 + 72 / 80) / 2) / 2)
    assert nab([(labels, told)]) == pytest.approx(50)
    assert nab([(labels, alarms(raised=[5, 85]))]) == pytest.approx(100 * (1 - 0.11 - 0.11) / 4)


def test_an_update_finds_an_event_and_counts_against_only_outside_them_all():
    labels = Labels(rows=110, warmup=10, tolerance=2, events=(Event(start=20, end=29), Event(start=60, end=69)))
    figures = figures_of([(labels, alarms(raised=[25], updated=[28, 45, 63]))])
    assert (figures.delays, figures.false_incidents, figures.f1) == ([5, 3], 1, 0.8)


def test_planted_faults_are_found_and_an_ablation_takes_its_part_out(data):
    [case] = find_suites(data)["flu"]
    case = Case(case.folder, case.labels.model_copy(update={"warmup": 400}))
    trials, unasked = planted.plant(case, 1, np.random.default_rng(0))
    assert ([trial.fault for trial in trials], planted.found(trials), unasked) == (list(planted.FAULTS), 1, 0)
    delays = []
    for part in "Nothing", "Dictionary":
        with ablation.PARTS[part]():
            delays.append(run(ablation.CHANGES["Mode"](0), DetectorSettings(warmup=400)).delay or ablation.HORIZON)
    assert delays[0] < delays[1]


@pytest.mark.parametrize("statistic", [peers.largest_z_score, peers.hotelling])
def test_a_peer_is_held_to_the_allowed_false_incidents(statistic):
    values = np.random.default_rng(0).normal(50, 3, (2050, 4))
    values[2000:, 0] += 30
    watch = peers.thresholded(statistic)(peers.standardised(values, 200), 200)
    assert synthetic_peers.at_equal_rate([watch], 2000, allowed=3, halvings=20) == [Outcome(0, 3)]


def test_the_papers_table_has_every_detector_on_every_stream(data, capsys):
    paper_table.main(["--quick", "--data", str(data)])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    found = {(row[0][2:], row[1]): row[3] for row in rows}
    assert {key for key in paper_table.PUBLISHED if key[0] != "quake"} <= found.keys()
    assert (found["random", paper_table.OKGD], found["flu", paper_table.HELD]) == ("100%", "1 of 1")


def test_replay_and_a_peer_are_scored_on_a_recording(data):
    [case] = find_suites(data)["flu"]
    runs = [(case.labels, case.replay())]
    assert figures_of(runs).blamed == [True]
    assert [row[1:] for row in recordings.severity_rows(runs) if row[1]] == [(1, "100%", "100%", "100%")]
    results = recordings.peer_results(*recordings.PEERS["Hotelling T2"], [[case]])
    assert max(map(recordings.mean_f1, results)) == 1


def test_the_default_profile_is_measured_on_every_change_and_quiet_stream():
    assert next(detection.delay_rows({500: 1}))[4] == "100%"
    assert [row[0] for row in detection.quiet_rows(1, 100)] == list(scenarios.QUIET)
    assert len(list(detection.graph_rows(1))) == 4 * len(detection.CHANGES)


def test_the_contenders_for_speed_do_the_same_work():
    scenario = scenarios.paper_scenario("random", 0, None, 510)
    last = [
        [*detector_speed.default_in_blocks(scenario, 500)][-1].scores[-1],
        [*detector_speed.default_by_rows(scenario, 500)][-1][-1].scores[-1],
        [*detector_speed.default_by_dicts(scenario, 500)][-1][-1].score,
    ]
    assert last[0] == last[1] == last[2]
    scenario = scenarios.paper_scenario("random", 0, None, 210)
    *_, (_, scores, _) = next(detector_speed.transcription(scenario, 200))
    assert next(detector_speed.paper_profile(scenario, 200)).scores[-1] == pytest.approx(np.linalg.norm(scores))
