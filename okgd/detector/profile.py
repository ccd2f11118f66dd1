"""What the detector asks of a profile.

The detector owns what both profiles share: channels, the graph, texts, incidents and their events. A profile owns
the features, the solver and the threshold, and reports what it finds.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from okgd.detector.arrays import Floats, Ints, State
from okgd.detector.graph import Edge
from okgd.detector.layout import Layout
from okgd.detector.policy import ChannelChange
from okgd.detector.results import AlarmKind, Chart, Severity
from okgd.detector.settings import DetectorSettings

Spell = Callable[[int, int], str]
"""Gives the text at a step and a column of the block in hand, or "" where there is none."""


class Named(NamedTuple):
    """A node of a finding. The fields are those of a `Suspect`, and are stored in this order."""

    node: str
    score: float
    reason: str
    field: str | None = None
    value: float | bool | str | None = None
    expected: tuple[float, float] | None = None


class Finding(NamedTuple):
    """A turn in an incident. `nodes` has the most suspect first, and `changes` is of the whole incident so far.

    At a close, `nodes` only gives new reasons to those that were named.
    "joined" adds nodes to a change that has been told already, and gives no alarm.
    """

    kind: AlarmKind | Literal["joined"]
    onset: int = 0
    nodes: tuple[Named, ...] = ()
    severity: Severity = "critical"
    muted: bool = False
    changes: tuple[ChannelChange, ...] = ()
    chart: Chart | None = None


class Trace(NamedTuple):
    """Where a profile writes its scores, a row per step. All start as NaN; `node_scores` may have no rows."""

    scores: Floats
    thresholds: Floats
    node_scores: Floats


class Profile(Protocol):
    """One way from readings to scores. However rows are split into calls, the results are the same to the bit."""

    settings: DetectorSettings
    """Replaced when a setting that needs no relearning changes."""

    def arrange(self, layout: Layout, before: Ints) -> None:
        """Take a new layout, whose column c was column `before[c]`, or is new where that is -1."""

    def advance(self, steps: Ints, values: Floats, trace: Trace, spell: Spell) -> tuple[int, Finding | None]:
        """Take at least one row, and stop after any that has a finding. Return the rows taken and the finding."""

    def rebaseline(self) -> Finding:
        """Accept the present as normal. Return the finding that closes the incident, in case one is open."""

    def node_scores(self) -> Floats:
        """Each node's latest score, NaN while it warms up."""

    def progress(self) -> float:
        """The share of the warm-up that is done."""

    def learned_edges(self) -> list[Edge]:
        """The graph that was learned because none was given."""

    def state(self) -> State:
        """Everything learned. The arrays may be live: the detector copies them."""

    def load(self, layout: Layout, state: State) -> None:
        """Continue from `state`, which was taken under `layout`."""
