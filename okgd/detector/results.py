"""What comes out of a detector."""

from typing import Literal, NamedTuple

from okgd.detector.arrays import Floats, Ints
from okgd.detector.readings import Channel

AlarmKind = Literal["raised", "updated", "resolved", "rebaselined"]
Severity = Literal["info", "warning", "critical"]


class Chart(NamedTuple):
    """An incident's most suspect channels. `values`, `low` and `high` have a row per step and a column per channel."""

    steps: Ints
    channels: tuple[Channel, ...]
    is_rate: tuple[bool, ...]
    values: Floats
    low: Floats
    high: Floats


class _Suspect(NamedTuple):
    node: str
    score: float
    share: float
    reason: str


class Suspect(_Suspect):
    """A node named by an alarm, with its share of all named nodes' scores and a reason in its own units.

    It unpacks as (node, score, share, reason). The other attributes are None where they do not apply.
    """

    field: str | None = None
    """The field behind the reason."""
    value: float | bool | str | None = None
    """That field's reading; for a counter, its rise per step."""
    expected: tuple[float, float] | None = None
    """The range of its usual readings."""


class _Alarm(NamedTuple):
    kind: AlarmKind
    step: int
    onset: int
    opened: int
    score: float
    threshold: float
    nodes: tuple[Suspect, ...]


class Alarm(_Alarm):
    """One event of an incident. `opened` is the step at which the incident was raised, and so identifies it.

    It unpacks as (kind, step, onset, opened, score, threshold, nodes).
    """

    severity: Severity = "critical"
    like: int | None = None
    """The `opened` of an earlier incident that this one resembles."""


class Result(NamedTuple):
    """The outcome of one step. The score is NaN during the warm-up."""

    score: float
    threshold: float
    alarms: list[Alarm]


class Results(NamedTuple):
    """The outcome of a block: a score and a threshold per step, NaN during the warm-up.

    `node_scores` is there on request: a row per step and a column per entry of `nodes`, NaN where not scored.
    """

    scores: Floats
    thresholds: Floats
    alarms: list[Alarm]
    nodes: tuple[str, ...]
    node_scores: Floats | None
