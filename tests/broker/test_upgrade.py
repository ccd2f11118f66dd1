"""An upgrade from the released version, and a rollback to it. Its source comes from the repository's history."""

import os

import pytest
from confluent_kafka import murmur2

from devtools.deployment import Deployment, wait_until
from devtools.released import released_source
from tests.broker.feeds import TABLE, feed
from tests.tools import tool

GRAPHS = [next(name for name in "abcdefghijklmnop" if murmur2(name.encode(), 4) == home) for home in range(4)]


@pytest.fixture
def released():
    tool("git")
    try:
        return released_source()
    except LookupError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def _states(worker):
    return [sample.labels["state"] for sample in worker.samples("okgd_graph_state") if sample.value]


def test_open_incidents_and_forwards_carry_over_an_upgrade_and_a_rollback(broker, tmp_path, released):
    def send(stop, start):
        """Every graph's records come on the partition after its home, so each version forwards to the other."""
        for home, graph in enumerate(GRAPHS):
            deployment.send((*record, (home + 1) % 4) for record in feed(graph, stop, start))
        deployment.settle(180)

    with Deployment(broker, tmp_path, defaults=TABLE) as deployment:
        deployment.create_topics()
        old = deployment.start_worker(source=released)
        wait_until(old.is_ready, 600, pause=0.5)
        assert not old.samples("okgd_lost_offsets_total"), "this is not the released version"
        send(450, 0)
        mute = deployment.run("mute", GRAPHS[0], "--for", "1h", "--timeout", "1s")
        assert mute.returncode == 1 and "Version 0.1.0 answers nothing" in mute.stderr
        before = deployment.alarms()
        incidents = {event["graph"]: event["incident"] for event in before}
        assert sorted(incidents) == sorted(GRAPHS)
        new = deployment.start_worker()
        wait_until(lambda: old.total("okgd_incident_open") == new.total("okgd_incident_open") == 2, 180, pause=0.3)
        send(470, 450)
        old.stop()
        wait_until(lambda: new.total("okgd_incident_open") == 4, pause=0.3)
        send(600, 470)
        new.stop()
        old = deployment.start_worker(source=released)
        send(880, 600)
        wait_until(lambda: _states(old) == ["failed"] * 4, pause=0.3)
        old.stop()
        new = deployment.start_worker()
        wait_until(lambda: new.total("okgd_incident_open") == 4, pause=0.3)
        send(890, 880)
        alarms = deployment.alarms()
        assert [reason for reason, _ in deployment.dead_letters()] == ["no_value"]  # the request to mute
    assert len({event["id"] for event in alarms}) == len(alarms)
    for graph, incident in incidents.items():
        turns = [event for event in alarms if event["graph"] == graph and event["kind"] != "updated"]
        assert [event["kind"] for event in turns if event["incident"] == incident] in (
            ["raised", "resolved"],
            ["raised", "rebaselined"],
        )
        assert any(event["kind"] == "raised" and event["step"] >= 800 for event in turns)
