import numpy as np
import pytest

from tests.detector.default.streams import autoregressive
from tests.pipeline.monitor.driving import Run, record, stream
from tests.pipeline.monitor.operating import Operated, noise


def shifted(*changes, rows=2000, seed=0):
    table = noise(rows, seed=seed)
    for column, start, end, size in changes:
        table[start:end, column] += size
    return table


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("rule", "withheld", "told"),
    [
        ({"direction": "up"}, (100, -9), (100, 9)),
        ({"direction": "up"}, (100, -3), (100, 3)),
        ({"direction": "down"}, (100, 40), (100, -9)),
        ({"min_change": 10}, (100, 8), (100, -12)),
        ({"min_change": "10%"}, (100, -8), (100, 12)),
        ({"min_change": 10, "direction": "up"}, (100, -30), (100, 30)),
        ({"min_duration": "30s"}, (24, 30), (45, 9)),
    ],
)
def test_a_rule_withholds_one_change_and_tells_another(rule, withheld, told, seed):
    changes = [(1, 700, 700 + withheld[0], withheld[1]), (1, 1000, 1000 + told[0], told[1])]
    table = shifted(*changes, (0, 1300, 1300 + withheld[0], withheld[1]), seed=seed)
    assert Operated(table).until().raised == [("b", 700), ("b", 1000), ("a", 1300)]
    run = Operated(table, [{"match": "b"} | rule]).until()
    assert run.raised == [("b", 1000), ("a", 1300)]
    assert abs(run.events[0].onset.timestamp() - run.events[0].time.timestamp() + run.events[0].step - 1000) <= 5


def test_min_duration_tells_when_the_time_is_up():
    run = Operated(shifted((1, 700, 900, 9)), [{"match": "*", "min_duration": "1m"}]).until()
    assert run.events[0].step == pytest.approx(760, abs=2)


def test_a_withheld_change_is_told_when_it_grows_and_hides_no_other_node():
    table = shifted((1, 700, 1100, 6), (2, 750, 800, 9), (1, 900, 1100, 14))
    assert Operated(table, [{"match": "b", "min_change": 10}]).until().raised == [("c", 750), ("b", 900)]


def test_a_withheld_change_that_lasts_becomes_normal_without_an_event():
    run = Operated(shifted((1, 700, None, -20), (1, 1700, 1800, 9)), [{"match": "b", "direction": "up"}]).until()
    assert run.raised == [("b", 1700)]


def test_min_change_tells_a_slow_leak_once_it_has_added_up():
    table = noise(2500)
    table[700:, 1] += np.arange(1800) / 40
    assert Operated(table, [{"match": "b", "min_change": 20}]).until().events[0].step == pytest.approx(1530, abs=40)


@pytest.mark.parametrize(("rule", "withheld"), [({"min_change": 20}, 10), ({"direction": "up"}, -10)])
@pytest.mark.parametrize(("length", "raised"), [(3, []), (60, [("b", 800)])])
def test_min_duration_counts_from_when_the_other_keys_are_passed(rule, withheld, length, raised):
    table = shifted((1, 700, 900, withheld), (1, 800, 800 + length, 40))
    assert Operated(table, [{"match": "b", "min_duration": 10} | rule]).until().raised == raised


def test_a_new_rule_closes_the_incident_that_it_withholds():
    run = Operated(shifted((1, 700, None, 20))).until(750).restart(rules=[{"match": "b", "min_change": 50}]).until()
    assert [(event.kind, event.step // 50) for event in run.events] == [("raised", 14), ("rebaselined", 15)]


def test_the_later_rule_wins_key_by_key():
    rules = [{"match": "*", "direction": "up", "severity": "info"}, {"match": "b", "direction": "both"}]
    run = Operated(shifted((0, 700, 800, -30), (1, 1000, 1200, -30)), rules).until()
    assert run.raised == [("b", 1000)] and {event.severity for event in run.events} == {"info"}


def test_a_rule_s_severity_applies_whenever_its_channel_is_named():
    rules = [{"match": "*", "severity": "info"}, {"match": "c", "severity": "critical"}]
    run = Operated(shifted((0, 700, 900, 9), (2, 800, 900, 4)), rules).until()
    assert [(event.kind, event.severity) for event in run.events] == [
        ("raised", "info"),
        ("updated", "critical"),
        ("resolved", "critical"),
    ]


def test_an_ignored_field_is_not_read_at_all():
    table, names = shifted((1, 700, 800, 30)), [("a", "cpu"), ("a", "mem.free"), ("b", "cpu")]
    table[900:, 2] = np.nan
    run = Operated(table, [{"match": "*[mem.*]", "ignore": True}, {"match": "b", "ignore": True}], names).until()
    assert not run.events and run.monitor.field_count == 1 and not run.monitor.view().unmatched_rules


def test_a_kind_overrides_the_guess():
    table = np.column_stack([np.cumsum(noise(columns=1)[:, 0]), noise(seed=1)[:, :2]])
    table[800:, 0] += 3000 * np.arange(1200)
    guessed, said = (Operated(table, rules).until().events[0] for rules in ([], [{"match": "a", "kind": "gauge"}]))
    assert guessed.nodes[0].reason.startswith("rate") and not said.nodes[0].reason.startswith("rate")


def test_an_angle_by_rule_passes_north_quietly():
    table = noise()
    table[:, 0] = (table[:, 0] + 255 + 3.5 * (np.arange(2000) == 800)).round(1)
    table[800:803, 0] = 0.2, 355, 354
    rules = [{"match": "a", "kind": kind} for kind in ("angle", "gauge")]
    table[800:802, 0] = 0.1, 0.2
    angle, gauge = (Operated(table, [rule]).until(900).events for rule in rules)
    assert all(abs(event.nodes[0].value - event.nodes[0].expected[1]) < 10 for event in angle)
    assert gauge and gauge[0].nodes[0].expected[0] > 300


def test_numbers_that_are_a_category_are_told_by_their_name():
    table = noise()
    table[:, 0] = np.random.default_rng(0).choice([200, 204, 404], 2000)
    table[800:850, 0] = 302
    (first, *_) = Operated(table, [{"match": "a", "kind": "category"}]).until().events
    assert (first.nodes[0].value, first.nodes[0].expected) == ("302", None) and first.step < 810


@pytest.mark.parametrize(("kind", "text", "read"), [("category", "1.2", "1.2"), ("gauge", "200", 200)])
def test_a_kind_decides_about_numbers_in_quotes(kind, text, read):
    run = Run(rules=[{"match": "a", "kind": kind}]).send(stream(range(8), "a", lambda *_: text)).finish()
    assert [row["a"] for row in run.rows.values()] == [read] * 8


def test_a_rule_that_matches_nothing_is_shown():
    run = Operated(noise(), [{"match": "a", "direction": "up"}, {"match": "d*", "ignore": True}]).until(600)
    assert run.monitor.view().unmatched_rules == ["d*"] and any("match nothing" in note for note in run.notes)


def test_changed_rules_take_effect_and_lose_nothing():
    table = shifted((0, 700, 800, 30), (1, 900, 1000, -9), (2, 900, 1100, -9))
    run = Operated(table).until(600).restart(rules=[{"match": "a", "ignore": True}, {"match": "?", "direction": "up"}])
    assert run.notes[-1] == "Changed since the snapshot: rules. What was learned is kept."
    assert not run.until(1050).events and run.monitor.status().nodes == ("b", "c")
    assert run.restart(rules=[]).until().raised == [("c", 1000)]


def test_a_changed_kind_is_fitted_from_the_recent_rows():
    table = np.column_stack([np.cumsum(noise(columns=1)[:, 0]), noise(seed=1)[:, :2]])
    table[1010:, 0] += 60 * np.arange(990)
    run = Operated(table, [{"match": "a", "kind": "gauge"}]).until(1000)
    run.events.clear()
    first = run.restart(rules=[{"match": "a", "kind": "counter"}]).until(1100).of("raised")[0]
    assert first.step < 1020 and first.nodes[0].reason.startswith("rate")


def test_rules_give_the_same_events_for_any_batching_and_restarts():
    table = shifted((0, 600, 650, -9), (1, 700, 760, 9), (2, 720, 730, 30), rows=900)
    rules = [{"match": "a", "direction": "up"}, {"match": "?", "min_duration": 20, "min_change": 5}]
    whole = Operated(table, rules).until().events
    assert whole and Operated(table, rules, restarts=True, batch=17).until().events == whole


def pods(rows, spread=0.0, seed=0, alive=6, life=180, memory=0.0):
    """Pods that overlap a little with their successors. Return the table, the names and each pod's first row."""
    rng, starts = np.random.default_rng(seed), np.arange(-life, rows - 30, life // alive)[1:]
    table = np.full((rows, len(starts)), np.nan)
    for column, start in enumerate(starts):
        span = table[max(start, 0) : start + life + 3, column]
        span[:] = 100 + spread * rng.normal() + autoregressive(rng.normal(size=99 + len(span)), memory)[99:]
    return table, [f"pod-{number}" for number in range(len(starts))], starts


PODS = [{"match": "pod-*", "interchangeable": True}]


@pytest.mark.parametrize(("spread", "memory"), [(0, 0), (5, 0), (0, 0.9)])
def test_the_churn_of_pods_costs_no_events_and_no_growth(spread, memory):
    table, names, _ = pods(4000, spread, memory=memory)
    run = Operated(table, PODS, names).until(2000)
    size = len(run.monitor.snapshot())
    assert not run.until().events and not run.notes
    assert len(run.monitor.status().nodes) <= 9 and run.monitor.status().silent_nodes == 0
    assert len(run.monitor.snapshot()) < 1.2 * size


@pytest.mark.parametrize(("spread", "age", "size"), [(0, 0, 9), (0, 24, 9), (5, 24, 9), (5, 0, 90)])
def test_a_new_pod_is_watched_within_30_steps(spread, age, size):
    table, names, starts = pods(1400, spread)
    table[starts[40] + age :, 40] += size
    first = Operated(table, PODS, names).until().events[0]
    assert first.nodes[0].node == "pod-40" and first.step <= starts[40] + 30


def test_pods_that_live_30_steps_are_watched_too():
    table, names, starts = pods(900, life=30)
    table[starts[150] :, 150] += 20
    assert Operated(table, PODS, names).until().events[0].nodes[0].node == "pod-150"


def test_a_single_pod_s_successor_is_compared_with_it():
    table, names, starts = pods(1400, alive=1, life=200)
    table[:, 5] *= 2
    assert Operated(table, PODS, names).until().raised[0] == ("pod-5", starts[5])


def test_pods_give_the_same_events_for_any_batching_and_restarts():
    table, names, starts = pods(900, 2)
    table[starts[28] + 40 : starts[28] + 80, 28] += 9
    whole = Operated(table, PODS, names).until().events
    assert whole and Operated(table, PODS, names, restarts=True, batch=37).until().events == whole


def test_an_ignored_record_is_no_dead_letter():
    run = Run(rules=[{"match": "x", "ignore": True}]).send([*stream(range(5)), record("x", 4, 1.0)]).finish()
    assert not run.rejections and set(run.rows[4]) == set("abc")
