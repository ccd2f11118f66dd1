import numpy as np
import pytest

from tests.pipeline.monitor.operating import T0, Operated, long_days, noise


def burst(table, start, column=1, size=8, length=60):
    table[start : start + length, column] += size


def noisy(table, start, column=1, size=6, length=60):
    table[start : start + length, column] += size * (table[start : start + length, column] - 100)


def stuck(table, start, column=1, length=90):
    table[start : start + length, column] = table[start, column]


def wide(table, start):
    table[start : start + 60] += [9, 5, 2]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("accepted_at", [745, 900])
@pytest.mark.parametrize("pattern", [burst, noisy, stuck, wide])
def test_an_accepted_pattern_no_longer_alarms(pattern, accepted_at, seed):
    table = noise(seed=seed)
    for start in 700, 1100, 1530:
        pattern(table, start)
    assert len(Operated(table).until().raised) == 3
    run = Operated(table).until(accepted_at).accept().until()
    assert len(run.raised) == 1 and run.events[-1].step < 900


@pytest.mark.parametrize("accepted_at", [745, 900])
@pytest.mark.parametrize(
    ("other", "options"),
    [
        (burst, {"size": 14}),
        (burst, {"size": -8}),
        (burst, {"column": 2}),
        (burst, {"length": 300}),
        (noisy, {"size": 2.5}),
        (stuck, {}),
    ],
)
def test_a_larger_or_different_change_still_alarms(other, options, accepted_at):
    table = noise()
    burst(table, 700)
    other(table, 1100, **options)
    run = Operated(table).until(accepted_at).accept().until()
    assert len(run.raised) == 2 and 1100 <= run.raised[1][1] <= 1200


def test_an_incident_can_be_accepted_in_its_first_steps():
    table = noise()
    burst(table, 700, size=10), burst(table, 1100, size=10)
    assert len(Operated(table).until(704).accept().until().raised) == 1


def test_an_accepted_pattern_that_lasts_until_it_is_learned_may_also_end():
    table = noise(4000)
    burst(table, 700, length=600), burst(table, 2500, length=600)
    assert len(Operated(table).until(740).accept().until().raised) == 1


def test_an_accepted_pattern_may_come_at_another_time_of_a_drifting_day():
    table = long_days(6000)
    for start in 4000, 4700, 5400:
        burst(table, start, size=10)
    run = Operated(table, warmup=1000).until(4200)
    assert run.raised[-1] == ("b", 4000) == run.accept().until().raised[-1]


def test_what_a_muted_node_did_meanwhile_is_not_accepted():
    table = noise()
    burst(table, 700), burst(table, 720, column=2, size=-30), burst(table, 1200, column=2, size=-30)
    assert Operated(table).mute(690, 900, "c").until(1000).accept().until().raised == [("b", 700), ("c", 1200)]


def test_an_accepted_deployment_becomes_the_level_and_the_same_on_top_of_it_alarms():
    table = noise(2500)
    table[700:, 1] += 8
    table[2000:, 1] += 8
    run = Operated(table).until(750).accept()
    assert run.events[-1].kind == "rebaselined" and run.monitor.status().incident is None
    assert run.until().raised == [("b", 700), ("b", 2000)]


def test_an_acceptance_is_listed_survives_restarts_and_can_be_undone():
    table = noise()
    for start in 700, 1100, 1500:
        burst(table, start)
    run = Operated(table, restarts=True, batch=100).until(900).accept().until(1520)
    (listed,) = run.monitor.view().accepted
    assert (listed.incident, listed.onset) == (run.events[0].incident, T0 + 700) and "b up by" in listed.changes[0]
    assert len(run.raised) == 1
    run.keep(run.monitor.undo_accept(listed.incident)).until()
    assert run.raised == [("b", 700), ("b", 1500)] and not run.monitor.view().accepted


def test_like_links_an_incident_to_the_earlier_one_that_it_resembles():
    table = noise(2300)
    burst(table, 700), burst(table, 1000, column=2), burst(table, 1300, size=-8), burst(table, 1600, size=9)
    burst(table, 1900, size=90)
    first, *others = Operated(table).until().of("raised")
    assert [event.like for event in (first, *others)] == [None, None, None, first.incident, None]


def test_events_and_charts_have_the_reading_and_the_expected_range():
    table = noise()
    table[:, 1] += 10 * np.sin(np.arange(2000) * 2 * np.pi / 50)
    burst(table, 900, size=20)
    run = Operated(table, names=[("a", "x"), ("b", "load"), ("c", "x")]).until(930)
    named, live = run.events[0].nodes[0], run.monitor.open_chart()
    assert (named.field, named.value) == ("load", table[run.events[0].step, 1])
    assert named.expected[0] < named.value - 20 < named.expected[1] < named.expected[0] + 8
    assert live.times[-1] >= T0 + 928
    chart = run.until().charts[run.events[0].incident]
    series, rows = chart.series[0], np.array(chart.times, int) - T0
    assert (series.node, series.field, series.values) == ("b", "load", table[rows, 1].tolist())
    inside = (np.array(series.low) <= series.values) & (np.array(series.values) <= series.high)
    is_burst = (rows >= 900) & (rows < 960)
    assert rows[0] == 800 and inside[~is_burst].mean() > 0.9 and not inside[is_burst].any()
    assert chart.peak >= max(event.score for event in run.events) and 900 <= chart.peak_time - T0 < 965


def test_a_reason_gives_a_large_number_with_a_prefix():
    table = noise()
    table[:, 1] = 85e9 + 2e8 * (table[:, 1] - 100)
    table[700:, 1] = 79.06e9
    run = Operated(table, names=["a", ("b", "disk.free{path=/}"), "c"]).until(720)
    assert run.events[0].nodes[0].reason.startswith("disk.free{path=/} 79.1G, usually 84.6G to 85.5G")
