"""Slow jobs, and graphs too large for a snapshot with each event."""

import json
import random
from collections import Counter
from unittest.mock import Mock, patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from okgd.detector.default.fitting.fit import Fit
from okgd.pipeline.events import Rebaseline
from okgd.pipeline.kafka.headers import FORGET
from okgd.pipeline.kafka.view_records import read_key
from okgd.pipeline.kafka.worker import snapshot_policy, task
from okgd.pipeline.monitor import Monitor, NewerSnapshot
from tests.broker.feeds import TABLE, expected, feed, observation
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker

MANY = [f"n{number}" for number in range(40)]


def state_bytes(transaction):
    """The bytes of snapshots and journals."""
    return sum(len(each.value or b"") for each in transaction if each.topic == "state" and not read_key(each.key))


def warm(records, **options):
    """A worker that has scored some records and stored all its snapshots."""
    worker = InMemoryWorker(partitions=1, **options)
    worker.send(records)
    worker.settle()
    worker.now += 400
    worker.commit()
    worker.transactions.clear()
    return worker


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32))
@patch.object(snapshot_policy, "_SMALL_FIELDS", 0)
def test_slow_jobs_slow_uploads_and_crashes_at_any_moment_change_nothing(seed):
    chance = random.Random(seed)
    worker, busy = InMemoryWorker(max_bytes=chance.choice([2400, 6000, 10**6])), set()
    worker.is_slow, worker.upload_budget = busy.__contains__, chance.choice([1000, 5000])
    elsewhere, graphs, unsent = (worker.home("moved") + 1) % 3, ("home", "moved", "split"), []
    for start in range(0, 900, 30):
        unsent += feed("home", start + 30, start, nodes="abc" if 300 <= start < 360 else "abcd")
        unsent += [(*record, elsewhere) for record in feed("moved", start + 30, start)]
        unsent += [(*record, index % 3) for index, record in enumerate(feed("split", start + 30, start))]
        unsent += [("home", observation("home", "a", start + far, 1.5)) for far in (-50, 9e4) if start % 90 == 60]
        unsent += [("home", Rebaseline(graph="home").to_json())] * (start == 420)
    events = expected(unsent, worker.settings)

    def change_pace():
        busy.symmetric_difference_update({chance.choice(graphs)})

    def wait_for_snapshots():
        worker.now += 300

    while unsent:
        worker.send(unsent[: (count := chance.choice([1, 50, 400, 1000]))])
        del unsent[:count]
        for _ in range(chance.randrange(20)):
            actions = [worker.poll, worker.commit, worker.check_lag, worker.restart, change_pace, wait_for_snapshots]
            action = chance.choices(actions, [10, 6, 4, 1, 2, 0.2])[0]
            action(*[chance.randrange(3), chance.choice([1, 30, 1000])] * (action == worker.poll))
    busy.clear()
    worker.upload_budget = 10**5
    worker.settle()
    assert worker.alarms() == events
    assert Counter(reason for reason, _ in worker.dead_letters()) == {"late": 10, "stray_time": 9}


def test_a_busy_graph_holds_up_no_other_on_its_partition_and_the_lag_shows_it():
    worker = warm(feed("busy", 350) + feed("g", 350))
    worker.is_slow, end = "busy".__eq__, len(worker.logs[0])
    worker.send(feed("busy", 480, 350) + feed("g", 480, 350))
    worker.poll(0)
    worker.tasks[0].publish_metrics()
    assert worker.alarms() == expected(feed("g", 480), worker.settings)
    assert worker.committed[0].group_offset == end
    assert worker.context.metrics.queued_readings == {"busy": 4 * 130, "g": 0}


def test_a_slow_restore_holds_up_no_other_graph():
    worker = warm(feed("busy", 350) + feed("g", 350))
    worker.is_slow = "busy".__eq__
    worker.restart()
    worker.send(feed("busy", 480, 350) + feed("g", 480, 350))
    worker.poll(0)
    assert worker.alarms() == expected(feed("g", 480), worker.settings)
    worker.is_slow = lambda _: False
    worker.settle()
    assert worker.alarms() == expected(feed("busy", 480) + feed("g", 480), worker.settings)


def test_the_queue_of_a_busy_graph_is_bounded(monkeypatch):
    monkeypatch.setattr(task, "_MAX_UNPROCESSED_READINGS", 100)
    monkeypatch.setattr(task, "_ALWAYS_ALLOWED_READINGS", 0)
    worker = warm(feed("g", 350))
    worker.is_slow = "g".__eq__
    worker.send(feed("g", 480, 350))
    for _ in range(20):
        worker.poll(0, 40)
    assert worker.tasks[0].graphs.runners["g"].unprocessed_readings == 120
    worker.is_slow = lambda _: False
    worker.settle()
    assert worker.alarms() == expected(feed("g", 480), worker.settings)


def test_an_event_of_a_large_graph_writes_no_readings_and_comes_once():
    worker = warm(feed("g", 390, nodes=MANY))
    worker.send(feed("g", 480, 390, nodes=MANY))
    worker.poll(0)
    assert worker.alarms() == expected(feed("g", 480, nodes=MANY), worker.settings)
    assert sum(map(state_bytes, worker.transactions)) < 1000
    made_at = worker.status("g").last_change_at
    worker.now += 60
    worker.restart()
    worker.send(feed("g", 600, 480, nodes=MANY))
    worker.settle()
    worker.check_lag()
    assert worker.alarms() == expected(feed("g", 600, nodes=MANY), worker.settings)
    assert worker.status("g").last_change_at == made_at


def test_a_run_of_events_of_a_small_graph_writes_its_readings_once():
    worker = warm(records := feed("g", 300), defaults=TABLE | {"silent_after": 1, "lateness": 0})
    for start in range(300, 390, 9):
        worker.send(flap := feed("g", start + 5, start, "abc") + feed("g", start + 9, start + 5))
        worker.poll(0)
        records += flap
    assert len(worker.alarms()) >= 10
    assert [record[:2] for each in worker.transactions for record in each].count(("state", b"g")) == 1
    worker.restart()
    worker.send(rest := feed("g", 480, 390))
    worker.settle()
    assert worker.alarms() == expected(records + rest, worker.settings)


@pytest.mark.parametrize(("size", "observations"), [(1000, 1_000_000), (100_000_000, 5_000_000)])
def test_a_fast_feed_causes_no_more_bytes_of_snapshots_than_it_has_itself(size, observations):
    schedule = snapshot_policy.SnapshotSchedule()
    schedule.on_input("g", 0.0)
    schedule.on_decoded(observations - 1)
    assert list(schedule.periodic(1.0, {"g": size}, lambda _: 0, 1.0)) == []
    schedule.on_decoded(1)
    assert list(schedule.periodic(1.0, {"g": size}, lambda _: 0, 1.0)) == ["g"]


def test_an_alarm_does_not_wait_for_an_upload_and_a_crash_in_it_keeps_the_old_snapshot():
    worker = warm(feed("large", 300, nodes=MANY) + feed("g", 390), max_bytes=5000)
    worker.upload_budget, before = 3000, worker.state[0][b"large"]
    worker.send(feed("large", 310, 300, nodes=MANY))
    worker.poll(0)
    worker.now += 400
    worker.commit()
    worker.send(feed("g", 480, 390))
    worker.poll(0)
    assert worker.alarms() == expected(feed("g", 480), worker.settings)
    assert worker.tasks[0].store.upload_bytes and worker.state[0][b"large"] == before
    assert max(map(state_bytes, worker.transactions)) < 7000
    worker.restart()
    worker.send(feed("large", 480, 310, nodes=MANY))
    worker.settle()
    assert worker.alarms() == expected(feed("g", 480) + feed("large", 480, nodes=MANY), worker.settings)


def test_what_the_wall_clock_did_to_a_large_graph_is_repeated_after_a_crash():
    def run(*, crashes):
        worker = warm(feed("g", 300, nodes=MANY), defaults=TABLE | {"idle_timeout": "500s"})
        stored = worker.state[0][b"g"]
        worker.send(feed("g", 301, 300, nodes=MANY[1:]))
        worker.poll(0)
        for seconds in (200, 400):
            worker.now += seconds
            worker.tasks[0].graphs.schedule.discard("g")  # no periodic snapshot
            worker.check_lag()
            worker.commit()
        assert {event["kind"] for event in worker.alarms()} == {"silent"}
        assert worker.state[0][b"g"] == stored
        if crashes:
            worker.restart()
        worker.send(feed("g", 301, 300, nodes=MANY[:1]) + feed("g", 480, 301, nodes=MANY))
        worker.settle()
        return worker.alarms(), worker.dead_letters()

    assert run(crashes=True) == (calm := run(crashes=False))
    assert [reason for reason, _ in calm[1]] == ["late"]


def test_more_events_than_a_journal_holds_wait_for_a_snapshot_and_survive_a_crash():
    worker = warm(feed("g", 300, nodes=MANY), max_bytes=2400, defaults=TABLE | {"silent_after": 1, "lateness": 0})
    worker.upload_budget = 1
    records = [record for step in range(300, 480) for record in feed("g", step + 1, step, MANY[: 39 + (step % 9 < 4)])]
    worker.send(records)
    worker.poll(0)
    events = expected(feed("g", 300, nodes=MANY) + records, worker.settings)
    assert worker.alarms() == events[:3]
    worker.upload_budget = 10**6
    worker.restart()
    worker.settle()
    assert worker.alarms() == events


def test_a_request_to_forget_waits_its_turn_in_a_busy_graph_through_a_crash():
    worker = warm(feed("g", 350))
    worker.is_slow = "g".__eq__
    worker.send(before := [*feed("g", 480, 350)])
    worker.send(request := [("g", Rebaseline(graph="g").to_json())], headers=[(FORGET, b"true")])
    worker.send(after := feed("g", 900, 520))
    worker.poll(0)
    worker.commit()
    worker.is_slow = lambda _: False
    worker.restart()
    for _ in range(30):
        worker.poll(0, 100)
    worker.settle()
    assert worker.alarms() == expected(feed("g", 350) + before + request, worker.settings) + expected(
        after, worker.settings
    )


def test_a_snapshot_that_fails_costs_no_record(monkeypatch):
    worker = warm(feed("g", 350))
    with monkeypatch.context() as patched:
        patched.setattr(Monitor, "snapshot", lambda _: 1 / 0)
        worker.send(feed("g", 390, 350))
        worker.poll(0)
        worker.now += 400
        worker.commit()
        assert list(worker.tasks[0].offsets.stopped_graphs) == ["g"]
    worker.send(feed("g", 600, 390))
    worker.settle()
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(feed("g", 600), worker.settings)


def test_a_graph_that_stays_stopped_makes_the_others_read_nothing_again(monkeypatch):
    worker, restore = warm(feed("g", 350) + feed("h", 350)), Monitor.restore

    def refuse_g(data, name, *rest):
        if name == "g":
            raise NewerSnapshot("newer")
        return restore(data, name, *rest)

    with monkeypatch.context() as patched:
        patched.setattr(Monitor, "restore", refuse_g)
        worker.restart()
        worker.send(feed("g", 600, 350) + feed("h", 600, 350))
        worker.settle()
        worker.now += 400
        worker.commit()
        worker.restart()
        assert worker.tasks[0].offsets.position == len(worker.logs[0])
        worker.commit()
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(feed("g", 600) + feed("h", 600), worker.settings)
    assert json.loads(worker.state[0][b"\x1f1"])["commit"].get("stopped", 0) == 0


def test_a_recovery_after_the_warm_up_does_not_repeat_the_fit(monkeypatch):
    worker = InMemoryWorker(partitions=1)
    monkeypatch.setattr(snapshot_policy, "_MIN_INTERVAL", 300.0)
    worker.send(feed("g", 300))
    worker.settle()
    worker.check_lag()
    worker.commit()
    monkeypatch.setattr(Fit, "run", None)
    worker.restart()
    worker.settle()
    assert worker.tasks[0].graphs.runners["g"].status.state == "watching"


def test_a_worker_that_is_far_behind_reads_only_the_partitions_that_keep_up(monkeypatch):
    monkeypatch.setattr(task, "_MAX_UNPROCESSED_READINGS", 100)
    monkeypatch.setattr(task, "_ALWAYS_ALLOWED_READINGS", 50)
    behind, keeping_up = (Mock(offsets=Mock(awaits_restores=False), unprocessed_readings=count) for count in (60, 40))
    assert task.readable([behind, keeping_up]) == [behind, keeping_up]
    behind.unprocessed_readings += 1
    assert task.readable([behind, keeping_up]) == [keeping_up]
