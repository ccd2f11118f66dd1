"""kcat and Kafka's Java console clients, each with its own way of choosing a partition."""

import json
import os
import shutil
import subprocess

import pytest

from devtools.deployment import Deployment, wait_until
from devtools.kafka_jars import NoKafkaError, java
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.monitor import Monitor
from tests.pipeline.feeds import forms

# With 4 partitions, kcat's hash of this name is not the one that okgd and Java use.
KCAT_GRAPH, JAVA_GRAPH = "plant-c", "plant-b"


@pytest.fixture(scope="module")
def deployment(broker, tmp_path_factory):
    table = {"step": f"{forms.STEP}s", "warmup": forms.WARMUP, "idle_timeout": "1h"}
    with Deployment(
        broker, tmp_path_factory.mktemp("clients"), graphs={KCAT_GRAPH: table, JAVA_GRAPH: table}
    ) as deployment:
        deployment.create_topics()
        deployment.worker = deployment.start_worker()
        wait_until(deployment.worker.is_ready)
        yield deployment


def missing(why):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def run(*command, lines=()):
    given = b"".join(line + b"\n" for line in lines)
    done = subprocess.run(command, input=given, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


def records_and_events(deployment, graph, form):
    """A graph's records, which name it only by their key, and the events that they should give."""
    records = [one.replace(b",graph=g", b"").replace(b'"graph": "g", ', b"") for one in forms.records()[form]]
    observations = Decoder().decode(records, lambda _: graph.encode()).graphs[graph]
    events = Monitor(graph, deployment.settings.graph(graph)).observe(observations).events
    assert "raised" in {event.kind for event in events}
    return records, [json.loads(event.to_json()) | {"backfill": True} for event in events]


def await_events(deployment, graph, count):
    wait_until(lambda: sum(event["graph"] == graph for event in deployment.alarms()) >= count, pause=0.5)


def events_in(lines, graph):
    return [json.loads(line.partition("\t")[2]) for line in lines if line.startswith(f"{graph}\t")]


def test_kcat(deployment):
    if not shutil.which("kcat"):
        missing("kcat is not installed")
    records, expected = records_and_events(deployment, KCAT_GRAPH, "lines")
    kcat = ("kcat", "-q", "-b", deployment.address, "-t")
    run(*kcat, deployment.topics.observations, "-P", "-k", KCAT_GRAPH, lines=[b"oops", *records])
    await_events(deployment, KCAT_GRAPH, len(expected))
    assert events_in(run(*kcat, deployment.topics.alarms, "-C", "-e", "-f", "%k\t%s\n"), KCAT_GRAPH) == expected
    [letter] = run(*kcat, deployment.topics.dead_letters, "-C", "-e", "-f", "%h\t%s\n")
    assert "okgd.reason=malformed" in letter and letter.endswith("\toops")
    assert wait_until(lambda: deployment.worker.total("okgd_forwarded_records_total"))


def test_javas_console_producer_and_consumer(deployment):
    try:
        producer, consumer = (
            java(f"org.apache.kafka.tools.{name}") for name in ("ConsoleProducer", "consumer.ConsoleConsumer")
        )
    except NoKafkaError as error:
        missing(str(error))
    records, expected = records_and_events(deployment, JAVA_GRAPH, "telegraf")
    server = ("--bootstrap-server", deployment.address, "--topic")
    keyed = [JAVA_GRAPH.encode() + b"\t" + record for record in records]
    run(*producer, *server, deployment.topics.observations, "--reader-property", "parse.key=true", lines=keyed)
    await_events(deployment, JAVA_GRAPH, len(expected))
    reading = ("--from-beginning", "--isolation-level", "read_committed", "--formatter-property", "print.key=true")
    lines = run(*consumer, *server, deployment.topics.alarms, *reading, "--max-messages", str(len(deployment.alarms())))
    assert events_in(lines, JAVA_GRAPH) == expected
