"""The state of the incidents stage: what is known of each channel's present change, and of its earlier ones."""

import numpy as np

from okgd.detector.default.scoring.catalog import FEATURES, WINDOWS

EPISODES = 12

TRACK = np.dtype(
    [
        ("age", "i8"),  # readings since the channel began to fire,
        ("calm", "i8"),  # how many of the latest were calm,
        ("echo", "f8"),  # its largest evidence at the first of those,
        ("hold", "i8"),  # and the fewest that must be calm, which is many if it flaps
        ("sharpness", "i8"),  # 4 less the shortest window in which it has been far above the threshold; else 0
        ("strongest", "f8"),  # its largest evidence
        ("anchor", "f8"),  # the baseline when it began to fire
        ("before", "f8"),  # where the change was abrupt: the deviation just before it,
        ("jump", "f8"),  # and its size; else 0
        ("plateau", "f8"),  # the deviation that the channel has settled at,
        ("swing", "f8"),  # how far it strays from that,
        ("strays", "i8"),  # and for how many readings it has been far beyond
        ("accepted", "i8"),  # 1 if it stopped firing without having come back
        ("signal", "i8"),  # the signal in which its change is measured,
        ("origin", "f8"),  # and the level of that from which it is
        ("mean", "f8"),  # the running mean of the change, in its own units,
        ("weight", "f8"),  # the readings in that mean,
        ("least", "f8"),  # and its extremes once it rests on enough of them
        ("most", "f8"),
        ("stuck", "i8"),  # 1 if it has had too many equal readings
        ("value", "f8"),  # its raw value when it began to fire
        ("in_mute", "i8"),  # 1 if it has fired in a mute, and has not been told of since
        ("leap", "f8"),  # the abrupt part of a change that began in a mute,
        ("unreturned", "f8"),  # how much of that has not been seen to go back,
        ("level", "f8"),  # and its latest reading less its cycles
        ("until", "i8"),  # in a routine: the step by which it should be over,
        ("ceiling", "f8"),  # and the deviations that it should stay between
        ("floor", "f8"),
        ("mean_ceiling", "f8"),  # the same for its mean
        ("mean_floor", "f8"),
        ("lasting", "i8"),  # 1 if at that step it becomes the new normal, and else it is told
        ("excused", "i8"),  # 1 if a rule or an accepted incident allows it, and not a schedule
        ("wait", "i8"),  # the rule's `min_duration`, while that is the excuse; else 0
        ("part", "f8"),  # the highest score with which it has joined the open incident; else 0
        ("shown", "f8"),  # the score of its node, if it has given that node's reason there
        ("is_wide", "i8"),  # 1 if that incident is large and on several nodes, so that none of it is learned
        ("told", "i8"),  # 1 once an event of the open incident has named its node
        ("late", "i8"),  # 1 if it joined that incident unnamed, well after the last event
        ("overdue", "i8"),  # 1 for the step at which it turns out to need an event
        ("led", "i8"),  # 1 if it ranked first when it last began to fire
        ("clock_hours", "i8"),  # the clock change that would have explained its last incident,
        ("clock_step", "i8"),  # and when that was
        ("starts", "i8", EPISODES),  # its episodes of firing, the latest first: the first and the last step,
        ("ends", "i8", EPISODES),  # which is 0 where there is none,
        ("highs", "f8", EPISODES),  # and the extremes of its deviation, in its own units
        ("lows", "f8", EPISODES),
        ("typical", "f4", (FEATURES, WINDOWS)),  # each test's mean evidence since then, with the sign of its theta
    ]
)
