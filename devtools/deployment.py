"""Runs okgd against a real broker, with its own topics, consumer group, settings file and worker processes."""

import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from devtools.local_kafka import free_port
from okgd.pipeline.kafka.clients import ClientFactory, produce
from okgd.pipeline.kafka.topic_admin import Topics, ensure_topics
from okgd.pipeline.kafka.worker.offset_queries import READ_UNCOMMITTED, fetch_commits, fetch_end_offsets
from okgd.pipeline.settings import load_settings

_ROOT = Path(__file__).parents[1]
_Result = TypeVar("_Result")
_QUIET: dict[str, Any] = {"log_level": 0, "error_cb": lambda _: None, "reconnect.backoff.max.ms": 500}


def wait_until(condition: Callable[[], _Result | None], seconds: float = 90, pause: float = 0.05) -> _Result:
    """Return the first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return result


class Deployment(ExitStack):
    """One installation of okgd on a broker. `tables` are those of its settings file.

    Workers that it has started are killed when its `with` block ends.
    """

    def __init__(self, address: str, folder: Path, **tables: dict[str, Any]) -> None:
        super().__init__()
        self.address, self.folder, self.name = address, folder, f"test-{uuid.uuid4().hex[:10]}"
        self.config = folder / f"{self.name}.toml"
        self._properties = {"bootstrap.servers": address, **_QUIET}
        self._offset_client: Consumer | None = None
        self.callback(self._close_offset_client)
        self._tables: dict[str, dict[str, Any]] = {
            "kafka": {"bootstrap.servers": address, "group.id": self.name},
            "topics": {kind: f"{self.name}.{kind}" for kind in ("observations", "alarms", "state", "dead_letters")},
        }
        self.configure(**tables)

    def configure(self, **tables: dict[str, Any]) -> None:
        """Change keys of the settings file's tables."""
        for name, table in tables.items():
            self._tables[name] = self._tables.get(name, {}) | table
        self.config.write_text("".join(f"{name} = {_toml(table)}\n" for name, table in self._tables.items()))
        self.settings = load_settings(self.config)
        self.topics = self.settings.topics

    def create_topics(self) -> Topics:
        """Create the topics that are missing, and return all four."""
        return ensure_topics(ClientFactory(self.settings.kafka), self.topics)

    @cached_property
    def admin(self) -> AdminClient:
        """An admin client for the broker."""
        return AdminClient(self._properties)

    @cached_property
    def producer(self) -> Producer:
        """A producer that hashes keys as okgd does, and allows large records."""
        settings: dict[str, Any] = {
            "partitioner": "murmur2_random",
            "enable.idempotence": True,
            "compression.type": "lz4",
        }
        settings |= {"message.max.bytes": 10**7}
        return Producer(self._properties | settings)

    def send(self, records: Iterable[Sequence[Any]], topic: str | None = None) -> None:
        """Write (key, value) or (key, value, partition) records, and wait until they are stored."""
        for key, value, *partition in records:
            produce(self.producer, topic or self.topics.observations, value, key, *partition)
        assert self.producer.flush(120) == 0

    def consumer(self, **properties: Any) -> Consumer:
        """Return a new consumer outside the workers' group."""
        return Consumer(self._properties | {"group.id": f"{self.name}-reader", **properties})

    def read(self, topic: str, isolation: str = "read_committed") -> list[Message]:
        """Return the records that a topic has now, once the transactions that are open on it have ended."""
        properties = {"isolation.level": isolation, "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        with closing(self.consumer(**properties)) as consumer:
            behind, messages = set(consumer.list_topics(topic, 30).topics[topic].partitions), []
            ends = self._query(fetch_end_offsets, topic, sorted(behind))  # a commit's markers trail the group's offsets
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in behind])
            while behind:
                message = consumer.poll(60)
                assert message is not None, f"{topic} cannot be read"
                if not message.error():
                    messages.append(message)
                elif (message.offset() or 0) >= ends[partition := message.partition() or 0]:
                    behind.discard(partition)
        return messages

    def alarms(self) -> list[dict[str, Any]]:
        """Return the committed alarm events, graph by graph."""
        events = [json.loads(message.value() or b"") for message in self.read(self.topics.alarms)]
        return sorted(events, key=lambda event: event["graph"])

    def dead_letters(self) -> list[tuple[str, bytes | None]]:
        """Return the reason and the value of each dead letter."""
        letters = self.read(self.topics.dead_letters)
        return [
            (dict(cast(list[tuple[str, bytes]], letter.headers()))["okgd.reason"].decode(), letter.value())
            for letter in letters
        ]

    def lag(self) -> int:
        """Return how many offsets of observations the group has yet to commit."""
        topic, numbers = self.topics.observations, range(self.topics.partitions)
        done = sum(max(commit.group_offset, 0) for commit in self._query(fetch_commits, topic, numbers))
        return sum(self._query(fetch_end_offsets, topic, numbers)) - done

    def _query(
        self, query: Callable[[Consumer, str, Sequence[int]], _Result], topic: str, partitions: Sequence[int]
    ) -> _Result:
        """Repeat a query for offsets until it succeeds, with a new consumer after each failure."""

        def attempt() -> _Result | None:
            if self._offset_client is None:
                self._offset_client = self.consumer(**READ_UNCOMMITTED, **{"group.id": self.name})
            try:
                return query(self._offset_client, topic, partitions)
            except KafkaException:
                self._close_offset_client()
                return None

        return wait_until(attempt)

    def _close_offset_client(self) -> None:
        if self._offset_client is not None:
            self._offset_client.close()
            self._offset_client = None

    def settle(self, seconds: float = 90) -> None:
        """Wait until the workers have scored and committed everything."""
        wait_until(lambda: self.lag() == 0, seconds)

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        """Run an okgd command with the settings file, to its end."""
        command = [sys.executable, "-m", "okgd", *map(str, arguments), "--config", str(self.config)]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    def start_worker(
        self, program: Sequence[str] = ("okgd",), source: Path = _ROOT, **variables: str
    ) -> "WorkerProcess":
        """Start `okgd worker` as a process, with further environment variables.

        `program` is the module that stands for `okgd`, with its arguments, and `source` the folder that it is in.
        """
        log = self.folder / f"worker-{uuid.uuid4().hex[:6]}.log"
        worker = WorkerProcess(program, self.config, log, source, variables)
        self.callback(worker.kill)
        return worker


class WorkerProcess:
    """An `okgd worker` process, observed through its log and its HTTP routes."""

    def __init__(
        self, program: Sequence[str], config: Path, log: Path, source: Path, variables: dict[str, str]
    ) -> None:
        self._log, self._address = log, f"127.0.0.1:{free_port()}"
        command = [sys.executable, "-m", *program, "worker", "--config", str(config)]
        environment = os.environ | {"OKGD_METRICS_LISTEN": self._address, "PYTHONFAULTHANDLER": "1"} | variables
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file, env=environment, cwd=source)

    @property
    def log(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text()

    def assert_runs(self) -> None:
        """Fail, with its log, if it has ended."""
        assert self.process.poll() is None, f"the worker has ended with {self.process.returncode}:\n{self.log}"

    def has_logged(self, *phrases: str) -> bool:
        """Whether its log has any of the phrases."""
        self.assert_runs()
        return any(phrase in self.log for phrase in phrases)

    def get(self, path: str) -> tuple[int, str]:
        """Return the status and the text of a page, or 0 while nothing listens."""
        self.assert_runs()
        try:
            with urllib.request.urlopen(f"http://{self._address}{path}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()
        except OSError:
            return 0, ""

    def is_ready(self) -> bool:
        """Whether /readyz answers 200."""
        return self.get("/readyz")[0] == 200

    def samples(self, name: str) -> list[Sample]:
        """Return the samples of one metric."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith((f"{name} ", name + "{"))]
        return [sample for family in text_string_to_metric_families("\n".join(lines)) for sample in family.samples]

    def total(self, name: str) -> float:
        """Return the sum of one metric over its labels."""
        return sum(sample.value for sample in self.samples(name))

    def stop(self) -> None:
        """End it with SIGTERM, and check that it went cleanly."""
        self.process.terminate()
        assert self.process.wait(120) == 0, self.log

    def kill(self) -> None:
        """End it with SIGKILL."""
        self.process.kill()
        self.process.wait()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)
