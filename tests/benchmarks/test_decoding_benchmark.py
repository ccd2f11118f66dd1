import pytest

from benchmarks import decoding_feeds
from okgd.pipeline.feeds import Decoder


@pytest.mark.parametrize("feed", [decoding_feeds.sensors, decoding_feeds.host])
def test_every_format_carries_the_same_readings(feed):
    step = feed()[1]
    wanted = sorted((metric.timestamp, value) for metric in step for value in metric.fields.values())
    for form, write in decoding_feeds.FORMS.items():
        found = Decoder().decode(list(write(step))).graphs["plant"]
        assert sorted(zip(found.times.tolist(), found.values.tolist(), strict=True)) == wanted, form
