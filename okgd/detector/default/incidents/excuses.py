"""Keeps a change untold while a rule, or an accepted incident, allows it.

Such a channel is followed as one in a routine is. When it leaves the excuse's bounds or time, it is judged again.
"""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from okgd.detector.arrays import Flags, Ints
from okgd.detector.default.constants import BLOCK, FIRING, ROUTINE
from okgd.detector.default.forecast.signals import DRIFTING, INNOVATION, LEVEL, LONE_OUTLIER, OWN, RESIDUAL
from okgd.detector.default.incidents.moment import Moment
from okgd.detector.default.incidents.tracking import slack
from okgd.detector.policy import ChannelChange, ChannelRule
from okgd.detector.readings import Channel

_LARGER = 1.25  # times an accepted change's extremes, which include its noise
_LONGER = 2, 16  # times its length, and steps more
_SHAPE_KNOWN = 24  # steps after which a change's mean tells a shift from noise
_RETURN = 64  # steps in which a drifting baseline comes back after a change
_FAINT = 3.0  # scales by which a channel that only supported an accepted incident may shift with it


class Excuse(NamedTuple):
    """A change is allowed up to a step, while its readings and its mean keep their bounds."""

    until: int
    lasting: bool = False
    """Whether the change becomes the new normal at `until`."""
    floor: float = -math.inf
    ceiling: float = math.inf
    mean_floor: float = -math.inf
    mean_ceiling: float = math.inf
    wait: int = 0
    """Where it is allowed only for being short: the steps that it must last without a pause."""


def is_guided(now: Moment, columns: Ints) -> Flags:
    """Mark those of some channels that a rule or an accepted incident may excuse."""
    policy, channels = now.layout.policy, [now.layout.channels[column] for column in columns]
    return np.array([_withholds(policy.rule_of(each)) or any(_accepted(now, each)) for each in channels], bool)


def excuse(now: Moment, columns: Ints) -> Flags:
    """Mark those of some changed channels that are excused, and note the bounds that each must keep."""
    tracks, excused = now.model.tracks, np.zeros(len(now.model.tracks), bool)
    waiting = [_Changed(now, column) for column in columns[is_guided(now, columns)].tolist()]
    if not waiting:
        return excused
    for _ in range(2):  # a faint change is excused by a stronger one, which may come after it here
        under_way = {change.key for change in _under_way(now, excused)}
        for changed in waiting:
            if not excused[changed.column] and (found := changed.excuse(under_way)):
                excused[changed.column], tracks["excused"][changed.column], tracks["hold"][changed.column] = True, 1, 0
                for name, value in found._asdict().items():
                    tracks[name][changed.column] = value
    return excused


def reconsider(now: Moment) -> bool:
    """Have every excused change judged again at its next reading. Return whether a firing channel is now excused."""
    status, tracks = now.model.status, now.model.tracks
    again = (status == ROUTINE) & (tracks["excused"] > 0)
    tracks["until"][again] = tracks["lasting"][again] = tracks["wait"][again] = 0
    status[excused := excuse(now, np.flatnonzero(status == FIRING))] = ROUTINE
    return bool(excused.any())


def onset_of(now: Moment, column: int) -> int:
    """When the change began that has outgrown its excuse."""
    track = now.model.tracks[column]
    if track["wait"] and track["until"]:
        return int(track["until"] - track["wait"])
    return int(now.step - track["strays"] if track["strays"] and track["age"] > _SHAPE_KNOWN else track["starts"][0])


def _withholds(rule: ChannelRule) -> bool:
    return bool(rule.direction or rule.min_change or rule.min_share or rule.min_duration)


def _accepted(now: Moment, channel: Channel) -> Iterator[tuple[ChannelChange, list[ChannelChange]]]:
    """Yield each accepted change of a channel. A faint one comes with the stronger changes of its incident."""
    policy = now.layout.policy
    for changes in policy.accepted.values():
        if change := changes.get(policy.key(channel)):
            yield change, [each for each in changes.values() if not each.is_faint] if change.is_faint else []


def _under_way(now: Moment, excused: Flags) -> list[ChannelChange]:
    columns = np.flatnonzero(excused | (now.model.status == ROUTINE))
    return [change for column in columns for change, _ in _accepted(now, now.layout.channels[column])]


class _Changed:
    """A channel that has crossed the threshold, or has left the bounds of its excuse."""

    def __init__(self, now: Moment, column: int) -> None:
        self._now, self.column, self._channel = now, column, now.layout.channels[column]
        self._track, self._source = now.model.tracks[column], now.model.sources[column]
        self._signal, band = now.model.signals[OWN, column], float(self._source["band"])
        self._is_new = now.model.status[column] != ROUTINE
        self._start, self._mean = int(self._track["starts"][0]), float(self._track["mean"])
        self._deviation, self._scale = self._signal["deviation"] * band, self._signal["scale"][LEVEL] * band
        followed = now.model.signals[self._track["signal"], column]
        self._slack = slack(float(followed["scale"][INNOVATION]) * band, float(self._track["weight"]))

    def excuse(self, under_way: set[Hashable]) -> Excuse | None:
        """The first excuse that holds now."""
        rule = self._now.layout.policy.rule_of(self._channel)
        options = [] if self._channel.kind == "text" else [self._by_size(rule)]
        for change, stronger in _accepted(self._now, self._channel):
            if not stronger or any(each.key in under_way for each in stronger):
                options.append(self._by_acceptance(change))
        return next((each for each in (*options, self._by_duration(rule)) if each and self._holds(each)), None)

    def _holds(self, excuse: Excuse) -> bool:
        within = excuse.mean_floor - self._slack <= self._mean <= excuse.mean_ceiling + self._slack
        return bool(within and excuse.floor <= self._deviation <= excuse.ceiling and self._now.step < excuse.until)

    def _until_normal(self) -> int:
        """The step at which a change that lasts is learned. None is learned in a mute."""
        due = self._start + self._now.settings.rebaseline_after
        return max(due, self._now.step + (BLOCK if self._now.model.muted[self.column] else 1))

    def _by_size(self, rule: ChannelRule) -> Excuse | None:
        expected = abs(self._source["origin"] + self._source["band"] * self._signal["expected"])
        least = max(rule.min_change, rule.min_share * expected)
        if not least and (not rule.direction or (self._is_new and rule.direction * self._mean > self._slack)):
            return None
        # A change the other way is told when the channel has plainly crossed over, not as it wanders back.
        mean, reading = least or LONE_OUTLIER / 2 * self._scale, least + LONE_OUTLIER * self._scale
        down, up = (math.inf if rule.direction == side else 1 for side in (1, -1))
        # A small change to a side that would be told is never learned, so that it counts in full when it grows.
        is_learned = not least or rule.direction * self._mean < 0
        until = self._until_normal() if is_learned else self._now.step + BLOCK
        return Excuse(until, is_learned, -reading * down, reading * up, -mean * down, mean * up)

    def _by_duration(self, rule: ChannelRule) -> Excuse | None:
        """The time counts from when no other excuse held."""
        step, wait = self._now.step, rule.min_duration
        if not wait or self._is_new or not self._track["wait"]:
            return Excuse((self._start if self._is_new else step - 1) + wait, wait=wait) if wait else None
        # Windows lag behind the end of a change. So when its time is up, a shift must still be there.
        has_ended = abs(self._mean) > 2 * self._scale and self._deviation / self._mean < 0.3
        return Excuse(step + 1, wait=wait) if has_ended else None

    def _by_acceptance(self, change: ChannelChange) -> Excuse | None:
        step, scale, noise = self._now.step, self._scale, LONE_OUTLIER * self._scale
        if change.is_faint:
            reach = _FAINT * scale
            return Excuse(self._until_normal(), True, -reach - noise, reach + noise, -reach, reach)
        if self._track["stuck"] > change.is_stuck or change.code not in (None, self._track["value"]):
            return None
        self._learn_length(change)
        until, lasting = self._until_normal(), change.steps is None
        if change.steps is not None:
            until = self._start + _LONGER[0] * change.steps + _LONGER[1]
        # A change that stayed has moved the baseline. The same again on top of that is a larger one.
        moved = self._source["origin"] + self._source["band"] * self._track["anchor"] - change.baseline
        spent = abs(moved) * (lasting and not change.is_shared and moved * change.side > change.size / 2)
        if returning := self._by_return(change, spent):
            return returning
        is_residual = self._track["signal"] == RESIDUAL
        margin = noise * (is_residual or change.is_residual)  # what it shares with its peers differs each time
        floor = min(_LARGER * change.low + spent - margin, -noise)
        ceiling = max(_LARGER * change.high - spent + margin, noise)
        if step < self._start + _SHAPE_KNOWN:
            return Excuse(min(until, self._start + _SHAPE_KNOWN), False, floor, ceiling)
        if is_residual != change.is_residual or (change.is_stuck and self._source["repeats"] > 1):
            return Excuse(until, lasting, floor, ceiling)
        is_shift = not is_residual and max(change.most, -change.least) > change.size / 2
        if is_shift and change.side * self._mean < max(self._track["highs"][0], -self._track["lows"][0]) / 8:
            return None
        return Excuse(until, lasting, floor, ceiling, _LARGER * change.least - scale, _LARGER * change.most + scale)

    def _by_return(self, change: ChannelChange, spent: float) -> Excuse | None:
        """The way back from an accepted change that has been learned, or that a drifting baseline has followed."""
        if change.side * self._deviation >= 0:
            return None
        noise, track = LONE_OUTLIER * self._scale, self._track
        was_excused = not self._is_new or (track["excused"] and track["ends"][1] > self._start - 2 * _RETURN)
        if not spent and not (was_excused and self._signal["rate"] >= DRIFTING):
            return None
        reach, until = _LARGER * (spent or change.size) + noise, self._now.step + _RETURN
        floor, ceiling = (-reach, noise) if change.side > 0 else (-noise, reach)
        return Excuse(self._until_normal() if spent else until, bool(spent), floor, ceiling)

    def _learn_length(self, change: ChannelChange) -> None:
        """A change that was accepted while it went on has its length once the channel has been seen to come back."""
        starts, ends = self._track["starts"][1:], self._track["ends"][1:]
        if change.steps is None and not change.is_shared and len(first := np.flatnonzero(ends >= change.start)):
            end = int(ends[first[-1]])
            for start, later_end in zip(starts[first[::-1]].tolist(), ends[first[::-1]].tolist(), strict=True):
                end = later_end if start <= end + _SHAPE_KNOWN else end
            if self._start > end + _SHAPE_KNOWN and end - change.start < self._now.settings.rebaseline_after - 1:
                change.steps = end - change.start
