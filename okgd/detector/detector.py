"""The detector: readings in, scores and alarms out."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from okgd.detector.arrays import Floats, Ints, State
from okgd.detector.bounds import bound
from okgd.detector.controls import Controls
from okgd.detector.default import DefaultProfile
from okgd.detector.default.live_rows import LiveRows
from okgd.detector.graph import Edge, edge_list
from okgd.detector.incident_log import IncidentLog
from okgd.detector.incidents import Incidents
from okgd.detector.layout import Layout
from okgd.detector.paper import PaperProfile
from okgd.detector.policy import Policy
from okgd.detector.profile import Finding, Profile, Spell, Trace
from okgd.detector.readings import Block, Channel
from okgd.detector.results import Alarm, Result, Results
from okgd.detector.settings import DetectorSettings
from okgd.detector.text import text_code
from okgd.detector.values import block_of

_NAN, _NO_TABLE = np.array([np.nan]), np.empty((0, 0), np.float32)


class Detector:
    """The Online Kernel Graph Detector (de la Concha, Kalogeratos and Vayatis, 2021).

    `graph` is a networkx graph, a square matrix or a list of edges. Without one, the default profile learns a graph
    in the warm-up. A node or field exists from its first reading, and warms up by itself if it comes late.

    >>> rng = np.random.default_rng(0)
    >>> detector = Detector([("a", "b"), ("b", "c")], DetectorSettings(warmup=300))
    >>> for step in range(600):
    ...     a, b, c = rng.normal(size=3)
    ...     for alarm in detector.update({"a": a, "b": b + 20 * (step >= 500), "c": c}).alarms:
    ...         print(alarm.kind, alarm.severity, alarm.onset, alarm.nodes[0].node)
    raised critical 500 b
    """

    def __init__(self, graph: Any = None, settings: DetectorSettings | None = None) -> None:
        self._profile = _new_profile(settings or DetectorSettings())
        self._policy = Policy()
        self._incidents = Incidents(IncidentLog(self._policy))
        self._step, self._score, self._threshold = -1, np.nan, np.nan
        self._layout = Layout((), None)
        self._arrange((), None if graph is None else edge_list(graph))

    def update(self, readings: Mapping[Any, Any] | Sequence[Any] | Floats) -> Result:
        """Score the next step, given each node's value by name, or in a sequence for the nodes "0", "1" and so on.

        A value is a number, a boolean, a string, or a list or dict of those. None, NaN and absence mean missing.
        """
        alarms = self.update_many(block_of(self._step + 1, readings)).alarms
        return Result(self._score, self._threshold, alarms)

    def update_many(self, block: Block, *, node_scores: bool = False) -> Results:
        """Score many steps. The results are those of scoring them one at a time, and come much faster."""
        steps, values = np.array(block.steps, np.int64), _encoded(block)
        if values.shape != (len(steps), len(block.channels)):
            raise ValueError(f"values have shape {values.shape}; give a row per step and a column per channel")
        if len(steps) and (steps[0] <= self._step or (len(steps) > 1 and (steps[1:] <= steps[:-1]).any())):
            raise ValueError(f"steps must rise, and go on from step {self._step}; sort them and drop repeats")
        scores, thresholds = _NAN.repeat(len(steps)), _NAN.repeat(len(steps))
        tables, spell = [], partial(self._spell, block)
        if not node_scores and self._columns(block.channels)[1]:
            alarms = self._run(steps, values, Trace(scores, thresholds, _NO_TABLE), spell)
        else:
            alarms = []
            for rows in self._stretches(block.channels, values):
                table = np.full((len(steps[rows]) * node_scores, len(self.nodes)), np.nan, np.float32)
                trace = Trace(scores[rows], thresholds[rows], table)
                alarms += self._run(steps[rows], self._in_columns(block.channels, values[rows]), trace, spell)
                tables.append((self.nodes, table))
        if len(steps):
            self._step, self._score, self._threshold = int(steps[-1]), float(scores[-1]), float(thresholds[-1])
        return Results(scores, thresholds, alarms, self.nodes, _stacked(tables, self.nodes) if node_scores else None)

    def stepper(self, block: Block) -> Callable[[], list[Alarm]]:
        """A function that scores what a block of one row, without texts, holds at each call. It is not public.

        It spares a monitor the checks and copies of `update_many`, and is valid until another call changes anything.
        """
        if not self._columns(block.channels)[1]:
            return lambda: self.update_many(block).alarms
        steps, values, found, profile = block.steps, block.values, np.empty(2), self._profile
        trace, spell = Trace(found[:1], found[1:], _NO_TABLE), partial(self._spell, block)
        live: LiveRows | None = None

        def step() -> list[Alarm]:
            nonlocal live
            if live and live.left:
                finding = live.take()
                self._step, (self._score, self._threshold) = steps.item(), found.tolist()
                return self._tell(finding) if finding else []
            bound(values[0])
            found.fill(np.nan)
            alarms = self._run(steps, values, trace, spell)
            self._step, (self._score, self._threshold) = steps.item(), found.tolist()
            live = profile.live_rows(steps, values, trace, spell) if isinstance(profile, DefaultProfile) else None
            return alarms

        return step

    def rebaseline(self) -> list[Alarm]:
        """Accept the present as normal. Return the event that closes the open incident, if there is one."""
        finding = self._profile.rebaseline()
        return [] if self.incident is None else self._tell(finding)

    def set_graph(self, graph: Any) -> None:
        """Replace the edges, and keep what the nodes have learned."""
        edges = None if graph is None else edge_list(graph)
        if edges != self._layout.edges:
            self._arrange(self.channels, edges)

    def forget(self, channels: Iterable[Channel]) -> None:
        """Drop channels, and keep what the others have learned."""
        if gone := set(channels) & set(self.channels):
            self._arrange(set(self.channels) - gone, self._layout.edges)

    def rename(self, names: Mapping[Channel, Channel]) -> None:
        """Give channels other field names, and keep what they have learned."""
        old = {names.get(channel, channel): channel for channel in self.channels}
        if len(old) < len(self.channels) or any(
            (new.node, new.kind) != (was.node, was.kind) for new, was in old.items()
        ):
            raise ValueError("a channel keeps its node and its kind, and no two may get the same name")
        if any(new != was for new, was in old.items()):
            self._arrange(old, self._layout.edges, old)

    def controls(self) -> Controls:
        """What a monitor may tell and ask this detector besides. It is not public."""
        return Controls(self._profile, self._policy, self._incidents, self._tell)

    def configure(self, settings: DetectorSettings) -> None:
        """Change the settings, and keep what was learned. Another profile or other paper settings need a new start."""
        if (settings.profile, settings.paper) != (self.settings.profile, self.settings.paper):
            raise ValueError("the profile and the paper's settings cannot change in place; make a new Detector")
        self._profile.settings = settings

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._profile.settings

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels that have reported, sorted."""
        return self._layout.channels

    @property
    def nodes(self) -> tuple[str, ...]:
        """The nodes that have reported, sorted."""
        return self._layout.nodes

    @property
    def edges(self) -> list[Edge]:
        """The graph in use, given or learned."""
        return self._profile.learned_edges() if self._layout.edges is None else list(self._layout.edges)

    @property
    def score(self) -> float:
        """The latest score, NaN during the warm-up."""
        return self._score

    @property
    def threshold(self) -> float:
        """The latest threshold, NaN during the warm-up."""
        return self._threshold

    @property
    def node_scores(self) -> Floats:
        """The latest score of each of `nodes`, NaN for one that is still warming up."""
        return self._profile.node_scores()

    @property
    def progress(self) -> float:
        """The share of the warm-up that is done, from 0 to 1."""
        return self._profile.progress()

    @property
    def incident(self) -> int | None:
        """The step at which the open incident was raised, or None."""
        return self._incidents.opened

    def state(self) -> State:
        """Return a copy of all that `restore` needs, as numeric arrays and plain JSON values."""
        learned = self._profile.state().items()
        return {
            "settings": self.settings.model_dump(mode="json"),
            "channels": [list(channel) for channel in self.channels],
            "edges": None if self._layout.edges is None else [list(edge) for edge in self._layout.edges],
            "step": self._step,
            "latest": np.array([self._score, self._threshold]),
            "incident": self._incidents.state(),
        } | {f"profile.{name}": value.copy() if isinstance(value, np.ndarray) else value for name, value in learned}

    @classmethod
    def restore(cls, state: State) -> Self:
        """Return a detector that goes on exactly as the one that gave `state` would.

        The state of an earlier release is migrated. Keys and settings that a later one has added are passed over.
        """
        detector = cls(None, DetectorSettings.of_stored(state["settings"]))
        edges = None if state["edges"] is None else [(a, b, weight) for a, b, weight in state["edges"]]
        detector._layout = Layout((Channel(*channel) for channel in state["channels"]), edges, detector._policy)
        detector._step = state["step"]
        detector._score, detector._threshold = state["latest"].tolist()
        detector._incidents.load(state["incident"])
        learned = {
            name.removeprefix("profile."): value.copy() if isinstance(value, np.ndarray) else value
            for name, value in state.items()
            if name.startswith("profile.")
        }
        detector._profile.load(detector._layout, learned)
        return detector

    def _arrange(
        self, channels: Iterable[Channel], edges: list[Edge] | None, old_names: Mapping[Channel, Channel] | None = None
    ) -> None:
        old, self._layout = self._layout, Layout(channels, edges, self._policy)
        self._lookup: tuple[tuple[Channel, ...], Ints, bool] | None = None
        known_as = map(old_names.__getitem__, self.channels) if old_names else self.channels
        before = np.array([old.columns.get(channel, -1) for channel in known_as], dtype=np.int64)
        self._profile.arrange(self._layout, before)

    def _columns(self, channels: tuple[Channel, ...]) -> tuple[Ints, bool]:
        """The column of each of a block's channels, -1 if it has none, and whether they are the layout's exactly."""
        if self._lookup is None or (self._lookup[0] is not channels and self._lookup[0] != channels):
            if len(set(channels)) < len(channels):
                raise ValueError("a channel is listed twice; give each column its own node and field")
            columns = np.array([self._layout.columns.get(channel, -1) for channel in channels], dtype=np.int64)
            self._lookup = channels, columns, channels == self.channels
        return self._lookup[1:]

    def _stretches(self, channels: tuple[Channel, ...], values: Floats) -> Iterator[slice]:
        """Cut the rows where a channel first reports, and give it a column there."""
        columns, exact = self._columns(channels)
        start = 0
        if not exact and len(values) and len(unknown := np.flatnonzero(columns < 0)):
            present = ~np.isnan(values[:, unknown])
            firsts = np.where(present.any(axis=0), present.argmax(axis=0), -1)
            for first in sorted(set(firsts[firsts >= 0].tolist())):
                if first > start:
                    yield slice(start, first)
                self._arrange([*self.channels, *(channels[i] for i in unknown[firsts == first])], self._layout.edges)
                start = first
        yield slice(start, None)

    def _in_columns(self, channels: tuple[Channel, ...], values: Floats) -> Floats:
        columns, exact = self._columns(channels)
        if exact:
            return values
        arranged = np.full((len(values), len(self.channels) + 1), np.nan)
        arranged[:, columns] = values
        return np.ascontiguousarray(arranged[:, :-1])

    def _run(self, steps: Ints, values: Floats, trace: Trace, spell: Spell) -> list[Alarm]:
        alarms: list[Alarm] = []
        while len(steps) and self._layout.channels:
            taken, finding = self._profile.advance(steps, values, trace, spell)
            if self._incidents.opened is not None:
                self._incidents.follow(steps[:taken], trace.scores[:taken])
            if finding:
                score, threshold = trace.scores[taken - 1], trace.thresholds[taken - 1]
                alarms += self._incidents.tell(finding, int(steps[taken - 1]), score, threshold)
            if taken == len(steps):
                break
            steps, values, trace = steps[taken:], values[taken:], Trace(*(part[taken:] for part in trace))
        return alarms

    def _tell(self, finding: Finding) -> list[Alarm]:
        return self._incidents.tell(finding, self._step, self._score, self._threshold)

    def _spell(self, block: Block, step: int, column: int) -> str:
        if self.channels[column] not in block.channels:
            return ""
        index = block.values[np.searchsorted(block.steps, step), block.channels.index(self.channels[column])]
        return "" if np.isnan(index) else block.texts[int(index)]


def _new_profile(settings: DetectorSettings) -> Profile:
    return PaperProfile(settings) if settings.profile == "paper" else DefaultProfile(settings)


def _encoded(block: Block) -> Floats:
    """The block's values with texts as codes, and with what is not finite as missing."""
    values = np.array(block.values, np.float64, order="C")
    bound(values.ravel())
    if len(block.texts):
        codes = np.array([*map(text_code, block.texts), np.nan])
        columns = [column for column, channel in enumerate(block.channels) if channel.kind == "text"]
        values[:, columns] = codes[np.nan_to_num(values[:, columns], nan=-1).astype(np.int64)]
    return values


def _stacked(tables: list[tuple[tuple[str, ...], Floats]], nodes: tuple[str, ...]) -> Floats:
    """Join tables of node scores, the earlier of which may lack some nodes."""
    if len(tables) == 1:
        return tables[0][1]
    index = {node: column for column, node in enumerate(nodes)}
    parts = [np.full((len(table), len(nodes)), np.nan, np.float32) for _, table in tables]
    for part, (names, table) in zip(parts, tables, strict=True):
        part[:, [index[name] for name in names]] = table
    return np.concatenate(parts)
