"""The worker on real Kafka, with every guarantee on: how fast it catches up, and how soon it tells of a change.

Four graphs of 80 nodes lie on four partitions, with default settings and learned edges. The worker's time runs from
its takeover to its last commit, and includes the warm-up. Quix Streams gets an environment in the user's cache folder.
The feeder, the broker and the worker need two free cores between them, or the delays are those of an overload. So the
live records go through kcat, which takes far less of a core than a Python producer, and the loads rise from run to run
while the broker's JVM compiles itself.
"""

import json
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import OFFSET_END, TopicPartition, murmur2

from benchmarks import worker_peers
from benchmarks.tables import parse_flags, print_table
from benchmarks.worker_load import Record, broker, catch_up, steps
from devtools.deployment import Deployment, wait_until
from devtools.kafka_jars import cache_folder

NODES, PARTITIONS, QUIX = 80, 4, "3.28.1"
GRAPHS = [
    next(name for n in count() if murmur2((name := f"plant-{n}").encode(), PARTITIONS) == partition)
    for partition in range(PARTITIONS)
]
_WARM_STEPS, _CHANGE_EVERY = 1200, 200


class Speed(NamedTuple):
    observations: int
    seconds: float
    cpu_seconds: float


class Delays(NamedTuple):
    seconds: list[float]
    rate: float
    """The bursts a second that were really sent."""


def _deployment(address: str, folder: Path) -> Deployment:
    deployment = Deployment(address, folder, topics={"partitions": PARTITIONS}, defaults={"step": "10s"})
    deployment.create_topics()
    return deployment


def _peer(python: Path | str, program: str, deployment: Deployment, argument: object) -> list[str]:
    return [
        str(python),
        "-P",
        worker_peers.__file__,
        program,
        deployment.address,
        deployment.topics.observations,
        str(argument),
    ]


def _quix_python() -> Path:
    folder = cache_folder() / f"quixstreams-{QUIX}"
    if not (python := folder / "bin" / "python").exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", f"quixstreams=={QUIX}"], check=True)
    return python


def speeds(address: str, folder: Path, length: int) -> dict[str, Speed]:
    found = {}
    for title, batched, factor in [("okgd", False, 1), ("okgd, a record for each step", True, 3)]:
        with _deployment(address, folder) as deployment:
            observations, changes = factor * length * NODES * len(GRAPHS), range(length // 2, length, length // 4)
            deployment.send(
                chain.from_iterable(steps(GRAPHS, NODES, factor * length, batched=batched, changes=changes))
            )
            for peer, python, program in [] if batched else _peers():
                printed = subprocess.check_output(_peer(python, program, deployment, observations), cwd=folder)
                found[peer] = Speed(*json.loads(printed))
            worker, *cost = catch_up(deployment)
            assert worker.total("okgd_observations_total") == observations and deployment.alarms(), worker.log
            found[title] = Speed(observations, *cost)
    return found


def _peers() -> list[tuple[str, Path | str, str]]:
    return [
        ("Bare loop with json.loads", sys.executable, "bare"),
        ("Quix Streams windowed sum", _quix_python(), "quix"),
    ]


def _speed_rows(found: dict[str, Speed]) -> Iterator[list[str]]:
    rates = {title: speed.observations / speed.seconds for title, speed in found.items()}
    bare, quix = islice(rates.values(), 2)
    for title, speed in found.items():
        cpu = f"{1e6 * speed.cpu_seconds / speed.observations:.2f}"
        yield [title, f"{rates[title]:,.0f}", cpu, f"{rates[title] / bare:.2f}", f"{rates[title] / quix:.1f}"]


def _delays(
    deployment: Deployment, sends: Iterable[Callable[[], object]], rate: float, cause: Callable[[Any], int]
) -> Delays:
    """Send bursts at a rate, and time each committed answer from the burst that is its `cause`."""
    sent, delays = [], []
    with closing(deployment.consumer()) as reader:
        reader.list_topics(deployment.topics.alarms)
        reader.assign([TopicPartition(deployment.topics.alarms, number, OFFSET_END) for number in range(PARTITIONS)])

        def listen(until: float) -> None:
            while (message := reader.poll(max(0.0, until - time.perf_counter()))) is not None:
                delays.append(time.perf_counter() - sent[cause(json.loads(message.value()))])

        listen(started := time.perf_counter() + 1)
        for send in sends:
            sent.append(time.perf_counter())
            send()
            listen(started + len(sent) / rate)
        listen(time.perf_counter() + 2)
    return Delays(delays, len(sent) / (sent[-1] - started))


@contextmanager
def _kcat(deployment: Deployment) -> Iterator[Callable[[bytes], object]]:
    """A function that sends lines. kcat reads whole blocks, so the end of one burst waits for the next."""
    command = ["kcat", "-Pq", "-b", deployment.address, "-t", deployment.topics.observations, "-K", "\t", "-z", "lz4"]
    command += ["-X", "partitioner=murmur2_random", "-X", "enable.idempotence=true"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as feeder:
        assert feeder.stdin
        yield feeder.stdin.write


def _lines(records: list[Record]) -> bytes:
    return b"".join(b"%b\t%b\n" % (key.encode(), value) for key, value in records)


def worker_delays(address: str, folder: Path, load: float, seconds: float) -> Delays:
    rate = load / NODES
    length = _WARM_STEPS + int(seconds * rate / len(GRAPHS))
    bursts = steps(GRAPHS, NODES, length, batched=False, changes=range(_WARM_STEPS + 10, length, _CHANGE_EVERY))
    with _deployment(address, folder) as deployment:
        deployment.send(chain.from_iterable(islice(bursts, _WARM_STEPS * len(GRAPHS))))
        rest = list(map(_lines, bursts))
        catch_up(deployment)
        with _kcat(deployment) as send:
            return _delays(deployment, (partial(send, lines) for lines in rest), rate, _burst_of)


def _burst_of(event: dict[str, Any]) -> int:
    return int(event["step"] - _WARM_STEPS) * len(GRAPHS) + GRAPHS.index(event["graph"])


def relay_delays(address: str, folder: Path, trips: int, rate: float) -> Delays:
    with _deployment(address, folder) as deployment:
        relay = subprocess.Popen(_peer(sys.executable, "relay", deployment, deployment.topics.alarms))
        deployment.callback(relay.wait)
        deployment.callback(relay.kill)
        deployment.send((graph, b"0") for graph in GRAPHS)
        wait_until(lambda: len(deployment.read(deployment.topics.alarms)) == len(GRAPHS))
        send = partial(deployment.producer.produce, deployment.topics.observations)
        return _delays(deployment, (partial(send, b"%d" % n, GRAPHS[n % len(GRAPHS)]) for n in range(trips)), rate, int)


def main(argv: Sequence[str] | None = None) -> None:
    quick = parse_flags(__doc__, argv).quick
    seconds = 5 if quick else 15
    with broker() as (address, folder):
        found = speeds(address, folder, 2500 if quick else 8000)
        header = [
            "Program",
            "Observations a second",
            "CPU µs for each",
            "Against the bare loop",
            "Against Quix Streams",
        ]
        print_table("Catching up on real Kafka", header, _speed_rows(found))
        full = found["okgd"].observations / found["okgd"].seconds
        loaded = [worker_delays(address, folder, share * full, seconds) for share in (0.2, 0.35, 0.5)]
        bare = relay_delays(address, folder, 20 * seconds, 20)
    titles = [
        f"okgd, at {rate * NODES / full:.0%} load: {rate * NODES:,.0f} observations a second" for _, rate in loaded
    ]
    titles.append("Bare transactional round trip, unloaded")
    rows = [
        [title, len(some), *(f"{1000 * delay:.0f}" for delay in np.quantile(some, [0.5, 0.99, 1]))]
        for title, (some, _) in zip(titles, [*loaded, bare], strict=True)
    ]
    header = ["Program", "Answers", "Median ms", "p99 ms", "Longest ms"]
    print_table("From the record that completes a step to a committed alarm event", header, rows)


if __name__ == "__main__":
    main()
