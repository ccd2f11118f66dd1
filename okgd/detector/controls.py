"""What a monitor tells a detector on an operator's behalf, and asks of it for the views. None of this is public."""

from collections.abc import Callable, Set

from okgd.detector.default import DefaultProfile
from okgd.detector.incidents import Drawing, Incidents
from okgd.detector.policy import ChannelChange, ChannelRule, Policy
from okgd.detector.profile import Finding, Profile
from okgd.detector.readings import Channel
from okgd.detector.results import Alarm, Severity


class Controls:
    """The paper profile takes no rules or mutes, accepts no pattern, and draws no chart."""

    def __init__(
        self, profile: Profile, policy: Policy, incidents: Incidents, tell: Callable[[Finding], list[Alarm]]
    ) -> None:
        self._default = profile if isinstance(profile, DefaultProfile) else None
        self._policy, self._incidents, self._tell = policy, incidents, tell

    def attach(self, rule_of: Callable[[Channel], ChannelRule]) -> None:
        """Give the detector its rules, which are no part of its state, and have its alarms come with charts."""
        self._policy.rule_of = rule_of
        if self._default:
            self._default.draws_charts = True

    def apply_changed_rules(self) -> None:
        """Fit the channels again whose kind the rules now contradict, and judge the excused changes again."""
        if self._default:
            self._default.apply_changed_rules()

    def mute(self, channels: Set[Channel]) -> None:
        """Mute these channels, whether or not they have reported yet, and no others."""
        self._policy.muted = channels
        if self._default:
            self._default.apply_mutes()

    def accept(self, opened: int) -> list[Alarm]:
        """Have what an incident showed count as normal. Return the alarm that closes it, if it is open."""
        assert self._default
        alarms = self._tell(self._default.close_as_accepted()) if opened == self._incidents.opened else []
        self._incidents.log.accept(opened)
        return alarms

    def undo_accept(self, opened: int) -> None:
        """Have an accepted pattern told again, at once if it is under way."""
        del self._policy.accepted[opened]
        self.apply_changed_rules()

    @property
    def remembered(self) -> list[int]:
        """The incidents that can be accepted, the oldest first."""
        opened = self._incidents.opened
        return [*self._incidents.log.closed, *([] if opened is None else [opened])]

    @property
    def accepted(self) -> dict[int, list[ChannelChange]]:
        """The accepted incidents, each with its changes, in the order of their acceptance."""
        return {opened: list(changes.values()) for opened, changes in self._policy.accepted.items()}

    @property
    def standing(self) -> tuple[Severity | None, bool]:
        """The severity of the open incident, and whether it is muted."""
        if self._incidents.opened is None:
            return None, False
        return self._default.standing() if self._default else ("critical", False)

    def drawing(self) -> Drawing | None:
        """The open incident, with its chart up to the present."""
        if self._incidents.opened is None:
            return None
        return self._incidents.drawing(self._default.chart() if self._default else None)
