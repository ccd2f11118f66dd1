"""The Pydantic models of the records on the observations topic and the alarms topic.

The files in schemas/ are generated from these models, class docstrings included.
"""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal
from uuid import uuid4

import msgspec
from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictFloat, StrictStr

from okgd.pipeline.limits import EARLIEST, FIELDS_PER_NODE, LATEST, NAME_LENGTH, PATTERN_LENGTH, PATTERNS_PER_REQUEST

GRAPH_PATTERN = r"^[^\x00-\x1f]*$"
REQUEST_KEY = "okgd_request"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _rfc_3339(time: Any) -> Any:
    """Parse a string as strict RFC 3339. Pydantic alone would also accept a bare date or a quoted number."""
    time = msgspec.convert(time, datetime) if isinstance(time, str) else time
    if isinstance(time, datetime) and time.tzinfo and not EARLIEST <= time.timestamp() < LATEST:
        raise ValueError("the time must be between 1850 and 2120")
    return time


Name = Annotated[StrictStr, Field(min_length=1, max_length=NAME_LENGTH)]
GraphName = Annotated[Name, Field(pattern=GRAPH_PATTERN)]
Reading = StrictFloat | StrictBool | StrictStr | None
Value = (
    Reading
    | Annotated[list[Reading], Field(min_length=1, max_length=FIELDS_PER_NODE)]
    | Annotated[dict[Name, Reading], Field(min_length=1, max_length=FIELDS_PER_NODE)]
)
Time = Annotated[
    Annotated[StrictFloat, Field(ge=0, lt=LATEST)] | Annotated[AwareDatetime, Field(strict=True)] | None,
    BeforeValidator(_rfc_3339),
]
_EpochSeconds = Annotated[float, Field(ge=EARLIEST, lt=LATEST)]
_Patterns = Annotated[
    tuple[Annotated[StrictStr, Field(min_length=1, max_length=PATTERN_LENGTH)], ...],
    Field(max_length=PATTERNS_PER_REQUEST),
]
EventKind = Literal["raised", "updated", "resolved", "rebaselined", "silent", "recovered"]
Severity = Literal["info", "warning", "critical"]


class _Event(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True)

    def to_json(self) -> bytes:
        """The event as a record's value."""
        return self.model_dump_json().encode()


class Observation(_Event):
    """What one node of a graph measured at one time."""

    graph: GraphName
    node: Name
    time: Time = Field(None, description="RFC 3339 or epoch seconds. Without it, the record's timestamp counts")
    value: Value = Field(description="A number, boolean or string, a list or object of those, or null for missing")


class ObservationBatch(_Event):
    """What many nodes of a graph measured at one time."""

    graph: GraphName
    time: Time = Field(None, description="RFC 3339 or epoch seconds. Without it, the record's timestamp counts")
    values: dict[Name, Value] = Field(min_length=1, description="The value of each node, as in an observation")


class _Request(_Event):
    """An operator's request. It is sent in order with the observations, and answered if it has an `id`."""

    graph: GraphName
    id: Name | None = Field(None, alias=REQUEST_KEY)

    def to_json(self) -> bytes:
        """The request as a record's value."""
        return self.model_dump_json(exclude_none=True).encode()


class Rebaseline(_Request):
    """A request to accept a graph's current state as normal."""

    control: Literal["rebaseline"] = "rebaseline"


class _NewerRequest(_Request):
    """A request that version 0.1.0 lacks. Empty `values` make it a dead letter there, even under a field mapping."""

    id: Name | None = Field(default_factory=lambda: uuid4().hex, alias=REQUEST_KEY)  # its key marks the record
    values: dict[str, None] = {}


class MuteRequest(_NewerRequest):
    """A request to mute a graph, or the channels that match `nodes`, from `start` until before `end`."""

    control: Literal["mute"] = "mute"
    start: _EpochSeconds
    end: _EpochSeconds
    nodes: _Patterns = ()
    at_once: bool = Field(False, description="Start at the graph's latest step, in place of `start`")


class UnmuteRequest(_NewerRequest):
    """A request to end the mutes of `nodes`, or all mutes, at a time."""

    control: Literal["unmute"] = "unmute"
    at: _EpochSeconds
    nodes: _Patterns = ()


class AcceptRequest(_NewerRequest):
    """A request to call what an incident showed normal, or to undo that. Without an id, the latest is meant."""

    control: Literal["accept"] = "accept"
    incident: Name | None = None
    undo: bool = False


Request = Rebaseline | MuteRequest | UnmuteRequest | AcceptRequest


class NodeScore(_Event):
    """A node named by an alarm event."""

    node: str
    score: float
    share: float = Field(description="The node's part of the named nodes' scores, from 0 to 1")
    reason: str = Field(description="What is unusual, in the node's own units. For people; the wording may change")
    field: str | None = Field(None, description="The field behind the reason; null for a node with a single value")
    value: float | bool | str | None = Field(None, description="That field's reading; for a counter, its rate")
    expected: tuple[float, float] | None = Field(None, description="The lowest and the highest usual reading")


class AlarmEvent(_Event):
    """One turn of an incident, or news of nodes that stopped or started sending."""

    # Events of version 0.1.0 have `schema`, but none of the other fields that have a default.
    model_config = ConfigDict(json_schema_extra=lambda schema: schema["required"].insert(0, "schema"))

    schema_: Literal[1] = Field(1, alias="schema", title="Schema")
    id: str = Field(description="Derived from the data, so a rerun gives the same one")
    incident: str | None = Field(description="Shared by the events of one incident; null for silent and recovered")
    kind: EventKind
    graph: str
    step: int = Field(ge=0, description="Counts from 0 at the graph's first step")
    time: AwareDatetime = Field(description="The time of that step")
    onset: AwareDatetime = Field(description="When the change or the silence is estimated to have begun")
    score: float
    threshold: float
    nodes: tuple[NodeScore, ...] = Field(description="Ranked, the most suspect first")
    severity: Severity = Field("warning", description="By size, duration and breadth. `updated` tells of a rise")
    muted: bool = Field(False, description="True inside a mute, where no alert should fire")
    backfill: bool = Field(False, description="True where a worker scored history, not the present")
    like: str | None = Field(None, description="The id of an earlier incident of the graph that this one resembles")


def utc_datetime(nanoseconds: int) -> datetime:
    """Convert epoch nanoseconds to a UTC datetime, rounded to the microsecond."""
    return _EPOCH + timedelta(microseconds=(nanoseconds + 500) // 1000)
