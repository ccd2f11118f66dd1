"""How a monitor scales: with the nodes of a graph, with the number of graphs, with time, and by form of feed.

Times are processor time. The data hold no change, so any incident is false, and its relearning counts in the time.
Each size runs in a fresh process, whose peak resident memory is reported.
"""

import json
import resource
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.tables import parse_flags, print_table
from okgd.detector import Channel
from okgd.detector.default.constants import BLOCK
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.feeds import Decoder, Observations
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND

_START = 1_767_607_200
_BATCH = 50_000  # readings in a call, as from a worker that is catching up


def main(argv: Sequence[str] | None = None) -> None:
    quick = parse_flags(__doc__, argv).quick
    warmup, sizes = (200, (100, 1000)) if quick else (1000, (100, 1000, 10_000))
    header = ["Nodes", "Graph", "ns per node and step", "Against 100", "In the median call", "Incidents"]
    header += ["Warm-up, s", "Longest call, s"]
    header += ["Snapshot, MB", "Snapshot, s", "Restore, s", "Peak memory, MB"]
    print_table(f"One graph of degree 4, warm-up {warmup}", header, _size_rows(sizes, warmup))
    graphs = 50 if quick else 1000
    header = ["us a live step", "us a step in blocks", "Ratio"]
    header += ["Snapshots, MB", "Snapshots, s", "Restores, s", "Peak memory, MB"]
    print_table(f"{graphs:,} graphs of 20 nodes, a step of each in a batch", header, [_apart(_fleet, graphs, warmup)])
    header = ["Steps", "us per step", "Snapshot, kB", "Peak memory, MB"]
    print_table("A long run of 20 nodes", header, _apart(_long_run, 50_000 if quick else 1_000_000))
    header = ["Form", "Decoding", "Decoding, synchronizing and detecting"]
    print_table("Time per observation, as a multiple of json.loads of a native one", header, _form_rows(quick))


class _Feed:
    """Noise that neighbours on a ring share in part."""

    def __init__(self, nodes: int, seed: int = 0) -> None:
        self._rng, self._step = np.random.default_rng(seed), 0
        self._channels = tuple(Channel(f"node-{number}") for number in range(nodes))
        names = [channel.node for channel in self._channels]
        self.edges = [(names[n], names[(n + hop) % nodes], 1.0) for n in range(nodes) for hop in (1, 2)]

    def batches(self, steps: int) -> Iterator[Observations]:
        end, nodes = self._step + steps, len(self._channels)
        while rows := min(max(_BATCH // nodes, 1), end - self._step):
            noise = self._rng.normal(size=(rows, nodes))
            times = (_START + 10 * np.arange(self._step, self._step + rows)) * SECOND
            self._step += rows
            yield Observations.of_table(times, self._channels, noise + np.roll(noise, 1, axis=1))

    def drive(self, monitor: Monitor, steps: int) -> list[float]:
        """Return the time of each call."""
        return [_timed(monitor.observe, batch)[1] for batch in self.batches(steps)]


def _size_rows(sizes: Sequence[int], warmup: int) -> Iterator[list[Any]]:
    for given in (True, False):
        first = 0.0
        for nodes in sizes:
            cost, *rest = _apart(_one_graph, nodes, warmup, given)
            first = first or cost
            yield [f"{nodes:,}", "given" if given else "learned", f"{cost * 1e9:.0f}", f"{cost / first:.2f}", *rest]


def _one_graph(nodes: int, warmup: int, given: bool) -> list[Any]:
    feed, settings = _Feed(nodes), GraphSettings(warmup=warmup)
    edges, steps = feed.edges if given else None, 2 * warmup
    monitor = Monitor("g", settings, edges)
    learning, watching = feed.drive(monitor, warmup + 120), feed.drive(monitor, steps)
    assert monitor.status().progress == 1
    median, incidents = np.median(watching) / min(_BATCH, nodes * steps), monitor.status().events.get("raised", 0)
    snapshot, writing = _timed(monitor.snapshot)
    del monitor
    reading = _timed(Monitor.restore, snapshot, "g", settings, edges)[1]
    figures = sum(learning), max(learning + watching), len(snapshot) / 1e6, writing, reading
    return [sum(watching) / (nodes * steps), f"{median * 1e9:.0f}", incidents, *(f"{x:.2f}" for x in figures), _peak()]


def _fleet(graphs: int, warmup: int) -> list[Any]:
    settings, feeds = GraphSettings(warmup=warmup), [_Feed(20, seed) for seed in range(graphs)]
    monitors = [Monitor(str(number), settings, feed.edges) for number, feed in enumerate(feeds)]
    for steps in (warmup - 10, 130, *[1] * 10):  # all are at the end of their warm-up at once, which takes most memory
        for feed, monitor in zip(feeds, monitors, strict=True):
            feed.drive(monitor, steps)
    live, in_blocks = _live_and_in_blocks(feeds, monitors, settings)
    snapshots, writing = _timed(list, map(Monitor.snapshot, monitors))
    monitors.clear()
    restores = (Monitor.restore(snapshots[n], str(n), settings, feed.edges) for n, feed in enumerate(feeds))
    figures = (
        live * 1e6,
        in_blocks * 1e6,
        live / in_blocks,
        sum(map(len, snapshots)) / 1e6,
        writing,
        _timed(list, restores)[1],
    )
    return [*(f"{figure:.1f}" for figure in figures), _peak()]


def _live_and_in_blocks(feeds: list[_Feed], monitors: list[Monitor], settings: GraphSettings) -> tuple[float, float]:
    """The cost of a step, in turns. There are as many turns as steps between two moments of learning."""
    alone_feed, live, in_blocks = _Feed(20), 0.0, 0.0
    alone_feed.drive(alone := Monitor("alone", settings, alone_feed.edges), 2 * settings.steps(settings.warmup))
    for _ in range(BLOCK):
        batches = [next(feed.batches(1)) for feed in feeds]
        live += _timed(deque, map(Monitor.observe, monitors, batches), 0)[1] / len(monitors)
        in_blocks += sum(alone_feed.drive(alone, _BATCH // 20)) / (_BATCH // 20)
    return live / BLOCK, in_blocks / BLOCK


def _long_run(steps: int) -> list[list[Any]]:
    feed, monitor, rows = _Feed(20), Monitor("g", GraphSettings()), []
    for done in range(steps // 5, steps + 1, steps // 5):
        cost = sum(feed.drive(monitor, steps // 5)) / (steps // 5)
        rows.append([f"{done:,}", f"{cost * 1e6:.1f}", f"{len(monitor.snapshot()) / 1e3:.0f}", _peak()])
    return rows


def _form_rows(quick: bool) -> Iterator[list[str]]:
    _compile()
    table = np.random.default_rng(0).normal(size=(900 if quick else 3000, 80)).round(4).tolist()
    steps = [
        (_START + 10 * step, {f"node-{n}": value for n, value in enumerate(row)}) for step, row in enumerate(table)
    ]
    dated = [(utc_datetime(at * SECOND).isoformat(), values) for at, values in steps]
    native = [{"graph": "g", "node": n, "time": at, "value": x} for at, values in dated for n, x in values.items()]
    forms = {
        "Native": map(json.dumps, native),
        "Batched": (json.dumps({"graph": "g", "time": at, "values": values}) for at, values in dated),
        "Telegraf JSON": (
            json.dumps({"fields": {"x": x}, "name": "m", "tags": {"graph": "g", "host": n}, "timestamp": at})
            for at, values in steps
            for n, x in values.items()
        ),
        "Line protocol": (f"m,graph=g,host={n} x={x} {at * SECOND}" for at, values in steps for n, x in values.items()),
    }
    plain = [json.dumps(observation).encode() for observation in native]
    for form, texts in forms.items():
        records, decoder, monitor = list(map(str.encode, texts)), Decoder(), Monitor("g", GraphSettings(warmup=200))
        for _ in range(3):  # a worker's decoder knows its feed
            decoder.decode(records[:80])
        parsing, decoding, watching, size = (
            _timed(sum, (len(json.loads(one)) for one in plain))[1],
            0.0,
            0.0,
            len(records) // 10,
        )
        for start in range(0, len(records), size):
            decoded, seconds = _timed(decoder.decode, records[start : start + size])
            decoding, watching = decoding + seconds, watching + _timed(monitor.observe, decoded.graphs["g"])[1]
        assert monitor.status().steps == len(table)
        yield [form, f"{decoding / parsing:.2f}", f"{(decoding + watching) / parsing:.2f}"]


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def _compile() -> None:
    feed, monitor = _Feed(20), Monitor("g", GraphSettings(warmup=100))
    for steps in 500, *[1] * 20:
        feed.drive(monitor, steps)


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn"), _compile) as process:
        return process.submit(function, *arguments).result()


def _peak() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3):.0f}"


if __name__ == "__main__":
    main()
