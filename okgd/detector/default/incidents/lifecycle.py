"""Opens, updates and closes the incident, so that one change is told once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from okgd.detector.arrays import Flags, Ints
from okgd.detector.default.constants import BLOCK, FIRING, NEVER, QUIET, ROUTINE, SUPPORTING
from okgd.detector.default.incidents import changes, episodes, excuses, review, severity
from okgd.detector.default.incidents.attribution import Crossing
from okgd.detector.default.incidents.clock_change import follow_clock
from okgd.detector.default.incidents.moment import Moment, Open
from okgd.detector.default.incidents.naming import name_nodes
from okgd.detector.default.incidents.routines import TOLD
from okgd.detector.default.memory.dictionary import forget_recent
from okgd.detector.default.scoring.catalog import SINGLE
from okgd.detector.profile import Finding, Named

_ECHO, _ONSET_ERROR = 5, 0.5
"""A change trails a told one if it began within so many steps of it, give or take this share of its age."""
_DWARFS = 5.0  # times the evidence
_LEAD_UP = 16  # steps before an onset that are not learned either


@dataclass
class Lifecycle:
    """At most one incident is open. No change can have begun before the step `quiet_since`."""

    open: Open | None = None
    quiet_since: int = 0

    def deadline(self, rebaseline_after: int) -> int:
        """The row at which the incident becomes normal. A further change gets time too, up to twice the setting."""
        return min(self.open.told + rebaseline_after, self.open.raised + 2 * rebaseline_after) if self.open else NEVER

    def cross(self, now: Moment, text_of: Callable[[int], str]) -> Finding | None:
        """Take in the channels whose evidence has crossed the threshold. Return what there is to tell."""
        model, seen, was = now.model, now.history.seen, now.model.status.copy()
        crossing = Crossing(model, now.step, now.threshold, bool(self.open))
        model.tracks["told"][crossing.overdue], model.tracks["overdue"] = 1, 0
        routine = excuses.excuse(now, np.flatnonzero(crossing.overran))
        if not len(crossing.named):
            _enlist(now, crossing, routine, now.step)
            return None
        change, lead = crossing.change(), int(crossing.named[0])
        withheld = crossing.overran[lead] and model.tracks["excused"][lead]
        onset = max(excuses.onset_of(now, lead) if withheld else now.step - change.age, self.quiet_since)
        trails = bool(self.open and seen - self.open.told <= _ECHO + (1 + _ONSET_ERROR) * change.age)
        # A long window goes on rising after a change is over. That alone must not hold an incident open.
        lagging = crossing.crossed & crossing.faint & (trails | (was == SUPPORTING))
        model.windows.theta[:, -1, lagging] = 0
        forget_recent(model.dictionaries, np.flatnonzero(lagging))
        crossing.crossed &= ~lagging

        # In a joint crossing no channel has crossed by itself, and all that are named start an episode.
        starts = (was < FIRING) & ~lagging & (crossing.crossed | ~crossing.crossed.any())
        begins = starts[crossing.named] | (was[crossing.named] < FIRING) & excuses.is_guided(now, crossing.named)
        starting = crossing.named[begins]
        flaps = episodes.begin(model, starting, lead, onset, now.step, now.settings.steps_per_day)
        changes.start_means(model, starting, change.features[begins], change.readings)
        routine |= episodes.excuse_routines(model, starting, now.settings)
        routine |= excuses.excuse(now, starting[~routine[starting]])
        if not _enlist(now, crossing, routine, onset):
            return None
        if self.open is None:
            model.tracks["part"] = model.tracks["shown"] = 0
        involved, parts = (model.status == SUPPORTING) | (model.status == FIRING), model.tracks["part"]
        parts[involved] = np.maximum(parts, crossing.scores.clip(min=1e-3))[involved]
        told, node_of = ~routine[crossing.named], now.layout.node_of
        columns, described = crossing.named[told], (change.features[told], change.shifts[told])
        nodes = name_nodes(model, now.layout, columns, crossing.scores[columns], *described, text_of)
        known = np.isin(node_of, node_of[(model.tracks["told"] > 0) & ~crossing.overdue])
        late = self.open is not None and seen - self.open.told > 2 * _ECHO
        fresh = was[lead] == QUIET or (crossing.moved | crossing.overran | crossing.sharp)[lead]
        plain = (late or crossing.overdue.any()) and (crossing.plain & ~known)[crossing.named].any()
        dwarfs = self.open is not None and _dwarfs(now, lead, was)
        if self.open and (flaps or not nodes or not ((fresh and not trails) or plain or dwarfs)):
            model.tracks["told"][starting], model.tracks["late"][starting] = known[starting] | flaps, late
            return Finding("joined", onset, nodes)
        model.tracks["told"][crossing.named] = told
        heard = (model.muted[columns] == 0) & ((model.status[columns] == FIRING) | (np.arange(len(columns)) == 0))
        is_new, muted = self.open is None, bool(len(columns) and not heard.any())
        if self.open is None:
            self.open = Open(seen, seen, onset, "info", muted, seen + review.EVERY)
        elif self.open.muted and not muted:
            self.open.muted, self.open.severity = False, "info"
        self.open.told = seen
        self.open.severity = review.regraded(now, self.open)
        return self._described(now, Finding("raised" if is_new else "updated", onset, nodes, muted=muted))

    def review(self, now: Moment, text_of: Callable[[int], str]) -> Finding | None:
        """Return the update that tells of a rise in severity, or of a change that a mute no longer covers."""
        assert self.open
        nodes = review.review(now, self.open, text_of)
        return (
            self._described(now, Finding("updated", self.open.onset, nodes, muted=self.open.muted)) if nodes else None
        )

    def close(self, now: Moment, *, accepted: bool) -> Finding:
        """End the incident. It is resolved only if all its readings are back, and it has made nothing routine."""
        assert self.open
        model, tracks, channels = now.model, now.model.tracks, now.layout.channels
        involved = (model.status == SUPPORTING) | (model.status == FIRING)
        fired = (tracks["ends"][:, 0] >= max(self.open.onset, 1)) & (model.status != ROUTINE)
        named = np.flatnonzero(tracks["shown"] > 0)
        finding = self._described(now, Finding("resolved", muted=bool(len(named) and model.muted[named].all())))
        tracks["ends"][fired & involved & (tracks["age"] == 0), 0] = now.step  # only its pool was followed
        learned = {}
        for column in np.flatnonzero(fired & (tracks["ends"][:, TOLD - 1] > 0) & (tracks["in_mute"] == 0)).tolist():
            routine = episodes.routine(model, column, TOLD - 1, now.settings)
            if routine and tracks["ends"][column, 0] <= tracks["starts"][column, 0] + routine.steps:
                learned[channels[column].node] = f"returns {routine.words}, and is now normal at that time"
        if not accepted:
            steps, rows = now.history.since(0)
            during, day = steps >= self.open.onset, now.settings.steps_per_day
            columns = np.flatnonzero((fired | involved) & (tracks["in_mute"] == 0))
            for column in follow_clock(model, columns, steps[during], rows[during], day):
                learned[channels[column].node] = "its daily cycle has moved by an hour, which is now normal"
        accepted = accepted or self.open.is_excused or bool(learned) or bool(tracks["accepted"][fired].any())
        model.clear(np.flatnonzero(involved))
        tracks["told"] = tracks["is_wide"] = 0
        model.pools.status[0] = model.pools.theta[:] = model.pools.calibration.peak[:] = 0
        self.open, self.quiet_since = None, now.step + 1
        nodes = tuple(Named(node, 0.0, why) for node, why in learned.items())
        return finding._replace(kind="rebaselined" if accepted else "resolved", nodes=nodes)

    def _described(self, now: Moment, finding: Finding) -> Finding:
        assert self.open
        now.model.tracks["is_wide"] |= severity.is_wide(now, review.holders(now), self.open.onset)
        return finding._replace(severity=self.open.severity, changes=changes.changes(now, self.open.onset))


def _dwarfs(now: Moment, lead: int, was: Ints) -> bool:
    """Whether a node that was not changing has far more evidence than those that have just been told of."""
    tracks, own, node_of = now.model.tracks, now.model.calibration.own, now.layout.node_of
    going = (was == FIRING) & (tracks["told"] > 0) & (tracks["calm"] == 0)
    rivals = own.max(where=going & (tracks["age"] <= _ECHO), initial=now.threshold)
    return bool(own[lead] > _DWARFS * rivals and not going[node_of == node_of[lead]].any())


def _enlist(now: Moment, crossing: Crossing, routine: Flags, onset: int) -> bool:
    """Give the crossing's channels their status, and keep the change out of what is learned.

    Return False if all of it is routine.
    """
    model, status, tracks, pools = now.model, now.model.status, now.model.tracks, now.model.pools
    named, again = np.isin(np.arange(len(status)), crossing.named), crossing.moved | crossing.overran
    firing, was_quiet = (crossing.crossed & named | again) & ~routine, status == QUIET
    tracks["excused"][firing] = 0
    status[crossing.joining], status[firing], status[routine] = SUPPORTING, FIRING, ROUTINE
    tracks["age"][again & ~routine] = tracks["calm"][again] = tracks["strays"][again] = 0
    model.clear(np.flatnonzero(crossing.crossed & ~named))  # a changed peer has misled these
    model.windows.theta[SINGLE:, :, status == QUIET] = 0  # what the graph term drew from the others
    changed = np.flatnonzero(was_quiet & (status != QUIET))
    model.dictionaries.delayed[:, changed] = np.nan
    model.windows.restart_tallies(changed)
    if now.step - onset + _LEAD_UP > now.history.seen % BLOCK:
        model.calibration.pending[..., changed] = pools.calibration.pending[:] = 0
    if routine.any() and not (firing | crossing.overdue).any():
        model.clear(np.flatnonzero(was_quiet & (status == SUPPORTING)))
        pools.calibration.peak[:] = 0
        return False
    if pools.status[0] != FIRING and not (status == FIRING).any():
        pools.status[0], pools.track[["age", "calm", "sharpness"]] = FIRING, 0
    return True
