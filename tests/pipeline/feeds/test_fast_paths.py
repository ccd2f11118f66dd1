"""The fast paths against the general parser.

For a longer run: `python -m tests.pipeline.feeds.test_fast_paths ROUNDS`.
"""

import json
import math
import random
import re
import sys

import pytest
from google.protobuf.json_format import MessageToJson
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.feeds.otlp import column_reader, json_columns, json_scanner, protobuf_columns
from okgd.pipeline.feeds.record_formats import RecordParser
from okgd.pipeline.feeds.templates import learner, template_table
from okgd.pipeline.limits import FIELDS_PER_NODE
from okgd.pipeline.settings import FeedSettings
from tests.pipeline.feeds.test_fuzz import SEEDS, TOKENS

T = 1_767_607_200
FEEDS = [
    FeedSettings(),
    FeedSettings(fields=("x*", "up", "m0")),
    FeedSettings(graph="fixed", time_unit="s", node_tag="path"),
    FeedSettings(mapping={"node": "labels.instance", "time": "timestamp"}),
]
KEYS = [b"g", b"g", b"h", None, b"\xff", b"a\n"]
NUMBERS = ["0", "7", "-3", "1.5", "-0.0", "98.00000000004638", "1e-7", "2.5E+30", "9007199254740993", "1" + "0" * 30]
ODD_VALUES = ["-0", "007", ".5", "1.", "+1", "1e999", "1e-400", "1.5i", "3u", "t", "null", "NaN", '"\\n"', '"\t"', ""]
TEXTS = ['"on"', '" 0:52"', '"a, b=c"', '"é"', '"\\"q\\\\"', '""', "true", "false"]
ODD_TIMES = ["0", "-1", "5", "1e9", f"{T}.5", f"{T}000", "9" * 19, "9" * 31, "true", '"soon"', f'"{T}"', "4800000000"]


def value(rng):
    return rng.choice(rng.choices([NUMBERS, TEXTS, ODD_VALUES], [40, 6, 1])[0])


def time(rng, *usual):
    return rng.choice(ODD_TIMES if rng.random() < 0.05 else usual)


def tags(rng, node="host"):
    graph = rng.choice([{"graph": "g"}] * 6 + [{"graph": "h"}, {}, {}, {"graph": ""}])
    return graph | {node: rng.choice(["a", "a", "b:1", "pump 1", "é"]), "path": "C:\\x"}


def line(rng):
    head = "".join(f",{tag}={text}" for tag, text in tags(rng).items()).replace(" ", "\\ ")
    names = rng.sample(["x", "x2", "y", "a\\ b", "x\\=", 'q"'], rng.randint(1, 3)) + ["x"] * (rng.random() < 0.05)
    fields = (f"{name}={text}{'i' * (text in ('7', '-3'))}" for name in names for text in [value(rng)])
    return f"m{head} {','.join(fields)} {time(rng, f'{T}000000000', f'{T}123456789')}"


def telegraf(rng):
    fields = ",".join(f'"{name}":{value(rng)}' for name in rng.choice([["x"], ["y"], ["x", "y"], ["x", "x"]]))
    written = json.dumps(tags(rng), separators=(",", ":"), ensure_ascii=False)
    text = f'{{"fields":{{{fields}}},"name":"m","tags":{written},"timestamp":{time(rng, T, T + 1)}}}'
    return text.replace('":', '": ').replace(',"', ', "') if rng.random() < 0.2 else text


def adapter(rng):
    name, stamp = rng.choice(["up", "n_total"]), time(rng, '"2026-01-05T10:00:00Z"', '"2026-01-05T10:00:01"')
    labels = json.dumps({"__name__": name} | tags(rng, "instance"), separators=(",", ":"))
    return f'{{"labels":{labels},"name":"{name}","timestamp":{stamp},"value":"{value(rng)}"}}'


def text_record(rng, write):
    lines = [write(rng) + "\n" for _ in range(rng.choice([1, 1, 1, 3]))]
    return ("".join(lines)[:-1] + rng.choice(["", "\n", "\n", "\r\n"])).encode()


def add_point(rng, points):
    point = points.add(start_time_unix_nano=rng.choice([0, (T - 7) * 10**9 + 1, (T + 9) * 10**9]))
    point.time_unix_nano = rng.choice([0, 2**64 - 1]) if rng.random() < 0.01 else (T + rng.randrange(3)) * 10**9 + 123
    point.flags = int(rng.random() < 0.1)
    point.attributes.add(key="state").value.string_value = rng.choice("ab")
    numbers = {"as_int": [0, -5, 2**53 + 1], "count": [0, 3, 2**64 - 1]}
    numbers |= dict.fromkeys(["as_double", "sum", "min"], (0.0, -0.0, 2.5, 1e308, math.inf, math.nan))
    for name, choices in numbers.items():
        if hasattr(point, name) and rng.random() < 0.6:
            setattr(point, name, rng.choice(choices))


def otlp(rng):
    message = MetricsData()
    for _ in range(rng.randint(1, 2)):
        resource = message.resource_metrics.add()
        for key, text in tags(rng, rng.choice(["host.name"] * 20 + ["other"])).items():
            resource.resource.attributes.add(key=key).value.string_value = text
        scope = resource.scope_metrics.add(scope={"name": rng.choice("st")})
        for number in range(rng.randint(1, 2)):
            kind = rng.choice(["gauge", "sum", "histogram", "exponential_histogram", "summary"])
            data = getattr(scope.metrics.add(name=f"m{number}", unit="s"), kind)
            for name in {"aggregation_temporality", "is_monotonic"} & set(dir(data)):
                setattr(data, name, rng.randrange(2))
            for _ in range(rng.randrange(4)):
                add_point(rng, data.data_points)
    return message


def otlp_json(rng):
    """With some of what only JSON can say: a negative time or count, and both kinds of number in one point."""
    text = MessageToJson(otlp(rng), indent=None, use_integers_for_enums=rng.random() < 0.5)
    for old, new in [('Nano": "', 'Nano": "-'), ('"count": "', '"count": "-'), ('"asInt"', '"asDouble": 0, "asInt"')]:
        text = text.replace(old, new, rng.random() < 0.1)
    return text.replace(str(2**64 - 1), str(2**63 - 1)).encode()


def otlp_export(rng):
    """As a collector writes them, with resources that come again, and now and then something odd in their place."""

    def point(odd):
        stamp = rng.choice([f'"{T + rng.randrange(3)}000000123"'] * 40 + [T * 10**9, '"-1"', 2**63, '"1.0"', '"01"'])
        number = rng.choice(NUMBERS * 9 + ['"NaN"', '"1.5"', *ODD_VALUES])
        fields = [f'"asDouble":{number}', f'"asInt":"{rng.choice([0, -7, 2**53 + 1] * 9 + [2**63 - 1, "1e3"])}"']
        fields += [f'{fields[0]},"asInt":"3"', '"as\\u0049nt":"3"', f'"exemplars":[{{{fields[0]}}}]', '"flags":1']
        return f'{{"startTimeUnixNano":"{(T - 9) * 10**9}","timeUnixNano":{stamp},{fields[odd]}}}'

    def resource(number):
        host = f'{{"key":"host.name","value":{{"stringValue":"asInt\\":{number}"}}}}'
        points = f'"dataPoints":[{point(number % 2)},{point(number // 2)}],"aggregationTemporality":{number % 3}'
        metrics = f'"metrics":[{{"name":"m{number % 2}","{["gauge", "sum"][number % 2]}":{{{points}}}}}]'
        return f'{{"resource":{{"attributes":[{host}]}},"scopeMetrics":[{{{metrics}}}]}}' + '],"x":[{}' * (number == 11)

    numbers = rng.choices(range(12), [20] * 4 + [1] * 8, k=rng.randint(1, 3))
    return f'{{"resourceMetrics":[{",".join(map(resource, numbers))}]}}'.encode()


def batched(rng):
    nodes = rng.choices(["a", "b", "c:1", 'd\\":', "é\\\\", "\\u0061", "", "\0"], [9, 9, 9, 9, 9, 1, 1, 1], k=3)
    values = ",".join(f'"{node}":{rng.choice(["", " "])}{rng.choice([value(rng)] * 9 + ["null"])}' for node in nodes)
    stamp = time(rng, T, T + 0.25, '"2026-01-05T10:00:00.5+01:00"', '"2026-01-05T10:00:01"')
    return f'{{"graph":"{rng.choice("gh")}","time":{stamp},"values":{{{values}}}}}'


WRITERS = {
    "line protocol": lambda rng: text_record(rng, line),
    "Telegraf's JSON": lambda rng: text_record(rng, telegraf),
    "the adapter's JSON": lambda rng: text_record(rng, adapter),
    "batches": lambda rng: batched(rng).encode(),
    "OTLP Protobuf": lambda rng: otlp(rng).SerializeToString(),
    "OTLP JSON": otlp_json,
    "a collector's OTLP JSON": otlp_export,
}


def anything(rng):
    mixed_lines = text_record(rng, lambda rng: rng.choice([line, telegraf, adapter, batched])(rng))
    return rng.choice(list(WRITERS.values()))(rng) if rng.random() < 0.8 else rng.choice([mixed_lines, None, *SEEDS])


def damaged(rng, record):
    if not record or rng.random() < 0.8:
        return record
    if record[:1] == b"\n":
        place = rng.randrange(len(record))
        return record[:place] + bytes([rng.randrange(128)]) + record[place + 1 :]
    pieces = re.findall(rb"[\w.]+|.", record, re.DOTALL)
    place = rng.randrange(len(pieces) + 1)
    pieces[place : place + rng.randrange(2)] = [
        rng.choice([b"", rng.choice([*TOKENS, b"\x0b", b"\t", b"i"]), rng.choice(pieces)])
    ]
    return b"".join(pieces)


def outcome(decoded):
    """All that a batch gives, with floats as text, so that NaN equals itself and -0 differs from 0."""
    graphs = {
        graph: [
            (source, time, record, found.texts[int(value)] if source.kind == "text" else repr(value))
            for index, time, value, record in zip(*(column.tolist() for column in found[1:5]), strict=True)
            for source in [found.sources[index]]
        ]
        for graph, found in decoded.graphs.items()
    }
    return graphs, decoded.rejections, decoded.count


def compare(seed, write, feed):
    """Give the same batches to a decoder that learns, and to one without fast paths."""
    rng, decoder, general = random.Random(seed), Decoder(feed), Decoder(feed)
    general._fast_paths.read = lambda values, *_: range(len(values))
    for size in (1, 300, 20, 20, 20, 20, 1, 0, 300):
        records, keys = [damaged(rng, write(rng)) for _ in range(size)], rng.choices(KEYS, k=size)
        batch = records, keys.__getitem__, lambda _: T * 1000
        assert outcome(decoder.decode(*batch)) == outcome(general.decode(*batch))
    return decoder


@pytest.fixture(autouse=True)
def _scan_small_records(monkeypatch):
    monkeypatch.setattr(json_scanner, "_MIN_RECORD_BYTES", 0)


@pytest.fixture
def parsed(monkeypatch):
    """The records that the general parser is given."""
    records, parse = [], RecordParser.parse
    monkeypatch.setattr(RecordParser, "parse", lambda self, record: records.append(record) or parse(self, record))
    return records


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("form", [*WRITERS, "anything"])
def test_a_decoder_that_has_learned_gives_what_the_general_parser_gives(form, feed):
    compare(0, WRITERS.get(form, anything), feed)


@pytest.mark.parametrize("form", WRITERS)
def test_the_fast_paths_read_a_good_part_of_the_compared_records(form, parsed):
    decoder, rng = compare(0, WRITERS[form], FEEDS[0]), random.Random(1)
    records = [WRITERS[form](rng) for _ in range(200)]
    parsed.clear()
    decoder.decode(records, lambda _: b"g")
    assert len(set(records) - set(parsed)) > 30


def test_most_of_a_collectors_json_is_not_parsed_at_all(monkeypatch):
    decoder, rng, parsed = compare(0, otlp_export, FEEDS[0]), random.Random(1), []
    monkeypatch.setattr(json_columns, "_messages", lambda value, f=json_columns._messages: parsed.append(0) or f(value))
    decoder.decode([otlp_export(rng) for _ in range(200)], lambda _: b"g")
    assert 0 < len(parsed) < 150


def test_a_steady_feed_leaves_nothing_to_the_general_parser(parsed):
    decoder, rng = Decoder(), random.Random(0)
    for step in range(4):
        fields = rng.sample([f"n={step}i", f"x={rng.random()}", f'up=" 0:5{step}"', "on=true", "a\\ b=-1"], 5)
        records = [
            f"m,host=pump\\ 1 {','.join(fields)} {T + step}000000000\n",
            json.dumps({"fields": {"x": step / 3, "s": str(step)}, "name": "m", "tags": {"host": "é"}, "timestamp": T}),
        ]
        parsed.clear()
        assert decoder.decode([record.encode() for record in records], lambda _: b"g").count == 2
        assert bool(parsed) == (step < 2)


def test_the_numbers_of_a_batch_are_rounded_as_python_rounds_them(parsed):
    rng = random.Random(0)
    texts = [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(-3, 16):.{rng.randrange(18)}f}" for _ in range(5000)]
    texts = [text for text in texts if text != "-0"]
    values = ",".join(f'"n{node}":{text}' for node, text in enumerate(texts))
    decoded = Decoder().decode([f'{{"graph":"g","time":{T},"values":{{{values}}}}}'.encode()])
    assert not parsed
    assert list(map(repr, decoded.graphs["g"].values.tolist())) == [repr(float(text)) for text in texts]


def test_a_known_line_with_a_text_that_is_not_utf8_is_rejected_alone():
    decoder, line = Decoder(), b'm,graph=g,host=a s="%b" 1767607200'
    for _ in range(3):
        decoded = decoder.decode([line % b"\xff", line % b"fine"])
        assert ([found[:2] for found in decoded.rejections], decoded.count) == ([(0, "not_utf8")], 1)


def test_a_line_of_known_fields_may_still_have_too_many():
    def line_of(numbers):
        return f"m,graph=g,host=a {','.join(f'f{n}=1' for n in numbers)} {T}".encode()

    decoder, every = Decoder(), range(FIELDS_PER_NODE + 1)
    for _ in range(3):
        assert decoder.decode([line_of(every[1:]), line_of(every[:1])]).count == 2
    assert [found.reason for found in decoder.decode([line_of(every)]).rejections] == ["too_many_fields"]


def test_okgds_own_records_and_a_first_batch_need_no_scanner(monkeypatch):
    monkeypatch.setattr(learner, "TemplateTable", None)
    monkeypatch.setattr(protobuf_columns, "ProtobufColumns", None)
    decoder, rng = Decoder(), random.Random(0)
    assert decoder.decode([write(rng) for write in WRITERS.values() for _ in range(9)]).count
    own = [*SEEDS[:3], b'{"node": "a", "time": 5, "value": {"timestamp": 1}}']
    assert [decoder.decode(own, lambda _: b"g").count for _ in range(3)] == [6] * 3


def test_full_tables_start_afresh(monkeypatch):
    monkeypatch.setattr(template_table, "_MAX_EDGES", 100)
    monkeypatch.setattr(learner, "_CREDIT_TO_START_AFRESH", 0)
    for module in (column_reader, json_columns, protobuf_columns):
        monkeypatch.setattr(module, "MAX_KEYS", 16)
    made, kinds = [], (template_table.TemplateTable, json_columns.JsonColumns, protobuf_columns.ProtobufColumns)
    for kind in kinds:
        monkeypatch.setattr(kind, "__init__", lambda *given, make=kind.__init__: made.append(make(*given) or given[0]))
    compare(0, anything, FEEDS[0])
    assert all(list(map(type, made)).count(kind) > 2 for kind in kinds)


def test_lines_that_never_repeat_are_seldom_learned_from(monkeypatch, parsed):
    monkeypatch.setattr(learner, "_MAX_CREDIT", 100_000)
    decoder = Decoder()
    for batch in range(20):
        decoder.decode([f"m,graph=g,host=a,request={batch}-{n} x=1 {T}".encode() for n in range(200)])
    assert 4000 < len(parsed) < 4200


if __name__ == "__main__":
    json_scanner._MIN_RECORD_BYTES = 0
    for seed in range(1, 1 + int(sys.argv[1])):
        for write in (*WRITERS.values(), anything):
            compare(seed, write, FEEDS[seed % len(FEEDS)])
