"""What a detector has been told about its channels: rules, mutes and accepted changes. Only a monitor sets these."""

from collections.abc import Callable, Hashable, Iterable, Set
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from okgd.detector.readings import Channel
from okgd.detector.results import Severity

AFTER_MUTE = 8
"""Steps that a change, or a silence, gets to show that it ended with its mute."""


class ChannelRule(NamedTuple):
    """All that the rules, and the sender, say about one channel."""

    is_counter: bool | None = None
    is_angle: bool | None = None
    """For these two, None leaves it to a guess."""
    direction: int = 0
    """1 if only rises are told, and -1 if only falls are."""
    min_change: float = 0.0
    min_share: float = 0.0
    """The least change that is told: in the channel's units, and as a share of what was expected."""
    min_duration: int = 0
    severity: Severity | None = None
    group: str | None = None
    """Shared by interchangeable nodes."""


NO_RULE = ChannelRule()


@dataclass
class ChannelChange:
    """What one channel did in an incident, in its own units. The field names are the stored keys."""

    node: str
    field: str
    is_shared: bool
    """Whether `node` is a group of interchangeable nodes."""
    start: int
    steps: int | None
    """How long it took to come back. None if it was not seen to."""
    baseline: float
    """The level that it left."""
    low: float
    high: float
    """The extremes of its deviation,"""
    least: float
    most: float
    """and of that deviation's running mean."""
    is_residual: bool
    """Whether that mean is of its distance from what its peers suggest."""
    is_faint: bool
    """Whether it only added to the evidence of others."""
    is_stuck: bool
    code: float | None
    """Of its text."""

    @property
    def key(self) -> Hashable:
        """The channels that it stands for."""
        return self.node, self.field, self.is_shared

    @property
    def size(self) -> float:
        """Its largest deviation."""
        return max(self.high, -self.low)

    @property
    def side(self) -> int:
        """1 if it mostly lay above normal, -1 if below, and 0 if neither."""
        return int(self.high > -2 * self.low) - int(-self.low > 2 * self.high)


def _no_rule(_: Channel) -> ChannelRule:
    return NO_RULE


@dataclass
class Policy:
    """`rule_of` is asked whenever a channel is fitted or changes, so its answers may go on changing."""

    rule_of: Callable[[Channel], ChannelRule] = _no_rule
    muted: Set[Channel] = frozenset()
    accepted: dict[int, dict[Hashable, ChannelChange]] = field(default_factory=dict)
    """The changes of each accepted incident, by `ChannelChange.key`."""

    def key(self, channel: Channel) -> tuple[str, str, bool]:
        """What a channel's changes are known by. Interchangeable nodes share it."""
        group = self.rule_of(channel).group
        return channel.node if group is None else group, channel.field, group is not None


def matches_any(labels: Iterable[str], patterns: Iterable[str]) -> bool:
    """Whether a pattern matches one of a channel's labels. `*` and `?` are wildcards; brackets stand for themselves."""
    escaped = [pattern.replace("[", "[[]") for pattern in patterns]
    return bool(escaped) and any(fnmatchcase(label, pattern) for label in labels for pattern in escaped)
