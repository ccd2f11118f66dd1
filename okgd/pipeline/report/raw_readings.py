"""Keeps the raw readings around an event, for what has no chart: texts, and the paper profile's numbers."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from okgd.detector import Block, Channel
from okgd.detector.arrays import Floats, Ints
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.monitor.views import Series
from okgd.pipeline.settings.durations import SECOND

_MAX_CHANNELS = 4  # of each sort, for one incident
_MARGIN = 80  # steps before the onset and after the event
_MAX_STEPS = 1000


class TextCounts(NamedTuple):
    """The commonest texts on either side of the onset, with their counts."""

    before: list[tuple[str, int]]
    after: list[tuple[str, int]]


@dataclass
class RawDetail:
    """An incident's texts, and for each of its first nodes the number that shifted most, with no band."""

    texts: dict[Channel, TextCounts] = field(default_factory=dict)
    times: list[float] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)


class RawReadings:
    """Keeps the latest steps, and fills in an event's detail once the steps after it have come."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Ints, Block]] = deque()
        self._pending: deque[tuple[AlarmEvent, RawDetail]] = deque()

    def watch(self, event: AlarmEvent, detail: RawDetail) -> None:
        """Call it before the event's step is added."""
        self._pending.append((event, detail))

    def add(self, times: Ints, block: Block) -> None:
        """Take in the next steps, with their times in epoch nanoseconds."""
        self._recent.append((times, block))
        while self._pending and self._pending[0][0].step + _MARGIN <= block.steps[-1]:
            self._fill_in(*self._pending.popleft())
        while self._recent[0][1].steps[-1] < block.steps[-1] - _MAX_STEPS:
            self._recent.popleft()

    def finish(self) -> None:
        """Fill in the details of the events that are too near the end of the recording for a full margin."""
        while self._pending:
            self._fill_in(*self._pending.popleft())

    def _fill_in(self, event: AlarmEvent, detail: RawDetail) -> None:
        last = event.step + _MARGIN
        parts = [
            (times, block, (last - _MAX_STEPS <= block.steps) & (block.steps <= last)) for times, block in self._recent
        ]
        blocks = [block._replace(values=block.values[rows]) for _, block, rows in parts if rows.any()]
        seconds = np.concatenate([times[rows] for times, _, rows in parts]) / SECOND
        onset = int(np.searchsorted(seconds, event.onset.timestamp() - 1e-6))
        first = max(onset - _MARGIN, 0)
        for suspect in event.nodes[:_MAX_CHANNELS]:
            own = dict.fromkeys(each for block in blocks for each in block.channels if each.node == suspect.node)
            readings = {each: _readings(blocks, each) for each in own if suspect.field in (None, each.field)}
            for channel in [each for each in readings if each.kind == "text"]:
                texts = readings.pop(channel)
                if len(detail.texts) < _MAX_CHANNELS:
                    detail.texts.setdefault(
                        channel, TextCounts(_commonest(texts[first:onset]), _commonest(texts[onset:]))
                    )
            if readings and event.kind == "raised":
                channel = max(readings, key=lambda each: _shift(readings[each][first:onset], readings[each][onset:]))
                detail.times, no_band = seconds[first:].tolist(), [np.nan] * (len(seconds) - first)
                detail.series.append(Series(*channel[:2], readings[channel][first:].tolist(), no_band, no_band))


def _readings(blocks: list[Block], channel: Channel) -> NDArray[Any]:
    """A reading for each step: floats with NaN for a missing one, or strings with None."""
    columns = []
    for block in blocks:
        column: NDArray[Any] = np.full(len(block.values), np.nan)
        if channel in block.channels:
            column = block.values[:, block.channels.index(channel)]
        if channel.kind == "text":
            column = np.array([None if np.isnan(code) else block.texts[int(code)] for code in column], object)
        columns.append(column)
    return np.concatenate(columns)


def _commonest(texts: NDArray[Any]) -> list[tuple[str, int]]:
    return Counter(text for text in texts if text is not None).most_common(3)


def _shift(before: Floats, after: Floats) -> float:
    """The RMS distance of the readings after the onset from the earlier mean, in standard deviations."""
    before, after = before[np.abs(before) < 1e100], after[np.abs(after) < 1e100]  # so that no square overflows
    if not (len(before) and len(after)):
        return 0.0
    return float(np.sqrt(np.mean((after - before.mean()) ** 2)) / (before.std() + 1e-9 * abs(before.mean()) + 1e-100))
