"""The services of docker-compose.yml, run as local processes from the same files."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen
from uuid import uuid4

import yaml

from devtools.local_kafka import free_port
from okgd.pipeline.settings import load_settings
from tests.tools import tool

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


class Stack(ExitStack):
    """Only addresses, topic names, data folders and Prometheus's intervals differ from the compose file.

    `notifications` is what the receivers got, and `variables` are further overrides of okgd's settings.
    """

    def __init__(self, folder, broker, **variables):
        super().__init__()
        self.notifications, self._folder, self._running = [], folder, {}
        self._programs = {
            "prometheus": tool("prometheus"),
            "alertmanager": tool("prometheus-alertmanager", "alertmanager"),
        }
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in ("worker", "ui", "prometheus", "alertmanager")}
        prefix = uuid4().hex[:8]
        self._environment = os.environ | {
            "OKGD_KAFKA_BOOTSTRAP_SERVERS": broker,
            "OKGD_KAFKA_GROUP_ID": prefix,
            "OKGD_METRICS_LISTEN": self.addresses["worker"],
            "OKGD_UI_LISTEN": self.addresses["ui"],
            **variables,
            **{
                f"OKGD_TOPICS_{name}": f"{prefix}.{name}"
                for name in ("OBSERVATIONS", "ALARMS", "STATE", "DEAD_LETTERS")
            },
        }
        shutil.copytree(DEPLOY, folder / "deploy")
        self._replace("prometheus/prometheus.yml", "worker:9464", self.addresses["worker"])
        self._replace("prometheus/prometheus.yml", "alertmanager:9093", self.addresses["alertmanager"])
        self._replace("prometheus/prometheus.yml", "_interval: 5s", "_interval: 1s")
        self._replace("prometheus/rules.yml", "localhost:8470", self.addresses["ui"])
        for receiver in ("host.docker.internal:5001", "host.docker.internal:5002"):
            self._replace("alertmanager/alertmanager.yml", receiver, self._serve_webhook())
        self.config = folder / "deploy" / "okgd.toml"
        self.settings = load_settings(self.config, self._environment)

    def start(self, name):
        """Start a service with its command from the compose file, and return the process."""
        command = SERVICES[name]["command"]
        for volume in SERVICES[name]["volumes"]:
            source, target = volume.split(":")[:2]
            command = [_remounted(word, target, self._folder / source) for word in command]
        if name in self._programs:
            command = [self._programs[name], *command, f"--web.listen-address={self.addresses[name]}"]
        else:
            command = [sys.executable, "-m", "okgd", *command]
        with (self._folder / f"{name}.log").open("a") as log:
            self._running[name] = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)
        self.callback(_end, self._running[name])
        return self._running[name]

    def okgd(self, *arguments):
        """Run a command as an operator would, and return what it prints."""
        command = [sys.executable, "-m", "okgd", *arguments, "--config", self.config]
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def stop(self, name):
        """Stop a service as Docker would, and return its exit code."""
        process = self._running.pop(name)
        process.terminate()
        return process.wait(60)

    def is_healthy(self, name):
        """Run the health check of a service of okgd's."""
        _, _, *arguments = SERVICES[name]["healthcheck"]["test"]
        arguments = [re.sub(r"127\.0\.0\.1:\d+", self.addresses[name], word) for word in arguments]
        return subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 0

    def get(self, name, path, **parameters):
        with urlopen(f"http://{self.addresses[name]}{path}?{urlencode(parameters)}", timeout=30) as answer:
            return answer.read()

    def query(self, expression, kind="query", **parameters):
        """The series that Prometheus finds."""
        return json.loads(self.get("prometheus", f"/api/v1/{kind}", query=expression, **parameters))["data"]["result"]

    def wait_for(self, what, condition, seconds=180):
        """Return the first true value of `condition`, or fail with the end of every log."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not any(process.poll() for process in self._running.values()):
            if found := condition():
                return found
            time.sleep(0.2)
        logs = "\n".join(f"--- {log.name}\n{log.read_text()[-2000:]}" for log in self._folder.glob("*.log"))
        raise AssertionError(f"gave up waiting for {what}\n{logs}")

    def _replace(self, name, old, new):
        path = self._folder / "deploy" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def _serve_webhook(self):
        notifications = self.notifications

        class Webhook(BaseHTTPRequestHandler):
            def do_POST(self):
                notifications.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        server = self.enter_context(HTTPServer(("127.0.0.1", 0), Webhook))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.callback(server.shutdown)
        return f"127.0.0.1:{server.server_port}"


def _remounted(word, target, source):
    flag, equals, value = word.rpartition("=")
    return f"{flag}{equals}{source}{value.removeprefix(target)}" if value.startswith(target) else word


def _end(process):
    process.kill()
    process.wait()
