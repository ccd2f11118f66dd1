"""The commands that use Kafka, run as a user runs them."""

import json
import re
import shutil
import subprocess
import sys
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import pytest

from devtools.deployment import Deployment, wait_until
from okgd.pipeline.settings import Settings
from tests.broker.feeds import START, TABLE, expected, feed

OKGD = [sys.executable, "-m", "okgd"]


@pytest.fixture
def recording(tmp_path):
    """It has a field, a text, missing cells and a gap, and ends in an incident."""
    values = [json.loads(value)["value"] for _, value in feed("g", 870)]
    lines = ["time,a,b[x],b[y],c,mode"]
    for step in [*range(300), *range(305, 870)]:
        a, x, y, c = values[4 * step : 4 * step + 4]
        lines.append(f"{datetime.fromtimestamp(START + step, UTC).isoformat()},{a},{x},{y},{c if step % 7 else ''},run")
    (path := tmp_path / "data.csv").write_text("\n".join(lines))
    return path


def printed(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "raised" in done.stdout
    return done.stdout


def test_publish_worker_and_alarms_give_what_replay_gives_and_rebaseline_reaches_the_owner(broker, recording):
    with Deployment(broker, recording.parent, graphs={"g": TABLE}, kafka={"session.timeout.ms": 300_000}) as deployment:
        assert deployment.run("publish", recording, "--graph", "g").stdout.startswith("Sent 3,460 observations")
        assert deployment.run("topics").stdout.split().count("created") == 3
        worker = deployment.start_worker()
        deployment.settle()
        replayed = printed(*OKGD, "replay", recording, "--config", deployment.config, "--json")
        as_history = replayed.replace('"backfill":false', '"backfill":true')
        assert deployment.run("alarms", "--json", "--no-follow").stdout == as_history
        assert worker.total("okgd_observations_total") == 3460
        assert worker.get("/healthz")[0] == worker.get("/readyz")[0] == 200
        worker.kill()
        worker = deployment.start_worker()
        wait_until(worker.is_ready)  # long before its predecessor's session ends
        assert deployment.run("rebaseline", "h").returncode == 2
        assert deployment.run("rebaseline", "g").returncode == 0
        wait_until(lambda: deployment.alarms()[-1]["kind"] == "rebaselined", pause=0.3)
        worker.stop()


def test_alarms_waits_for_its_topic_only_when_it_follows(broker, tmp_path):
    event = expected(feed("g", 450), Settings.model_validate({"defaults": TABLE}))[0]
    with Deployment(broker, tmp_path) as deployment:
        assert "run `okgd topics`" in deployment.run("alarms", "--no-follow").stderr
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        follower = deployment.enter_context(
            subprocess.Popen([*OKGD, "alarms", "--json", "--config", deployment.config], **pipes)
        )
        deployment.callback(follower.kill)
        assert "waiting for topic" in follower.stderr.readline()
        deployment.create_topics()
        deployment.send([("g", json.dumps(event))], deployment.topics.alarms)
        assert json.loads(follower.stdout.readline()) == event
        follower.terminate()
        assert follower.wait(60) == 0


def test_demo_of_a_file_gives_what_replay_gives(recording):
    arguments = [recording, "--warmup", "200", "--json"]
    assert printed(*OKGD, "demo", *arguments) == printed(*OKGD, "replay", *arguments)


def test_demo_runs_from_a_wheel_serves_metrics_and_finds_the_leak(tmp_path):
    root, source, site = Path(__file__).parents[3], tmp_path / "source", tmp_path / "site"
    shutil.copytree(root / "okgd", source / "okgd", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(root / name, source)
    install = ["pip", "install", "--quiet", "--no-deps", "--no-compile", "--target", site, source]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    where = subprocess.check_output([sys.executable, "-c", "import okgd; print(okgd.__file__)"], cwd=site, text=True)
    assert Path(where.strip()).is_relative_to(site)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*OKGD, "demo", "--json"], cwd=site, **pipes) as demo:
        url = next(found[0] for line in demo.stderr if (found := re.search(r"http://\S+", line)))
        with urllib.request.urlopen(url, timeout=60) as page:
            assert b"okgd_observations_total" in page.read()
        output, log = demo.communicate(timeout=300)
    assert demo.returncode == 0, log
    first = json.loads(output.splitlines()[0])
    assert first["kind"] == "raised"
    assert f"'{first['nodes'][0]['node']}'" in next(line for line in log.splitlines() if "will leak" in line)
