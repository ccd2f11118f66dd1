"""Sends an operator's request to the worker that owns a graph, and waits for the answer on the state topic."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition, murmur2

from okgd.pipeline.events import Request
from okgd.pipeline.kafka.clients import REQUEST_TIMEOUT, ClientFactory
from okgd.pipeline.kafka.headers import FORGET, GROUP
from okgd.pipeline.kafka.sender import Sender
from okgd.pipeline.kafka.view_records import ANSWER_KEY, Answer
from okgd.pipeline.settings import Settings

_POLL_SECONDS = 0.2


def send_request(settings: Settings, request: Request, *, forget: bool = False) -> None:
    """Store a request among its graph's observations, for this group only. `forget` also deletes the graph's state."""
    clients = ClientFactory(settings.kafka)
    sender = Sender(clients, settings.topics.observations)
    sender.send(request.graph, request.to_json(), headers=[(GROUP, clients.group)] + [(FORGET, "true")] * forget)
    sender.flush()


class AnswerReader:
    """Reads the committed answers that are written from now on to one graph's partition."""

    def __init__(self, clients: ClientFactory, consumer: Consumer) -> None:
        self._clients, self._consumer = clients, consumer

    def wait_for(self, request: Request, seconds: float) -> Answer | None:
        """Return the answer to a request, or None if there is none in time."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if (message := self._consumer.poll(_POLL_SECONDS)) is None:
                continue
            if error := message.error():
                self._clients.raise_if_permanent(error)
            elif message.key() == ANSWER_KEY and (answer := _decode(message.value())) and answer.request == request.id:
                return answer
        return None


@contextmanager
def answer_reader(settings: Settings, graph: str) -> Iterator[AnswerReader]:
    """Start reading answers. Do so before sending the request, so that a failure here leaves nothing behind."""
    clients, topic = ClientFactory(settings.kafka), settings.topics.state
    home = TopicPartition(topic, murmur2(graph.encode(), len(clients.partitions(clients.admin(), topic))))
    with clients.translating_errors(f"read {topic}"), closing(clients.reader(topic)) as consumer:
        if (offsets := consumer.get_watermark_offsets(home, REQUEST_TIMEOUT)) is None:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "no answer"))
        consumer.assign([TopicPartition(topic, home.partition, offsets[1])])
        yield AnswerReader(clients, consumer)


def _decode(value: bytes | None) -> Answer | None:
    try:
        return msgspec.json.decode(value or b"", type=Answer)
    except msgspec.DecodeError:
        return None
