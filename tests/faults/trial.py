"""A feed that flows while something goes wrong, and the comparison of its outcome with an undisturbed run's."""

import json
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from confluent_kafka import murmur2

from devtools.deployment import Deployment
from okgd.pipeline.events import AcceptRequest, MuteRequest, Rebaseline
from tests.broker.feeds import START, TABLE, feed, observation
from tests.pipeline.kafka.conftest import ThreadedDeployment

PARTITIONS = 4
_GRAPHS = [f"plant-{number}" for number in range(8)]
_MANY_NODES = [f"n{number}" for number in range(120)]  # so that a snapshot takes more than one commit
_REQUEST_EVERY = 1250  # steps, so that some requests fall into an incident
_STEPS_A_BURST, _PAUSE = 5, 0.05
_CALM_RECORDS = 1_000_000  # at a time, so that a long run's backlog fits the reorder buffer
_TABLES = {
    "kafka": {"session.timeout.ms": 6000, "transaction.timeout.ms": 10_000},
    "topics": {"partitions": PARTITIONS},
    "defaults": TABLE | {"lateness": "10s"},
}


class Outcome(NamedTuple):
    """`aborted` counts the alarm events that were written and then taken back: the faults that fell in a commit."""

    records: int
    alarms: int
    aborted: int
    lost: int
    doubled: int
    same_order: bool
    same_dead_letters: bool

    @property
    def is_sound(self):
        return self.alarms > 0 and not self.lost and not self.doubled and self.same_order and self.same_dead_letters


def trial(address, folder, disturb, pause=_PAUSE):
    """Call `disturb(deployment)` under load, let the workers that it leaves finish, and do it all again in peace.

    A `disturb` that sends records of its own returns a function that sends them to the second deployment.
    """
    records, stop = [], threading.Event()
    with Deployment(address, folder, **_TABLES) as deployment, ThreadPoolExecutor(1) as pool:
        deployment.create_topics()
        feeding = pool.submit(_flow, deployment, records, stop, pause)
        try:
            send_again = disturb(deployment)
        finally:
            stop.set()
            feeding.result()
        deployment.settle(180)
        alarms, letters = deployment.alarms(), deployment.dead_letters()
        aborted = len(deployment.read(deployment.topics.alarms, "read_uncommitted")) - len(alarms)
    with ThreadedDeployment(address, folder, **_TABLES) as calm:
        calm.create_topics()
        if send_again:
            send_again(calm)
        with calm.worker():
            for start in range(0, len(records), _CALM_RECORDS):
                calm.send(records[start : start + _CALM_RECORDS])
                calm.settle(180)
        wanted, wanted_letters = calm.alarms(), calm.dead_letters()
    got, due = Counter(map(str, alarms)), Counter(map(str, wanted))
    same_letters = Counter(letters) == Counter(wanted_letters)
    lost, doubled = (due - got).total(), (got - due).total()
    for name, events, rejected in ("disturbed", alarms, letters), ("calm", wanted, wanted_letters):
        lines = [*map(json.dumps, events), *sorted(map(repr, rejected))]
        (folder / f"{deployment.name}-{name}.txt").write_text("\n".join(lines))
    return Outcome(len(records), len(wanted), aborted, lost, doubled, alarms == wanted, same_letters)


def _flow(deployment, records, stop, pause):
    step = 0
    while not stop.wait(pause):
        deployment.send(burst := _burst(step))
        records += burst
        step += _STEPS_A_BURST


def _burst(step):
    """The next records. Graph 0 comes on a wrong partition, 1 on all, 2 has bad records, and 3 is large.

    Graphs 0 and 3 are also asked to rebaseline, and graph 4 to accept and to mute.
    """
    records = []
    for number, graph in enumerate(_GRAPHS):
        lead = 45 * number  # so that the graphs change at different moments
        steps = range(step + lead if step else 0, step + lead + _STEPS_A_BURST)
        part = [_batch(graph, each) for each in steps] if number == 3 else feed(graph, steps.stop, steps.start)
        if number in (0, 3) and steps.stop % _REQUEST_EVERY == 450:
            part.append((graph, Rebaseline(graph=graph).to_json()))
        if number == 4 and steps.stop % _REQUEST_EVERY == 450:
            part.append((graph, AcceptRequest(graph=graph, id=f"accept-{step}").to_json()))
            start = START + steps.stop + 300
            part.append((graph, MuteRequest(graph=graph, id=f"mute-{step}", start=start, end=start + 90).to_json()))
        if number == 0:
            part = [(*record, (murmur2(graph.encode(), PARTITIONS) + 1) % PARTITIONS) for record in part]
        elif number == 1:
            part = [(None, value, index % PARTITIONS) for index, (_, value) in enumerate(part)]
        elif number == 2 and step % 100 == 95:
            part += [(graph, b'{"broken": %d' % step), (graph, observation(graph, "a", step - 50, 0.0))]
        records += part
    return records


def _batch(graph, step):
    """One record with a step of the large graph."""
    readings = (json.loads(value) for _, value in feed(graph, step + 1, step, _MANY_NODES))
    values = {each["node"]: each["value"] for each in readings}
    return graph, json.dumps({"graph": graph, "time": START + step, "values": values}).encode()
