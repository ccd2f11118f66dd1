"""Decides when a firing channel or pool is back to normal.

A long window remembers a large change long after it is over, and a short one cannot see a small change at all. So one
test is the *judge*: the strongest of the shortest window that has kept above the threshold or has once been far above
it, or else the strongest of all. The longest average never judges.
"""

import math
from typing import Any

from okgd.detector.arrays import Floats, subroutine
from okgd.detector.default.scoring.catalog import (
    DOWN,
    FEATURES,
    LASTING_FEATURES,
    MEMORY_FEATURES,
    POOLED,
    SINGLE,
    UP,
    WINDOWS,
)
from okgd.detector.default.scoring.evidence import Calibration
from okgd.detector.default.scoring.windows import nearer_zero

_HOLD = 10, 20  # the fewest and the most calm readings that end an episode
_FADED, _CLEAR = 0.15, 0.7  # calm: the judge under this share of its mean, and every other test under this score
_SHARP = 2.0  # a score that chance does not add to a change which the window can hardly see
_NEGLIGIBLE = 0.12  # a score at which a change is a third of the size that would be told
_LARGEST = 4.0  # the largest score that counts towards a test's mean
_MEMORY = 256  # readings in that mean


@subroutine
def has_calmed(
    track: Any, tests: Calibration, theta: Floats, c: int, threshold: float, least: float, displaced: bool, modal: bool
) -> bool:
    """Take a reading, and say whether enough in a row have been calm. A faint or long change needs more of them.

    Evidence under `least` counts as calm unless the channel is `displaced`. A `modal` channel may be at fault in one
    mode only, so a pause in its surprise says little.
    """
    track.age += 1
    share = 0.0 if track.calm else 1 / min(track.age, _MEMORY)
    usual = now = alone = loudest = heard = averaged = 0.0
    for window in range(WINDOWS):
        judged, leads = usual > threshold or window > WINDOWS - track.sharpness, False
        for feature in range(FEATURES):
            if window == WINDOWS - 1 and feature not in LASTING_FEATURES:
                continue
            value, typical = theta[feature, window, c], track.typical[feature, window]
            side = UP if value > 0 else DOWN
            gain, pooled = tests.gain[side, feature, window, c], tests.pooled[side, feature, window, c]
            evidence = min(value * value * pooled, _LARGEST * threshold)
            track.typical[feature, window] = typical = typical + share * (math.copysign(evidence, value) - typical)
            if evidence > _SHARP * threshold and not (modal and feature in MEMORY_FEATURES):
                track.sharpness = max(track.sharpness, WINDOWS - window)
            loudest = max(loudest, value * value * gain)
            if feature < POOLED:
                averaged = max(averaged, value * value * gain)
            if judged and usual < threshold and not POOLED <= feature < SINGLE:
                going = nearer_zero(value, theta[feature, window - 1, c])  # as far as the shorter window confirms it
                heard = max(heard, going * going * pooled)
            if not judged and abs(typical) > usual:
                squared = value * value * (value * typical > 0)
                usual, now, alone, leads = abs(typical), squared * pooled, squared * gain, True
        if leads:
            heard = loudest
    bound = min(max(_FADED * usual, min(least, usual / 3), least / 2), threshold / 2)
    faded = now < bound or (usual < threshold and alone < _NEGLIGIBLE * threshold)
    track.calm = track.calm + 1 if faded and not displaced and heard < _CLEAR * threshold else 0
    if track.calm == 1:
        track.echo = averaged
    hold = min(max((track.age - track.calm) / (2 if usual < threshold else 4), _HOLD[0]), _HOLD[1])
    if track.calm >= _HOLD[0] and averaged > max(track.echo, threshold):  # what only lags behind a change would fall
        track.calm = 0
    return bool(track.calm >= max(hold, track.hold))
