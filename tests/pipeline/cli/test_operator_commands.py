"""`okgd status`, `mute`, `unmute`, `accept`, `rebaseline` and `publish`, in this process against a real broker."""

import json
import shlex
import time
from datetime import UTC, datetime

import pytest

from devtools.deployment import wait_until
from devtools.local_kafka import free_port
from okgd.pipeline.cli import main
from okgd.pipeline.files import read_graph
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.fleet_reader import FleetReader
from okgd.pipeline.settings import KafkaSettings, TopicSettings
from okgd.pipeline.ui.fleet import Fleet
from tests.broker.feeds import START, TABLE, feed
from tests.pipeline.kafka.conftest import ThreadedDeployment

RULES = [{"match": "a", "severity": "critical"}, {"match": "pump-*", "direction": "up"}]


@pytest.fixture(scope="module")
def watched(broker, tmp_path_factory):
    """A deployment with a worker. Each test has graphs of its own."""
    with (
        ThreadedDeployment(broker, tmp_path_factory.mktemp("watched"), defaults=TABLE | {"rules": RULES}) as deployment,
        deployment.worker(),
    ):
        yield deployment


@pytest.fixture
def okgd(monkeypatch, capsys, tmp_path):
    """Runs a command, checks its exit code, and gives its output, or else its error."""
    monkeypatch.chdir(tmp_path)

    def okgd(deployment, line, code=0):
        monkeypatch.setattr("sys.argv", ["okgd", *shlex.split(line), "--config", str(deployment.config)])
        with pytest.raises(SystemExit) as exited:
            main()
        result = capsys.readouterr()
        assert exited.value.code == code, result.out + result.err
        return result.err if code else result.out

    return okgd


def iso(step):
    return datetime.fromtimestamp(START + step, UTC).isoformat().replace("+00:00", "Z")


def status(okgd, deployment, graph):
    return json.loads(okgd(deployment, f"status {graph} --json"))


def feed_until(okgd, deployment, graph, end, records=None):
    """Send a feed, and return the graph's status once it shows all of that."""
    deployment.send(records or feed(graph, end))
    deployment.settle()
    return wait_until(lambda: (found := status(okgd, deployment, graph)).get("time") == iso(end - 1) and found)


def test_an_incident_is_shown_muted_unmuted_accepted_and_the_acceptance_undone(watched, okgd):
    incident = feed_until(okgd, watched, "plant", 450)["incident"]
    assert (incident["severity"], incident["nodes"][0]["node"]) == ("critical", "a")
    assert "Muted 'b', 'c'" in okgd(watched, f"mute plant --for 2h --node b --node c --from {iso(600)}")
    assert status(okgd, watched, "plant")["mutes"] == [{"start": iso(600), "end": iso(7800), "nodes": ["b", "c"]}]
    shown = okgd(watched, "status")
    assert f"{incident['id']}, critical" in shown and "'b', 'c' from" in shown and "'pump-*' matches nothing" in shown
    assert "no node or node[field] matches 'e'" in okgd(watched, "mute plant --for 2h --node e", 2)
    assert "Ended 1 mute" in okgd(watched, f"unmute plant --from {iso(500)}")
    assert incident["id"] in okgd(watched, "accept plant")
    after = status(okgd, watched, "plant")
    assert (after["incident"], after["mutes"], after["accepted"][0]["incident"]) == (None, [], incident["id"])
    assert "knows no incident" in okgd(watched, "accept plant 123abc", 2)
    okgd(watched, f"accept plant {incident['id']} --undo")
    assert status(okgd, watched, "plant")["accepted"] == []
    assert "step 40" in (printed := okgd(watched, "alarms --no-follow --graph plant"))
    assert "(critical, backfill)" in printed and f"incident {incident['id']}" in printed


@pytest.mark.parametrize("command", ["rebaseline", "mute --for 1h", "unmute", "accept", "status"])
def test_a_misspelt_graph_exits_2_with_the_nearest_name_though_defaults_allow_any(watched, okgd, command):
    watched.send(feed("boiler-house", 1))
    watched.settle()
    assert "did you mean 'boiler-house'?" in okgd(watched, f"{command} boilerhouse", 2)
    assert not any(b"boilerhouse" in record.value() for record in watched.read(watched.topics.observations))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mute g --for soon", "--for: 'soon' is not a duration"),
        ("mute g --for 0s", "--for must be above 0"),
        ("mute g --for 500y", "before the year 2120"),
        ("mute g --for 1h --from tonight", "--from 'tonight' is not a time"),
        ("mute g --for 1h --node ''", "--node must have"),
        ("unmute g --timeout 5", "--timeout: '5' is not a duration"),
        ("accept g ''", "INCIDENT must be"),
        ("rebaseline '\x1b[2J'", "GRAPH must have"),
    ],
)
def test_a_bad_flag_is_named(watched, okgd, line, cause):
    assert cause in okgd(watched, line, 2)


def test_the_learned_edges_are_written_as_a_graph_file(watched, okgd, tmp_path):
    def alike(graph, names):
        readings = (json.loads(value) for _, value in feed(graph, 300, nodes="ab"))
        for shared, own in zip(readings, readings, strict=True):
            values = dict(zip(names, [shared["value"], shared["value"] + own["value"] / 9], strict=True))
            yield graph, json.dumps({"graph": graph, "time": own["time"], "values": values})

    for graph, names, file in ("plain", ['x, "1"', "7"], "edges.csv"), ("odd", ["=1+1", "y"], "edges.json"):
        [edge] = feed_until(okgd, watched, graph, 300, alike(graph, names))["edges"]
        assert "1, learned" in okgd(watched, f"status {graph} --edges-out {file}")
        assert read_graph(tmp_path / file) == [(*sorted(names), edge[2])]
    assert "ends in .json" in okgd(watched, "status odd --edges-out odd.csv", 2)
    assert "name it" in okgd(watched, "status --edges-out all.csv", 2)


def test_history_for_a_graph_that_is_live_is_refused_until_the_graph_has_forgotten(watched, okgd, tmp_path):
    rows = (f"{iso(step)},{step % 7},{step % 5}\n" for step in range(-5000, -4700))
    (tmp_path / "history.csv").write_text("time,a,b\n" + "".join(rows))
    feed_until(okgd, watched, "live", 300)
    refusal = okgd(watched, "publish history.csv --graph live", 2)
    assert "rejected as late" in refusal and "`okgd rebaseline live --forget`" in refusal
    assert "discarded" in okgd(watched, "rebaseline live --forget")
    assert okgd(watched, "publish history.csv --graph live").startswith("Sent 600 observations")
    watched.settle()
    wait_until(lambda: status(okgd, watched, "live").get("warmup_progress") == 1)
    assert watched.dead_letters() == []


def test_a_short_overlap_or_force_is_sent_but_not_history_for_a_graph_whose_steps_are_all_open(broker, okgd, tmp_path):
    def publish(first, end, flags="", code=0):
        (tmp_path / "data.csv").write_text(
            "time,a\n" + "".join(f"{iso(step)},{step % 7}\n" for step in range(first, end))
        )
        return okgd(deployment, f"publish data.csv {flags}", code)

    with ThreadedDeployment(broker, tmp_path, graphs={"g": TABLE | {"lateness": "2h"}}) as deployment:
        deployment.work_off(feed("g", 150))
        assert status(okgd, deployment, "g")["time"] is None
        assert "rejected as late" in publish(-100, 20, code=2)
        assert publish(-10, 20).startswith("Sent 30 ") and publish(-100, 20, "--force").startswith("Sent 120 ")


def test_without_a_worker_a_request_fails_says_what_becomes_of_it_and_does_so(broker, okgd, tmp_path):
    with ThreadedDeployment(broker, tmp_path, graphs={"g": TABLE}) as deployment:
        deployment.work_off(feed("g", 300))
        assert okgd(deployment, "status").startswith("g: unwatched, 4 nodes")
        failure = okgd(deployment, f"mute g --for 1h --from {iso(350)} --timeout 300ms", 1)
        assert "takes effect when a worker reads it, unless `okgd unmute` follows it" in failure
        assert "did not wait" in okgd(deployment, "rebaseline g --timeout 0")
        deployment.work_off()
        assert [mute["start"] for mute in status(okgd, deployment, "g")["mutes"]] == [iso(350)]


def test_the_fleet_reader_waits_for_its_topics_and_follows_a_graph_from_its_start_to_its_deletion(
    broker, okgd, tmp_path
):
    def follow(condition):
        return wait_until(lambda: reader.poll(0.05) or condition(), pause=0)

    fleet = Fleet()
    with (
        ThreadedDeployment(broker, tmp_path, defaults=TABLE) as deployment,
        FleetReader(clients := ClientFactory(deployment.settings.kafka), deployment.topics, fleet) as reader,
    ):
        assert "start a worker" in follow(lambda: fleet.problem) and not fleet.is_loaded
        with deployment.worker():
            deployment.send(feed("kept", 450) + feed("retired", 450))
            follow(
                lambda: (
                    [bool(each.incidents and each.view and each.view.incident) for each in fleet.graphs()] == [True] * 2
                )
            )
            kept = fleet.graph("kept")
            assert (fleet.problem, fleet.is_loaded, kept.problem, kept.is_backfill) == (None, True, None, True)
            assert fleet.chart("kept", kept.view.incident).series[0].node == "a"
            assert time.time() - 600 < kept.written_at <= time.time()
            okgd(deployment, "rebaseline retired --forget")
            follow(lambda: not fleet.graph("retired"))
        assert "No worker" in follow(lambda: fleet.graph("kept").problem)
        with FleetReader(clients, deployment.topics, later := Fleet()) as reader:
            follow(lambda: later.is_loaded)
        assert [(each.name, each.incidents) for each in later.graphs()] == [("kept", fleet.graph("kept").incidents)]


def test_the_fleet_reader_reports_a_broker_that_is_down_and_does_not_fail():
    clients = ClientFactory(KafkaSettings.model_validate({"bootstrap.servers": f"127.0.0.1:{free_port()}"}))
    with FleetReader(clients, TopicSettings(), fleet := Fleet()) as reader:
        reader.poll(0)
    assert "check that the brokers run" in fleet.problem and not fleet.is_loaded
