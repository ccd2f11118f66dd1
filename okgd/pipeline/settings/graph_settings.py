"""The `[graphs.NAME]` and `[defaults]` tables: the settings of one graph."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from okgd.detector.settings import DetectorSettings, PaperSettings
from okgd.pipeline.limits import CHANNELS_PER_GRAPH, LATENESS_STEPS
from okgd.pipeline.settings.durations import DAY, SECOND, Duration, Span, parse_duration
from okgd.pipeline.settings.rules import Rule

Combine = Literal["mean", "last", "min", "max", "sum"]

_DETECTOR_DEFAULTS = DetectorSettings()
_DEFAULT_LATENESS = 30 * SECOND  # three of Telegraf's flush intervals
_MAX_DEFAULT_LATENESS_STEPS = 3000
_MAX_SPAN = 10**12
_MIN_STEPS = {"warmup": 20, "false_alarm_every": 10, "rebaseline_after": 20, "silent_after": 1, "forget_after": 1}


class GraphSettings(BaseModel):
    """A `[graphs.NAME]` table, or `[defaults]`. A span is a number of steps or a duration such as "30d"."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    step: Duration = Field("10s", description="The length of a step")
    warmup: Span = Field(_DETECTOR_DEFAULTS.warmup, description="How long to learn before detection starts")
    edges: Path | None = Field(None, description="A file of edges; without one the graph is learned")
    nearest: int = Field(5, ge=1, description="Neighbours for each node, where `edges` holds coordinates")
    false_alarm_every: Span = Field(
        _DETECTOR_DEFAULTS.false_alarm_every, description="The mean span between false incidents"
    )
    rebaseline_after: Span = Field(
        _DETECTOR_DEFAULTS.rebaseline_after, description="When a lasting change becomes normal"
    )
    counters: tuple[str, ...] = Field((), description="Patterns of `node` or `node[field]` to read as counters")
    rules: tuple[Rule, ...] = Field((), description="What to do with the channels that match a pattern")
    profile: Literal["default", "paper"] = Field("default", description="`paper` is the algorithm as published")
    paper: PaperSettings = Field(PaperSettings(), description="The constants of the paper profile")
    lateness: Span | None = Field(None, description="How long a step waits for missing nodes; 30s unless set")
    idle_timeout: Duration = Field("15s", description="Open steps close after this long without an observation")
    combine: Combine = Field("mean", description="What several readings of a field in one step become")
    hold: Span = Field(0, description="How long a reading stands in for the missing ones after it")
    silent_after: Span = Field(10, description="When a node that sends nothing is announced as silent")
    forget_after: Span = Field(10_000, description="When a node or field that sends nothing is dropped")
    wait_for_silent: bool = Field(True, description="Whether a step waits out the lateness for a node that is silent")
    max_fields: int = Field(
        CHANNELS_PER_GRAPH, ge=1, le=CHANNELS_PER_GRAPH, description="The most fields of all nodes together"
    )

    @property
    def step_ns(self) -> int:
        """The length of a step in nanoseconds."""
        return parse_duration(self.step)

    @property
    def default_lateness_ns(self) -> int:
        """The lateness that applies unless one is set, in nanoseconds."""
        return min(_DEFAULT_LATENESS, _MAX_DEFAULT_LATENESS_STEPS * self.step_ns)

    @property
    def lateness_ns(self) -> int:
        """The lateness in force, in nanoseconds."""
        if self.lateness is None:
            return self.default_lateness_ns
        return self.lateness * self.step_ns if isinstance(self.lateness, int) else parse_duration(self.lateness)

    def steps(self, span: int | str) -> int:
        """A span as a number of steps, rounded up."""
        return min(span if isinstance(span, int) else -(-parse_duration(span) // self.step_ns), _MAX_SPAN)

    def detector(self) -> DetectorSettings:
        """The detector's part of these settings."""
        return DetectorSettings(
            profile=self.profile,
            warmup=self.steps(self.warmup),
            warmup_elapsed=isinstance(self.warmup, str),
            false_alarm_every=self.steps(self.false_alarm_every),
            rebaseline_after=self.steps(self.rebaseline_after),
            counters=self.counters,
            steps_per_day=DAY / self.step_ns,
            paper=self.paper,
        )

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if not 1000 <= self.step_ns <= 366 * DAY:
            raise ValueError(f"step is {self.step}; choose one from 1us to 366d")
        for name, minimum in _MIN_STEPS.items():
            if (steps := self.steps(getattr(self, name))) < minimum:
                raise ValueError(f"{name} comes to {steps} steps of {self.step}; make it at least {minimum} steps")
        if self.lateness_ns > min(LATENESS_STEPS * self.step_ns, 3660 * DAY):
            raise ValueError(f"lateness is over {LATENESS_STEPS:,} steps of {self.step} or ten years; shorten it")
        if self.profile == "paper" and any(rule.said.keys() - {"ignore"} for rule in self.rules):
            raise ValueError("the paper profile takes only rules with `ignore`; remove the others, or the profile")
        return self
