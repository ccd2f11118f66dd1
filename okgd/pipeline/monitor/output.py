"""The results of a monitor: the output of one call, and the status of its graph."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from okgd.detector import Block, Results
from okgd.detector.arrays import Floats, Ints
from okgd.pipeline.events import AlarmEvent, EventKind, Request, Severity
from okgd.pipeline.feeds.rejections import Rejection
from okgd.pipeline.monitor.views import IncidentChart


class Scored(NamedTuple):
    """Closed steps: their times in epoch nanoseconds, their readings, and their scores with those of the nodes."""

    times: Ints
    block: Block
    results: Results


class Timers(NamedTuple):
    """All that a tick depends on besides the stored state: when a reading was last accepted, and a step last closed."""

    input_at: float
    step_at: float


class Reply(NamedTuple):
    """Whether a request among the observations was carried out, and what to tell the operator."""

    request: Request
    is_done: bool
    text: str


@dataclass(slots=True)
class Output:
    """The result of one call to a monitor. A rejected record may be from an earlier call."""

    events: list[AlarmEvent] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences for the log. They are rare, and may quote names from the feed."""
    scored: list[Scored] = field(default_factory=list)
    """Filled only by a monitor made with `keep_scores`."""
    charts: list[IncidentChart] = field(default_factory=list)
    """One for each event of an incident. A later chart of an incident replaces the earlier."""
    replies: list[Reply] = field(default_factory=list)
    by_clock: bool = False
    """The wall clock changed the state, so replaying the input would not rebuild it: take a snapshot."""

    def add(self, later: "Output") -> None:
        """Append the result of a later call."""
        self.events += later.events
        self.rejections += later.rejections
        self.notes += later.notes
        self.scored += later.scored
        self.charts += later.charts
        self.replies += later.replies
        self.by_clock |= later.by_clock


@dataclass(frozen=True, slots=True)
class Status:
    """A graph at one moment, safe to hand to another thread. Times are epoch seconds of the data's own clock.

    The counts start at zero when the monitor is made or restored. They count readings: one for each field of a node.
    """

    graph: str
    state: Literal["waiting", "warming_up", "watching", "incident", "silent"]
    progress: float
    """The share of the warm-up that is done."""
    step: int | None
    time: float | None
    """The latest closed step, and its time."""
    open_from: float | None
    """The time of the first step that still takes readings, once the graph's time has started."""
    step_length: float
    score: float
    threshold: float
    """Both are NaN during the warm-up."""
    nodes: tuple[str, ...]
    node_scores: Floats
    """One for each of `nodes`, NaN while that node warms up."""
    silent_nodes: int
    incident: str | None
    """The id of the open incident."""
    last_change: AlarmEvent | None
    last_change_at: float | None
    """As `LatestChange` keeps them. So do snapshots."""
    open_steps: int
    held_steps: int
    """The open steps that most nodes have gone past."""
    fields: int
    """The fields of all nodes, as `max_fields` counts them."""
    steps: int
    readings: int
    missing: int
    late: int
    duplicates: int
    deferred: int
    """First readings of new nodes that were left out, because the graph's node names do not repeat."""
    events: Mapping[EventKind, int]
    severity: Severity | None = None
    is_muted: bool = False
    """Both are of the open incident. It stays muted after its mute, until it closes or an event tells of it."""
    muted_silent_nodes: int = 0
    """Those of the silent nodes that are muted in the same sense."""
    is_all_muted: bool = False
    """Whether a mute of the whole graph is in force."""
    valid_until: float = math.inf
    """The wall-clock time at which a mute of a silent graph begins or ends, so that this changes without input."""
    is_backfill: bool = False
    is_change_backfill: bool = False
    """A worker sets these two: whether the graph, and all of its latest incident, lie in history."""

    @property
    def is_change_muted(self) -> bool:
        """Whether the latest incident, open or closed, should raise no alert."""
        is_marked = self.is_muted if self.incident else bool(self.last_change and self.last_change.muted)
        return is_marked or self.is_all_muted  # an incident is marked only at its next step
