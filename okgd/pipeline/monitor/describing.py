"""Describes a graph as it is now: its status for the metrics, and its view for people."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from okgd.pipeline.events import EventKind
from okgd.pipeline.monitor import operator_requests
from okgd.pipeline.monitor.latest_change import LatestChange
from okgd.pipeline.monitor.output import Status
from okgd.pipeline.monitor.scorer import Scorer
from okgd.pipeline.monitor.state_tables import NEVER
from okgd.pipeline.monitor.synchronizer import Synchronizer
from okgd.pipeline.monitor.views import GraphView
from okgd.pipeline.settings.durations import SECOND

_COUNTS = ("steps", "readings", "missing", "late", "duplicates", "deferred")


def status_of(
    graph: str,
    synchronizer: Synchronizer,
    scorer: Scorer,
    latest: LatestChange,
    events: Mapping[EventKind, int],
    now: float,
) -> Status:
    """While no node is sending, the graph's time stands still, so mutes then go by the wall clock `now`."""
    watermark, index = synchronizer.watermark, synchronizer.index
    detector, clock, count = scorer.detector, watermark.clock, watermark.count
    nodes, step = index.nodes, int(clock["last_step"]) if clock["rows"] else None
    is_quiet = not ((nodes["silent_at"] < -NEVER) & (nodes["silent"] == 0)).any()
    mute_step, valid_until = int(clock["first_open"]), math.inf
    if is_quiet and scorer.mutes.all and now > -math.inf:
        mute_step = max(mute_step, watermark.step_at(round(now * SECOND)))
        valid_until = watermark.time_of(scorer.mutes.at(mute_step)[1]) / SECOND
    silent_nodes, muted_silent = scorer.silences.silent(mute_step)
    silent, incident = len(silent_nodes), detector.incident
    severity, is_muted = scorer.controls.standing
    state: Any = "warming_up" if detector.progress < 1 else "watching"
    if silent and is_quiet:  # even during an incident, which may be muted or too slight to page
        state = "silent"
    elif incident is not None:
        state = "incident"
    elif step is None and not len(watermark.buffer.readings):
        state = "waiting"
    counts: dict[str, Any] = {name: int(count[name]) for name in _COUNTS}
    return Status(
        graph=graph,
        state=state,
        progress=detector.progress,
        step=step,
        time=watermark.latest_time,
        open_from=watermark.time_of(int(clock["first_open"])) / SECOND if clock["started"] else None,
        step_length=watermark.length / SECOND,
        score=detector.score,
        threshold=detector.threshold,
        nodes=detector.nodes,
        node_scores=np.array(detector.node_scores),
        silent_nodes=silent,
        incident=None if incident is None else scorer.event_builder.incident_id(incident),
        last_change=latest.event,
        last_change_at=latest.made_at,
        open_steps=watermark.open_steps if clock["started"] else int(clock["max_steps_ahead"]),
        held_steps=watermark.held_steps,
        fields=len(index.sources),
        events=dict(events),
        severity=severity,
        is_muted=is_muted,
        muted_silent_nodes=muted_silent,
        is_all_muted="*" in scorer.mutes.at(mute_step)[0],
        valid_until=valid_until,
        **counts,
    )


def view_of(status: Status, synchronizer: Synchronizer, scorer: Scorer, *, are_edges_learned: bool) -> GraphView:
    """A status, with the names behind its counts and what operators have asked for."""
    index = synchronizer.index
    same = "graph state progress time step_length score threshold incident severity"
    return GraphView(
        **{name: getattr(status, name) for name in same.split()},
        is_muted=status.incident is not None and status.is_change_muted,
        nodes=list(status.nodes),
        node_scores=status.node_scores.tolist(),
        silent=sorted(scorer.silences.silent(0)[0]),
        edges=scorer.detector.edges,
        are_edges_learned=are_edges_learned,
        mutes=list(scorer.mutes.all),
        accepted=operator_requests.accepted_patterns(scorer),
        unmatched_rules=index.rules.unmatched if index.sources or index.rules.matched else [],
    )
