"""What the group's consumer asks of its Kafka client."""

from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from okgd.pipeline.kafka import clients
from okgd.pipeline.kafka.worker.group_consumer import GroupConsumer
from okgd.pipeline.settings import KafkaSettings


@pytest.fixture
def client_class(monkeypatch):
    made = Mock(**{"return_value.poll.return_value": None})
    monkeypatch.setattr(clients, "Consumer", made)
    return made


def join(properties):
    return GroupConsumer(clients.ClientFactory(KafkaSettings(properties)), "readings", "worker", lambda *_: None)


@pytest.mark.parametrize(
    ("own", "least", "wait"),
    [
        ({}, 500_000, 50),
        ({"fetch.min.bytes": 1}, "1", 250),
        ({"fetch.wait.max.ms": 500}, None, "500"),
        ({"max.partition.fetch.bytes": 100_000}, None, 250),
    ],
)
def test_fetches_are_batched_unless_the_operator_has_fetch_settings(own, least, wait, client_class):
    join(own)
    [properties] = client_class.call_args.args
    assert (properties.get("fetch.min.bytes"), properties["fetch.wait.max.ms"]) == (least, wait)


def test_idle_fetchers_are_woken_once_and_a_failure_to_do_so_is_harmless(client_class):
    consumer, client = join({}), client_class.return_value
    client.offsets_for_times.side_effect = KafkaException(KafkaError(KafkaError._TIMED_OUT))
    client.subscribe.call_args.kwargs["on_assign"](client, [TopicPartition("readings", n) for n in range(3)])
    for positions in {}, {0: 5, 1: 7}, {0: 5, 1: 7}, {0: 5, 1: 7, 2: 0}:
        assert not consumer.poll(positions, 0, 1, 1.0).errors
    [call] = client.offsets_for_times.call_args_list
    assert sorted(each.partition for each in call.args[0]) == [0, 1]
