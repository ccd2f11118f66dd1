"""The views, charts and heartbeats on the state topic, as their readers find them."""

import math
from hashlib import md5

import msgspec
import pytest

from okgd.pipeline.events import Rebaseline
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.kafka import view_records
from okgd.pipeline.kafka.headers import FORGET
from okgd.pipeline.kafka.view_records import read_key
from okgd.pipeline.kafka.worker import view_maker, view_store
from okgd.pipeline.kafka.worker.state_records import group_by_graph
from okgd.pipeline.monitor import Monitor
from tests.broker.feeds import START, TABLE, expected, feed
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker, graph_keys

MANY = [md5(bytes([number])).hexdigest() for number in range(40)]  # names that do not compress


def running(records, **options):
    worker = InMemoryWorker(partitions=1, **options)
    worker.send(records)
    worker.settle()
    pass_time(worker, 60)
    worker.transactions.clear()
    return worker


def pass_time(worker, seconds):
    worker.check_lag(seconds)
    worker.commit()


def written(worker):
    """The names of the documents in the commits."""
    keys = (read_key(each.key) for records in worker.transactions for each in records if each.topic == "state")
    return [key.document for key in keys if key]


def go_on(worker, graphs, steps):
    for step in steps:
        worker.send(record for graph in graphs for record in feed(graph, step + 1, step))
        worker.poll(0)
        pass_time(worker, 1)


def test_a_view_in_many_parts_is_shown_only_when_it_is_whole_and_is_the_monitors():
    worker, records = InMemoryWorker(partitions=1, max_bytes=2400), feed("g", 300, nodes=MANY)
    worker.upload_budget = 600
    worker.send(records)
    for _ in range(3):
        worker.poll(0)
        pass_time(worker, 60)
    assert "g" in worker.stored() and worker.stored().report("g") is None
    worker.restart()
    worker.upload_budget = 10**6
    worker.settle()
    pass_time(worker, 60)
    monitor = Monitor("g", worker.settings.graph("g"))
    monitor.observe(Decoder().decode([value for _, value in records]).graphs["g"])
    shown, wanted = worker.stored().report("g").view, monitor.view()
    assert shown.node_scores == pytest.approx(wanted.node_scores, rel=1e-6)
    assert msgspec.structs.replace(shown, node_scores=wanted.node_scores) == wanted
    assert b"g\x1flayout\x1f2" in worker.state[0]
    assert list(group_by_graph(worker.state[0])) == ["g"]


def test_the_chart_and_the_view_commit_with_the_event_and_the_open_chart_grows():
    worker = running(feed("g", 390))
    worker.send(feed("g", 420, 390))
    worker.poll(0)
    incident, stored = worker.alarms()[0]["incident"], worker.stored()
    assert len(worker.transactions) == 1
    assert stored.report("g").view.incident == stored.report("g").change.incident == incident
    assert stored.charts["g", incident].series[0].node == "a"
    go_on(worker, "g", range(420, 440))
    assert worker.stored().charts["g", incident].times[-1] >= START + 435


def test_only_what_changes_is_written_even_after_a_restart():
    worker = running(feed("g", 300))
    go_on(worker, "g", range(300, 320))
    assert written(worker) == ["view"] * 10
    pass_time(worker, 10)
    worker.transactions.clear()
    worker.restart()
    worker.settle()
    for _ in range(5):
        pass_time(worker, 10)
    assert written(worker) == []


def test_many_graphs_share_a_partitions_allowance(monkeypatch):
    monkeypatch.setattr(view_maker, "_VIEWS_PER_SECOND", 4)
    graphs = [f"g{number}" for number in range(20)]
    worker = running([record for graph in graphs for record in feed(graph, 40)])
    go_on(worker, graphs, range(40, 50))
    assert written(worker).count("view") == 10 * 4


def test_the_oldest_charts_make_room(monkeypatch):
    worker = running(feed("g", 1800))
    incidents = list(dict.fromkeys(event["incident"] for event in worker.alarms()))
    assert [incident for _, incident in worker.stored().charts] == incidents and len(incidents) == 4
    monkeypatch.setattr(view_store, "_MIN_CHART_BYTES", 0)
    size = sum(len(value) for key, value in worker.state[0].items() if b"chart" in key)
    worker.restart()
    worker.tasks[0].store.sizes["g"] = size * 0.6
    worker.tasks[0].store.upload(10**6)
    worker.commit()
    assert [incident for _, incident in worker.stored().charts] == incidents[2:]


def test_a_graph_keeps_only_its_latest_charts(monkeypatch):
    monkeypatch.setattr(view_records, "CHARTS_KEPT", 2)
    worker = running(feed("g", 1400))
    incidents = list(dict.fromkeys(event["incident"] for event in worker.alarms()))
    assert {incident for _, incident in worker.stored().charts} == set(incidents[1:])


def test_deleting_a_graph_deletes_its_view_and_its_charts():
    worker = running(feed("g", 850))
    assert worker.stored().charts
    worker.send([("g", Rebaseline(graph="g").to_json())], [(FORGET, b"true")])
    worker.settle()
    assert graph_keys(worker.state[0]) == []


def test_the_documents_of_a_graph_that_the_released_version_deleted_go_too():
    worker = running(feed("g", 450))
    del worker.state[0][b"g"]
    worker.restart()
    worker.commit()
    assert worker.stored().names == []


def test_a_graph_without_a_worker_or_with_one_that_is_behind_has_a_problem():
    worker = running(feed("g", 300))
    assert worker.stored().problem("g", worker.now + 10) is None
    assert worker.stored().problem("g", worker.now + 30).kind == "unwatched"
    worker.send(feed("g", 310, 300))
    for _ in range(3):
        pass_time(worker, 50)
    assert worker.stored().problem("g", worker.now)[0] == "behind"
    worker.poll(0)
    pass_time(worker, 10)
    assert worker.stored().problem("g", worker.now) is None


def test_a_graph_that_is_stopped_or_has_left_the_settings_has_a_problem_until_it_runs_again():
    worker = running(feed("g", 300))
    sound = worker.state[0][b"g"]
    for snapshot, tables, cause in [
        (b"garbage", {"defaults": TABLE}, "snapshot is corrupt"),
        (sound, {"graphs": {"h": TABLE}}, "not in its worker's settings"),
    ]:
        worker.state[0][b"g"] = snapshot
        worker.restart(**tables)
        pass_time(worker, 1)
        kind, text = worker.stored().problem("g", worker.now)
        assert kind == "failed" and cause in text
    assert math.isnan(worker.stored().report("h").view.score)
    worker.restart(defaults=TABLE)
    pass_time(worker, 1)
    assert worker.stored().problem("g", worker.now) is None
    assert worker.stored().names == ["g"]


def test_a_view_that_cannot_be_made_costs_no_alarm(monkeypatch, caplog):
    monkeypatch.setattr(Monitor, "view", lambda _: 1 / 0)
    worker = running(feed("g", 450))
    assert worker.alarms() == expected(feed("g", 450), worker.settings)
    assert "view cannot be made" in caplog.text
