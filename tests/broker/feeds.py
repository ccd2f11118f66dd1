"""Seeded feeds with changes in them, and the alarm events that a lone monitor finds there."""

import json
import zlib
from functools import lru_cache

import numpy as np

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.monitor import Monitor

START = 1_767_607_200
TABLE = {"step": "1s", "warmup": 200, "lateness": "3s", "idle_timeout": "1d"}
"""A graph's settings under which the wall clock closes no step."""
FIRST_CHANGE, CHANGE_EVERY, CHANGE_LASTS = 400, 400, 100


def feed(graph, stop, start=0, nodes="abcd"):
    """Return the (key, value) records of some steps. From step 400 on, every 400 steps, one node is high for 100."""
    records = []
    for step in range(start, stop):
        number, age = divmod(step - FIRST_CHANGE, CHANGE_EVERY)
        high = number % len(nodes) if number >= 0 and age < CHANGE_LASTS else None
        for index, node in enumerate(nodes):
            value = round(_noise(graph, node, step // 1000)[step % 1000] + 12 * (index == high), 3)
            records.append((graph, observation(graph, node, step, value)))
    return records


@lru_cache(256)
def _noise(graph, node, thousand):
    return np.random.default_rng([zlib.crc32(f"{graph}{node}".encode()), thousand]).normal(size=1000).tolist()


def observation(graph, node, step, value):
    return json.dumps({"graph": graph, "node": node, "time": START + step, "value": value}).encode()


def expected(records, settings):
    """Return the events that records give without Kafka, graph by graph. They always include an incident.

    `START` is long ago, so a worker marks them all as backfill.
    """
    graphs = Decoder().decode([value for _, value, *_ in records]).graphs
    outputs = [Monitor(name, settings.graph(name)).observe(graphs[name]) for name in sorted(graphs)]
    events = [json.loads(event.to_json()) | {"backfill": True} for output in outputs for event in output.events]
    assert any(event["kind"] == "raised" for event in events)
    return events
