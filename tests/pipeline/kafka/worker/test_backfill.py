"""History and the present. The feed changes at steps 400, 800, 1200 and so on, and a step is a second."""

import random

import pytest

from okgd.pipeline.events import MuteRequest
from okgd.pipeline.metrics.collector import WorkerCollector
from tests.broker.feeds import START, TABLE, feed
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker


def worker_at(step, **options):
    worker = InMemoryWorker(**{"partitions": 1} | options)
    worker.now = START + step
    return worker


def write(worker, records, step):
    """Write records when the wall clock is at a step."""
    worker.now = max(worker.now, START + step)
    worker.send(records, timestamp=1000 * (START + step))


def write_live(worker, first, end, delay=0, partition=lambda _: 0):
    for step in range(first, end):
        write(worker, [(*each, partition(n)) for n, each in enumerate(feed("g", step + 1, step))], step + delay)


def live(first=0, end=300, **options):
    worker = worker_at(first, **options)
    write_live(worker, first, first + 1)
    worker.poll(0)
    write_live(worker, first + 1, end)
    worker.settle()
    return worker


def turns(worker):
    return [(event["kind"], event["backfill"]) for event in worker.alarms() if event["kind"] != "updated"]


def gauges(worker):
    worker.check_lag(0)
    families = WorkerCollector(worker.context.metrics, 0).collect()
    return {sample.name: sample.value for family in families for sample in family.samples}


HISTORY, PRESENT = [("raised", True), ("resolved", True)], [("raised", False), ("resolved", False)]


def test_history_is_backfill_and_the_live_readings_after_it_are_not():
    worker = worker_at(90_000)
    write(worker, feed("g", 1000), 90_000)
    worker.settle()
    assert gauges(worker).items() >= {"okgd_incident_backfill": 1, "okgd_backfill": 1}.items()
    write_live(worker, 90_100, 90_600)
    worker.settle()
    assert turns(worker) == [*HISTORY, *HISTORY, ("silent", True), ("recovered", False), *PRESENT]
    assert gauges(worker).items() >= {"okgd_incident_backfill": 0, "okgd_backfill": 0}.items()
    assert worker.dead_letters() == []


def test_what_a_new_deployment_finds_on_the_topic_is_history():
    worker = worker_at(0)
    write_live(worker, 0, 1400)
    worker.settle()
    assert turns(worker) == 2 * HISTORY + PRESENT


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_change_while_the_worker_was_down_is_told_as_the_present(partitions):
    worker = worker_at(0, partitions=partitions)
    for first, end in (0, 1), (1, 300), (300, 2000):
        write_live(worker, first, end, partition=lambda node: node % partitions)
        worker.restart()
        worker.settle()
    assert turns(worker) == 4 * PRESENT


@pytest.mark.parametrize(
    ("delay", "after", "told"), [(600, "15m", PRESENT), (3000, "15m", HISTORY), (3000, "1h", PRESENT)]
)
def test_a_feed_may_be_delayed_by_as_much_as_the_setting_says(delay, after, told):
    worker = live(worker={"backfill_after": after})
    write_live(worker, 300, 600, delay)
    worker.settle()
    assert turns(worker) == told


def test_nothing_is_backfill_if_the_setting_says_never():
    worker = worker_at(90_000, defaults=TABLE | {"idle_timeout": "15s"}, worker={"backfill_after": "never"})
    write(worker, feed("g", 600), 90_000)
    worker.settle()
    worker.check_lag(100)
    assert turns(worker) == [*PRESENT, ("silent", False)]


def test_a_timestamp_in_the_future_does_not_make_the_present_history():
    worker = live()
    worker.send(feed("g", 301, 300), timestamp=1000 * (START + 10**6))
    write_live(worker, 301, 600)
    worker.settle()
    assert turns(worker) == PRESENT


def test_an_incident_that_was_told_stays_the_present_through_a_backlog():
    worker = live(end=450)
    write(worker, feed("g", 1000, 450), 9000)
    worker.settle()
    assert turns(worker) == PRESENT + HISTORY


@pytest.mark.parametrize("is_muted", [False, True])
def test_an_incident_that_reaches_the_present_is_told_once_and_alike_whatever_the_crashes(is_muted):
    def run(seed):
        worker, chance = worker_at(1560), random.Random(seed)
        write(worker, feed("g", 1240), 1560)
        mute = MuteRequest(graph="g", start=START + 1250, end=START + 1270, nodes=("c",) if is_muted else ("d",))
        write(worker, [("g", mute.to_json()), *feed("g", 1400, 1240)], 1560)
        worker.poll(0, 1)
        worker.commit()
        while seed and worker.tasks[0].offsets.position < len(worker.logs[0]):
            worker.poll(0, chance.choice([20, 300]))
            worker.check_lag(chance.choice([1, 1, 400]))
            chance.choices([worker.commit, worker.restart], [4, 1])[0]()
        worker.settle()
        return worker.alarms()

    events = run(0)
    told = [event for event in events if not event["backfill"]]
    assert (told[0]["kind"], told[0]["step"], told[0]["muted"], told[-1]["kind"]) == (
        "updated",
        1258,
        is_muted,
        "resolved",
    )
    assert {event["incident"] for event in told} == {[e for e in events if e["backfill"]][-1]["incident"]}
    assert run(1) == run(2) == events


@pytest.mark.parametrize("live_steps", [0, 30])
def test_silence_is_backfill_until_a_graph_has_been_live(live_steps):
    worker = worker_at(300, defaults=TABLE | {"idle_timeout": "15s"})
    write(worker, feed("g", 300), 300)
    worker.settle()
    write_live(worker, 300, 300 + live_steps)
    worker.settle()
    for _ in range(3):
        worker.check_lag(100)
    assert turns(worker) == [("silent", not live_steps)]
    assert gauges(worker)["okgd_backfill"] == (not live_steps)


def test_a_request_long_before_the_history_does_not_make_its_graph_live():
    worker = worker_at(0, graphs={"g": TABLE | {"idle_timeout": "15s"}})
    write(worker, [("g", MuteRequest(graph="g", start=START + 9000, end=START + 9001).to_json())], 0)
    worker.settle()
    write(worker, feed("g", 300), 300)
    worker.settle()
    worker.check_lag(100)
    assert turns(worker) == [("silent", True)]


def test_a_silent_graph_is_muted_by_the_wall_clock_as_its_own_stands_still():
    worker = live(defaults=TABLE | {"idle_timeout": "15s"})
    write(worker, [("g", MuteRequest(graph="g", start=START + 1000, end=START + 2000).to_json())], 300)
    worker.settle()
    muted = []
    for step in 900, 1500, 2500:
        worker.now = START + step
        found = gauges(worker)
        muted.append((found["okgd_silent_nodes"], found["okgd_muted_silent_nodes"], found["okgd_muted"]))
    assert muted == [(4, 0, 0), (4, 4, 1), (4, 0, 0)]


def test_a_feed_that_stops_in_a_muted_incident_and_stays_away_counts_as_silent_after_the_mute():
    worker = live(defaults=TABLE | {"idle_timeout": "15s"})
    write(worker, [("g", MuteRequest(graph="g", start=START + 350, end=START + 1000).to_json())], 300)
    write_live(worker, 300, 450)
    worker.settle()
    for _ in range(3):
        worker.check_lag(400)
    status = worker.status("g")
    assert (status.is_change_muted, status.state, status.muted_silent_nodes) == (True, "silent", 0)
