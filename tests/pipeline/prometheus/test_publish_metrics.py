"""`okgd publish --prometheus`, between a real Prometheus and a real Kafka."""

import json
import subprocess
import sys
from datetime import datetime
from itertools import pairwise

from devtools.deployment import Deployment, wait_until
from okgd.pipeline.events import utc_datetime
from tests.pipeline import fleet
from tests.pipeline.kafka.conftest import ThreadedDeployment
from tests.pipeline.prometheus.servers import query


def time_of(step):
    return utc_datetime((fleet.START + fleet.STEP * step) * 10**9).isoformat()


def test_history_is_sent_once_and_gives_the_alarms_of_the_same_readings(prometheus, broker, tmp_path):
    with ThreadedDeployment(broker, tmp_path, graphs={"g": fleet.TABLE}) as deployment:

        def publish(until, *flags):
            span = ["--since", time_of(-5), "--until", time_of(until)]
            done = deployment.run("publish", "--prometheus", prometheus, "--query", '{job="web"}', *span, *flags)
            assert done.returncode == 0, done.stderr
            return int(done.stdout.split()[1].replace(",", ""))

        assert publish(99) == 300 and publish(fleet.STEPS) == len(fleet.observations()) - 300
        records = [message.value() for message in deployment.read(deployment.topics.observations)]
        assert len(records) == len(fleet.observations())
        assert fleet.events_of_records(records, counters=[]) == fleet.expected()
        assert publish(9, "--resend") == 30
        deployment.work_off()
        again = ["--query", "load", "--since", time_of(-5), "--until", time_of(99)]
        refused = deployment.run("publish", "--prometheus", prometheus, *again)
        assert refused.returncode == 2 and "okgd rebaseline g --forget" in refused.stderr


def test_a_follower_survives_an_outage_and_a_kill_with_no_gap_and_no_double(proxy, broker, tmp_path):
    """`time()` has a value at every step, whenever the scrapes come."""
    wait_until(lambda: query(proxy.upstream, "node_load1"))
    with Deployment(broker, tmp_path, defaults={"step": "200ms"}, prometheus={"delay": "300ms"}) as deployment:
        deployment.create_topics()

        def follower():
            command = ["publish", "--prometheus", proxy.url, "--query", "clock=time()", "--query", "node_load1"]
            command += ["--since", "5s", "--follow", "--graph", "live", "--config", deployment.config]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = deployment.enter_context(subprocess.Popen([sys.executable, "-m", "okgd", *command], **pipes))
            deployment.callback(process.kill)
            return process

        def wait_for_steps(count):
            def asked():
                return sum(each.parameters.get("query") == "time()" for each in proxy.requests)

            enough = asked() + count
            wait_until(lambda: asked() >= enough)

        first = follower()
        wait_for_steps(6)
        proxy.intercept = lambda _: (501, b"upgrading")
        assert any("Nothing is lost" in line for line in first.stderr)
        proxy.intercept = lambda _: None
        wait_for_steps(3)
        first.kill()
        second = follower()
        wait_for_steps(6)
        second.terminate()
        assert second.wait(60) == 0 and "going on after" in second.stderr.read()
        sent = [json.loads(message.value()) for message in deployment.read(deployment.topics.observations)]
    clock = [(datetime.fromisoformat(one["time"]), one["value"]["clock"]) for one in sent if one["node"] == "clock"]
    assert len(clock) > 30 and all(time.timestamp() == value for time, value in clock)
    assert {(after - before).total_seconds() for (before, _), (after, _) in pairwise(clock)} == {0.2}
    assert ["node_load1", ",job=node", "gauge"] in (one["okgd_series"][0] for one in sent if "okgd_series" in one)
