"""Rewinds, expired offsets, other groups on the same topic, and starts with other settings."""

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition, murmur2

from devtools.deployment import wait_until
from okgd.pipeline.events import Rebaseline
from okgd.pipeline.kafka.headers import FORGET, FORWARDED, GROUP, TIMESTAMP
from okgd.pipeline.kafka.requesting import send_request
from okgd.pipeline.kafka.worker.offsets import PartitionCommit
from tests.broker.feeds import TABLE, expected, feed
from tests.pipeline.kafka.conftest import ThreadedDeployment
from tests.pipeline.kafka.worker.in_memory import InMemoryWorker, graph_keys

REQUEST = ("g", Rebaseline(graph="g").to_json())


def away(records, partitions):
    return [(*record, (murmur2(b"g", partitions) + 1) % partitions) for record in records]


def forward_as_released(worker, source, offsets):
    for offset in offsets:
        marks = [(FORWARDED, f"observations/{source}/{offset}"), (TIMESTAMP, "1000")]
        worker.send([("g", worker.logs[source][offset].value())], marks)


@pytest.mark.parametrize("offset", [0, 700, -1])
def test_offsets_that_go_back_or_expire_repeat_nothing(offset, caplog):
    worker = InMemoryWorker()
    worker.send([*feed("old", 480), ("old", b"{broken")])
    worker.send([("old", Rebaseline(graph="old").to_json())], [(FORGET, b"true")])
    worker.send(away([*feed("g", 480), REQUEST, *feed("g", 600, 480)], 3))
    worker.settle()
    before = worker.alarms(), worker.dead_letters(), list(map(len, worker.logs))
    worker.committed = [PartitionCommit(min(offset, len(log))) for log in worker.logs]
    worker.restart()
    worker.settle()
    assert (worker.alarms(), worker.dead_letters(), list(map(len, worker.logs))) == before
    assert "moved back or has expired" in caplog.text


@pytest.mark.parametrize("accident", ["rewound", "deleted"])
def test_a_group_that_is_rewound_or_deleted_goes_on_where_it_was(deployment, accident):
    records = [*feed("g", 480), REQUEST, *feed("g", 520, 480)]
    deployment.work_off(away(records, 4))
    start = [TopicPartition(deployment.topics.observations, number, 0) for number in range(4)]

    def happens():
        if accident == "deleted":
            return not deployment.admin.delete_consumer_groups([deployment.name])[deployment.name].exception()
        asked = deployment.admin.alter_consumer_group_offsets([ConsumerGroupTopicPartitions(deployment.name, start)])
        return not asked[deployment.name].exception() and deployment.lag() > 0

    wait_until(happens, pause=0.5)
    deployment.work_off()
    assert deployment.alarms() == expected(records, deployment.settings)
    assert len(deployment.read(deployment.topics.observations)) == 2 * len(records)


def test_a_second_deployment_on_the_topic_and_its_requests_leave_the_first_alone(deployment, tmp_path):
    deployment.work_off(away(feed("g", 480), 4))
    shared = {"observations": deployment.topics.observations}
    with ThreadedDeployment(deployment.address, tmp_path, defaults=TABLE, topics=shared) as staging:
        staging.work_off()
        assert staging.alarms() == deployment.alarms()
        send_request(staging.settings, Rebaseline(graph="g"), forget=True)
        assert not staging.work_off().graphs
    deployment.work_off(away(feed("g", 900, 480), 4))
    assert deployment.alarms() == expected(feed("g", 900), deployment.settings)
    assert deployment.dead_letters() == []


def test_forwards_of_the_released_version_work_and_count_once_beside_this_ones():
    worker, records = InMemoryWorker(), [*feed("g", 480), REQUEST, *feed("g", 900, 480)]
    source = (worker.home("g") + 1) % 3
    worker.send(away(records, 3), timestamp=1000)
    forward_as_released(worker, source, range(2400))
    worker.poll(worker.home("g"))
    worker.now += 400
    worker.commit()
    worker.restart()
    worker.settle()
    forward_as_released(worker, source, range(2400))
    worker.settle()
    assert (worker.alarms(), worker.dead_letters()) == (expected(records, worker.settings), [])


def test_forwards_of_the_released_version_are_enough_by_themselves():
    worker = InMemoryWorker()
    for offset, record in enumerate(feed("g", 600)):
        worker.send([record], [(FORWARDED, f"observations/{(worker.home('g') + 1) % 3}/{offset}"), (TIMESTAMP, "")])
    worker.settle()
    assert worker.alarms() == expected(feed("g", 600), worker.settings)


def test_a_copied_header_with_a_far_offset_hides_no_later_record():
    worker = InMemoryWorker()
    worker.send(feed("g", 1)[:1], [(FORWARDED, f"observations/{(worker.home('g') + 1) % 3}/999999"), (TIMESTAMP, "5")])
    worker.send(away(feed("g", 600)[1:], 3), timestamp=1000)
    worker.settle()
    assert worker.alarms() == expected(feed("g", 600), worker.settings)


def test_a_request_to_forget_is_obeyed_from_any_partition_and_only_by_its_group():
    worker = InMemoryWorker()
    worker.send(feed("g", 50))
    worker.send(away([REQUEST], 3), [(FORGET, b"true"), (GROUP, b"staging")])
    worker.settle()
    assert b"g" in worker.state[worker.home("g")]
    worker.send(away([REQUEST], 3), [(FORGET, b"true"), (GROUP, b"okgd")])
    worker.settle()
    assert graph_keys(worker.state[worker.home("g")]) == []


@pytest.mark.parametrize("wrong", [{"step": "10s"}, {"profile": "paper"}])
def test_a_start_with_other_settings_discards_nothing_before_a_record_comes(wrong):
    worker = InMemoryWorker()
    worker.send(feed("g", 450))
    worker.settle()
    worker.send(feed("g", 460, 450))
    worker.settle()
    worker.restart(defaults=TABLE | {"idle_timeout": "1s"} | wrong)
    worker.settle()
    for _ in range(3):
        worker.check_lag(seconds=1000)
        worker.tasks[worker.home("g")].save_for_handover()
        worker.commit()
    worker.restart(defaults=TABLE)
    worker.send(feed("g", 900, 460))
    worker.settle()
    assert worker.alarms() == expected(feed("g", 900), worker.settings)


def test_the_state_of_a_graph_that_has_left_the_settings_can_be_deleted(broker, tmp_path):
    with ThreadedDeployment(broker, tmp_path, graphs={"retired": TABLE}) as before:
        before.work_off(feed("retired", 50))
    same = {"kafka": {"group.id": before.name}, "topics": before.topics.model_dump(exclude_none=True)}
    with ThreadedDeployment(broker, tmp_path, graphs={"kept": TABLE}, **same) as after:
        after.name = before.name
        assert after.run("rebaseline", "retierd", "--forget").returncode == 2
        with after.worker():
            assert after.run("rebaseline", "retired", "--forget").returncode == 0
        latest = {record.key(): record.value() for record in after.read(after.topics.state)}
        assert [key for key, value in latest.items() if value and key.startswith(b"retired")] == []
        assert after.dead_letters() == []
