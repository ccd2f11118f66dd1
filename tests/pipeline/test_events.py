import json

import jsonschema
import pytest
from pydantic import ValidationError

from okgd.pipeline.events import AlarmEvent, Observation, ObservationBatch
from tests.pipeline.monitor.driving import Run, noise, stream
from tests.pipeline.schemas import FOLDER, schemas


def validator(name):
    return jsonschema.Draft202012Validator(json.loads((FOLDER / f"{name}.schema.json").read_text()))


@pytest.fixture(scope="module")
def events():
    changed = stream(range(400, 500), "ab", lambda node, second: noise(node, second) + 12)
    return Run(warmup=100).send(stream(range(400)) + changed).events


def test_the_stored_schemas_are_current():
    stored = {path.name: path.read_text() for path in FOLDER.iterdir()}
    assert stored == schemas(), "run: python -m tests.pipeline.schemas"


def test_observations_fit_their_schemas():
    observation = Observation(graph="g", node="a", time="2026-01-05T10:00:00Z", value={"flow": 3, "on": True})
    validator("observation").validate(json.loads(observation.to_json()))
    validator("observation-batch").validate(json.loads(ObservationBatch(graph="g", values={"a": [1, None]}).to_json()))
    assert not validator("observation").is_valid({"graph": "g", "node": "a", "value": [[1]]})
    assert not validator("observation").is_valid({"graph": "g", "value": 1})


def test_alarm_events_fit_their_schema_and_keep_their_fields(events):
    assert {"raised", "silent"} <= {event.kind for event in events}
    for event in events:
        written = json.loads(event.to_json())
        validator("alarm-event").validate(written)
        released = "schema id incident kind graph step time onset score threshold nodes"
        assert " ".join(written) == f"{released} severity muted backfill like"
        validator("alarm-event").validate({name: written[name] for name in released.split()})
        assert written["schema"] == 1 and written["time"].endswith("Z")
        assert AlarmEvent.model_validate_json(event.to_json()) == event
    assert len({event.id for event in events}) == len(events)


def test_an_alarm_event_cannot_hold_nan(events):
    with pytest.raises(ValidationError):
        AlarmEvent(**events[0].model_dump() | {"score": float("nan")})
