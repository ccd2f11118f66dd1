"""A monitor fed from a table, for the tests of rules, mutes and accepted patterns. A row's number is its second."""

import numpy as np

from okgd.detector import Channel
from okgd.pipeline.feeds import Observations
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.monitor.views import Mute
from okgd.pipeline.settings import GraphSettings
from tests.detector.default.streams import autoregressive

T0 = 1_767_607_200


def noise(rows=2000, columns=3, seed=0):
    """Readings of about 100, with a deviation of 1."""
    return 100 + np.random.default_rng(seed).normal(size=(rows, columns))


def sluggish(rows=2000, memory=0.9, seed=0):
    """The same, with autocorrelated noise."""
    return 100 + autoregressive(noise(rows, seed=seed) - 100, memory)


def long_days(rows=5000, seed=0):
    """The same, on a cycle that is longer than the warm-up, so that the baselines must follow it."""
    return noise(rows, seed=seed) + 15 * np.sin(2 * np.pi * np.arange(rows) / 1440)[:, None]


class Operated:
    """With `restarts`, it comes from its own snapshot again after every call."""

    def __init__(self, table, rules=(), names="abc", restarts=False, batch=None, **settings):
        self.settings = GraphSettings(**{"step": "1s", "warmup": 500, "lateness": 0, "rules": rules} | settings)
        self.monitor, self.table, self.restarts, self.batch = Monitor("g", self.settings), table, restarts, batch
        self.channels = tuple(Channel(*name) if isinstance(name, tuple) else Channel(name) for name in names)
        self.row, self.events, self.notes, self.charts = 0, [], [], {}

    def until(self, end=None):
        end = end or len(self.table)
        while self.row < end:
            rows = np.arange(self.row, min(self.row + (self.batch or end), end))
            observations = Observations.of_table((T0 + rows) * 10**9, self.channels, self.table[rows], (), self.row)
            self.keep(self.monitor.observe(observations.take(~np.isnan(observations.values))))
            self.row += len(rows)
        return self

    def mute(self, start, end, *nodes):
        return self.keep(self.monitor.mute(Mute(T0 + start, T0 + end, nodes)))

    def accept(self, incident=None):
        return self.keep(self.monitor.accept(incident))

    def restart(self, **changes):
        self.settings = GraphSettings(**self.settings.model_dump() | changes)
        self.monitor, notes = Monitor.restore(self.monitor.snapshot(), "g", self.settings)
        self.notes += notes
        return self

    def keep(self, output):
        self.events += output.events
        self.notes += output.notes
        self.charts |= {chart.incident: chart for chart in output.charts}
        return self.restart() if self.restarts else self

    def of(self, *kinds):
        return [event for event in self.events if event.kind in kinds]

    @property
    def raised(self):
        """Each incident's first node, and its step rounded down to 50."""
        return [(event.nodes[0].node, event.step // 50 * 50) for event in self.of("raised")]

    @property
    def heard(self):
        """The events that could alert."""
        return [event for event in self.of("raised", "updated", "silent") if not event.muted]
