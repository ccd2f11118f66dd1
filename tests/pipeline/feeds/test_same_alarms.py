"""The same readings give the same alarm events in every form."""

import csv
import re
from functools import cache

import pytest

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.files import Recording
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.settings import FeedSettings, GraphSettings
from tests.pipeline.feeds import forms

RECORDS = forms.records()


def events(batches):
    monitor = Monitor("g", GraphSettings(step=f"{forms.STEP}s", warmup=forms.WARMUP))
    outputs = [*map(monitor.observe, batches), monitor.finish()]
    assert not any(output.rejections for output in outputs)
    return [event for output in outputs for event in output.events]


def without_measurement(found):
    """The events as JSON. A reason and a field name Telegraf's measurement, which okgd's own forms do not have."""
    written = [event.to_json().replace(b'"field":"env"', b'"field":null') for event in found]
    return [re.sub(rb'("(?:reason|field)":")env[. ]', rb"\1", event) for event in written]


@cache
def events_of_feed(form):
    decoder, records = Decoder(FeedSettings(mapping=forms.MAPPING if form == "mapped" else None)), RECORDS[form]
    batches = [decoder.decode(records[at : at + 37]) for at in range(0, len(records), 37)]
    assert not any(batch.rejections for batch in batches)
    return events(batch.graphs["g"] for batch in batches)


@pytest.mark.parametrize("form", [form for form in RECORDS if form != "native"])
def test_feeds(form):
    assert {"silent", "recovered", "raised"} <= {event.kind for event in events_of_feed("native")}
    assert without_measurement(events_of_feed(form)) == without_measurement(events_of_feed("native"))


@pytest.mark.parametrize("form", ["wide", "long"])
def test_recordings(form, tmp_path):
    with (tmp_path / "g.csv").open("w", newline="") as file:
        csv.writer(file).writerows(forms.tables()[form])
    with Recording(tmp_path / "g.csv") as recording:
        assert events(recording) == events_of_feed("native")
