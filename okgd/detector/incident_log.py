"""Remembers the latest incidents, so that one can be accepted, and a new one can be likened to it."""

from collections.abc import Hashable, Sequence
from typing import Any

from okgd.detector.policy import ChannelChange, Policy

KEPT = 50

_MOST_CHANGES = 2000  # in all incidents but the latest, so that wide incidents do not fill the snapshot
_SHARED = 0.5  # of the channels of two incidents together
_SIZE_RATIO = 3.0


class IncidentLog:
    """Incidents are known by the step at which they were raised. Each has its changes, the strongest first."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.closed: dict[int, list[ChannelChange]] = {}

    def add(self, opened: int, changes: Sequence[ChannelChange]) -> None:
        """Take an incident that has closed, and let go of the oldest."""
        while len(self.closed) >= KEPT or sum(map(len, self.closed.values())) > _MOST_CHANGES:
            del self.closed[next(iter(self.closed))]
        self.closed[opened] = list(changes)

    def accept(self, opened: int) -> None:
        """Have the changes of a closed incident count as normal."""
        self._policy.accepted.setdefault(opened, _by_key(self.closed[opened]))

    def like(self, changes: Sequence[ChannelChange]) -> int | None:
        """The earlier incident that has most in common with these changes; of equals, the latest."""
        accepted = {opened: list(changes.values()) for opened, changes in self._policy.accepted.items()}
        if not (clear := _clear(changes)):
            return None
        scores = [(_likeness(clear, earlier), opened) for opened, earlier in (accepted | self.closed).items()]
        score, opened = max(scores, default=(0.0, 0))
        return opened if score >= _SHARED else None

    def state(self) -> dict[str, Any]:
        """Return plain JSON values for `load`."""
        accepted = self._policy.accepted
        return {
            "closed": [[opened, list(map(_fields, changes))] for opened, changes in self.closed.items()],
            "accepted": [[opened, list(map(_fields, changes.values()))] for opened, changes in accepted.items()],
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`."""
        self.closed = {opened: list(map(_stored, changes)) for opened, changes in state["closed"]}
        self._policy.accepted = {opened: _by_key(list(map(_stored, each))) for opened, each in state["accepted"]}


def _fields(change: ChannelChange) -> dict[str, Any]:
    return dict(vars(change))


def _stored(change: dict[str, Any]) -> ChannelChange:
    return ChannelChange(**{name: change[name] for name in ChannelChange.__dataclass_fields__})


def _by_key(changes: Sequence[ChannelChange]) -> dict[Hashable, ChannelChange]:
    """Of interchangeable channels, the strongest stands for all."""
    found: dict[Hashable, ChannelChange] = {}
    for change in changes:
        found.setdefault(change.key, change)
    return found


def _clear(changes: Sequence[ChannelChange]) -> dict[Hashable, ChannelChange]:
    """The changes that are not faint, unless all are."""
    return _by_key([each for each in changes if not each.is_faint] or changes)


def _likeness(one: dict[Hashable, ChannelChange], earlier: Sequence[ChannelChange]) -> float:
    """The share of two incidents' channels that changed alike in both. It is 0 unless the first one's lead did."""
    if next(iter(one.values())).node not in [each.node for each in earlier]:  # the usual case, and quick to see
        return 0.0
    other = _clear(earlier)
    alike = [key for key, change in one.items() if key in other and _is_alike(change, other[key])]
    return len(alike) / len(one | other) if alike and alike[0] == next(iter(one)) else 0.0


def _is_alike(one: ChannelChange, other: ChannelChange) -> bool:
    if one.is_stuck or other.is_stuck or one.code is not None:
        return (one.is_stuck, one.code) == (other.is_stuck, other.code)
    return one.side == other.side and max(one.size, other.size) <= _SIZE_RATIO * min(one.size, other.size)
