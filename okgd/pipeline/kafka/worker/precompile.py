"""Has numba compile, or load from its cache, every kernel that a worker may need, so that no graph waits for one.

Run as a module, it fills the cache for both profiles.
"""

from collections.abc import Collection
from importlib.util import find_spec

import numpy as np

from okgd.detector import Channel
from okgd.pipeline.feeds import Decoder, Observations
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.monitor.compiling import compile_detector
from okgd.pipeline.settings import GraphSettings

_STEPS, _WARMUP, _CHANGE, _LIVE = 450, 150, 300, 280
_RECORDS = [
    b'{"graph": "g", "time": 1, "values": {"a": 1}}',
    b"m,graph=g,host=a x=1 1000000000000000000",
    b'{"resourceMetrics":[%b]}' % b",".join([b"{}"] * 1000),  # long enough to be scanned
]


def precompile(profiles: Collection[str] = ("default", "paper")) -> None:
    """Run a decoder on the formats that have a scanner, and monitors on a cycle, live steps, a change and a text."""
    decoder, records = Decoder(), [*_RECORDS, *_otlp_records()]
    for _ in range(3):
        decoder.decode(records)
    readings = np.random.default_rng(0).normal(size=(_STEPS, 3))
    readings[:, 1] += 9 * np.sin(np.arange(_STEPS) / 2)
    readings[_CHANGE:, 0] += 10
    for profile in profiles:
        compile_detector(profile)
        settings = GraphSettings(step="1s", warmup=_WARMUP, profile=profile)
        times, channels = np.arange(_STEPS) * settings.step_ns, tuple(map(Channel, "abc"))
        monitor = Monitor("numbers", settings)
        for rows in np.split(np.arange(_STEPS), range(_LIVE, _CHANGE)):
            monitor.observe(Observations.of_table(times[rows], channels, readings[rows]))
        texts = Observations.of_table(times, [Channel("a", "", "text")], (readings[:, 2:] > 0) * 1.0, ["off", "on"])
        Monitor("texts", settings).observe(texts)


def _otlp_records() -> list[bytes]:
    """A record in Protobuf, if the extra for that is installed."""
    if not (find_spec("opentelemetry") and find_spec("opentelemetry.proto")):
        return []
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    message = MetricsData()
    metric = message.resource_metrics.add().scope_metrics.add().metrics.add(name="x")
    metric.gauge.data_points.add(time_unix_nano=10**18, as_double=1.0)
    return [message.SerializeToString()]


if __name__ == "__main__":
    precompile()
