"""Seeded streams for the default profile's tests. Nodes are a, b, c and so on, and the change comes at step 900."""

import string

import numpy as np
from scipy.signal import lfilter

from okgd.detector import Block, Channel, Detector, DetectorSettings

WARMUP, CHANGE = 600, 900
SETTINGS = DetectorSettings(warmup=WARMUP)


def noise(seed=0, rows=1300, nodes=3):
    return np.random.default_rng(seed).normal(size=(rows, nodes))


def autoregressive(values, coefficient):
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], values, axis=0)


def block(values, steps=None, channels=None):
    channels = channels or tuple(Channel(name) for name in string.ascii_lowercase[: values.shape[1]])
    return Block(np.arange(len(values)) if steps is None else steps, channels, values)


def alarms(values, graph=None, steps=None, channels=None, **settings):
    detector = Detector(graph, DetectorSettings(**{"warmup": WARMUP} | settings))
    return without_rises(detector.update_many(block(values, steps, channels)).alarms)


def without_rises(found):
    """Leave out the updates that only tell of a higher severity, which have the onset of their incident."""
    onsets = {alarm.opened: alarm.onset for alarm in found if alarm.kind == "raised"}
    return [
        alarm
        for before, alarm in zip([None, *found], found, strict=False)
        if not (
            alarm.kind == "updated" and alarm.onset == onsets.get(alarm.opened) and alarm.severity != before.severity
        )
    ]


def alarms_beside_noise(readings):
    """Node b sends these Python values, between two nodes of noise."""
    detector, others = Detector(None, SETTINGS), noise(99, len(readings), 2)
    rows = ({"a": a, "b": b, "c": c} for (a, c), b in zip(others.tolist(), readings, strict=True))
    return without_rises([alarm for row in rows for alarm in detector.update(row).alarms])


def kinds(found):
    return [alarm.kind for alarm in found]


def assert_found(found, node, within, change=CHANGE):
    """The first alarm comes soon after the change and ranks the node first, and none repeats it."""
    assert found, "no alarm"
    first = found[0]
    assert (first.kind, first.nodes[0].node) == ("raised", node)
    assert change <= first.step <= change + within
    assert kinds(found).count("raised") == 1
    return first
