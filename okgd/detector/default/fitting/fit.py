"""Fits channels to their history: their kind, cycles, peers, forecasts and dictionary."""

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints, Records
from okgd.detector.default import robust
from okgd.detector.default.fitting.backtest import Past, calibrate, noise_of
from okgd.detector.default.forecast.cycles import fit_cycles
from okgd.detector.default.forecast.estimation import fit_signals, swings
from okgd.detector.default.forecast.noise import fit_noise
from okgd.detector.default.forecast.peers import fit_peers
from okgd.detector.default.forecast.signals import OWN, RESIDUAL, SIGNAL
from okgd.detector.default.memory import dictionary
from okgd.detector.default.model import Model
from okgd.detector.default.readings.bands import fit_bands
from okgd.detector.default.readings.kinds import fit_kinds
from okgd.detector.default.readings.sources import ANGLE, TURN, UNFITTED, read_all
from okgd.detector.default.scoring.wiring import may_be_peers, wire
from okgd.detector.layout import Layout
from okgd.detector.settings import DetectorSettings

FEWEST_READINGS = 30

_CHUNK_CELLS = 500_000
_PRESENT = 0.8  # a peer must have reported this often, as a share of how often its channel did
_SWING_RATE = 1 / 64  # peers are chosen on what is left after a baseline of this rate


class Fit:
    """One fit, on rows that it overwrites.

    For the channels marked `provisional` the history is short: they keep their cycles where those still help, and no
    scale or record shrinks.
    """

    def __init__(
        self, model: Model, layout: Layout, settings: DetectorSettings, steps: Ints, rows: Floats, provisional: Flags
    ) -> None:
        self._model, self._layout, self._settings, self._provisional = model, layout, settings, provisional
        corrections = np.zeros((len(rows), 2, len(model.sources)), np.float32)
        self._past = Past(steps, rows, corrections, np.empty(rows.shape, np.float32))

    def run(self, due: Ints, own: Ints) -> None:
        """Fit the channels `own` altogether, and the rest of those `due` only against other channels."""
        model, past, old_noise = self._model, self._past, noise_of(self._model, own)
        self.fit_forecasts(due, own)
        calibrate(model, wire(self._layout, model.regressions), past, due, own, self._provisional[own], old_noise)
        for chunk in self._chunks(own):
            dictionary.grow(model.dictionaries, chunk, past.points[:, chunk])

    def fit_forecasts(self, due: Ints, own: Ints) -> None:
        """The part of `run` that comes before the backtest."""
        model, past, layout = self._model, self._past, self._layout
        new = model.sources["kind"] == UNFITTED
        for chunk in self._chunks(own):
            channels = [layout.channels[column] for column in chunk]
            fit_kinds(model.sources, chunk, past.rows[:, chunk], channels, self._settings.counters, layout.policy)
        readings = read_all(model.sources, past.steps, past.rows)
        for column in np.flatnonzero(model.sources["kind"] == ANGLE):
            known = ~np.isnan(readings[:, column])
            readings[known, column] = np.unwrap(readings[known, column], period=TURN)
        for chunk in self._chunks(own):
            self._fit_own(chunk, readings)
        old_residuals = model.signals[RESIDUAL, due]
        self._find_peers(due, new[due], readings)
        for chunk in self._chunks(due[model.regressions["slopes"][due, 0] != 0]):
            self._fit_residual(chunk, readings, old_residuals[np.searchsorted(due, chunk)])

    def _chunks(self, columns: Ints) -> list[Ints]:
        size = max(_CHUNK_CELLS // len(self._past.rows), 1)
        return [columns[start : start + size] for start in range(0, len(columns), size)]

    def _in_bands(self, readings: Floats, columns: Ints) -> Floats:
        sources = self._model.sources[columns]
        return np.asarray((readings[:, columns] - sources["origin"]) / sources["band"])

    def _fit_own(self, chunk: Ints, readings: Floats) -> None:
        """Fit the channels' own signals, take their anomalies out of the history, and prepare their dictionaries."""
        model, before, old = self._model, self._model.sources[chunk], self._model.signals[OWN, chunk]
        fit_bands(model.sources, chunk, readings[:, chunk])
        after = model.sources[chunk]
        shift, zoom = (before["origin"] - after["origin"]) / after["band"], before["band"] / after["band"]
        for name in "scale", "table":
            old[name] = (old[name].T * np.minimum(zoom, dictionary.FARTHEST)).T
        odd, deviations = self._fit_signal(OWN, chunk, self._in_bands(readings, chunk), old)
        for values in self._past.rows, readings:
            values[:, chunk] = np.where(odd, np.nan, values[:, chunk])
        table, resolution = self._in_bands(readings, chunk), after["resolution"] / after["band"]
        self._past.points[:, chunk] = dictionary.prepare(
            model.dictionaries, chunk, table, deviations, resolution, shift, zoom
        )

    def _find_peers(self, due: Ints, new: Flags, readings: Floats) -> None:
        sources, regressions, layout = self._model.sources, self._model.regressions, self._layout
        present, near = (~np.isnan(readings)).sum(axis=0), np.zeros(len(sources), bool)
        for chunk in self._chunks(due):
            near |= may_be_peers(layout, chunk).any(axis=0)

        def allowed(columns: Ints) -> Flags:
            return np.asarray(may_be_peers(layout, columns) & (present >= _PRESENT * present[columns, None]))

        moves, norms = np.zeros(readings.shape[::-1], np.float32), np.ones(len(sources))
        for chunk in self._chunks(np.flatnonzero(near & (sources["kind"] != UNFITTED) & ~layout.is_text)):
            table = robust.clipped(swings(readings[:, chunk], _SWING_RATE), 0.001)
            norms[chunk] = np.maximum(np.linalg.norm(table, axis=0), 1e-150)
            moves[chunk] = (table / norms[chunk]).T
        peers, slopes = fit_peers(moves, due, allowed)
        self._model.drop_residuals(due)
        regressions["peers"][due] = peers
        regressions["slopes"][due] = slopes * (norms[due] / sources["band"][due])[:, None] / norms[peers]
        regressions["offset"][due] = (regressions["slopes"][due] * sources["origin"][peers]).sum(axis=1)
        regressions["links"][due[new]] = np.where(slopes > 0, peers, due[:, None])[new]

    def _fit_residual(self, chunk: Ints, readings: Floats, old: Records) -> None:
        regressions, is_angle = self._model.regressions[chunk], self._model.sources["kind"] == ANGLE
        table = self._in_bands(readings, chunk) + regressions["offset"]
        for peers, slopes in zip(regressions["peers"].T, regressions["slopes"].T, strict=True):
            suggested, angles = readings[:, peers], is_angle[peers] & is_angle[chunk]
            suggested[:, angles] -= TURN * np.rint((suggested[:, angles] - readings[:, chunk[angles]]) / TURN)
            table -= np.where(slopes != 0, slopes * suggested, 0)
        enough = (~np.isnan(table)).sum(axis=0) >= FEWEST_READINGS
        self._model.drop_residuals(chunk[~enough])
        if enough.any():
            self._fit_signal(RESIDUAL, chunk[enough], table[:, enough], old[enough])

    def _fit_signal(self, which: int, chunk: Ints, table: Floats, old: Records) -> tuple[Flags, Floats]:
        """Fit one signal of some channels. Return which rows of each were anomalous, and the others' deviations."""
        steps, day, sources = self._past.steps, self._settings.steps_per_day, self._model.sources[chunk]
        table, signals = table.clip(-robust.FARTHEST, robust.FARTHEST), np.zeros(len(chunk), SIGNAL)
        resolution = sources["resolution"] / sources["band"]
        old[~self._provisional[chunk]] = 0
        # What looks anomalous may be the point of a cycle, such as a nightly job. So it is first left in.
        cycles, corrections = fit_cycles(signals, old, steps, table.clip(*robust.quantiles(table, 0.001, 0.999)), day)
        odd = robust.anomalous(table - cycles, resolution)
        if len(again := np.flatnonzero(odd.any(axis=0))):
            retried = np.zeros(len(again), SIGNAL)
            tame = table[:, again].clip(*robust.quantiles(np.where(odd, np.nan, table)[:, again], 0.001, 0.999))
            cycles[:, again], corrections[:, again] = fit_cycles(retried, old[again], steps, tame, day)
            signals[again], odd[:, again] = retried, robust.anomalous((table - cycles)[:, again], resolution[again])
        rest = np.where(odd, np.nan, table - cycles)
        deviations = fit_signals(signals, rest, fit_noise(signals, steps, rest, day), resolution)
        signals["scale"] = np.maximum(signals["scale"], old["scale"])
        gaps = np.diff(robust.pack(np.where(np.isnan(table), np.nan, steps[:, None])), axis=0)
        signals["spacing"] = np.maximum(robust.quantiles(gaps, 0.5)[0], 1)
        self._model.signals[which, chunk] = signals
        if corrections.any():
            self._past.corrections[:, which, chunk] = corrections
        return odd, deviations
