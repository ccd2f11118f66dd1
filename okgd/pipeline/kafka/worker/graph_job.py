"""What the worker's loop hands to a graph's thread, and what it gets back. The two share nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.feeds import Observations, Rejection
from okgd.pipeline.kafka.view_records import Answer
from okgd.pipeline.kafka.worker.backfill import WriteTimes
from okgd.pipeline.kafka.worker.completeness import CompleteUntil
from okgd.pipeline.kafka.worker.forwarding import Origin
from okgd.pipeline.kafka.worker.journal import Tick
from okgd.pipeline.kafka.worker.state_records import GraphState
from okgd.pipeline.kafka.worker.view_maker import PartitionLoad
from okgd.pipeline.monitor import Status


class Input(NamedTuple):
    """One graph's part of a batch. Its records are numbered by their offsets, none of which is below `first`."""

    observations: Observations
    first: int
    forwarded: Mapping[int, Origin]
    written: WriteTimes
    arrived: float
    forgets: Sequence[int] = ()
    """The offsets of the requests that also delete the graph's state."""
    is_first: bool = False
    """Whether the graph has had no input before."""


@dataclass(slots=True)
class Job:
    """Work for one graph, done in the order of the fields. With it, the graph has had its records below `position`."""

    inputs: list[Input] = field(default_factory=list)
    complete: CompleteUntil | None = None
    """Release the reorder buffer or run the timeouts, as far as the input is complete."""
    load: PartitionLoad | None = None
    """Given with `complete`."""
    flush: bool = False
    """Release all of the reorder buffer."""
    finish: bool = False
    """Close every step, at the end of a finite input."""
    snapshot: bool | None = None
    """Whether to take a snapshot. None leaves that to `SnapshotTrigger`."""
    view: bool = False
    """End with a view if it has changed, even if none is due."""
    position: int = 0
    now: float = 0.0


class Snapshot(NamedTuple):
    """A graph's state, and what it makes needless in the journal: some events, and the first `ticks` ticks."""

    state: GraphState
    events: set[str]
    ticks: int
    follows_buffering: bool
    """Whether input was buffered since the snapshot before, so that a replay from that one is not exact."""


class BufferState(NamedTuple):
    """The size of a reorder buffer, its lowest offset, and whether its graph is split over partitions."""

    readings: int = 0
    first_offset: int | None = None
    is_split: bool = False


@dataclass(slots=True)
class Outcome:
    """The result of a job. It leaves out what was committed before a recovery."""

    events: list[AlarmEvent] = field(default_factory=list)
    ticks: list[Tick] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    """Those that a replay from the last snapshot would find at the same offsets, and so knows to leave out."""
    buffered_rejections: list[Rejection] = field(default_factory=list)
    """Those found since input was buffered. The times of a buffer's releases are not stored, so a replay may differ."""
    notes: list[str] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    """A replay gives these again, which does no harm."""
    documents: dict[str, bytes] = field(default_factory=dict)
    """The view and the charts that are due, encoded and by name."""
    snapshot: Snapshot | None = None
    buffer: BufferState = field(default_factory=BufferState)
    status: Status | None = None
    """Given from time to time, if it has changed."""
    idle: tuple[float, float] = (0.0, 0.0)
    """The wall-clock times between which a job with only `complete` would do nothing."""
    busy_seconds: float = 0.0
