"""What the benchmarks of the worker share: a broker, feeds, and a worker's cost."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import numpy as np

from devtools.deployment import Deployment, WorkerProcess, wait_until
from devtools.local_kafka import ADDRESS_VARIABLE, LocalKafka

START, STEP = 1_767_571_200, 10
Record = tuple[str, bytes]


@contextmanager
def broker() -> Iterator[tuple[str, Path]]:
    """Give the address of a real broker, which shares this machine unless the environment names one, and a folder."""
    with ExitStack() as stack:
        address = os.environ.get(ADDRESS_VARIABLE) or stack.enter_context(LocalKafka(jvm=("-Xmx1g",))).address
        yield address, Path(stack.enter_context(tempfile.TemporaryDirectory()))


def steps(
    graphs: Sequence[str], nodes: int, count: int, *, batched: bool, changes: range = range(0), first: int = 0
) -> Iterator[list[Record]]:
    """Yield the records of each step of each graph. From each of `changes`, a tenth of the nodes is high for 20."""
    rng, encode = np.random.default_rng(0), msgspec.json.Encoder().encode
    names, share = [f"node-{node}" for node in range(nodes)], max(1, nodes // 10)
    for step in range(first, first + count):
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START + STEP * step))
        for number, (graph, row) in enumerate(zip(graphs, rng.normal(50, 5, (len(graphs), nodes)), strict=True)):
            turn, age = divmod(step - changes.start - number * changes.step // len(graphs), changes.step)
            if 0 <= turn < len(changes) and age < 20:
                row[turn % 10 * share :][:share] += 50
            values = zip(names, row.round(3).tolist(), strict=True)
            if batched:
                yield [(graph, encode({"graph": graph, "time": stamp, "values": dict(values)}))]
            else:
                yield [(graph, encode({"graph": graph, "node": n, "time": stamp, "value": v})) for n, v in values]


def catch_up(deployment: Deployment) -> tuple[WorkerProcess, float, float]:
    """Start a worker on a backlog. Return it with the seconds and CPU seconds from its takeover to its last commit."""
    worker = deployment.start_worker()
    wait_until(lambda: worker.has_logged("took over"), 300, pause=0.005)
    started, cpu = time.perf_counter(), cpu_seconds(worker)
    deployment.settle(900)
    return worker, time.perf_counter() - started, cpu_seconds(worker) - cpu


def peak_megabytes(worker: WorkerProcess) -> float:
    """The most memory that a worker has held. Like its CPU time, it is read from Linux's /proc."""
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def cpu_seconds(worker: WorkerProcess) -> float:
    """The processor time that a worker has used."""
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
