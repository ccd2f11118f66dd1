"""Writes recordings and simulated observations to the observations topic, for the commands."""

import time
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import msgspec

from okgd.pipeline.events import utc_datetime
from okgd.pipeline.feeds.published_series import encode_observation
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.sender import Sender
from okgd.pipeline.kafka.topic_admin import create_missing
from okgd.pipeline.settings import Settings

ObservationStream = Iterable[tuple[Any, ...]]
"""The time in epoch nanoseconds, the node, the value and any `okgd_series` of each observation, in time order."""


def open_sender(settings: Settings) -> Sender:
    """Return a sender. A missing topic is created here, as the broker would give it the wrong partitions."""
    clients = ClientFactory(settings.kafka)
    create_missing(clients, clients.admin(), settings.topics, [settings.topics.observations])
    return Sender(clients, settings.topics.observations)


def publish(
    sender: Sender, graph: str, observations: ObservationStream, speed: float | None = None
) -> Iterator[tuple[int, int]]:
    """Send one record for each observation: at `speed` times real time, or without it as fast as possible.

    After each distinct time, yield that time and the bytes sent so far. Kafka has stored every record when the iterator
    ends.
    """
    size, origin = 0, None
    for instant, simultaneous in groupby(observations, itemgetter(0)):
        origin = origin or (instant, time.monotonic())
        if speed and (early := origin[1] + (instant - origin[0]) / 1e9 / speed - time.monotonic()) > 0:
            sender.check()
            time.sleep(min(early, 1e9))
        stamp = msgspec.to_builtins(utc_datetime(instant))
        for _, node, *parts in simultaneous:
            sender.send(graph, record := encode_observation(graph, node, stamp, *parts))
            size += len(record)
        yield instant, size
    sender.flush()
