import json
import threading
import time
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from devtools.deployment import wait_until
from okgd.pipeline.errors import OkgdError
from okgd.pipeline.events import Rebaseline
from okgd.pipeline.kafka.requesting import send_request
from okgd.pipeline.kafka.worker import progress, recovery
from okgd.pipeline.monitor import Monitor
from tests.broker.feeds import START, TABLE, expected, feed, observation
from tests.pipeline.kafka.conftest import ThreadedDeployment


def owner_of(graph, workers):
    return [name for name, metrics in workers.items() if graph in metrics.graphs]


def test_a_restart_in_an_incident_goes_on_without_a_warm_up(deployment):
    deployment.work_off(feed("g", 470))
    assert deployment.alarms()[-1]["kind"] in ("raised", "updated")
    assert deployment.work_off().graphs["g"].incident == deployment.alarms()[-1]["incident"]
    deployment.work_off(feed("g", 1000, 470))
    assert deployment.alarms() == expected(feed("g", 1000), deployment.settings)


@pytest.mark.parametrize("backlog", [True, False])
def test_one_owner_sees_all_of_a_graph_sent_with_every_hash_and_none(deployment, backlog):
    deployment.create_topics()
    hashes = ["consistent_random", "murmur2_random", "fnv1a_random", "random"]
    settings = {"bootstrap.servers": deployment.address, "sticky.partitioning.linger.ms": 0}
    producers = [Producer(settings | {"partitioner": name}) for name in hashes]
    records = feed("plant-b", 1000) + feed("plant-c", 1000)
    for producer in producers:
        producer.list_topics(deployment.topics.observations)
    with ExitStack() as stack:
        workers = {} if backlog else {name: stack.enter_context(deployment.worker(name)) for name in ("one", "two")}
        for index, (key, value) in enumerate(records):
            producers[index % 4].produce(deployment.topics.observations, value, key if index % 4 < 3 else None)
        assert sum(producer.flush(30) for producer in producers) == 0
        workers = workers or {name: stack.enter_context(deployment.worker(name)) for name in ("one", "two")}
        deployment.settle()
        assert len(owner_of("plant-b", workers)) == len(owner_of("plant-c", workers)) == 1
    assert sum(metrics.forwarded for metrics in workers.values()) > 2000
    assert deployment.dead_letters() == []
    assert deployment.alarms() == expected(records, deployment.settings)


def test_a_forwarded_record_keeps_its_key_and_its_timestamp(deployment):
    deployment.configure(defaults={"idle_timeout": "100ms", "silent_after": 10**6})
    deployment.create_topics()
    for partition in range(4):
        line = f"m,node=n{partition} x=1"
        deployment.producer.produce(deployment.topics.observations, line, "g", partition, timestamp=START * 1000)
    with deployment.worker() as metrics:
        status = wait_until(lambda: (status := metrics.graphs.get("g")) and status.time and status)
    assert (status.time, len(status.nodes), metrics.forwarded) == (START, 4, 3)


def test_dead_letters_have_reason_origin_and_original_bytes(deployment):
    early = [b'{"fields":{},"name":"m","tags":{"graph":"g","host":"a"},"timestamp":1}', None, b"\xff\xfe"]
    bad = [*early, observation("g", "a", 90_000, 1.0), observation("g", "a", 5, 1.0), b"{" * 1_040_000]
    deployment.work_off([*feed("g", 100), *(("g", value) for value in bad[:4])])
    deployment.work_off([*feed("g", 300, 100), *(("g", value) for value in bad[4:])])
    originals = {
        f"{m.topic()}/{m.partition()}/{m.offset()}": m.value() for m in deployment.read(deployment.topics.observations)
    }
    reasons = {}
    for letter in deployment.read(deployment.topics.dead_letters):
        headers = {name: value.decode() for name, value in letter.headers()}
        assert (letter.key(), letter.value()) == (b"g", originals[headers["okgd.origin"]])
        reasons[letter.value()] = headers["okgd.reason"]
    assert [reasons[value] for value in bad] == ["no_value", "empty", "not_utf8", "stray_time", "late", "malformed"]
    assert len(deployment.dead_letters()) == len(bad)


def test_a_graph_takes_its_series_to_its_new_owner(deployment):
    graphs = [f"plant-{number}" for number in range(8)]
    deployment.work_off([record for graph in graphs for record in feed(graph, 5)])
    with deployment.worker("one") as one:
        assert sorted(one.graphs) == graphs
        with deployment.worker("two") as two:
            wait_until(lambda: two.graphs and len(one.graphs) + len(two.graphs) == 8)
            assert sorted([*one.graphs, *two.graphs]) == graphs
            assert one.snapshot_bytes.keys() == one.graphs.keys()
        left = time.monotonic()
        wait_until(lambda: len(one.graphs) == 8)
        assert time.monotonic() - left < 8, "the group waited for a session to time out"


def test_a_rebalance_during_a_restore_leaves_nothing_paused(deployment, monkeypatch):
    graphs = [f"plant-{number}" for number in range(6)]
    deployment.work_off([record for graph in graphs for record in feed(graph, 450)])
    restoring, may_end, rebuild_task = [], [], recovery.rebuild_task

    def slowly(*given):
        restoring.append(True)
        wait_until(lambda: may_end)
        return rebuild_task(*given)

    monkeypatch.setattr(recovery, "rebuild_task", slowly)
    with deployment.worker("one", ready=False) as one:
        wait_until(lambda: restoring)
        assert one.why_not_ready() and not one.why_not_healthy()
        with deployment.worker("two", ready=False):
            wait_until(lambda: len(restoring) >= 3)
            may_end.append(True)
            deployment.send(record for graph in graphs for record in feed(graph, 900, 450))
            deployment.settle()
    assert deployment.alarms() == expected(
        [record for graph in graphs for record in feed(graph, 900)], deployment.settings
    )


@pytest.mark.parametrize("ending", ["aborted", "left open by its predecessor"])
def test_a_restore_ends_with_the_last_committed_state(deployment, ending):
    deployment.configure(topics={"partitions": 1})
    deployment.work_off(feed("g", 450))
    settings = {"transactional.id": f"{deployment.name}-one", "transaction.timeout.ms": 600_000}
    predecessor = Producer({"bootstrap.servers": deployment.address, "log_level": 0, **settings})
    predecessor.init_transactions(30)
    predecessor.begin_transaction()
    predecessor.produce(deployment.topics.state, b"never committed", b"g")
    predecessor.flush()
    if ending == "aborted":
        predecessor.abort_transaction()
    deployment.work_off(feed("g", 900, 450))
    assert deployment.alarms() == expected(feed("g", 900), deployment.settings)


def test_a_corrupt_snapshot_is_kept_until_a_rebaseline_is_asked_for(deployment):
    deployment.configure(topics={"partitions": 1})
    deployment.create_topics()
    deployment.send([("g", b"garbage")], deployment.topics.state)
    metrics = deployment.work_off(feed("g", 100) + feed("h", 600))
    assert (metrics.failed, set(metrics.graphs)) == ({"g"}, {"h"})
    assert [record.value() for record in deployment.read(deployment.topics.state) if record.key() == b"g"] == [
        b"garbage"
    ]
    send_request(deployment.settings, Rebaseline(graph="g"))
    assert not deployment.work_off(feed("g", 600, 100)).failed
    assert deployment.alarms() == expected(feed("g", 600, 100) + feed("h", 600), deployment.settings)


def test_records_that_expired_unread_are_reported_and_count_as_an_outage(deployment, caplog):
    deployment.configure(topics={"partitions": 1})
    deployment.work_off(feed("g", 300))
    deployment.send(feed("g", 1000, 300))
    for done in deployment.admin.delete_records([TopicPartition(deployment.topics.observations, 0, 4 * 700)]).values():
        done.result()
    with deployment.worker() as metrics:
        deployment.settle()
    assert metrics.lost_offsets == 1600
    assert "offsets 1200 to 2799" in caplog.text
    assert deployment.alarms() == expected(feed("g", 300) + feed("g", 1000, 700), deployment.settings)


def test_an_offset_that_an_operator_has_moved_on_is_obeyed(deployment):
    deployment.configure(topics={"partitions": 1})
    deployment.work_off(feed("g", 300))
    deployment.send(feed("g", 1000, 300))
    operator = deployment.consumer(**{"group.id": deployment.name})
    operator.commit(offsets=[TopicPartition(deployment.topics.observations, 0, 4 * 700)], asynchronous=False)
    operator.close()
    deployment.work_off()
    assert deployment.alarms() == expected(feed("g", 300) + feed("g", 1000, 700), deployment.settings)


def test_a_silent_graph_is_announced_once_and_an_idle_worker_commits_nothing(deployment):
    deployment.configure(defaults={"idle_timeout": "200ms", "silent_after": 1, "lateness": 0})
    deployment.create_topics()
    deployment.send(feed("g", 50))
    with deployment.worker() as metrics:
        (event,) = wait_until(deployment.alarms, pause=0.3)
        assert (event["kind"], len(event["nodes"])) == ("silent", 4)
        commits = json.dumps(metrics.commit_seconds.collect()[0].samples)
        time.sleep(1.5)
        assert json.dumps(metrics.commit_seconds.collect()[0].samples) == commits
    with deployment.worker():
        time.sleep(1.5)
    assert deployment.alarms() == [event]


def test_a_deleted_alarms_topic_is_named_and_no_event_is_lost_while_it_is_gone(deployment, caplog, monkeypatch):
    monkeypatch.setattr(progress, "_MIN_SECONDS", 0.0)
    deployment.configure(topics={"partitions": 1}, kafka={"transaction.timeout.ms": 3000})
    with deployment.worker() as metrics:
        deployment.admin.delete_topics([deployment.topics.alarms])[deployment.topics.alarms].result()
        deployment.send(feed("g", 450))
        wait_until(lambda: f"topic {deployment.topics.alarms} is missing" in caplog.text)
        assert "run `okgd topics`" in wait_until(metrics.why_not_healthy)
        assert metrics.why_not_ready()
        deployment.create_topics()
        deployment.settle()
        wait_until(lambda: metrics.why_not_ready() is None)
    assert deployment.alarms() == expected(feed("g", 450), deployment.settings)


def test_a_worker_whose_name_is_taken_ends_and_says_so(deployment):
    deployment.create_topics()
    deployment.configure(worker={"name": "twin"})
    first = deployment.start_worker()
    wait_until(first.is_ready)
    with deployment.worker("twin"):
        assert first.process.wait(60) == 1
    assert "own `name` under [worker]" in first.log


def test_a_worker_that_is_fenced_once_joins_again(deployment, caplog):
    deployment.configure(topics={"partitions": 1})
    member = {"group.id": deployment.name, "group.instance.id": "one"}
    with deployment.worker("one"):
        with closing(deployment.consumer(**member, **{"partition.assignment.strategy": "cooperative-sticky"})) as ghost:
            ghost.subscribe([deployment.topics.observations])
            wait_until(lambda: ghost.poll(0.05) is not None or "joining the group afresh" in caplog.text)
        deployment.send(feed("g", 480))
        deployment.settle()
    assert "joining the group afresh" in caplog.text
    assert deployment.alarms() == expected(feed("g", 480), deployment.settings)


def test_the_newer_group_protocol_works_too(secure_kafka, tmp_path):
    with ThreadedDeployment(
        secure_kafka.address, tmp_path, defaults=TABLE, kafka={"group.protocol": "consumer"}
    ) as deployment:
        deployment.work_off(feed("g", 600))
        assert deployment.alarms() == expected(feed("g", 600), deployment.settings)


def test_of_two_workers_with_one_name_one_ends_under_the_newer_protocol_too(secure_kafka, tmp_path):
    tables = {"defaults": TABLE, "kafka": {"group.protocol": "consumer"}, "worker": {"name": "twin"}}
    with ThreadedDeployment(secure_kafka.address, tmp_path, **tables) as deployment:
        deployment.create_topics()
        first = deployment.start_worker()
        wait_until(first.is_ready)
        with deployment.worker("twin"):
            deployment.send(records := [record for graph in "abcdefgh" for record in feed(graph, 480)])
            assert first.process.wait(90) == 1
            deployment.settle()
        assert "own `name` under [worker]" in first.log
        assert deployment.alarms() == expected(records, deployment.settings)


def test_added_partitions_are_noticed_at_once(deployment):
    with pytest.raises(OkgdError, match=r"has 6 partitions.*laid out for 4"), deployment.worker() as metrics:
        wait_until(lambda: metrics.lag)
        for done in deployment.admin.create_partitions([NewPartitions(deployment.topics.observations, 6)]).values():
            done.result()
        wait_until(lambda: not metrics.lag, 60)  # the client by itself would take five minutes


def test_a_job_that_outlasts_the_poll_deadline_holds_up_neither_the_poll_nor_a_neighbour(
    deployment, monkeypatch, caplog
):
    deployment.configure(topics={"partitions": 1}, kafka={"max.poll.interval.ms": 6000})
    deployment.work_off(feed("slow", 350) + feed("g", 350))
    entered, release, observe = [], threading.Event(), Monitor.observe
    events = expected(feed("g", 480), deployment.settings), expected(feed("slow", 480), deployment.settings)

    def slowly(monitor, *given):
        if monitor.name == "slow":
            entered.append(time.monotonic())
            release.wait()
        return observe(monitor, *given)

    monkeypatch.setattr(Monitor, "observe", slowly)
    with deployment.worker():
        try:
            deployment.send(feed("slow", 480, 350))
            time.sleep(max(0.0, wait_until(lambda: entered)[0] + 7 - time.monotonic()))
            deployment.send(feed("g", 480, 350))
            wait_until(lambda: deployment.alarms() == events[0], pause=0.3)
        finally:
            release.set()
        deployment.settle()
    assert deployment.alarms() == events[0] + events[1]
    assert "lost partitions" not in caplog.text
