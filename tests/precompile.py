"""Fills numba's cache once, so that test processes and the workers that they start only read it."""

import numpy as np

from benchmarks import decoding_feeds
from okgd.detector import Channel
from okgd.pipeline.feeds import Decoder, Observations
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.settings import GraphSettings

_STEPS = 600


def precompile():
    """Run a monitor of each profile through a warm-up and a change, and a decoder through some steps of each format."""
    readings = np.random.default_rng(0).normal(size=(_STEPS, 3))
    readings[2 * _STEPS // 3 :, 0] += 10
    observations = Observations.of_table(np.arange(_STEPS) * 10**9, tuple(map(Channel, "abc")), readings)
    for profile in ("default", "paper"):
        Monitor("precompile", GraphSettings(step="1s", warmup=200, profile=profile)).observe(observations)
    decoder = Decoder()
    for step in decoding_feeds.sensors()[:3]:
        decoder.decode([record for write in decoding_feeds.FORMS.values() for record in write(step)])
