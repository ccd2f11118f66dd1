"""Made-up replays, whose incidents are exactly where a test puts them."""

import numpy as np

from okgd.detector import Block, Channel, Results
from okgd.pipeline.events import AlarmEvent, NodeScore, utc_datetime
from okgd.pipeline.monitor import Output, Scored
from okgd.pipeline.monitor.views import IncidentChart, Series
from okgd.pipeline.report import Report

START, STEP = 1_767_571_200 * 10**9, 10 * 10**9  # 2026-01-05, in steps of 10 s
WARMUP, DELAY, LASTING = 50, 3, 30


def event(kind, step, onset, suspects, **changes):
    """`suspects` maps each node to its field."""
    nodes = [
        NodeScore(node=node, score=8.0, share=1 / len(suspects), reason=f"{node} is high", field=field)
        for node, field in suspects.items()
    ]
    times = {"time": utc_datetime(START + step * STEP), "onset": utc_datetime(START + onset * STEP)}
    fields = {"id": f"{kind}-{step}", "incident": f"at-{onset}", "graph": "plant", "score": 2.5, "threshold": 2.0}
    return AlarmEvent(kind=kind, step=step, nodes=nodes, **fields | times | changes)


def chart(onset, last, nodes):
    steps = range(onset - 20, last + 1, 5)
    values = [0.5 + 8 * (onset <= step < onset + LASTING) for step in steps]
    series = [Series(node, "", values, [0.0] * len(steps), [1.0] * len(steps)) for node in nodes[:4]]
    return IncidentChart(f"at-{onset}", 0, 9.0, 0.0, [(START + step * STEP) / 1e9 for step in steps], series)


def outputs(nodes, length, changes, chunk=500, sizes=None, of_events=None):
    """Yield a monitor's outputs. `changes` maps each onset to the indices of the nodes that jump there.

    They jump by 8, or by the onset's entry in `sizes`. `of_events` has further fields for an onset's events.
    """
    rng, channels = np.random.default_rng(0), tuple(Channel(node) for node in nodes)
    for first in range(0, length, chunk):
        steps = np.arange(first, min(first + chunk, length))
        values, output = rng.random((len(steps), len(nodes))), Output()
        for onset, changed in changes.items():
            if not first - LASTING <= onset < first + chunk:
                continue
            values[np.ix_((onset <= steps) & (steps < onset + LASTING), changed)] = (sizes or {}).get(onset, 8)
            named = [nodes[index] for index in changed]
            for kind, step in (("raised", onset + DELAY), ("resolved", onset + LASTING)):
                if step in steps:
                    fields = (of_events or {}).get(onset, {})
                    output.events.append(event(kind, step, onset, dict.fromkeys(named), **fields))
                    output.charts.append(chart(onset, step, named))
        node_scores = np.where(steps[:, None] < WARMUP, np.nan, values).astype(np.float32)
        results = Results(node_scores.max(axis=1), np.where(steps < WARMUP, np.nan, 2.0), [], nodes, node_scores)
        output.scored.append(Scored(START + steps * STEP, Block(steps, channels, values), results))
        yield output


def page(path, replay, edges=(), open_chart=None):
    """Write the report of a replay, and return its HTML."""
    report = Report(path, "plant.csv")
    for output in replay:
        report.add(output)
    report.write(edges, open_chart)
    return path.read_text(encoding="utf-8")
