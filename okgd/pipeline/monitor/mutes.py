"""A graph's mutes: which patterns are muted at a step, and when that next changes."""

import math
from collections.abc import Iterable

import msgspec

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.monitor.state_tables import NEVER
from okgd.pipeline.monitor.views import Mute
from okgd.pipeline.monitor.watermark import Watermark
from okgd.pipeline.settings.durations import SECOND

MOST_MUTES = 100


class Refused(OkgdError):
    """An operator's request cannot be carried out, and has changed nothing."""


class Mutes:
    """Mutes are given in the data's time. A step is muted if any part of it is, up to the mute's end."""

    def __init__(self, watermark: Watermark, stored: Iterable[object] = ()) -> None:
        self._watermark, self.all = watermark, msgspec.convert(stored, list[Mute])

    def add(self, mute: Mute) -> None:
        """Take a mute. One that is there already is not added again."""
        clock = self._watermark.clock
        if not mute.start < mute.end or (clock["started"] and self._span(mute)[1] <= clock["first_open"]):
            raise Refused("the mute would be over before the graph's next step; give a later time or a longer duration")
        if mute not in self.all:
            if len(self.all) >= MOST_MUTES:
                raise Refused(f"the graph has {MOST_MUTES} mutes already; end some with `okgd unmute`")
            self.all = sorted([*self.all, mute], key=msgspec.structs.astuple)

    def end(self, nodes: tuple[str, ...], at: float) -> int:
        """End the mutes of these patterns, or all, at a time, and cancel those to come. Return how many there were."""
        kept, count = [], 0
        for mute in self.all:
            ended = tuple(pattern for pattern in mute.nodes if pattern in nodes) if nodes else mute.nodes
            if mute.end <= at or (nodes and not ended):
                kept.append(mute)
                continue
            count += 1
            if mute.start < at:
                kept.append(Mute(mute.start, at, ended))
            if rest := tuple(pattern for pattern in mute.nodes if pattern not in ended):
                kept.append(Mute(mute.start, mute.end, rest))
        self.all = kept
        return count

    def at(self, step: int) -> tuple[tuple[str, ...], int]:
        """The patterns that are muted at a step, and the next step at which they may be others."""
        spans = [(*self._span(mute), mute.nodes or ("*",)) for mute in self.all]
        patterns = {pattern for first, end, nodes in spans if first <= step < end for pattern in nodes}
        turns = [turn for first, end, _ in spans for turn in (first, end) if turn > step]
        return tuple(sorted(patterns)), min(turns, default=-NEVER)

    def expire(self, step: int) -> None:
        """Drop the mutes that have ended by a step."""
        self.all = [mute for mute in self.all if self._span(mute)[1] > step]

    def _span(self, mute: Mute) -> tuple[int, int]:
        origin, length = self._watermark.time_of(0), self._watermark.length
        first, end = ((round(time * 1000) * (SECOND // 1000) - origin) / length for time in (mute.start, mute.end))
        return math.floor(first), math.ceil(end)
