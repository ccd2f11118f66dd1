"""Fits what `signals` runs: the baseline's rate, the forecast from the last few readings, and the scales."""

import math

import numpy as np

from okgd.detector.arrays import Floats, Records, compiled_in_place
from okgd.detector.default import robust
from okgd.detector.default.forecast.signals import LAGS, ROUNDING

RATES = np.array([1 / 400, 1 / 128, 1 / 48, 1 / 16])
FINEST = 0.02
"""The least scale, as a share of the channel's band: about what a chart of the channel resolves."""

_HORIZON = 32  # baselines compete at this distance, so that autocorrelation is not taken for drift
_NINTH_DECILE = 1.2816  # of the normal law


def fit_signals(signals: Records, table: Floats, factors: Floats, resolution: Floats) -> Floats:
    """Fit the signals to the columns of a table that has no cycles left in it, and whose noise has these factors."""
    packed = robust.pack(table)
    factors = robust.pack(np.where(np.isnan(table), np.nan, factors))
    signals["rate"], signals["baseline"] = _choose_baselines(packed.clip(*robust.quantiles(packed, 0.005, 0.995)))
    deviations = packed - baselines(packed, signals["baseline"], signals["rate"])
    signals["weights"] = weights = _autoregression(deviations)
    errors = deviations[LAGS:] - sum(weights[:, lag] * deviations[LAGS - lag - 1 : -lag - 1] for lag in range(LAGS))
    for view, (values, by_hour) in enumerate([(deviations, factors), (errors, factors[LAGS:])]):
        centre = signals["centre"][:, view] = robust.quantiles(values, 0.5)[0]
        low, high = robust.quantiles((values - centre) / by_hour, 0.1, 0.9)
        signals["scale"][:, view] = np.maximum(
            (high - low) / (2 * _NINTH_DECILE), np.maximum(ROUNDING * resolution, FINEST)
        )
    return table - baselines(table, signals["baseline"], signals["rate"])


def swings(table: Floats, rate: float) -> Floats:
    """Each column less a baseline that follows it at a rate."""
    return table - baselines(table, _start(robust.pack(table), rate), np.full(table.shape[1], rate))


def _start(packed: Floats, rate: float) -> Floats:
    return robust.mean(packed[: round(1 / rate)])


def baselines(table: Floats, start: Floats, rates: Floats) -> Floats:
    """For each column, a baseline that follows it at a rate."""
    found = np.empty(table.shape)
    _follow(np.ascontiguousarray(table, np.float64), start.astype(np.float64), rates.astype(np.float64), found)
    return found


@compiled_in_place
def _follow(table: Floats, levels: Floats, rates: Floats, baselines: Floats) -> None:
    for row in range(len(table)):
        for column in range(len(levels)):
            baselines[row, column] = levels[column]
            if not math.isnan(table[row, column]):
                levels[column] += rates[column] * (table[row, column] - levels[column])


def _choose_baselines(packed: Floats) -> tuple[Floats, Floats]:
    """Each column's rate and starting level. Faint drift is hard to see in one column, so the others have a say."""
    horizon, columns = min(_HORIZON, len(packed) // 8), packed.shape[1]
    starts = np.array([_start(packed, rate) for rate in RATES])
    errors = np.empty(starts.shape)
    for index, rate in enumerate(RATES):
        misses = packed[horizon:] - baselines(packed, starts[index], np.full(columns, rate))[:-horizon]
        errors[index] = np.log(robust.mean(misses**2) + 1e-300)
    errors -= errors[0].copy()
    reluctance = 0.002 * np.arange(len(RATES))[:, None] ** 2
    choice = (errors + errors.clip(-0.03, 0.03).mean(axis=1, keepdims=True) + reluctance).argmin(axis=0)
    return RATES[choice], starts[choice, np.arange(columns)]


def _autoregression(deviations: Floats) -> Floats:
    """Least squares on the last few readings, or zeros where they do not help."""
    count = (~np.isnan(deviations)).sum(axis=0)
    values = robust.clipped(deviations, 0.005)
    lagged = np.stack([values[LAGS - lag : len(values) - lag].T for lag in range(LAGS + 1)], axis=1)
    moments = lagged @ lagged.transpose(0, 2, 1)
    ridge = (1e-6 * moments[:, :1, :1] + 1e-100) * np.eye(LAGS)
    weights = np.linalg.solve(moments[:, 1:, 1:] + ridge, moments[:, 1:, :1])[..., 0]
    explained = (weights * moments[:, 1:, 0]).sum(axis=1) / (moments[:, 0, 0] + 1e-100)
    return np.asarray(weights * (explained * count > 4 * LAGS)[:, None])
