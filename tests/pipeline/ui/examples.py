"""Views, charts and events for the tests of the pages."""

from datetime import UTC, datetime

import numpy as np
from msgspec.structs import replace

from okgd.pipeline.events import AlarmEvent, NodeScore
from okgd.pipeline.monitor.views import GraphView, IncidentChart, Series

START, STEP = 1_767_607_200, 10  # 2026-01-05 10:00:00 UTC
NODES = ("pump", "valve", "tank")


def at(step):
    return START + STEP * step


def view(graph="plant", nodes=NODES, **changes):
    quiet = GraphView(
        graph=graph,
        state="watching",
        progress=1.0,
        time=at(200),
        step_length=STEP,
        score=0.3,
        threshold=1.0,
        incident=None,
        severity=None,
        is_muted=False,
        nodes=list(nodes),
        node_scores=[0.1] * len(nodes),
        silent=[],
        edges=[(nodes[index // 2], node, 1.0) for index, node in enumerate(nodes[1:])],
        are_edges_learned=False,
        mutes=[],
        accepted=[],
        unmatched_rules=[],
    )
    return replace(quiet, **changes)


def event(kind="raised", step=103, incident="first", graph="plant", nodes=NODES[:1], **changes):
    reading = {"reason": "flow 62, usually 47 to 53", "field": "flow", "value": 62.0, "expected": (47, 53)}
    fields = {
        "id": f"{incident}-{kind}-{step}",
        "time": datetime.fromtimestamp(at(step), UTC),
        "onset": datetime.fromtimestamp(at(100), UTC),
        "score": 1.5,
        "threshold": 1.0,
        "nodes": [NodeScore(node=node, score=1.5, share=1 / len(nodes), **reading) for node in nodes],
    }
    return AlarmEvent(kind=kind, step=step, incident=incident, graph=graph, **fields | changes)


def chart(incident="first", nodes=NODES[:1], peak=4.2):
    steps = np.arange(20, 200)
    values = (50 + np.random.default_rng(0).normal(size=len(steps)) + 12 * (steps >= 100)).tolist()
    series = [Series(node, "flow", values, [47.0] * len(steps), [53.0] * len(steps)) for node in nodes]
    return IncidentChart(incident, 0, peak, at(110), [float(at(step)) for step in steps], series)


def open_incident(fleet, graph="plant", nodes=NODES, named=None, severity="warning", is_muted=False, **of_event):
    """Give a graph the open incident `first`."""
    named = named or nodes[:1]
    fleet.add_event(event(graph=graph, nodes=named, severity=severity, **of_event))
    fleet.set_chart(graph, chart(nodes=named[:4]))
    fleet.set_view(
        view(graph, nodes, state="incident", incident="first", severity=severity, is_muted=is_muted), at(200)
    )
