"""One worker with very many graphs, or with one very large graph, on real Kafka: its memory, and its failover.

The graphs have default settings and learn their edges. The worker takes a backlog with the warm-up and a change. Then
steps come in real time, every 10 s and with a record for each node, and it is killed. The failover runs from that kill
until a newly started worker of another name has committed the next step, so it includes the start, the group's session
timeout and the replay. The poll deadline is 30 s, a tenth of the default.
"""

import time
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

from benchmarks.tables import parse_flags, print_table
from benchmarks.worker_load import STEP, broker, catch_up, cpu_seconds, peak_megabytes, steps
from devtools.deployment import Deployment, WorkerProcess, wait_until

_HEADER = [
    "Graphs",
    "Nodes in each",
    "Observations a second",
    "Longest live step s",
    "CPU share when live",
    "Peak MB",
    "Snapshots MB",
    "Failover s",
    "Of which restore s",
    "Missed deadlines",
]
_WARMUP, _STEPS, _LIVE_STEPS = 1000, 1150, 4


def measure(address: str, folder: Path, graphs: int, nodes: int) -> list[str]:
    names = [f"plant-{number}" for number in range(graphs)]
    settings = {"kafka": {"max.poll.interval.ms": 30_000}, "defaults": {"warmup": _WARMUP}, "worker": {"name": "first"}}
    with Deployment(address, folder, **settings) as deployment:
        deployment.create_topics()
        changes = range(_WARMUP + 50, _WARMUP + 51, 50)
        deployment.send(chain.from_iterable(steps(names, nodes, _STEPS, batched=True, changes=changes)))
        first, seconds, _ = catch_up(deployment)
        longest, share = _live(deployment, first, names, nodes)
        memory = peak_megabytes(first)
        deployment.configure(worker={"name": "second"})
        first.kill()
        killed, second = time.perf_counter(), deployment.start_worker()
        deployment.send(chain.from_iterable(steps(names, nodes, 1, batched=False, first=_STEPS + _LIVE_STEPS)))
        deployment.settle(900)
        failover = time.perf_counter() - killed
        wait_until(lambda: second.total("okgd_warmup_progress_ratio") == graphs, pause=1)
        assert {event["graph"] for event in deployment.alarms()} == set(names)
        missed = sum((first.log + second.log).count(words) for words in ("lost partitions", "going back"))
        return [
            f"{graphs:,}",
            f"{nodes:,}",
            f"{graphs * nodes * _STEPS / seconds:,.0f}",
            f"{longest:.1f}",
            f"{share:.0%}",
            f"{max(memory, peak_megabytes(second)):,.0f}",
            f"{second.total('okgd_snapshot_size_bytes') / 2**20:,.1f}",
            f"{failover:.1f}",
            f"{second.total('okgd_restore_duration_seconds_sum'):.1f}",
            str(missed),
        ]


def _live(deployment: Deployment, worker: WorkerProcess, names: list[str], nodes: int) -> tuple[float, float]:
    """Return the longest time from sending a step to its commit, and the share of a core that the worker took."""
    records = steps(names, nodes, _LIVE_STEPS, batched=False, first=_STEPS)
    began, cpu, longest = time.perf_counter(), cpu_seconds(worker), 0.0
    for step in range(_LIVE_STEPS):
        deployment.send(chain.from_iterable(islice(records, len(names))))
        deployment.settle(900)
        longest = max(longest, time.perf_counter() - began - step * STEP)
        time.sleep(max(began + (step + 1) * STEP - time.perf_counter(), 0))
    return longest, (cpu_seconds(worker) - cpu) / (time.perf_counter() - began)


def main(argv: Sequence[str] | None = None) -> None:
    shapes = [(50, 20), (1, 1000)] if parse_flags(__doc__, argv).quick else [(1000, 20), (1, 10_000), (100, 1000)]
    with broker() as (address, folder):
        print_table("One worker's limits", _HEADER, (measure(address, folder, *shape) for shape in shapes))


if __name__ == "__main__":
    main()
