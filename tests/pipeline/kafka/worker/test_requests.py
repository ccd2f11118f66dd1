"""Requests to mute, unmute, accept and rebaseline, and their answers."""

import random
from itertools import product
from unittest.mock import patch

import pytest

from okgd.pipeline.events import AcceptRequest, MuteRequest, Rebaseline, UnmuteRequest
from okgd.pipeline.kafka.headers import FORGET, GROUP
from okgd.pipeline.kafka.worker import snapshot_policy
from okgd.pipeline.limits import EARLIEST, LATEST
from okgd.pipeline.monitor import Monitor
from tests.broker.feeds import START, TABLE, expected, feed
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker


def record(request):
    return request.graph, request.to_json()


def mute(identity, first, end, graph="g", **fields):
    return record(MuteRequest(graph=graph, id=identity, start=START + first, end=START + end, **fields))


def results(worker):
    return {identity: result for identity, (result, _) in worker.answers().items()}


def running(steps=350, **options):
    worker = InMemoryWorker(partitions=1, **options)
    worker.send(feed("g", steps))
    worker.settle()
    return worker


@pytest.mark.parametrize("seed", range(4))
@patch.object(snapshot_policy, "_SMALL_FIELDS", 0)
def test_requests_act_once_and_in_order_whatever_the_batches_and_crashes(seed):
    """The first is buffered in the warm-up. No snapshot comes with a request, so a restart replays them."""
    worker, chance = InMemoryWorker(partitions=1), random.Random(seed)
    unsent = [*feed("g", 50), mute("early", 390, 560), *feed("g", 850, 50)]
    unsent += [record(AcceptRequest(graph="g", id="accept")), *feed("g", 1190, 850), mute("long", 1190, 9000)]
    unsent += [*feed("g", 1230, 1190), record(UnmuteRequest(graph="g", id="unmute", at=START + 1230))]
    unsent += [*feed("g", 1350, 1230), record(AcceptRequest(graph="g", id="wrong", incident="nothing"))]
    events = expected(unsent, worker.settings)
    while unsent:
        worker.send(unsent[: (count := chance.choice([1, 50, 400]))])
        del unsent[:count]
        for action in chance.choices(["poll", "commit", "check_lag", "restart", "wait"], [6, 3, 3, 1, 0.5], k=5):
            if action == "wait":
                worker.now += 300
            else:
                getattr(worker, action)(*[0, chance.choice([1, 30, 1000])] * (action == "poll"))
    worker.settle()
    assert worker.alarms() == events
    turns = [(event["kind"], event["muted"]) for event in events if event["kind"] != "updated"]
    assert turns[:5] == [
        ("raised", True),
        ("resolved", True),
        ("raised", False),
        ("rebaselined", False),
        ("raised", True),
    ]
    assert any(event["step"] >= 1230 and event["kind"] == "updated" and not event["muted"] for event in events)
    assert results(worker) == dict.fromkeys(["early", "accept", "long", "unmute"], "done") | {"wrong": "refused"}
    assert worker.dead_letters() == []


def test_an_answer_commits_at_once_with_the_view_that_shows_its_effect():
    worker = running()
    worker.send([mute("1", 360, 400, nodes=("a",))])
    worker.poll(0)
    assert "'a'" in worker.answers()["1"][1]
    assert [each.nodes for each in worker.stored().report("g").view.mutes] == [("a",)]


@pytest.mark.parametrize(("asked_at", "span"), [(500, (349, 560)), (100, (349, 409))])
def test_a_mute_from_now_covers_the_next_step_if_the_datas_clock_is_behind_or_ahead(asked_at, span):
    worker = running()
    worker.send([mute("1", asked_at, asked_at + 60, at_once=True)])
    worker.poll(0)
    [stored] = worker.stored().report("g").view.mutes
    assert (stored.start - START, stored.end - START) == span


@pytest.mark.parametrize("steps", [450, 600])
@pytest.mark.parametrize("kind", [AcceptRequest, Rebaseline])
def test_an_incident_that_is_accepted_stops_alerting_whether_open_or_closed_and_the_next_alerts(kind, steps):
    worker = running(steps)
    assert not worker.status("g").is_change_muted
    worker.send([record(kind(graph="g"))])
    worker.settle()
    worker.restart()
    worker.settle()
    assert worker.status("g").is_change_muted
    worker.send(feed("g", 1250, steps))
    worker.settle()
    assert worker.status("g").incident and not worker.status("g").is_change_muted


def test_a_request_of_another_group_is_neither_obeyed_nor_answered():
    worker = running()
    worker.send([mute("theirs", 360, 900)], [(GROUP, b"staging")])
    worker.send([mute("ours", 900, 901)], [(GROUP, b"okgd")])
    worker.send(feed("g", 450, 350))
    worker.settle()
    assert results(worker) == {"ours": "done"}
    assert worker.alarms() == expected(feed("g", 450), worker.settings)


@pytest.mark.parametrize(
    ("tables", "cause"), [({}, "has had no observations"), ({"defaults": None, "graphs": {"g": TABLE}}, "no graph is")]
)
def test_a_request_for_an_unknown_graph_is_refused_and_creates_none(tables, cause):
    worker = InMemoryWorker(**tables)
    worker.send([mute("1", 0, 60, graph="h")])
    worker.settle()
    result, text = worker.answers()["1"]
    assert result == "refused" and cause in text
    assert "h" not in worker.stored()


def test_a_request_to_forget_has_one_answer_and_leaves_no_graph_for_the_next_request():
    worker = running(450)
    worker.send([record(Rebaseline(graph="g", id="forget"))], [(FORGET, b"true")])
    worker.send([mute("after", 500, 600)])
    worker.settle()
    assert results(worker) == {"forget": "done", "after": "refused"}
    assert "discarded" in worker.answers()["forget"][1]
    assert sum(b'"forget"' in (each.value or b"") for records in worker.transactions for each in records) == 1


def test_a_stopped_graph_says_so_and_obeys_when_it_catches_up(monkeypatch):
    worker, records = running(), [*feed("g", 360, 350), mute("fails", 390, 560), *feed("g", 370, 360)]
    with monkeypatch.context() as patched:
        patched.setattr(Monitor, "observe", lambda *_: 1 / 0)
        worker.send(records)
        worker.settle()
        worker.send(later := [mute("later", 790, 960), *feed("g", 1000, 370)])
        worker.settle()
    assert results(worker) == {"fails": "stopped", "later": "stopped"}
    worker.restart()
    worker.settle()
    assert worker.alarms() == expected(feed("g", 350) + records + later, worker.settings)
    assert all(event["muted"] for event in worker.alarms())


def test_a_rebaseline_of_a_stopped_graph_says_that_it_discards_the_state():
    worker = InMemoryWorker(partitions=1)
    worker.state[0][b"g"] = b"garbage"
    worker.restart()
    worker.send([record(Rebaseline(graph="g", id="1"))])
    worker.settle()
    assert results(worker) == {"1": "done"} and "discarded" in worker.answers()["1"][1]
    assert "g" not in worker.stored()


@pytest.mark.parametrize("table", [{}, {"step": "1us", "lateness": 3}, {"profile": "paper"}])
@pytest.mark.parametrize("steps", [0, 450])
def test_odd_requests_are_answered_and_stop_nothing(table, steps):
    worker = running(steps, max_bytes=2400, graphs={"g": TABLE | table})
    times, patterns = [EARLIEST, 0, START + 460.0001, LATEST - 1], [(), ("*", "a"), ("[", "\\" * 1024, "\0\n温")]
    requests = [
        AcceptRequest(graph="g", incident=each, undo=undo) for each in (None, '"' * 256) for undo in (False, True)
    ]
    for start, end, nodes in product(times, times, patterns):
        requests += [MuteRequest(graph="g", start=start, end=end, nodes=nodes, at_once=each) for each in (False, True)]
        requests.append(UnmuteRequest(graph="g", at=end, nodes=nodes))
    worker.send(map(record, requests))
    worker.send([record(MuteRequest(graph="g", start=EARLIEST, end=LATEST - 1)), *feed("g", steps + 50, steps)])
    worker.settle()
    worker.check_lag(2 * 86_400)
    worker.commit()
    assert worker.answers().keys() >= {request.id for request in requests}
    assert worker.stored().problem("g", worker.now) is None
