"""Reads the state topic once, for a command."""

from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition, murmur2

from okgd.pipeline.kafka.clients import REQUEST_TIMEOUT, ClientFactory
from okgd.pipeline.kafka.stored_graphs import StoredGraphs
from okgd.pipeline.settings import Settings


def read_stored_graphs(settings: Settings, near: str | None = None) -> StoredGraphs:
    """Return all graphs, or those on the same partition as the one that `near` names."""
    clients, topic, graphs = ClientFactory(settings.kafka), settings.topics.state, StoredGraphs()
    partitions = clients.partitions(clients.admin(), topic)
    unfinished = set(partitions) if near is None else {murmur2(near.encode(), len(partitions))}
    with clients.translating_errors(f"read {topic}"), closing(clients.reader(topic)) as reader:
        reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unfinished])
        while unfinished:
            if (message := reader.poll(REQUEST_TIMEOUT)) is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "no answer"))
            if not (error := message.error()):
                graphs.take(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                unfinished.discard(message.partition() or 0)
            else:
                raise KafkaException(error)
    return graphs
