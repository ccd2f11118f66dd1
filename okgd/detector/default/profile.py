"""The default profile: runs the compiled loop, and between its runs fits, learns and tells."""

from functools import partial

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints, State
from okgd.detector.default import step, storage
from okgd.detector.default.constants import BLOCK, FIRING, NEVER, QUIET, ROUTINE, SUPPORTING
from okgd.detector.default.fitting import schedule, siblings
from okgd.detector.default.forecast.signals import OWN
from okgd.detector.default.history import RECENT, History
from okgd.detector.default.incidents import charts, episodes, excuses
from okgd.detector.default.incidents.lifecycle import Lifecycle
from okgd.detector.default.incidents.moment import Moment
from okgd.detector.default.incidents.tracking import CALMED, GOING
from okgd.detector.default.live_rows import LiveRows, RowArrays
from okgd.detector.default.model import Model
from okgd.detector.default.operator_changes import follow_mutes, of_wrong_kind
from okgd.detector.default.readings.sources import UNFITTED
from okgd.detector.default.scoring import calibration, evidence, records
from okgd.detector.default.scoring.catalog import AVERAGED, COUPLING, GRAPH_FEATURES
from okgd.detector.default.scoring.pools import OF_INCIDENT
from okgd.detector.default.scoring.wiring import learned_links, relinked, wire
from okgd.detector.graph import Edge, edge_list
from okgd.detector.layout import Layout
from okgd.detector.profile import Finding, Spell, Trace
from okgd.detector.results import Chart, Severity
from okgd.detector.settings import DetectorSettings

_DEFAULTS = DetectorSettings()


class DefaultProfile:
    """OKGD with fitted forecasts, a memory per channel, and tests that are calibrated on their own past."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings, self.draws_charts = settings, False
        self._layout, self._model, self._plans = Layout((), None), Model.blank(0), np.zeros(0, schedule.PLAN)
        self._history = History(0, np.zeros(0, np.int64), np.zeros((0, 0)))
        self._lifecycle = Lifecycle()
        self._loop = step.Loop(self._model, wire(self._layout, self._model.regressions))
        self._plan()

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force. A new warm-up length applies to the warm-ups under way too."""
        return self._settings

    @settings.setter
    def settings(self, settings: DetectorSettings) -> None:
        if settings == self._settings:
            return
        warming = (self._model.sources["kind"] == UNFITTED) & (self._plans["due"] != NEVER)
        self._plans["due"][warming] += settings.warmup - self._settings.warmup
        self._settings = settings
        self._regain()
        self._plan()

    def arrange(self, layout: Layout, before: Ints) -> None:
        """Take a new layout. New channels start a warm-up."""
        siblings.hand_down(self._model, self._plans, self._layout, self._history, before)
        self._layout, self._history, self._model = layout, self._history.arranged(before), self._model.select(before)
        self._plans = np.append(self._plans, np.zeros(1, schedule.PLAN))[before]
        new, seen = np.flatnonzero(before < 0), self._history.seen
        schedule.start_warmup(self._plans, new, seen, self.settings.warmup)
        self._plans["first_step"][new] = schedule.UNSTARTED
        for column in new.tolist():
            self._model.muted[column] = layout.channels[column] in layout.policy.muted
            if layout.policy.rule_of(layout.channels[column]).group is not None:
                self._plans["adoption"][column] = seen + siblings.ROWS
        self._rewire(before, before >= 0)

    def advance(self, steps: Ints, values: Floats, trace: Trace, spell: Spell) -> tuple[int, Finding | None]:
        """Take rows up to the next finding, or the next moment at which there is something to learn."""
        if self._timed_end != NEVER or self._unstarted:
            self._end_timed_warmups(int(steps[0]))
        if (len(steps) > 1 or len(self._dormant)) and (most := self._rows_to_next_turn(steps, values)) < len(steps):
            steps, values = steps[: max(most, 1)], values[: max(most, 1)]
        taken, turn, is_open = len(steps), GOING, self._lifecycle.open is not None
        if self._warm:
            taken, turn = self._loop.advance(self._threshold, is_open, steps, values, trace)
        if turn != GOING:
            steps, values = steps[:taken], values[:taken]
        if len(self._unlearned):
            values = values.copy()
            values[:, self._unlearned] = np.nan
        self._history.extend(steps, values, self._keep_from)
        return taken, self._conclude(steps, trace, spell, turn)

    def live_rows(self, steps: Ints, values: Floats, trace: Trace, spell: Spell) -> LiveRows | None:
        """A faster way than `advance` to take single rows, if there is one now. Any other change here ends it."""
        is_waiting = self._timed_end != NEVER or self._unstarted or len(self._dormant) or len(self._unlearned)
        if is_waiting or self._lifecycle.open or not self._warm:
            return None
        history, seen = self._history, self._history.seen
        most = min(self._next_fit - seen, self._next_adoption - seen, BLOCK - seen % BLOCK) - 1
        if most < 1 or not len((arrays := RowArrays(steps, values, *history.room(most))).kept_steps):
            return None
        advance = self._loop.prepared(self._threshold, steps, values, trace)
        return LiveRows(arrays, history, self._keep_from, advance, partial(self._conclude, steps, trace, spell))

    def rebaseline(self) -> Finding:
        """Relearn the channels of the open incident from where they changed. With none open, relearn all from now."""
        if self._lifecycle.open:
            return self._accept(self._latest_step(), on_request=True)
        fitted = np.flatnonzero(self._model.sources["kind"])
        schedule.start_warmup(self._plans, fitted, self._history.seen, self.settings.warmup)
        self._model.clear(fitted)
        self._plan()
        return Finding("rebaselined")

    def close_as_accepted(self) -> Finding:
        """Close the open incident and relearn nothing: what goes on crosses again, and is then excused."""
        return self._close(self._latest_step(), accepted=True)

    def apply_mutes(self) -> None:
        """Take the policy's muted channels."""
        follow_mutes(self._moment(self._latest_step()), self._plans, self._lifecycle.open)
        self._plan()

    def apply_changed_rules(self) -> None:
        """Refit on their recent rows the channels whose kind a rule contradicts, and judge excused changes again."""
        if (wrong := of_wrong_kind(self._model, self._layout)).any():
            before, seen = np.where(wrong, -1, np.arange(len(wrong))), self._history.seen
            self._model, muted = self._model.select(before), self._model.muted
            self._model.muted[:] = muted
            schedule.start_warmup(self._plans, np.flatnonzero(wrong), max(seen - RECENT, 0), RECENT)
            self._rewire(before, ~wrong)
        if excuses.reconsider(self._moment(self._latest_step())) and self._lifecycle.open:
            self._lifecycle.open.is_excused = True

    def standing(self) -> tuple[Severity, bool]:
        """The open incident's severity, and whether it is muted."""
        assert self._lifecycle.open
        return self._lifecycle.open.severity, self._lifecycle.open.muted

    def chart(self) -> Chart | None:
        """The open incident's chart up to the present, if charts are drawn."""
        incident = self._lifecycle.open
        return (
            charts.chart(self._moment(self._latest_step()), incident.onset) if incident and self.draws_charts else None
        )

    def node_scores(self) -> Floats:
        """The largest evidence of each node's channels, as a share of the threshold."""
        model = self._model
        scores = model.calibration.own.astype(np.float64) * (model.status != ROUTINE) / self._threshold
        scores[model.sources["kind"] == UNFITTED] = np.nan
        return np.fmax.reduceat(scores, self._layout.starts[:-1]) if len(scores) else scores

    def progress(self) -> float:
        """The share of the first warm-up that has passed."""
        if self._warm or self._next_fit == NEVER:
            return float(self._warm)
        left, steps = self._next_fit - self._history.seen, self._history.since(self._history.seen - 1)[0]
        if len(steps) and not self._unstarted:
            left = min(left, self._timed_end - int(steps[-1]) - 1)
        return min(max(1 - left / self.settings.warmup, 0.0), 0.999)

    def learned_edges(self) -> list[Edge]:
        """Nodes are joined where their channels are."""
        channels, links = self._layout.channels, learned_links(self._layout, self._model.regressions)
        pairs = zip(links.first.tolist(), links.second.tolist(), strict=True)
        return edge_list([(channels[a].node, channels[b].node) for a, b in pairs])

    def state(self) -> State:
        """All that was learned, the open incident, and the recent rows."""
        first_row = max(min(self._keep_from, self._history.seen - RECENT), 0)
        return storage.dump(storage.Stored(self._model, self._plans, self._history, self._lifecycle), first_row)

    def load(self, layout: Layout, state: State) -> None:
        """Continue from `state`, of this format or an earlier one."""
        self._model, self._plans, self._history, self._lifecycle = storage.load(
            state, len(layout.channels), self.settings
        )
        self._layout, self._loop = layout, step.Loop(self._model, wire(layout, self._model.regressions))
        self._regain()
        self._plan()

    def _latest_step(self) -> int:
        return int(self._model.sources["raw_step"].max(initial=0))

    def _moment(self, now: int) -> Moment:
        return Moment(self._model, self._layout, self.settings, self._history, now, self._threshold)

    def _plan(self) -> None:
        """Note what the schedule holds, so that a step need not look at every channel's."""
        model, plans, incident = self._model, self._plans, self._lifecycle.open
        self._warm = bool(model.pools.calibration.readings.any())
        self._threshold = evidence.threshold(self.settings.false_alarm_every, len(plans))
        self._next_fit = int(plans["due"].min(initial=NEVER))
        self._next_adoption = int(plans["adoption"].min(initial=NEVER))
        drawn = incident.raised - 2 * charts.LEAD_IN if incident else NEVER
        self._keep_from = int(plans["since"].min(where=plans["due"] != NEVER, initial=drawn))
        self._unlearned = np.flatnonzero((model.muted > 0) & (model.signals["spacing"][OWN] == 0))
        self._dormant = schedule.dormant(model, plans)
        first = int(plans["first_step"].min(where=plans["due"] != NEVER, initial=NEVER))
        self._timed_end = first + self.settings.warmup if self.settings.warmup_elapsed else NEVER
        self._unstarted = first == schedule.UNSTARTED

    def _conclude(self, steps: Ints, trace: Trace, spell: Spell, turn: int) -> Finding | None:
        """Tell, learn and fit what is due after some rows, which the loop and the history have taken."""
        seen, lifecycle = self._history.seen, self._lifecycle
        finding = self._find(turn, steps, trace, spell) if turn != GOING or lifecycle.open else None
        if not self._warm:
            lifecycle.quiet_since = int(steps[-1]) + 1
        elif seen % BLOCK == 0:
            self._learn()
        if seen >= self._next_adoption:
            self._adopt()
        if seen >= self._next_fit:
            self._fit()
        return finding

    def _end_timed_warmups(self, now: int) -> None:
        """Note the step at which new warm-ups begin, and fit the channels whose time is up before this step."""
        plans, seen = self._plans, self._history.seen
        if self._unstarted:
            plans["first_step"][plans["first_step"] == schedule.UNSTARTED] = now
            self._plan()
        if now >= self._timed_end:
            schedule.end_timed_warmups(plans, now, self.settings, self._history)
            self._plan()
            if seen >= self._next_fit:
                self._fit()

    def _rows_to_next_turn(self, steps: Ints, values: Floats) -> int:
        seen, most = self._history.seen, len(values)
        if len(self._dormant):
            reports = ~np.isnan(values[:BLOCK, self._dormant])
            if reports[0].any():
                schedule.start_warmup(self._plans, self._dormant[reports[0]], seen, self.settings.warmup)
                self._plan()
                return self._rows_to_next_turn(steps, values)
            most = int(reports.any(axis=1).argmax()) or len(reports)
        if steps[most - 1] >= self._timed_end:
            most = int(np.searchsorted(steps, self._timed_end))
        turn = min(self._next_fit, self._next_adoption, self._lifecycle.deadline(self.settings.rebaseline_after))
        turn = min(turn, self._lifecycle.open.review if self._lifecycle.open else NEVER)
        return min(most, turn - seen, BLOCK - seen % BLOCK if self._warm else most)

    def _close(self, now: int, *, accepted: bool) -> Finding:
        chart = self.chart()
        finding = self._lifecycle.close(self._moment(now), accepted=accepted)._replace(chart=chart)
        self._plan()
        return finding

    def _relearn(self, columns: Ints, ages: Ints) -> None:
        if len(columns):
            schedule.relearn(self._model, self._plans, columns, ages, self._history.seen)
            self._plan()

    def _accept(self, now: int, *, on_request: bool = False) -> Finding:
        """Close the open incident as the new normal, and relearn its channels from where they changed."""
        model, seen, incident = self._model, self._history.seen, self._lifecycle.open
        assert incident
        faint = 0 if model.pools.calibration.top[OF_INCIDENT] > self._threshold / 2 else self._threshold / 4
        firing = model.status == FIRING
        changed = firing | (model.status == SUPPORTING) & (model.calibration.own >= faint)
        columns = np.flatnonzero(changed & (on_request | (model.muted == 0)))
        ages = np.where(firing, model.tracks["age"] * model.signals["spacing"][OWN], seen - incident.told)
        finding = self._close(now, accepted=True)
        self._relearn(columns, ages[columns].astype(np.int64).clip(max=seen - incident.raised))
        return finding

    def _find(self, turn: int, steps: Ints, trace: Trace, spell: Spell) -> Finding | None:
        """What there is to tell at the last of some steps, at which an incident is open or something has crossed."""
        now, seen, lifecycle, finding = int(steps[-1]), self._history.seen, self._lifecycle, None
        if seen >= lifecycle.deadline(self.settings.rebaseline_after):
            finding = self._accept(now)
        elif turn != GOING:
            finding = self._turn(turn, now, spell)
            if not lifecycle.open:  # what was routine, or is over, no longer counts
                own = self._model.calibration.own
                counts = (self._model.status == QUIET) & (own < self._threshold)
                trace.scores[len(steps) - 1] = own.max(where=counts, initial=0) / self._threshold
        if lifecycle.open and seen >= lifecycle.open.review and not (finding and finding.kind != "joined"):
            finding = lifecycle.review(self._moment(now), partial(spell, now)) or finding
            self._plan()
        return finding._replace(chart=self.chart()) if finding and finding.kind in ("raised", "updated") else finding

    def _turn(self, turn: int, now: int, spell: Spell) -> Finding | None:
        """Deal with a crossing, or with the end of all that was firing."""
        lifecycle, finding = self._lifecycle, None
        if turn == CALMED and lifecycle.open:
            columns, ages = episodes.followed(self._model, lifecycle.open.onset, now)
            finding = self._close(now, accepted=False)
        else:
            columns, ages = episodes.lasting_routines(self._model, now)
            if not len(columns):
                finding = lifecycle.cross(self._moment(now), partial(spell, now))
                self._plan()
        self._relearn(columns, ages)
        return finding

    def _learn(self) -> None:
        """Take the block of rows that has just ended into the calibration of the quiet channels."""
        model, pools = self._model, self._model.pools
        quiet = (model.status == QUIET) & (model.muted == 0)
        records.close_block(model.calibration, model.windows.counted[AVERAGED], quiet)
        records.follow_means(model.windows, model.calibration.readings)
        self._regain()
        if len(muted := np.flatnonzero(model.muted)):
            schedule.postpone_refits(model, self._plans, muted, self._history.seen, self.settings.warmup)
            self._plan()
        if self._lifecycle.open or not quiet.any():
            pools.calibration.peak[:] = 0
        else:
            records.close_block(pools.calibration, np.full((1, 1), BLOCK, np.float32), np.ones(2, bool))
            calibration.regain_pools(pools, len(model.status))

    def _regain(self) -> None:
        model, rarity = self._model, self.settings.false_alarm_every / _DEFAULTS.false_alarm_every
        calibration.regain(model.calibration, model.windows, model.signals, model.dictionaries, rarity)

    def _adopt(self) -> None:
        seen, warmup = self._history.seen, self.settings.warmup
        if len(adopted := siblings.adopt(self._model, self._plans, self._layout, self._history)):
            schedule.start_warmup(self._plans, adopted, seen, warmup)
            self._model.muted[adopted] = [self._layout.channels[each] in self._layout.policy.muted for each in adopted]
            self._regain()
        self._plan()

    def _fit(self) -> None:
        settled = self._plans["due"] == NEVER
        schedule.fit_due(self._model, self._plans, self._layout, self.settings, self._history)
        self._rewire(np.arange(len(settled)), settled)

    def _rewire(self, before: Ints, settled: Flags) -> None:
        """Where a channel's links have changed much, mute the features that rest on them until it has relearned."""
        model, old = self._model, self._loop.wiring
        self._loop = step.Loop(model, wire(self._layout, model.regressions))
        stale = (relinked(old, self._loop.wiring, before) & settled & (model.signals["spacing"][OWN] > 0)).nonzero()[0]
        model.calibration.mute((COUPLING, *GRAPH_FEATURES), stale)
        schedule.start_warmup(self._plans, stale, self._history.seen, self.settings.warmup, whole=False)
        self._regain()
        self._plan()
