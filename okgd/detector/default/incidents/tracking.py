"""Follows each changed channel from step to step, until it is back to normal or changes again."""

import math
from typing import Any

from okgd.detector.arrays import Floats, embedded, inlined, subroutine, variable
from okgd.detector.default.constants import FIRING, QUIET, ROUTINE, SUPPORTING
from okgd.detector.default.forecast.signals import DRIFTING, INNOVATION, LAGS, LONE_OUTLIER, OWN
from okgd.detector.default.incidents.calm import has_calmed
from okgd.detector.default.memory import dictionary
from okgd.detector.default.model import Model
from okgd.detector.default.readings.sources import RARE_COUNTER, RESTING
from okgd.detector.default.scoring.catalog import (
    DOWN,
    EXCURSION,
    FEATURES,
    LEVEL,
    PLAIN_FEATURES,
    POOLED,
    REPEATS,
    SHORT,
    SPIKE,
    UP,
    WINDOWS,
)
from okgd.detector.default.scoring.evidence import evidence_of
from okgd.detector.default.scoring.pools import OF_INCIDENT, OF_QUIET

GOING, CROSSED, CALMED = range(3)
"""What a step brought: nothing to tell; something new above the threshold; or the end of all that was firing."""

STRAYS = 4
"""Readings in a row, far beyond where a firing channel had settled, that make a further change."""
OUT_OF_BOUNDS = 2
"""Readings in a row beyond its bounds that end a routine's excuse."""
SETTLING = 32
"""Readings before a firing channel's plateau is known."""
FEWEST_IN_MEAN = 8
"""Readings before the mean of a change says more than its readings do."""

_PAUSE = 3  # calm readings after which a change must last its `min_duration` anew
_DISPLACED = 3.0  # scales from normal
_CALM, _CALM_POOL = 7.0, 10.0  # evidence that chance often gives
_TOGETHER = 64, 160  # readings
_NEAR = 0.6  # an incident stays open while a quiet channel has such a score, since it may be about to join
_REMEMBERED = 0.5  # of a told change's size, which counts as a spike of its channel
_MARGINAL = 2.0  # an episode that passes with a score under this is learned, as the channel's own tail
_RESTED = 12  # readings at one more than ever before, after which that is taken for a count
_NO, _OF_INCIDENT = variable(False), variable(OF_INCIDENT)


@embedded
def _is_plain(gain: Floats, theta: Floats, c: int, threshold: float) -> bool:
    """Whether a channel has crossed in one of the tests for what is plain on a chart."""
    plain = False
    for feature in PLAIN_FEATURES:
        for window in range(WINDOWS):
            plain |= evidence_of(gain, theta, feature, window, c) > threshold
    return plain


@embedded
def _is_overdue(model: Model, c: int, threshold: float, named: bool) -> bool:
    """Whether a channel that joined the incident unnamed must now be told of.

    It must have stayed plain. If it began together with a named channel that still fires, it must be so at an age by
    which a change of its own would show, and chance has not yet carried a borderline one over the limit.
    """
    track = model.tracks[c]
    waited = track.age >= SETTLING if track.late or not named else _TOGETHER[0] <= track.age < _TOGETHER[1]
    return bool(waited and _is_plain(model.calibration.gain, model.windows.theta, c, threshold))


@embedded
def _is_still_shifted(track: Any, signal: Any) -> bool:
    """Whether more than half of an abrupt change is still there."""
    shift = signal.baseline - track.anchor + signal.deviation - track.before
    return bool(track.jump and shift / track.jump > 0.5)


@embedded
def _outlasts(track: Any, signal: Any, away: bool) -> bool:
    """Whether a change in a mute has not come back, and so must be held to be told when the mute ends.

    A drifting channel's level soon says nothing about that. Its leap counts until another takes it back, and what it
    does on resuming after a gap does not count.
    """
    if signal.rate < DRIFTING:
        return away
    if signal.resumed > track.starts[0] - 2 * SETTLING:
        return False
    if not track.leap:
        return away
    move, track.level = signal.deviation + signal.baseline - track.level, signal.deviation + signal.baseline
    if signal.step - track.starts[0] < SETTLING * signal.spacing:
        track.unreturned = track.level - track.anchor - track.before
    elif abs(move) > max(abs(track.leap) / 3, LONE_OUTLIER * math.sqrt(2) * signal.scale[INNOVATION]):
        track.unreturned += move
    track.accepted = track.unreturned / track.leap > 0.5  # once it is told, it cannot close as resolved
    return bool(track.accepted)


@embedded
def _has_moved_on(track: Any, signal: Any, least: float) -> bool:
    """Whether a firing signal has left its plateau, and not in the direction of normal."""
    beyond = max(signal.deviation - max(track.plateau, 0.0), min(track.plateau, 0.0) - signal.deviation)
    if track.age > SETTLING and beyond > max(4 * track.swing, least, abs(track.plateau) / 2) and not track.hold:
        track.strays += 1
    else:
        rate, track.strays = 1 / min(track.age, SETTLING), 0
        track.plateau += rate * (signal.deviation - track.plateau)
        track.swing += rate * (abs(signal.deviation - track.plateau) - track.swing)
    return bool(track.strays >= STRAYS)


@inlined
def slack(noise: float, readings: float) -> float:
    """How far the mean of so many noisy readings may lie beyond a bound by chance."""
    return 2 * noise / math.sqrt(readings)


@embedded
def _follow_mean(track: Any, signal: Any, band: float) -> bool:
    """Take a reading into the mean of a change. Return whether that keeps the bounds of a routine."""
    track.weight = min(track.weight + 1, SETTLING)
    track.mean += ((signal.deviation + signal.baseline - track.origin) * band - track.mean) / track.weight
    if track.weight >= FEWEST_IN_MEAN:
        track.least, track.most = min(track.least, track.mean), max(track.most, track.mean)
    margin = slack(signal.scale[INNOVATION] * band, track.weight)
    return bool(track.mean_floor - margin <= track.mean <= track.mean_ceiling + margin)


@subroutine
def _release(model: Model, c: int, status: int, learn: bool) -> None:
    """Empty a channel's windows of a change that is over. Its peaks stay only if it is to be learned.

    Even so its readings count as spikes of half their size: the same again is told, but not every smaller burst.
    """
    model.tracks[c].told *= status != QUIET
    model.calibration.own[c] = model.calibration.top[c] = 0
    model.status[c], windows, dictionaries = status, model.windows, model.dictionaries
    for window in range(WINDOWS):
        for feature in range(FEATURES):
            windows.theta[feature, window, c] = 0
            for side in range(0 if learn else 2):
                model.calibration.peak[side, feature, window, c] *= _REMEMBERED * (feature == SPIKE)
        for signal in range(2):
            windows.spans[signal, 0, window, c] = windows.spans[signal, 1, window, c] = 0
    for window in range(dictionary.WINDOWS):
        for atom in range(dictionary.ATOMS):
            dictionaries.recent[window, atom, c] = dictionaries.mass[atom, c] / max(dictionaries.total[c], 1)


@subroutine
def _follow(model: Model, c: int, step: int, threshold: float, named: bool) -> int:
    """Take a step of a firing or routine channel. `named` says that a channel which an event has named still fires."""
    track, source, signal, theta = model.tracks[c], model.sources[c], model.signals[OWN, c], model.windows.theta
    if source.kind == RESTING and source.raw == source.origin + 1 and source.repeats >= _RESTED:
        source.kind, track.accepted = RARE_COUNTER, 1
        return CALMED
    # A sluggish signal can jump and stay, and give no more evidence. It is held until it could have wandered as far.
    moved = signal.baseline - track.anchor
    if abs(signal.scores[INNOVATION]) > LONE_OUTLIER and abs(signal.deviation + moved) < abs(signal.deviation) / 2:
        signal.baseline, signal.drift, signal.deviation = track.anchor, signal.drift - moved, signal.deviation + moved
        for lag in range(LAGS):  # it has jumped back to where it was before its baseline followed the change
            signal.lags[lag] = signal.deviation
    shifted = _is_still_shifted(track, signal)
    displaced = abs(theta[EXCURSION, 0, c]) > _DISPLACED
    displaced |= shifted and track.jump**2 > 4 * track.age * signal.scale[INNOVATION] ** 2
    modal = not model.dictionaries.detrended[c]
    away = shifted or abs(signal.baseline - track.anchor) > 4 * signal.scale[LEVEL]
    track.in_mute |= model.muted[c] and model.status[c] == FIRING
    if track.in_mute:
        displaced |= _outlasts(track, signal, away)
    in_bounds = _follow_mean(track, model.signals[track.signal, c], source.band)
    if has_calmed(track, model.calibration, theta, c, threshold, _CALM, displaced, modal):
        track.accepted |= away
        signal.drift *= not track.accepted
        return CALMED
    deviation, track.strongest = signal.deviation * source.band, max(track.strongest, model.calibration.own[c])
    track.stuck |= evidence_of(model.calibration.gain, theta, REPEATS, 0, c) > threshold
    if not track.calm:
        track.ends[0] = step
        track.highs[0], track.lows[0] = max(track.highs[0], deviation), min(track.lows[0], deviation)
    if model.status[c] == FIRING:
        if not (track.told or track.calm) and _is_overdue(model, c, threshold, named):
            track.overdue = 1
            return CROSSED
        gain = min(model.calibration.gain[UP, LEVEL, 0, c], model.calibration.gain[DOWN, LEVEL, 0, c])
        least = signal.scale[LEVEL] / model.windows.precision[LEVEL, c] * math.sqrt(threshold / gain)
        return CROSSED if _has_moved_on(track, signal, least) else GOING
    if track.wait and track.calm >= _PAUSE:
        track.until = step + track.wait
    track.strays = 0 if in_bounds and track.floor <= deviation <= track.ceiling else track.strays + 1
    return CROSSED if track.strays >= OUT_OF_BOUNDS or (step >= track.until and not track.calm) else GOING


def judge(model: Model, step: int, threshold: float, is_open: int) -> int:
    """Release what has calmed. Say whether something new has crossed the threshold, or nothing fires any more.

    The loop compiles this as a `standalone` function.
    """
    status, calibration, pools = model.status, model.calibration, model.pools
    pooled = pools.status[0] == FIRING
    crossed = pools.calibration.top[OF_QUIET] > threshold
    gain = pools.calibration.gain
    ended = pooled and has_calmed(
        pools.track[0], pools.calibration, pools.theta, _OF_INCIDENT, threshold, _CALM_POOL, _NO, _NO
    )
    if ended:
        pools.status[0], pooled = SUPPORTING, False
    firing, named, supported, released, near = pooled, _NO, False, False, False
    for c in range(len(status)):
        named |= status[c] == FIRING and model.tracks[c].told > 0 and not model.tracks[c].calm
    for c in range(len(status)):
        turn = GOING
        if status[c] == SUPPORTING and ended:
            turn = CALMED
        elif status[c] < FIRING:
            crossed |= (calibration.top[c] if status[c] == QUIET else calibration.own[c]) > threshold
            near |= status[c] == QUIET and calibration.own[c] > _NEAR * threshold
        elif model.windows.present[LEVEL, c]:
            turn = _follow(model, c, step, threshold, named)
        if turn == CALMED:
            learn = status[c] == FIRING and model.tracks[c].strongest < _MARGINAL * threshold
            learn &= not (model.tracks[c].in_mute or model.tracks[c].is_wide)
            _release(model, c, SUPPORTING if pooled and status[c] != ROUTINE else QUIET, learn)
            released = True
        crossed |= turn == CROSSED
        firing, supported = firing or status[c] == FIRING, supported or status[c] == SUPPORTING
    if is_open and supported and not (firing or ended):  # what is left may still be a change when taken together
        firing = released  # but their pool still holds the channels that were released in this step
        for feature in range(0 if released else POOLED):
            for window in range(SHORT):
                crossed |= evidence_of(gain, pools.theta, feature, window, _OF_INCIDENT) > threshold
    return CROSSED if crossed else CALMED if is_open and not (firing or near) else GOING
