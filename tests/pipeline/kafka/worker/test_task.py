import json
import logging
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.events import Rebaseline
from okgd.pipeline.kafka.headers import FORGET
from okgd.pipeline.kafka.worker import task
from okgd.pipeline.monitor import Monitor
from tests.broker.feeds import START, TABLE, expected, feed, observation
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker, graph_keys

REBASELINE = ("g", Rebaseline(graph="g").to_json())


def steps_of(worker, graph):
    return worker.status(graph).step


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32))
def test_batches_commits_and_crashes_at_any_moment_change_nothing(seed):
    worker, chance = InMemoryWorker(), random.Random(seed)
    elsewhere = (worker.home("moved") + 1) % 3
    bad = [("home", b"{broken"), ("home", observation("home", "a", 3, 1.0)), ("home", observation("home", "a", 9e4, 1))]
    unsent = []
    for start in range(0, 900, 30):
        unsent += feed("home", start + 30, start) + bad * (start in (90, 600))
        unsent += [(*record, elsewhere) for record in feed("moved", start + 30, start)]
        unsent += [(*record, index % 3) for index, record in enumerate(feed("split", start + 30, start))]
    events = expected(unsent, worker.settings)
    while unsent:
        worker.send(unsent[: (count := chance.choice([1, 50, 400, 1500]))])
        del unsent[:count]
        for _ in range(chance.randrange(12)):
            action = chance.choices([worker.poll, worker.commit, worker.check_lag, worker.restart], [8, 3, 4, 1])[0]
            action(*[chance.randrange(3), chance.choice([1, 30, 1000])] * (action == worker.poll))
    worker.settle()
    assert worker.alarms() == events
    assert sorted(worker.dead_letters()) == sorted(
        2 * [(reason, value) for reason, (_, value) in zip(["malformed", "late", "stray_time"], bad, strict=True)]
    )


def test_a_backlog_that_lies_on_every_partition_is_merged_and_none_of_it_is_late():
    worker, records = InMemoryWorker(), feed("g", 1000)
    worker.send((*record, index % 4 % 3) for index, record in enumerate(records))
    worker.settle()
    assert worker.alarms() == expected(records, worker.settings)
    assert worker.dead_letters() == []
    assert worker.context.metrics.observations == len(records)


def test_a_new_graph_waits_for_records_that_lie_behind_those_of_another():
    worker, records = InMemoryWorker(), feed("g", 600)
    home, other = (
        worker.home("g"),
        next(n for n in "hijk" if worker.home(n) != worker.home("g")),
    )
    worker.send(earlier := feed(other, 500))
    worker.send((*record, worker.home(other) if index % 4 == 0 else home) for index, record in enumerate(records))
    for _ in range(10):
        for number in range(3):
            worker.poll(number, 3000 if number == home else 100)
        worker.commit()
        worker.check_lag()
    worker.settle()
    assert worker.alarms() == expected(earlier + records, worker.settings)


def test_a_graph_that_is_not_split_waits_for_nothing_once_warm():
    worker = InMemoryWorker()
    worker.send(feed("g", 350))
    worker.settle()
    worker.send(feed("g", 500, 350))
    worker.poll(worker.home("g"))
    assert worker.alarms() == expected(feed("g", 500), worker.settings)


def test_a_graph_that_is_no_longer_split_stops_waiting_though_its_feed_never_pauses():
    worker = InMemoryWorker()
    home = worker.home("g")
    worker.send((*record, index % 3) for index, record in enumerate(feed("g", 350)))
    worker.settle()
    worker.now += 4000
    for step in range(350, 360):
        worker.send(feed("g", step + 1, step))
        worker.poll(home)
        worker.commit()
        worker.check_lag()
    worker.send(feed("g", 500, 360))
    worker.poll(home)
    assert worker.alarms() == expected(feed("g", 500), worker.settings)


def test_the_log_has_the_hints_of_many_graphs_and_several_of_one(caplog):
    worker, names = InMemoryWorker(partitions=1), [f"g{number}" for number in range(20)]
    for name in names:
        extras = [(name, observation(name, "a", step, 99.0)) for step in (30, 30.2)]
        worker.send([*feed(name, 31), *extras, *feed(name, 50, 31)])
    worker.settle()
    assert caplog.text.count("different readings for one time") == len(names)
    assert caplog.text.count("more than once in a step") == len(names)


def test_the_groups_offset_stays_behind_buffered_records_through_a_restore():
    worker = InMemoryWorker(partitions=1)
    worker.send(feed("g", 450))
    worker.poll(0)
    worker.commit()
    worker.restart()
    worker.commit()
    assert (worker.committed[0].group_offset, worker.alarms()) == (0, [])
    worker.settle()
    assert worker.alarms() == expected(feed("g", 450), worker.settings)


def test_a_full_reorder_buffer_is_flushed_and_says_why(monkeypatch, caplog):
    monkeypatch.setattr(task, "_MAX_BUFFERED_READINGS", 500)
    worker = InMemoryWorker()
    worker.send((*record, index % 4 % 3) for index, record in enumerate(feed("g", 1000)))
    for number in range(3):
        worker.poll(number, 400)
    worker.commit()
    worker.settle()
    assert "key it by its name" in caplog.text
    assert {reason for reason, _ in worker.dead_letters()} == {"late"}


def test_a_record_with_several_graphs_reaches_each_owner_once_and_is_rejected_once():
    worker = InMemoryWorker()
    names = list({worker.home(name): name for name in "abcdefgh"}.values())
    assert len(names) == 3
    lines = [f"m,graph={name},node=n x=1 {START}000000000" for name in names]
    worker.send([(None, "\n".join([*lines, "m,graph=a,node=n x="]).encode(), 0)])
    worker.settle()
    assert [len(log) for log in worker.logs] == [1, 1, 1]
    assert [list(each.graphs.runners) for each in worker.tasks] == [[name] for name in sorted(names, key=worker.home)]
    assert worker.context.metrics.observations == 3
    assert len(worker.dead_letters()) == 1


def test_graphs_come_on_first_sight_up_to_the_limit():
    worker = InMemoryWorker(partitions=1, worker={"max_graphs": 2})
    worker.send(records := [(name, observation(name, "a", 0, 1.0)) for name in "xyz"])
    worker.settle()
    assert list(worker.tasks[0].graphs.runners) == ["x", "y"]
    assert worker.dead_letters() == [("too_many_graphs", records[2][1])]


def test_an_unknown_graph_is_rejected_where_it_arrives():
    worker = InMemoryWorker(defaults=None, graphs={"g": TABLE})
    worker.send([("h", record := observation("h", "a", 0, 1.0), (worker.home("h") + 1) % 3)])
    worker.settle()
    assert worker.dead_letters() == [("unknown_graph", record)]
    assert sum(map(len, worker.logs)) == 1


def test_a_flood_of_bad_records_does_not_flood_the_log(caplog):
    worker = InMemoryWorker()
    for burst in range(5):
        worker.send(("g", f"{{{burst} {number}".encode()) for number in range(1000))
        worker.settle()
    assert len(worker.dead_letters()) == 5000
    assert len(caplog.records) <= 1


def test_a_dead_letter_too_large_for_its_topic_is_cut_and_says_so():
    worker = InMemoryWorker(max_bytes=10_000)
    worker.send([("g", b"{" * 20_000)])
    worker.settle()
    (letter,) = worker.written["dead_letters"]
    assert dict(letter.headers)["okgd.truncated"] == "20000"
    assert 5000 < len(letter.value) < 10_000


def test_a_snapshot_in_many_parts_restores_and_leaves_no_part_behind():
    worker = InMemoryWorker(max_bytes=3000)
    worker.send(feed("g", 450))
    worker.settle()
    state = worker.state[worker.home("g")]
    assert len(state) > 2
    worker.restart()
    worker.send(feed("g", 900, 450))
    worker.settle()
    assert worker.alarms() == expected(feed("g", 900), worker.settings)
    worker.send([REBASELINE], headers=[(FORGET, b"true")])
    worker.settle()
    worker.restart()
    worker.settle()
    assert graph_keys(state) == []
    assert not any(len(each.graphs) for each in worker.tasks)


def test_a_rebaseline_closes_the_incident_once_whatever_follows():
    worker, records = InMemoryWorker(), [*feed("g", 480), REBASELINE, *feed("g", 490, 480)]
    worker.send(records)
    worker.settle()
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(records, worker.settings)
    assert [event["kind"] for event in worker.alarms()].count("rebaselined") == 1


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda value: value[:-9] + bytes(9), "corrupt"),
        (lambda value: b"garbage", "corrupt"),
        (lambda value: value[:4] + b"\0\3" + value[6:], "newer okgd"),
    ],
)
def test_a_bad_snapshot_stops_one_graph_is_left_alone_and_is_caught_up_on_once_mended(spoil, words, caplog):
    worker = InMemoryWorker(partitions=1)
    worker.send(feed("g", 450) + feed("h", 450))
    worker.settle()
    sound = worker.state[0][b"g"]
    worker.state[0][b"g"] = spoilt = spoil(sound)
    for start in (450, 700):
        worker.restart()
        worker.send(feed("g", start + 250, start) + feed("h", start + 250, start))
        worker.settle()
    assert words in caplog.text
    assert "okgd rebaseline g" in caplog.text
    assert worker.state[0][b"g"] == spoilt
    assert [event for event in worker.alarms() if event["graph"] == "h"] == expected(feed("h", 950), worker.settings)
    worker.state[0][b"g"] = sound
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(feed("g", 950) + feed("h", 950), worker.settings)


def test_a_rebaseline_discards_a_bad_snapshot():
    worker = InMemoryWorker(partitions=1)
    worker.state[0][b"g"] = b"garbage"
    worker.restart()
    worker.send([*feed("g", 100), REBASELINE, *feed("g", 600, 100)])
    worker.settle()
    assert worker.alarms() == expected(feed("g", 600, 100), worker.settings)


def test_a_graph_that_fails_stops_alone_and_loses_nothing(monkeypatch, caplog):
    worker, observe = InMemoryWorker(partitions=1), Monitor.observe
    records = feed("g", 600) + feed("h", 600)
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "observe", lambda self, *given: 1 / 0 if self.name == "g" else observe(self, *given))
        worker.send(records)
        worker.settle()
    assert worker.alarms() == expected(feed("h", 600), worker.settings)
    assert [record.levelno for record in caplog.records if "'g' is stopped" in record.message] == [logging.ERROR]
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(records, worker.settings)


def test_a_new_node_leaves_the_others_what_they_learned():
    worker = InMemoryWorker()
    worker.send(feed("g", 350, nodes="abc"))
    worker.settle()
    worker.restart()
    worker.send(feed("g", 480, 350, nodes="abd"))
    worker.settle()
    raised = next(event for event in worker.alarms() if event["kind"] == "raised" and event["step"] >= 400)
    assert raised["nodes"][0]["node"] == "a"


def test_a_new_step_length_relearns_and_says_why(caplog):
    worker = InMemoryWorker()
    worker.send(feed("g", 450))
    worker.settle()
    worker.restart(defaults=TABLE | {"step": "2s"})
    worker.settle()
    assert "step has changed from 1s to 2s" in caplog.text
    assert worker.status("g").progress < 1


def test_state_of_another_partition_count_is_refused():
    worker = InMemoryWorker(partitions=1)
    worker.send(feed("g", 10))
    worker.settle()
    grown = InMemoryWorker(partitions=2)
    grown.state[0] = worker.state[0]
    with pytest.raises(OkgdError, match=r"has 2 partitions.*laid out for 1.*new `state` topic"):
        grown.restart()


def test_what_was_learned_outlives_the_topic_of_observations():
    worker = InMemoryWorker()
    worker.send(feed("g", 450))
    worker.settle()
    worker.now += 600
    worker.commit()
    worker.logs, worker.committed = [[], [], []], [commit.__class__(-1) for commit in worker.committed]
    worker.topics = worker.topics._replace(observations=worker.topics.observations._replace(id="another"))
    worker.send(feed("g", 1300, 450))
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(feed("g", 1300), worker.settings)


def test_the_last_step_closes_when_idle_but_never_while_behind():
    worker = InMemoryWorker(partitions=1, defaults=TABLE | {"idle_timeout": "15s", "silent_after": 10**6})
    worker.send([*feed("g", 300), ("g", observation("g", "a", 300, 0.1))])
    worker.settle()
    worker.send([("other", observation("other", "a", 0, 0.1))])
    for _ in range(3):
        worker.check_lag(seconds=100)
    assert steps_of(worker, "g") == 299
    worker.poll(0)
    worker.check_lag()
    assert steps_of(worker, "g") == 300
    worker.commit()
    worker.restart()
    assert steps_of(worker, "g") == 300


def test_a_forwarded_graph_is_not_called_silent_while_its_records_await_forwarding():
    worker = InMemoryWorker(defaults=TABLE | {"idle_timeout": "15s"})
    elsewhere = (worker.home("g") + 1) % 3
    worker.send((*record, elsewhere) for record in feed("g", 300))
    worker.settle()
    worker.send((*record, elsewhere) for record in feed("g", 310, 300))
    for _ in range(3):
        worker.check_lag(seconds=100)
    assert "silent" not in [event["kind"] for event in worker.alarms()]
    worker.settle()
    for _ in range(3):
        worker.check_lag(seconds=100)
    assert worker.alarms()[-1]["kind"] == "silent"


def test_texts_and_fields_survive_the_reorder_buffer_and_a_crash():
    worker, records = InMemoryWorker(), []
    for index, (key, value) in enumerate(feed("g", 600)):
        sent = json.loads(value)
        sent["value"] = {"level": sent["value"], "mode": "jam" if sent["value"] > 6 else f"run {index % 7 % 2}"}
        records.append((key, json.dumps(sent).encode(), index % 3))
    for start in range(0, len(records), 600):
        worker.send(records[start : start + 600])
        for number in [0, 1, 2] * 2:
            worker.poll(number, 700)
            worker.now += 6
            worker.commit()
        worker.restart()
    worker.settle()
    assert worker.alarms() == expected(records, worker.settings)
