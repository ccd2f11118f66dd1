"""What people are shown of a graph and its incidents, as plain data that can be stored and read without a detector.

Times are epoch seconds of the data's own clock. The field names are the stored keys.
"""

from typing import Literal

from msgspec import Struct

from okgd.pipeline.events import Severity

CHARTS_KEPT = 50
"""How many of a graph's latest incidents can be drawn, accepted, and named in `like`."""


class Series(Struct, frozen=True):
    """One channel's readings and expected band, at the times of its chart. NaN marks what is missing.

    A counter is given as its rate per step, a boolean as 0 or 1. A text has no series.
    """

    node: str
    field: str
    values: list[float]
    low: list[float]
    high: list[float]
    is_rate: bool = False


class IncidentChart(Struct, frozen=True):
    """The most suspect channels of an incident, from a while before its onset to its close or to the present."""

    incident: str
    number: int
    """Counts the graph's incidents from 0."""
    peak: float
    """The highest score so far, and when it was."""
    peak_time: float
    times: list[float]
    series: list[Series]


class Mute(Struct, frozen=True):
    """The steps from `start` until before `end` are muted, for the channels that match `nodes`, or for all."""

    start: float
    end: float
    nodes: tuple[str, ...] = ()


class AcceptedPattern(Struct, frozen=True):
    """An incident that an operator has called normal, with a line for people about each of its channels."""

    incident: str
    onset: float
    changes: tuple[str, ...]


class GraphView(Struct, frozen=True):
    """A graph at one moment."""

    graph: str
    state: Literal["waiting", "warming_up", "watching", "incident", "silent"]
    progress: float
    time: float | None
    step_length: float
    score: float
    """NaN during the warm-up. The threshold is 1, except in the paper profile."""
    threshold: float
    incident: str | None
    severity: Severity | None
    """Of the open incident."""
    is_muted: bool
    """Whether the open incident is muted."""
    nodes: list[str]
    node_scores: list[float]
    silent: list[str]
    edges: list[tuple[str, str, float]]
    are_edges_learned: bool
    mutes: list[Mute]
    """Those in force and those to come."""
    accepted: list[AcceptedPattern]
    unmatched_rules: list[str]
    """The `match` of each rule that matches none of the graph's channels."""
