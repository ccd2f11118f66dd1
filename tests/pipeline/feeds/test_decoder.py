"""Each form of record, and each reason to reject one."""

import json

import pytest

from okgd.pipeline import limits
from okgd.pipeline.events import AcceptRequest, MuteRequest, Rebaseline, UnmuteRequest
from okgd.pipeline.feeds import Decoder, decoder
from tests.pipeline.feeds.decoding import decode, readings

T = 1_767_607_200
GOOD = f'{{"graph": "g", "node": "a", "time": {T}, "value": 1}}'


def native(**parts):
    return json.dumps(json.loads(GOOD) | parts)


def telegraf(**parts):
    return json.dumps({"fields": {"x": 1}, "name": "m", "tags": {"graph": "g", "host": "a"}, "timestamp": T} | parts)


@pytest.mark.parametrize(
    ("value", "fields"),
    [
        (3.2, {"": 3.2}),
        (True, {"": True}),
        ("open", {"": "open"}),
        (None, {"": None}),
        ([1, None], {"0": 1, "1": None}),
        ({"flow": 2, "on": False, "mode": "eco"}, {"flow": 2, "on": False, "mode": "eco"}),
        ("x" * 5000, {"": "x" * limits.TEXT_LENGTH}),
    ],
)
def test_values_alone_and_batched(value, fields):
    expected = [("g", "a", field, T, reading) for field, reading in fields.items()]
    assert readings(decode(native(value=value))) == expected
    assert readings(decode(json.dumps({"graph": "g", "time": T, "values": {"a": value}}))) == expected


@pytest.mark.parametrize(
    "record",
    [
        native(time="2026-01-05T10:00:00.25Z"),
        native(time="2026-01-05T11:30:00.250+01:30"),
        native(time=T + 0.25, unit="bar"),
        *(telegraf(timestamp=time) for time in (T + 0.25, T * 1000 + 250, T * 10**9 + 250_000_000)),
        telegraf(timestamp="2026-01-05T10:00:00.25Z"),
        *(f"m,graph=g,host=a x=1 {T}25{'0' * zeros}" for zeros in (1, 4, 7)),
    ],
)
def test_times(record):
    assert [time for *_, time, _ in readings(decode(record))] == [T + 0.25]


def test_a_set_time_unit_is_not_second_guessed():
    decoded = decode(native(time=T), telegraf(), f"m,graph=g,host=a x=1 {T}", time_unit="ms")
    assert [time for *_, time, _ in readings(decoded)] == [T / 1000] * 3


@pytest.mark.parametrize(
    "record", ['{"node": "a", "value": 1}', "m,host=a value=1", telegraf(tags={"host": "a"}, timestamp=None)]
)
def test_the_records_key_and_timestamp_stand_in(record):
    [(graph, node, _, time, _)] = readings(decode(record, key=b"plant", timestamp=T * 1000 + 5))
    assert (graph, node, time) == ("plant", "a", T + 0.005)
    assert decode(record, key=b"plant", timestamp=0, graph="site").graphs.keys() == {"site"}


def test_tags_and_fields_can_be_chosen():
    line = f"m,site=s,sensor=7,node=n,graph=g,host=h temp_in=1,temp_out=2,uptime=3 {T}"
    assert {found[:2] for found in readings(decode(line))} == {("g", "n")}
    chosen = decode(line, f"other,site=s,host=h uptime=3 {T}", graph_tag="site", node_tag="sensor", fields=["temp_*"])
    assert readings(chosen) == [("s", "7", "temp_in", T, 1), ("s", "7", "temp_out", T, 2)] and not chosen.rejections


def test_line_protocol_escapes_and_types():
    line = r'my\ m\,1,graph=a\,b,host=pump\ \=1 f\ 1=-1.5e3,i=-3i,u=4u,t=T,f=false,s="a \"b\", c=\\ d' + f'\ne" {T}'
    found = readings(decode(line))
    assert {one[:2] for one in found} == {("a,b", "pump =1")}
    assert {one[2]: one[4] for one in found} == {
        "f 1": -1500,
        "i": -3,
        "u": 4,
        "t": True,
        "f": False,
        "s": 'a "b", c=\\ d\ne',
    }


@pytest.mark.parametrize(
    "record",
    [
        f"# comment\r\nm,graph=g,host=a x=1 {T}\r\n\nm,graph=h,host=a x=1 {T}\n",
        f"\ufeff{telegraf()}\n{native(graph='h')}\n",
        f"[{GOOD}, {native(graph='h')}]",
        f'{{"metrics": [{telegraf()}, {telegraf(tags={"graph": "h", "node": "a"})}]}}',
    ],
)
def test_one_record_may_hold_several_observations(record):
    decoded = decode(record)
    assert (list(decoded.graphs), decoded.count, decoded.rejections) == (["g", "h"], 2, [])


@pytest.mark.parametrize(
    ("mapping", "document", "expected"),
    [
        (
            {"node": "device.id", "time": "ts", "value": "v"},
            {"device": {"id": 7}, "ts": T * 1000, "v": 2, "fw": 1},
            [("7", "value", 2)],
        ),
        (
            {"node": "id"},
            {"id": "a", "time": "2026-01-05 10:00:00", "x": 1, "gps": {"h": 2}},
            [("a", "x", 1), ("a", "gps.h", 2)],
        ),
        ({"node": "id", "value": "data"}, {"id": "a", "time": str(T), "data": {"x": 1}}, [("a", "x", 1)]),
        ({"time": "at"}, {"at": T, "a": 1, "b": "on"}, [("a", "", 1), ("b", "", "on")]),
        ({"time": "at", "node": "node", "value": "value"}, {"at": T, "node": "a", "value": 1}, [("a", "value", 1)]),
    ],
)
def test_mapped_json_beside_the_other_forms(mapping, document, expected):
    decoded = decode(json.dumps(document), GOOD, telegraf(), mapping=mapping, graph="g")
    assert readings(decoded) == [
        ("g", node, field, T, value) for node, field, value in [*expected, ("a", "", 1), ("a", "x", 1)]
    ]


def test_a_request_to_rebaseline_keeps_its_place():
    decoded = decode(GOOD, Rebaseline(graph="g").to_json(), GOOD, Rebaseline(graph="h").to_json())
    assert {graph: found.rebaselines for graph, found in decoded.graphs.items()} == {"g": (1,), "h": (3,)}
    assert decoded.graphs["g"].since(1).record_numbers() == [1, 2]


@pytest.mark.parametrize("mapping", [None, {"time": "at"}])
def test_every_request_is_read_back_as_it_was_sent(mapping):
    requests = [
        Rebaseline(graph="g", id="1"),
        MuteRequest(graph="g", id="2", start=T, end=T + 60, nodes=("web-*", "db[cpu]")),
        UnmuteRequest(graph="g", id="3", at=T),
        AcceptRequest(graph="g", id="4", incident="abc", undo=True),
    ]
    decoded = decode(*(request.to_json() for request in requests), mapping=mapping)
    assert decoded.graphs["g"].requests == tuple(enumerate(requests))


def test_a_users_own_keys_do_not_make_or_spoil_a_request():
    assert decode('{"graph": "g", "control": "rebaseline", "id": 7}').graphs["g"].rebaselines == (0,)
    decoded = decode(json.dumps({"at": T, "control": "mute"}), mapping={"time": "at"}, graph="g")
    assert readings(decoded) == [("g", "control", "", T, "mute")]


@pytest.mark.parametrize(("keys", "cause"), [({"control": "mute", "start": T}, "end: "), ({"control": "x"}, "'mute'")])
def test_a_bad_request_is_rejected_with_its_cause(keys, cause):
    decoded = decode(json.dumps({"graph": "g", "okgd_request": "1"} | keys))
    [(_, reason, detail)] = decoded.rejections
    assert reason == "malformed" and cause in detail and not decoded.graphs


BAD = {
    "empty": [None, b"", " \n"],
    "not_utf8": [b"\xff\xfe", GOOD.encode().replace(b'"a"', b'"\xe9"')],
    "too_large": [native(pad="x" * limits.RECORD_BYTES), "[" * 100_000],
    "malformed": [
        GOOD[:-1],
        "hello",
        "m,host=a",
        "m,host x=1",
        "m,host=a x=abc",
        'm,host=a x="open',
        "m,host=a x=1 soon",
    ],
    "unknown_form": ['{"temp": 3}', "{}", "[1]"],
    "bad_name": [
        native(node=""),
        native(node=7),
        native(graph=["g"]),
        native(graph="g\n"),
        native(node="n" * 257),
        "m x=1 5",
        "m,host=a x=1 5",
    ],
    "bad_time": [native(time=time) for time in (None, -1, 1e300, T * 1000, True, "noon", "2026-01-05T10:00:00")],
    "bad_value": [native(value=[[1]]), native(value={"x": {"y": 1}})],
    "not_finite": [
        native(value=float("nan")),
        GOOD.replace(": 1}", ": 1e999}"),
        native(value=[10**400]),
        "m,host=a x=NaN",
    ],
    "no_value": [
        telegraf(fields={}),
        native(value=[]),
        '{"graph": "g", "node": "a"}',
        '{"graph": "g", "values": {}}',
        "[]",
    ],
    "too_many_fields": [native(value=[0] * (limits.FIELDS_PER_NODE + 1))],
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_record_is_rejected_by_reason_and_the_feed_goes_on(reason):
    for record in BAD[reason]:
        decoded = decode(GOOD, record, GOOD)
        assert [(found.record, found.reason) for found in decoded.rejections] == [(1, reason)], (record or "")[:80]
        assert readings(decoded) == [("g", "a", "", T, 1)] * 2 and decoded.count == 2


def test_mapped_json_may_not_nest_without_end():
    deep = '{"a":' * 30 + "1" + "}" * 30
    assert [found.reason for found in decode(deep, mapping={}).rejections] == ["too_large"]


def test_the_sound_parts_of_a_bad_record_are_kept():
    batch = json.dumps({"graph": "g", "time": T, "values": {"": 1, "a": 2, "b": [[3]]}})
    decoded = decode(batch, f"oops\nm,graph=g,host=c x=4 {T}\nagain")
    assert [(node, value) for _, node, *_, value in readings(decoded)] == [("a", 2), ("c", 4)]
    assert [(found.record, found.reason) for found in decoded.rejections] == [(0, "bad_name"), (1, "malformed")]


def test_endless_new_names_do_not_grow_the_decoder(monkeypatch):
    monkeypatch.setattr(decoder, "_MAX_SOURCES", 10)
    reader = Decoder()
    for number in range(100):
        decoded = reader.decode([native(node=str(number)).encode()])
        assert readings(decoded)[0][1] == str(number) and len(decoded.graphs["g"].sources) <= 11
