"""Guesses from a history whether each channel is a counter, an angle or a plain number."""

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints, Records
from okgd.detector.default import robust
from okgd.detector.default.readings.sources import (
    ANGLE,
    COUNTER,
    NUMBER,
    RARE_COUNTER,
    RESTART_RISES,
    RESTING,
    TEXT,
    TURN,
)
from okgd.detector.default.readings.texts import fit_texts
from okgd.detector.policy import ChannelRule, Policy, matches_any
from okgd.detector.readings import Channel

_MODULI = 2.0 ** np.array([16, 24, 31, 32])
_FEWEST_RISES, _RISES_PER_RESTART = 5, 30
_MANY_PASSES = 8


def fit_kinds(
    sources: Records,
    columns: Ints,
    raw: Floats,
    channels: list[Channel],
    counters: tuple[str, ...],
    policy: Policy,
) -> None:
    """Set the kind of some channels, whose raw values are the columns of `raw`. A counter stays one."""
    packed = robust.pack(raw)
    moves, (least, most) = np.diff(packed, axis=0), robust.quantiles(packed, 0, 1)
    rules = list(map(policy.rule_of, channels))
    said = [_is_counter(channel, rule, counters) for channel, rule in zip(channels, rules, strict=True)]
    declared, may_count = np.array(list(map(bool, said))), np.array([each is not False for each in said])
    may_turn = np.array([rule.is_angle is not False for rule in rules])
    whole = ~(packed % 1 > 0).any(axis=0) & (least >= 0) & may_count
    modulus = _modulus(moves, most) * whole
    rises = np.where(moves < 0, np.where(modulus > 0, moves + modulus, np.nan), moves)
    dips = np.vstack([np.zeros_like(moves[:1], bool), moves[:-1] < 0])  # what follows a fall may be a dip's return
    rise = robust.quantiles(np.where((rises > 0) & ~dips, rises, np.nan), 0.995)[0]
    falls = moves < 0
    restarts = falls & (packed[1:] >= 0) & (packed[1:] < 0.5 * packed[:-1])
    restarts &= packed[1:] <= np.maximum(RESTART_RISES * rise, 0.05 * packed[:-1])
    counts = (falls == restarts).all(axis=0) & (least >= 0)
    counts &= (moves > 0).sum(axis=0) >= _FEWEST_RISES + _RISES_PER_RESTART * restarts.sum(axis=0)
    counts |= declared | (modulus > 0) | (sources["kind"][columns] == COUNTER) & (falls.sum(axis=0) <= 1)
    counts &= may_count
    turns = moves - TURN * np.rint(moves / TURN)
    angle = _is_angle(moves, turns, least, most) | (sources["kind"][columns] == ANGLE)
    angle = angle & may_turn | np.array([bool(rule.is_angle) for rule in rules])
    resting = whole & (least == most) & np.array([channel.kind == "number" for channel in channels])
    sources["kind"][columns] = np.select([counts, angle, resting], [COUNTER, ANGLE, RESTING], NUMBER)
    stride = robust.quantiles(np.abs(np.where(angle, turns, moves)), 0.995)[0]
    sources["stride"][columns] = np.select([counts, may_turn], [rise, stride], TURN)  # no move passes for a turn
    sources["modulus"][columns], sources["restarts"][columns] = modulus, declared | restarts.any(axis=0)
    sources["grain"][columns] = 0
    for index, column in enumerate(columns):
        if channels[index].kind == "text":
            sources["kind"][column] = TEXT
            fit_texts(sources, column, raw[:, index])


def _modulus(moves: Floats, most: Floats) -> Floats:
    """The power of two at which each column wraps, or 0: taken as wraps, its falls are like its rises."""
    modulus = _MODULI[np.minimum(np.searchsorted(_MODULI, most, side="right"), len(_MODULI) - 1)]
    rise = robust.quantiles(np.where(moves > 0, moves, np.nan), 0.995)[0]
    falls = moves < 0
    plausible = falls & (moves + modulus < np.minimum(2 * rise, modulus / 2))
    wraps = (plausible.sum(axis=0) >= np.maximum(0.9 * falls.sum(axis=0), 1)) & (most < modulus)
    return np.asarray(modulus * wraps)


def _is_angle(moves: Floats, turns: Floats, least: Floats, most: Floats) -> Flags:
    """Mark the columns in degrees whose moves of over half a turn are small moves the other way round."""
    in_degrees = ((least >= 0) & (most <= TURN)) | ((least >= -TURN / 2) & (most <= TURN / 2))
    passes = np.abs(moves) > TURN / 2
    usual = robust.quantiles(np.where(passes, np.nan, np.abs(moves)), 0.995)[0]
    smooth = (passes & (np.abs(turns) < 1.5 * usual)).sum(axis=0)
    by_chance = np.minimum(1.5 * usual / (TURN / 2), 1) ** smooth  # a wild number's large moves may look so too
    is_smooth = (smooth >= np.maximum(0.9 * passes.sum(axis=0), 1)) & ((by_chance < 0.5) | (smooth >= _MANY_PASSES))
    return np.asarray(in_degrees & (most - least > 0.95 * TURN) & is_smooth)


def _is_counter(channel: Channel, rule: ChannelRule, patterns: tuple[str, ...]) -> bool | None:
    """Whether a channel has been declared a counter or something else. None leaves it to the guess."""
    if rule.is_counter is None and matches_any((channel.node, channel.label), patterns):
        return True
    return rule.is_counter


def contradicted(kind: int, rule: ChannelRule) -> bool:
    """Whether a rule says that a channel is of another kind than it was fitted as."""
    counts = kind in (COUNTER, RARE_COUNTER)
    return rule.is_counter not in (None, counts) or rule.is_angle not in (None, kind == ANGLE)
