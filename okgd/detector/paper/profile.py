"""The paper profile: the burn-in, nodes that come and go, and what follows an alarm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from okgd.detector.arrays import Floats, Ints, State
from okgd.detector.graph import Edge
from okgd.detector.layout import Layout
from okgd.detector.paper.dictionaries import MOST_ATOMS, Dictionaries, has_room
from okgd.detector.paper.evidence import onset_index, reason, suspects
from okgd.detector.paper.online import Rule, Tally, detect
from okgd.detector.paper.sweep import Cost
from okgd.detector.profile import Finding, Named, Spell, Trace
from okgd.detector.settings import DetectorSettings

REFERENCE_ROWS = 1000, 10_000
"""The reference set keeps as many rows as the burn-in had, within these bounds. The oldest leave first."""

_NEVER = 2**62


class PaperProfile:
    """OKGD as published. The burn-in is `settings.warmup`, and scores start once the recent window is full too."""

    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings
        self._layout = Layout((), None)
        self._rng = np.random.Generator(np.random.SFC64(settings.paper.seed))
        self.rebaseline()

    def rebaseline(self) -> Finding:
        """Start the algorithm again, with a new burn-in."""
        nodes, channels = len(self._layout.nodes), len(self._layout.channels)
        self._tally, self._raised = Tally(), 0
        self._recent_steps: Ints = np.zeros(0, np.int64)
        self._theta, self._scores = np.zeros((nodes, MOST_ATOMS)), np.full(nodes, np.nan)
        self._due = np.zeros(nodes, np.int64)  # how many rows the reference set has accepted when a node is fitted
        stored = self.settings.paper.n_post + int(np.clip(self.settings.warmup, *REFERENCE_ROWS))
        rows = np.full((stored, channels), np.nan)
        self._build(rows, np.zeros(channels), np.zeros((MOST_ATOMS, channels)), np.zeros(nodes, np.int64))
        return Finding("rebaselined")

    def arrange(self, layout: Layout, before: Ints) -> None:
        """Take a new layout. A node that gains a field learns again after a burn-in, one that loses a field at once."""
        old, d, tally = self._layout, self._dictionaries, self._tally
        index = {node: position for position, node in enumerate(old.nodes)}
        was = np.array([index.get(node, -1) for node in layout.nodes], dtype=np.int64)
        self._theta, self._scores = _moved(self._theta, was, 0.0), _moved(self._scores, was, np.nan)
        self._due = _moved(self._due, was, _NEVER)
        grown = layout.node_of[before < 0]
        arrival = tally.accepted + min(tally.observed, self.settings.paper.n_post - 1)  # past the recent window
        self._due[grown] = np.minimum(self._due[grown], arrival + self.settings.warmup if self._burnt_in else 0)
        kept = np.bincount(layout.node_of[before >= 0], minlength=len(was))
        shrunk = kept < _moved(np.diff(old.starts), was, 0)
        self._due[shrunk], self._theta[shrunk] = 0, 0.0
        self._layout = layout
        self._build(
            _moved(d.rows, before, np.nan, axis=1),
            _moved(d.scales, before, 0.0),
            _moved(d.atoms, before, 0.0, axis=1),
            np.where(shrunk, 0, _moved(d.sizes, was, 0)),
        )

    def advance(self, steps: Ints, values: Floats, trace: Trace, spell: Spell) -> tuple[int, Finding | None]:
        """Take rows up to the next finding, or the next moment at which there is something to learn."""
        if self._burnt_in:
            self._prepare()
        if not self._burnt_in:
            return self._burn_in(values), None
        before, n_post = self._tally, self.settings.paper.n_post
        most = int(self._due.min()) - before.accepted
        if before.alarmed:
            most = min(most, max(self._raised + self.settings.rebaseline_after - before.observed, 1))
        learned = self._dictionaries, self._rule, before, self._rng, self._theta, self._scores
        self._tally = after = detect(*learned, values[:most], trace)
        taken = after.observed - before.observed
        self._recent_steps = np.concatenate([self._recent_steps, steps[:taken]])[-n_post:]

        if after.alarmed and not before.alarmed:
            self._raised = after.observed
            return taken, self._explain()
        if before.alarmed and not after.alarmed:
            return taken, Finding("resolved")
        if after.alarmed and after.observed - self._raised >= self.settings.rebaseline_after:
            return taken, self.rebaseline()
        return taken, None

    def node_scores(self) -> Floats:
        """The size of each node's entry in the paper's score vector."""
        return np.asarray(np.abs(self._scores))

    def progress(self) -> float:
        """The share of the burn-in and of the first recent window that has been seen."""
        warmup, n_post = self.settings.warmup, self.settings.paper.n_post
        seen = warmup + self._tally.observed if self._burnt_in else self._tally.accepted
        return min(seen / (warmup + n_post), 1.0)

    def learned_edges(self) -> list[Edge]:
        """The paper learns no graph: without one, its nodes stand alone."""
        return []

    def state(self) -> State:
        """Everything but the kernel values, which `load` works out again."""
        d = self._dictionaries
        return {
            "rows": d.rows,
            "scales": d.scales,
            "atoms": d.atoms,
            "sizes": d.sizes,
            "theta": self._theta,
            "scores": self._scores,
            "due": self._due,
            "recent_steps": self._recent_steps,
            "tally": list(self._tally),
            "raised": self._raised,
            "rng": self._rng.bit_generator.state["state"]["state"],
        }

    def load(self, layout: Layout, state: State) -> None:
        """Continue from `state`."""
        self._layout, self._tally, self._raised = layout, Tally(*state["tally"]), state["raised"]
        self._theta, self._scores, self._due = state["theta"], state["scores"], state["due"]
        self._recent_steps = state["recent_steps"]
        self._rng.bit_generator.state = {**self._rng.bit_generator.state, "state": {"state": state["rng"]}}
        self._build(state["rows"], state["scales"], state["atoms"], state["sizes"])

    @property
    def _burnt_in(self) -> bool:
        return self._tally.observed > 0 or self._tally.accepted >= self.settings.warmup

    def _build(self, rows: Floats, scales: Floats, atoms: Floats, sizes: Ints) -> None:
        paper, graph = self.settings.paper, self._layout.adjacency
        self._dictionaries = Dictionaries.of(self._layout, paper, rows, scales, atoms, sizes)
        if len(graph.weights):
            graph = graph._replace(weights=paper.smoothness * (graph.weights / graph.degrees.mean()))
        step_constant = paper.step_constant if paper.decay else np.inf
        self._rule = Rule(Cost(graph, paper.ridge, paper.n_post), paper.n_pre, step_constant, paper.threshold_factor)

    def _reference(self, end: int) -> Ints:
        """Where the reference set is stored, oldest first, once it has accepted `end` rows."""
        n_post = self.settings.paper.n_post
        capacity = len(self._dictionaries.rows) - n_post
        return n_post + np.arange(max(end - capacity, 0), end) % capacity

    def _burn_in(self, values: Floats) -> int:
        start = self._tally.accepted
        taken = min(len(values), self.settings.warmup - start, REFERENCE_ROWS[0])
        self._dictionaries.rows[self._reference(start + taken)[-taken:]] = values[:taken]
        self._tally = Tally(accepted=start + taken)
        return taken

    def _prepare(self) -> None:
        """Fit the nodes whose burn-in is over, and make room for new atoms. With nothing to fit, burn in again."""
        d, accepted = self._dictionaries, self._tally.accepted
        due = np.flatnonzero(self._due <= accepted)
        if len(due):
            sample = d.rows[self._reference(accepted)]
            for node in due.tolist():
                if d.fit(node, sample):
                    self._due[node], self._theta[node] = _NEVER, 0.0
                else:
                    self._due[node] = accepted + self.settings.warmup
        if not self._tally.observed and not d.sizes.any():
            self.rebaseline()
        elif len(due) or not has_room(d):
            self._build(d.rows, d.scales, d.atoms, d.sizes)

    def _explain(self) -> Finding:
        d, n_post, scores = self._dictionaries, self.settings.paper.n_post, self.node_scores()
        recent, reference = (self._tally.observed + np.arange(n_post)) % n_post, self._reference(self._tally.accepted)
        nodes = suspects(scores)
        first = onset_index(d, self._theta, nodes, recent, reference)
        named = tuple(
            Named(self._layout.nodes[v], float(scores[v]), reason(self._layout, d, v, recent[first:], reference))
            for v in nodes
        )
        return Finding("raised", int(self._recent_steps[first]), named)


def _moved(table: NDArray[Any], sources: Ints, fill: float, axis: int = 0) -> NDArray[Any]:
    """Pick `sources` along an axis, with `fill` where a source is -1."""
    padded = np.insert(table, table.shape[axis], fill, axis=axis)
    return np.ascontiguousarray(padded.take(sources, axis=axis))
