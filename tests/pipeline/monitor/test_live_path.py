"""The live path against the general one, call by call."""

from collections import Counter

import numpy as np
import pytest

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.monitor import Monitor, live_path
from okgd.pipeline.monitor.live_path import LivePath
from okgd.pipeline.monitor.views import Mute
from okgd.pipeline.settings import GraphSettings
from tests.pipeline.monitor.driving import NOW, T0, record

STEPS = 1100  # past a pruning of columns
SETTINGS = GraphSettings(
    step="1s", warmup=100, lateness=2, hold=1, forget_after=60, rules=[{"match": "ignored", "ignore": True}]
)


def line(node, second, value):
    return f"m,graph=g,host={node} x={value} {round((T0 + second) * 1e3)}000000".encode()


def untidy(rng, write):
    """A change, gaps, an outage, nodes that come and go, and readings that are doubled, late, huge or far ahead."""
    for step in range(STEPS):
        nodes = [
            "a",
            "b",
            "ignored",
            *["c"] * (step % 97 < 80),
            *["away"] * (step < 120 or step % 110 < 30),
            *["new"] * (step > 500),
        ]
        for node in nodes * (not 700 < step < 740):
            value = 1e200 if rng.random() < 0.001 else rng.normal() + 15 * (node == "a" and 200 < step < 240)
            for shift in rng.choice(
                np.array([[0], [], [0, 0], [0, -9], [0, 900]], object), p=[0.97, 0.02, *[0.01 / 3] * 3]
            ):
                yield write(node, step + shift, value)


@pytest.fixture
def stages(monkeypatch):
    """How often the compiled call has ended at each stage."""
    counts, specialized = Counter(), live_path.specialized

    def counting(*given):
        take = specialized(*given)
        return lambda *arguments: counts.update([(result := take(*arguments))[0]]) or result

    monkeypatch.setattr(live_path, "specialized", counting)
    return counts


def results(seed, write):
    rng, decoder, monitor = np.random.default_rng(seed), Decoder(), Monitor("g", SETTINGS)
    records, start, now = list(untidy(rng, write)), 0, NOW
    while start < len(records):
        some, now = records[start : start + rng.choice([1, 2, 4, 50], p=[0.3, 0.3, 0.398, 0.002])], now + 0.5
        output = monitor.observe(decoder.decode(some).graphs["g"].renumbered(start + np.arange(len(some))), now)
        start, chance = start + len(some), rng.random()
        if chance < 0.2:
            output.add(monitor.tick(now := now + 30 * (chance < 0.003)))
        elif chance > 0.998 and monitor.time:
            output.add(monitor.mute(Mute(monitor.time, monitor.time + 20, ("a",)), now))
        status = monitor.status()
        counts = status.steps, status.readings, status.missing, status.late, status.duplicates, status.events
        yield output.events, output.rejections, output.notes, repr(status.score), counts, monitor.timers(now)
    yield monitor.snapshot()


@pytest.mark.parametrize(("seed", "write"), [(0, record), (1, record), (2, line)])
def test_it_gives_what_the_general_path_gives(seed, write, stages, monkeypatch):
    live = list(results(seed, write))
    assert len(stages) >= (6 if write is record else 4) and stages[live_path._READY] > 50
    monkeypatch.setattr(LivePath, "is_possible", lambda *_: False)
    stages.clear()
    for found, wanted in zip(live, results(seed, write), strict=True):
        assert found == wanted
    assert not stages
