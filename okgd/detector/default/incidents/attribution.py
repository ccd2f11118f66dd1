"""When evidence crosses the threshold: which channels changed, which of them to name, and since when."""

from typing import Any, NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints
from okgd.detector.default.constants import FIRING, QUIET, ROUTINE
from okgd.detector.default.forecast.signals import LONE_OUTLIER, OWN, RESIDUAL
from okgd.detector.default.incidents.onset import age_and_sizes
from okgd.detector.default.incidents.tracking import OUT_OF_BOUNDS, STRAYS
from okgd.detector.default.model import Model
from okgd.detector.default.scoring.catalog import (
    AVERAGED,
    EXCURSION,
    LASTING_FEATURES,
    LEVEL,
    PLAIN_FEATURES,
    REPEATS,
    RESIDUAL_FEATURES,
    SHARED,
    SHORT,
    SINGLE,
    UNREST,
)
from okgd.detector.default.scoring.evidence import evidence_table
from okgd.detector.default.scoring.pools import OF_QUIET

_CONTRIBUTES = 2.0  # the evidence that counts a channel into a joint crossing
_CHANGED = 12.0  # the evidence that a peer has changed by itself
_ODD = 2.0  # scales from what was expected


class Change(NamedTuple):
    """How many steps and readings ago it began; each named channel's most telling feature, and that one's shift."""

    age: int
    readings: int
    features: Ints
    shifts: Floats


def telling_features(model: Model, columns: Ints) -> tuple[Ints, Floats]:
    """For channels that changed some time ago: the most telling feature of each, and that feature's shift."""
    theta = model.windows.theta[..., columns]
    features = evidence_table(model.calibration.gain[..., columns], theta)[:SINGLE].max(axis=1).argmax(axis=0)
    return _described(features), age_and_sizes(theta[AVERAGED[features], :, np.arange(len(columns))])[1]


def _described(features: Ints) -> Ints:
    return np.where(np.isin(features, (EXCURSION, UNREST)), AVERAGED[features], features)


class Crossing:
    """One step's crossing. Each array of flags marks channels; `named` lists some, the most suspect first."""

    def __init__(self, model: Model, step: int, threshold: float, is_open: bool) -> None:
        self._model, self._threshold = model, threshold
        status, tracks, own = model.status, model.tracks, model.calibration.own
        evidence = evidence_table(model.calibration.gain, model.windows.theta)
        over: Any = evidence[:SINGLE] > threshold
        self.sharp: Flags = over[:, :SHORT].any(axis=(0, 1))
        """Crossed in a short window, and so has only just changed."""
        self.plain: Flags = over[list(PLAIN_FEATURES)].any(axis=(0, 1))
        """Crossed in a test for what is plain on a chart."""
        self.faint: Flags = ~(over[:, :-1].any(axis=(0, 1)) | over[[LEVEL, *LASTING_FEATURES], -1].any(axis=0))
        """Crossed at most in the longest window, and not in its level."""
        self.crossed: Flags = (status < FIRING) & (own > threshold)
        self.moved: Flags = (status == FIRING) & (tracks["strays"] >= STRAYS)
        """Was firing, and has changed again."""
        overtime = (step >= tracks["until"]) & (tracks["calm"] == 0)
        self.overran: Flags = (status == ROUTINE) & ((tracks["strays"] >= OUT_OF_BOUNDS) | overtime)
        """Was routine, and has gone further or lasted longer than before."""
        self.overdue: Flags = tracks["overdue"] > 0
        """Joined unnamed, and has turned out to need an event."""

        part, joint = self._joint(evidence)
        self.joining: Flags = (status == QUIET) & ((own > threshold / 2) | (part.max(axis=0) > _CONTRIBUTES))
        """Was quiet, and has some evidence of its own or adds to a joint crossing."""
        self._strength = np.maximum(evidence[:SINGLE].max(axis=1), np.minimum(part, threshold))
        alone = np.delete(self._strength, RESIDUAL_FEATURES, axis=0).max(axis=0)
        residual = self._strength[list(RESIDUAL_FEATURES)].max(axis=0)
        blamed = self._blame_peers(alone, residual)
        # Two channels that predict each other part from each other alike. The one that moved by itself ranks first.
        self.scores: Floats = (np.maximum(alone, residual) + 0.25 * np.minimum(alone, residual)) / threshold
        members = self.crossed | self.moved | self.overran | self.overdue | blamed | (self.joining & joint)
        if not members.any() and not is_open:
            members[np.where(status == QUIET, self.scores, -1).argmax()] = True
        self.joining |= members & (status == QUIET)
        suspects = members & (blamed | ~self._misled(alone, residual))
        columns = np.flatnonzero(suspects if suspects.any() or is_open else members)
        columns = columns[self.scores[columns] >= min(0.5, self.scores[columns].max(initial=0) / 3)]
        self.named: Ints = columns[np.argsort(-self.scores[columns], kind="stable")]

    def change(self) -> Change:
        """Date the change of the named channels."""
        model, lead = self._model, self.named[0]
        features, signal = self._strength[:, self.named].argmax(axis=0), model.signals[OWN, lead]
        means = model.windows.theta[AVERAGED[features], :, self.named]
        readings, shifts = age_and_sizes(means)
        scored = model.signals[int(features[0] in RESIDUAL_FEATURES), lead]
        outlying = np.abs(scored["scores"]) >= LONE_OUTLIER
        if self.moved[lead]:
            readings = STRAYS
        elif features[0] == REPEATS:
            readings = int(model.sources["repeats"][lead]) - 1
        elif outlying.any():  # the windows clip such readings, and so cannot date them
            readings = max(int(scored["runs"][outlying].min()), 1) if self.sharp[lead] else max(readings, 2)
        return Change(round((readings - 1) * signal["spacing"]), readings, _described(features), shifts)

    def _joint(self, evidence: Floats) -> tuple[Floats, bool]:
        """Each channel's part in the pools and graph terms that are high, by feature, and whether any has crossed."""
        model, threshold = self._model, self._threshold
        pooled = evidence_table(model.pools.calibration.gain, model.pools.theta)[..., OF_QUIET, None]
        together = np.zeros(evidence.shape, bool)
        together[list(SHARED)] = evidence[SINGLE:] > threshold / 2
        together |= pooled > threshold / 2
        part = (evidence_table(model.calibration.pooled, model.windows.theta) * together)[:SINGLE].max(axis=1)
        return part, bool(max(pooled.max(), evidence[SINGLE:, :, model.status == QUIET].max(initial=0)) > threshold)

    def _blame_peers(self, alone: Floats, residual: Floats) -> Flags:
        """Mark the peers whose own move is most of why a channel has parted from them, and give them its evidence."""
        model, columns = self._model, np.flatnonzero(self.crossed & (alone < residual / 2))
        regressions, signals = model.regressions[columns], model.signals[OWN]
        peers, gaps = regressions["peers"], model.signals["deviation"][RESIDUAL, columns]
        deviations = (signals["deviation"] - signals["centre"][:, LEVEL]) * model.sources["band"]
        odd = np.abs(signals["unclipped"]).max(axis=1)
        parts = -regressions["slopes"] * deviations[peers] * np.sign(gaps)[:, None]
        parts *= (odd[peers] > np.maximum(odd[columns, None], _ODD)) & (model.status[peers] < FIRING)
        found = parts.max(axis=1) > np.abs(gaps) / 2
        culprits = peers[np.arange(len(columns)), parts.argmax(axis=1)][found]
        np.maximum.at(residual, culprits, 1.01 * residual[columns[found]])
        return np.isin(np.arange(len(alone)), culprits)

    def _misled(self, alone: Floats, residual: Floats) -> Flags:
        """Mark the channels that differ from their peers only because one of those has changed."""
        peers, used = self._model.regressions["peers"], self._model.regressions["slopes"] != 0
        changed = (alone[peers] > np.maximum(2 * alone[:, None], _CHANGED)) | (residual[peers] > 2 * residual[:, None])
        changed |= self._model.status[peers] >= FIRING
        return np.asarray((alone < residual / 2) & (changed & used).any(axis=1))
