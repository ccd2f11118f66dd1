"""Avro and JSON Schema, written by confluent-kafka's serializers."""

import json
import random
import sys
from base64 import b64encode
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka import murmur2
from confluent_kafka.schema_registry import Schema, SchemaReference

from devtools.deployment import wait_until
from okgd.pipeline.errors import InputError
from okgd.pipeline.feeds import Decoder
from okgd.pipeline.feeds.registry_records import schema_id
from okgd.pipeline.kafka import schema_registry
from okgd.pipeline.kafka.schema_registry import SchemaRegistry
from okgd.pipeline.settings import FeedSettings, load_settings
from okgd.pipeline.settings.server_settings import RegistrySettings
from tests.pipeline import fleet
from tests.pipeline.feeds.decoding import readings
from tests.pipeline.kafka.registry_server import Registry

T, SECRET = fleet.START, "tulip-Kx93-secret"
MAPPING = {"node": "device.id", "time": "at", "value": "data"}


def record_type(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def reading_type(**data):
    at = {"type": "long", "logicalType": "timestamp-millis"}
    return record_type("Reading", device=record_type("Device", id="string"), at=at, data=record_type("Data", **data))


FLEET = reading_type(load=["null", "double"], served_total="long")


def documents():
    return [{"device": {"id": node}, "at": time * 1000, "data": fields} for time, node, fields in fleet.observations()]


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(schema_registry, "_RETRY_SECONDS", 0.01)
    with Registry() as registry:
        yield registry


def decoder_for(registry, records, **feed):
    client, numbers = SchemaRegistry(RegistrySettings(url=registry.url)), set(map(schema_id, records)) - {None}
    client.request(numbers)
    wait_until(lambda: client.schemas.keys() >= numbers)
    return Decoder(FeedSettings(**{"graph": "g", "mapping": MAPPING} | feed), client.schemas)


def decode(registry, *records, **feed):
    return decoder_for(registry, records, **feed).decode(records)


def test_avro_that_evolves_and_json_schema_give_the_alarms_of_the_same_readings(registry):
    wider = FLEET | {"fields": [*FLEET["fields"], {"name": "note", "type": "null"}]}
    forms = [registry.serializer(FLEET), registry.serializer(wider), registry.serializer({"title": "Reading"}, "JSON")]
    records = [forms[at % 3](document) for at, document in enumerate(documents())]
    assert len(set(map(schema_id, records))) == 3
    assert fleet.events_of_records(records, decoder_for(registry, records)) == fleet.expected()


def test_each_type_of_avro_is_read(registry):
    kinds = {
        "price": {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        "mode": {"type": "enum", "name": "Mode", "symbols": ["ECO"]},
        "gone": ["null", "double"],
        "nan": "double",
        "xy": {"type": "array", "items": "int"},
        "by": {"type": "map", "values": "boolean"},
    }
    data = {"price": Decimal("12.00"), "mode": "ECO", "gone": None, "nan": float("nan"), "xy": [7], "by": {"k": True}}
    record = registry.serializer(reading_type(**kinds))({"device": {"id": "a"}, "at": T * 1000 + 5, "data": data})
    expected = {"price": 12, "mode": "ECO", "gone": None, "nan": None, "xy.0": 7, "by.k": True}
    assert readings(decode(registry, record)) == [
        ("g", "a", name, T + 0.005, value) for name, value in expected.items()
    ]


def test_okgds_own_fields_need_no_mapping_and_references_are_followed(registry):
    def register(name, *needs, **fields):
        references = [SchemaReference(each, each, 1) for each in needs]
        registry.client.register_schema(
            name, schema := Schema(json.dumps(record_type(name, **fields)), "AVRO", references)
        )
        return schema

    register("Value", x="double")
    register("Extra", "Value", spare=["null", "Value"])
    time = {"type": "long", "logicalType": "timestamp-micros"}
    schema = register("Own", "Extra", "Value", graph="string", node="string", time=time, value="Value", extra="Extra")
    document = {
        "graph": "p",
        "node": "a",
        "time": datetime.fromtimestamp(T, UTC),
        "value": {"x": 2},
        "extra": {"spare": None},
    }
    assert readings(decode(registry, registry.serializer(schema)(document), mapping=None)) == [("p", "a", "x", T, 2)]


def test_a_bad_record_is_rejected_with_its_format_and_cause(registry):
    good = registry.serializer(FLEET)(documents()[0])

    def under(schema, kind="AVRO"):
        return b"\0" + registry.client.register_schema("other", Schema(json.dumps(schema), kind)).to_bytes(4) + b"\x02"

    bad = {
        "Avro schema 1: the record does not fit": good[:-3],
        "Avro schema 1: the record is longer": good + b"!",
        "Avro schema 2: the record has no 'device.id'": registry.serializer(record_type("X", x="int"))({"x": 1}),
        "schema 99: the registry has no such schema": b"\0\0\0\0\x63" + good[5:],
        "of the type PROTOBUF": under("syntax", "PROTOBUF"),
        "JSON Schema 4: neither JSON": under({}, "JSON"),
        "contains itself": under(record_type("Link", next=["null", "Link"])),
        "array of empty values": under({"type": "array", "items": record_type("Nothing")}),
        "Avro schema cannot be used": under({"type": "mystery"}),
    }
    decoded = decode(registry, *bad.values(), good)
    assert [words in found.detail for words, found in zip(bad, decoded.rejections, strict=True)] == [True] * len(bad)
    assert decoded.count == 1
    assert "registry.url" in Decoder().decode([good]).rejections[0].detail


def test_damaged_records_are_read_or_rejected(registry):
    rng, good = random.Random(0), registry.serializer(FLEET)(documents()[0])
    places = [rng.randrange(5, len(good)) for _ in range(1000)]
    junk = [rng.choice([b"", rng.randbytes(1), b"\xfe" + b"\xff" * 7 + b"\x7f"]) for _ in places]
    decoded = decode(registry, *(good[:at] + some + good[at + 1 :] for at, some in zip(places, junk, strict=True)))
    assert decoded.count and decoded.rejections and decoded.count + len(decoded.rejections) == len(places)


@pytest.mark.parametrize(
    "failure",
    ["drop", (500, {"error_code": 50001}), (401, {"message": SECRET}), (404, b"<html>"), (200, b"<html>"), (200, {})],
)
def test_no_failure_of_the_registry_settles_a_schema_or_shows_a_secret(failure, registry, caplog):
    registry.serializer(FLEET)(documents()[0])
    registry.failure, client = (
        failure,
        SchemaRegistry(RegistrySettings(url=registry.url, username="okgd", password=SECRET)),
    )
    registry.requests.clear()
    client.request([1])
    wait_until(lambda: len(registry.requests) > 3)
    assert not client.schemas and registry.url in client.failure and "records wait" in caplog.text
    assert SECRET not in client.failure + caplog.text
    assert registry.requests[0].headers["Authorization"] == "Basic " + b64encode(f"okgd:{SECRET}".encode()).decode()
    registry.failure = None
    assert wait_until(lambda: client.schemas.get(1)).name == "Avro schema 1" and client.failure is None


def test_an_unknown_id_is_asked_for_again_later_and_a_token_is_sent(registry, monkeypatch):
    client = SchemaRegistry(RegistrySettings(url=registry.url, token=SECRET))
    client.request([1])
    wait_until(lambda: client.schemas)
    assert [each.headers["Authorization"] for each in registry.requests] == [f"Bearer {SECRET}"] * 2
    client.expire()
    assert 1 in client.schemas
    monkeypatch.setattr(schema_registry, "_ABSENT_SECONDS", -1)
    client.expire()
    assert not client.schemas


def test_bad_settings_and_a_missing_extra_are_named_without_secrets(monkeypatch):
    with pytest.raises(InputError, match="credentials in it") as refusal:
        load_settings(None, {"OKGD_REGISTRY_URL": f"http://okgd:{SECRET}@127.0.0.1"})
    assert SECRET not in str(refusal.value)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(InputError, match="`registry` extra"):
        SchemaRegistry(RegistrySettings(url="http://127.0.0.1"))


def test_a_registry_that_is_down_delays_records_and_dead_letters_none(registry, deployment):
    """The worker knows the first schema, and meets the second in the middle of a batch, during the outage."""
    old, new = registry.serializer(FLEET), registry.serializer(FLEET | {"name": "Second"})
    records = [("g", (old if at < 700 or at % 2 else new)(document)) for at, document in enumerate(documents())]
    deployment.configure(
        graphs={"g": fleet.TABLE | {"lateness": "30s"}}, registry={"url": registry.url}, feed={"mapping": MAPPING}
    )
    deployment.create_topics()
    deployment.send(records[:600])
    worker = deployment.start_worker()
    deployment.settle()
    registry.failure = "drop"
    deployment.send([*records[600:], ("g", b"\0\0\0\0\x63unknown")])
    wait_until(lambda: "schema registry" in worker.get("/readyz")[1])
    deployment.send([(None, b"another partition", (murmur2(b"g", 4) + 1) % 4)])
    wait_until(lambda: deployment.dead_letters() and deployment.lag() == len(records) + 1 - 700)
    assert worker.get("/healthz")[0] == 200 and [reason for reason, _ in deployment.dead_letters()] == ["malformed"]
    registry.failure = None
    deployment.settle()
    assert deployment.alarms() == [event | {"backfill": True} for event in fleet.expected()]
    assert worker.total("okgd_observations_total") == len(records)
    assert sorted(reason for reason, _ in deployment.dead_letters()) == ["malformed", "unknown_form"]
    assert worker.is_ready()
