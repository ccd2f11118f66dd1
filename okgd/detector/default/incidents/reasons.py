"""Says why a channel is named, in its own units."""

import math
from typing import Any

from okgd.detector.default.forecast.signals import OWN, RESIDUAL
from okgd.detector.default.incidents.expected import USUAL, followed_by, scales_at, usual_range
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import ANGLE, COUNTER, TURN
from okgd.detector.default.readings.texts import UNSEEN
from okgd.detector.default.scoring.catalog import (
    COUPLING,
    DRIFT,
    INNOVATION,
    LEVEL,
    MEMORY_FEATURES,
    RESIDUAL_FEATURES,
    RESIDUAL_SPREAD,
    SPREAD_FEATURES,
    SURPRISE,
)
from okgd.detector.readings import Channel

_STUCK = 8  # equal readings in a row
_LONGEST_QUOTE, _LONGEST_VALUE = 80, 1000
_PREFIXES = {"P": 1e15, "T": 1e12, "G": 1e9, "M": 1e6}
_MOST_DIGITS = 6  # before a prefix; a number that needs more is easier to compare in full


def describe(
    model: Model, column: int, channel: Channel, feature: int, shift: float, text: str
) -> tuple[str, float | bool | str | None, tuple[float, float] | None]:
    """Describe the change in a feature that has moved by `shift` deviations, and give the reading and its range."""
    source, expected = model.sources[column], None
    value: float | bool | str | None
    if channel.kind == "text":
        words, value = _of_text(source, text), text[:_LONGEST_VALUE] or None
    elif channel.kind == "boolean":
        words, value = _of_boolean(source, feature, shift), bool(source["raw"])
    else:
        number = _Number(model, column)
        words, (value, expected) = number.describe(feature, shift), number.as_data(feature)
    field = f"[{channel.field}]" if channel.field.isdigit() else channel.field
    return " ".join(filter(None, (field, "rate" if source["kind"] == COUNTER else "", words))), value, expected


def _of_text(source: Any, text: str) -> str:
    if not text:
        return "an unusual mix of values"
    quoted = '"' + (text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...") + '"'
    if source["reading"] == UNSEEN:
        return f"{quoted}, unlike its usual values"
    if source["repeats"] >= _STUCK:
        return f"{quoted} {source['repeats']} times in a row"
    return f"an unusual mix of values, now {quoted}"


def _of_boolean(source: Any, feature: int, shift: float) -> str:
    state = "true" if source["raw"] else "false"
    if source["least"] == source["most"] != source["raw"]:
        return f"{state}, usually {'false' if source['raw'] else 'true'}"
    if source["repeats"] >= _STUCK:
        return f"{state} for {source['repeats']} readings in a row"
    if feature in (LEVEL, INNOVATION):
        return f"{'true' if shift > 0 else 'false'} more often than usual"
    return f"{state}, and switches unlike before"


class _Number:
    """A numeric channel's latest reading, against what is usual at this point of its cycles."""

    def __init__(self, model: Model, column: int) -> None:
        self._source, self._windows, self._column = model.sources[column], model.windows, column
        self._signal, self._residual = model.signals[OWN, column], model.signals[RESIDUAL, column]
        step = self._signal["step"][None]
        self._scale, self._now = float(scales_at(model, column, step)[0]), self._reading(self._signal["deviation"])
        usual = usual_range(model, column, step, self._signal["expected"][None] - followed_by(model, column))
        self._low, self._usual, self._high = usual[:, 0].tolist()
        self._span = self._high - self._low or abs(self._now - self._usual)

    def describe(self, feature: int, shift: float) -> str:
        now, low, high = map(self._show, (self._now, self._low, self._high))
        usually = f"usually {low}" if low == high else f"usually {low} to {high}"
        if self._source["kind"] == COUNTER and 0 <= self._signal["step"] - self._source["leap_step"] <= _STUCK:
            leap, total = float(f"{self._source['leap']:.4g}"), float(f"{self._source['raw']:.6g}")
            return f"{now}: its total leapt by {_written(leap)} to {_written(total)}; {usually}"
        outside = not self._low <= self._now <= self._high and now not in (low, high)
        varies = self._source["least"] < self._source["most"] and self._source["kind"] != COUNTER
        if self._source["repeats"] >= _STUCK and varies:
            raw = float(f"{self._source['raw']:.10g}")
            return f"stuck at {_written(raw, self._span / 2)}, {usually}"
        if feature in SPREAD_FEATURES and abs(self._windows.theta[LEVEL, 0, self._column]) < USUAL:
            beside = " beside its peers" if feature == RESIDUAL_SPREAD else ""
            return f"{now}, {'noisier' if shift > 0 else 'steadier'} than before{beside}; {usually}"
        if feature == COUPLING:
            return f"{now}, and {'more' if shift > 0 else 'less'} in step with its partners than before"
        if feature == DRIFT:
            return f"{now}, and has drifted by {self._show(self._signal['drift'] * self._source['band'])} of late"
        if outside:
            return f"{now}, {usually}"
        if feature in RESIDUAL_FEATURES:
            gap = self._gap()
            self._span = min(self._span, 3 * abs(gap))
            return f"{self._show(self._now)}, where its peers suggest {self._show(self._now - gap)}"
        if feature == SURPRISE and self._windows.value[SURPRISE, self._column] > USUAL:
            return f"{now}, which it seldom reads; {usually}"
        if feature in MEMORY_FEATURES:
            return f"{now}, and spread over its range unlike before; {usually}"
        if feature == INNOVATION and abs(self._signal["scores"][INNOVATION]) > USUAL:
            return f"{now}, where its recent past suggests {self._show(self._reading(self._signal['forecast']))}"
        level = shift if feature == LEVEL else self._windows.theta[LEVEL, 1, self._column]
        score = self._windows.mean[LEVEL, self._column] + level / self._windows.precision[LEVEL, self._column]
        return f"averages {self._show(self._at_score(score))}, usually {self._show(self._usual)}"

    def as_data(self, feature: int) -> tuple[float, tuple[float, float]]:
        """The reading, and its usual range; or the range that its peers suggest, if it has left only that."""
        source, now, low, high = self._source, self._now, self._low, self._high
        if feature in RESIDUAL_FEATURES and low <= now <= high:
            reach = USUAL * float(self._residual["scale"][LEVEL] * source["band"])
            low, high = now - self._gap() - reach, now - self._gap() + reach
        value = float(source["raw"] if source["kind"] != COUNTER else f"{now:.10g}")
        turns = TURN * round((value - now) / TURN) if source["kind"] == ANGLE else 0
        return value, (self._rounded(low + turns, 1000), self._rounded(high + turns, 1000))

    def _gap(self) -> float:
        return float(self._source["band"] * (self._residual["deviation"] - self._residual["centre"][LEVEL]))

    def _reading(self, deviation: float) -> float:
        return float(self._source["origin"] + self._source["band"] * (self._signal["expected"] + deviation))

    def _at_score(self, score: float) -> float:
        """The reading whose level would have this score."""
        return self._reading(float(self._signal["centre"][LEVEL])) + float(score) * self._scale

    def _show(self, value: float) -> str:
        """Write a number finely enough to tell a twentieth of the span that matters."""
        if self._source["kind"] == ANGLE:
            lowest = -TURN / 2 if self._source["raw"] < 0 else 0
            value = (value - lowest) % TURN + lowest
        return _written(self._rounded(value, 20), max(self._span, abs(self._now - self._usual) / 4) / 2)

    def _rounded(self, value: float, parts: int) -> float:
        finest = max(self._span / parts, 1e-14 * abs(value), 1e-300)
        return round(float(value), -math.floor(math.log10(finest))) + 0.0


def _written(value: float, finest: float = math.inf) -> str:
    """Write a number. From a million on it has a prefix, and three digits or as many more as show `finest`.

    >>> _written(1234.5), _written(79_060_000_000), _written(79_060_000_000, 2e7), _written(1_700_000_123, 1)
    ('1234.5', '79.1G', '79.06G', '1700000123')
    """
    prefix = next((prefix for prefix, size in _PREFIXES.items() if size <= abs(value) < 1000 * size), None)
    if prefix:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(min(max(finest, 1e-9), abs(value)))) + 1
        if needed <= _MOST_DIGITS:
            return f"{float(f'{value / _PREFIXES[prefix]:.{max(needed, 3)}g}'):g}{prefix}"
    return f"{value:.15g}"
