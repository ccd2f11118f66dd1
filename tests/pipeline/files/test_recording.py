"""The same readings, saved in many ways."""

import bz2
import gzip
import io
import json
import lzma
import random
from pathlib import Path

import pytest

from okgd.pipeline.errors import InputError
from okgd.pipeline.files import Recording

T = 1_767_607_200
CLEAN = (
    "time,pump[flow],pump[on],tänk\n"
    "2026-01-05T10:00:00Z,1234.5,true,-0.25\n"
    "2026-01-05T10:00:10Z,7.25,false,\n"
    "2026-01-05T10:00:20Z,3,true,0.5\n"
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EXPECTED = {
    "pump[flow]": [(T, 1234.5), (T + 10, 7.25), (T + 20, 3)],
    "pump[on]": [(T, True), (T + 10, False), (T + 20, True)],
    "tänk": [(T, -0.25), (T + 20, 0.5)],
}
CELLS = [(time, label, value) for label, readings in EXPECTED.items() for time, value in readings]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NESTED = [
    {"time": T, "pump": {"flow": 1234.5, "on": True}, "tänk": -0.25},
    {"time": T + 10, "pump": {"flow": 7.25, "on": False}, "tänk": None},
    {"time": T + 20, "pump": {"flow": 3, "on": True}, "tänk": 0.5},
]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def each_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(CLEAN.splitlines()))


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ä", "a\u0308"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "as numpy saves it": "# " + CLEAN.replace(",\n", ",nan\n").replace(",", " "),
    "decimal commas": GERMAN,
    "grouped thousands": GERMAN.replace("1234,5", "1.234,5"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " , "),
    "all quoted": each_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
    "letter case": CLEAN.replace("time", "TimeStamp").replace("true", "TRUE").replace("false", "False"),
    "title": "Plant A,,,\nExported,2026-02-01,,\n,,,\n" + CLEAN,
    "title with a comma": "Plant A, January\n" + GERMAN,
    "comments": "# made by a logger, v2, at, night\n" + HEADER + ROWS[0] + "# restarted\n" + "".join(ROWS[1:]),
    "header as a comment": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "units": HEADER + "UTC,l/s,,m\n" + "".join(ROWS),
    "totals": CLEAN + "Total,1244.75,,0.25\n(3 rows)\n",
    "joined files": HEADER + ROWS[0] + "\ufeff" + HEADER + "".join(ROWS[1:]),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trimmed rows": CLEAN.replace(",\n", "\n"),
    "index column": each_line(lambda number, line: f"{number - 1 if number else ''},{line}"),
    "time last": each_line(lambda _, line: ",".join(reversed(line.split(",", 1)))),
    "date and clock": CLEAN.replace("time", "Date,Time").replace("05T", "05,").replace("Z", ""),
    "compact date and clock": CLEAN.replace("time", "Date,Clock").replace("2026-01-05T", "20260105,"),
    "absurd times": CLEAN + "9999-12-31T00:00:00Z,1,true,1\n",
    "a reset clock": CLEAN + "2026-01-05T10:00:30Z,,,\n1970-01-01T00:00:00Z,1,true,1\n",
    "units in cells": CLEAN.replace("-0.25", "\u22120.25 °C").replace("0.5\n", "0.5 °C\n"),
    "long, by node": "time,node,value\n" + "".join(f"{t},{label},{value}\n" for t, label, value in CELLS),
    "long, by other names": "Tag;Value;Quality;Date\n" + "".join(f"{n};{v};Good;{t}\n" for t, n, v in sorted(CELLS)),
    "long, by unknown names": "time,what,how\n" + "".join(f"{t},{n},{v}\n" for t, n, v in CELLS),
    "long, with fields": "time,node,field,value\n"
    + "".join(f"{t},{(n + '[').split('[')[0]},{n.partition('[')[2][:-1]},{v}\n" for t, n, v in CELLS),
    "observations": lines(
        {"graph": "g", "node": node, "time": row["time"], "value": row[node]}
        for row in NESTED
        for node in ("pump", "tänk")
    ),
    "observations in milliseconds": lines(
        {"node": node, "time": row["time"] * 1000, "value": row[node]} for row in NESTED for node in ("pump", "tänk")
    ),
    "batched": lines({"time": row["time"], "values": {"pump": row["pump"], "tänk": row["tänk"]}} for row in NESTED),
    "objects": lines(NESTED),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(read, form):
    found = read(FORMS[form])
    assert found == EXPECTED
    assert found["pump[on]"][0][1] is True


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("time\n1\n2\n", "no column of readings"),
        ("time,a\n1,\n2,\n", "no readings"),
        (b"PK\x03\x04rest", "workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN + "\0\0\0", "line 5: .*NUL"),
        (CLEAN.replace("tänk", "насос").encode("cp1251"), "line 1: .*--encoding"),
        (CLEAN.replace(".", ","), "line 2: .*6 cells.*decimal comma"),
        ("flow\n1,5\n2,5\n", "line 2: .*decimal comma"),
        (CLEAN.replace("7.25", '"7.25'), "line 3: .*never closed"),
        (CLEAN.replace("-0.25", '"-0.25'), "line 2: .*never closed"),
        (CLEAN.replace("tänk", "pump[flow]"), r"'pump\[flow\]' more than once"),
        (CLEAN.replace("tänk", ""), "column 4 has values but no name"),
        (CLEAN.replace("2026-01-05T10:00:10Z", "soon"), "line 3: cannot read 'soon'.*--time-format"),
        (CLEAN.replace("2026-01-05T10:00:10Z", ""), "line 3: 'time' is empty"),
        ('time,a\n1,"1,234"\n2,987\n', "'1,234'.*--decimal"),
        ("time;a\n1;1.234\n2;987\n", "'1.234'.*--decimal"),
        ("time;a;b\n1;1.5;2,5\n2;2.5;3\n3;0.5;3\n", "line 2: .*'2,5'.*--decimal"),
        ("TS,a\n20.1,1\n19.7,2\n20.4,3\n20.2,4\n20.9,5\n", "'TS' goes up and down.*--time-column none"),
        ("time,a\n1,900 ms\n2,1.2 kW\n", "mixes the units 'ms', 'kW'"),
        ("time,node,value\n1,a,1\n1,,2\n", "line 3: .*names no node"),
        ("node,2026-01-05,2026-01-06,2026-01-07\na,1,2,3\n", "transpose"),
        ("time,graph,a\n1,x,1\n1,y,2\n", "--graph; they are 'x', 'y'"),
        (f"time,{'n' * 300}\n1,2\n", "over 256 characters"),
        (json.dumps(NESTED, indent=1), "one whole object on each line"),
        ('{"time": 1, "a": {"b": {"c": 1}}}', "nested too deeply"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_remedy(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_flags_settle_what_is_ambiguous(read):
    assert "насос" in read(CLEAN.replace("tänk", "насос").encode("cp1251"), encoding="cp1251")
    assert read('time,a\n1,"1,234"\n2,987\n', decimal="point") == {"a": [(1, 1234), (2, 987)]}
    assert read("time;a\n1;1.234\n2;987\n", decimal="point") == {"a": [(1, 1.234), (2, 987)]}
    assert read("time;a\n1;1.234\n2;987\n", decimal="comma") == {"a": [(1, 1234), (2, 987)]}
    assert read("time,graph,a\n1,x,1\n1,y,2\n", graph="y") == {"a": [(1, 2)]}
    assert read("time,unit,a\n1,7,5\n2,8,6\n", node_column="unit") == {"7": [(1, 5)], "8": [(2, 6)]}
    assert set(read("time,name,value\n1,x,5\n2,y,6\n", node_column="none")) == {"name", "value"}
    assert read("time~a\n1~2\n", delimiter="~") == {"a": [(1, 2)]}


@pytest.mark.parametrize("form", ["clean", "long, by node", "observations"])
def test_flags_choose_and_drop_channels(read, form):
    assert set(read(FORMS[form], columns=("PUMP",))) == {"pump[flow]", "pump[on]"}
    assert set(read(FORMS[form], columns=("*[flow],tänk",))) == {"pump[flow]", "tänk"}
    assert set(read(FORMS[form], drop=("pump[on]", "t*"))) == {"pump[flow]"}
    assert set(read(FORMS[form], drop=("on",))) == {"pump[flow]", "tänk"}
    with pytest.raises(InputError, match=r"--drop 'tank' matches nothing.*did you mean 'tänk'"):
        read(FORMS[form], drop=("tank",))


def test_columns_that_are_not_readings_may_be_named_too(read):
    assert set(read(CLEAN, columns=("time,tänk",))) == {"tänk"}
    assert read(FORMS["long, by other names"], drop=("quality",)) == EXPECTED


def test_standard_input_is_read_like_a_file(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(FORMS["newest first"].encode()))))
    with Recording(Path("-")) as recording:
        assert (recording.start, recording.end, recording.step) == (T * 10**9, (T + 20) * 10**9, 10**10)


def test_rows_in_any_order_come_back_sorted_with_instants_whole(write, small_batches):
    rows = [f"{time},{node},{time * 10 + place}\n" for time in range(200) for place, node in enumerate("abc")]
    random.Random(0).shuffle(rows)
    with Recording(write("time,node,value\n" + "".join(rows))) as recording:
        batches = list(recording)
    assert len(batches) > 20 and max(len(batch.times) for batch in batches) < 40
    assert all(len(batch.times) % 3 == 0 for batch in batches)
    assert [time for batch in batches for time in batch.times // 10**9] == sorted([*range(200)] * 3)
    assert all((batch.values // 10 == batch.times // 10**9).all() for batch in batches)


@pytest.mark.parametrize("units", ["kg,m", "-,-", "-,m", "\u2013,"])
def test_without_times_the_rows_are_steps_of_any_length(write, caplog, units):
    with Recording(write(f"a,b\n{units}\n5,1\n3,1\n8,2\n")) as recording:
        recording.use_step(60 * 10**9)
        assert [(time // 10**9, value) for time, node, value in recording.observations() if node == "a"] == [
            (0, 5),
            (60, 3),
            (120, 8),
        ]
    assert "no time column" in caplog.text


def test_without_times_a_first_row_of_missing_readings_is_a_step(read):
    assert read("a,b\nNA,NA\n5,1\n")["a"] == [(1, 5)]
    assert read("a,b\n-,true\n5,false\n")["a"] == [(1, 5)]


def test_without_a_header_no_row_is_lost(read, caplog):
    assert read("".join(ROWS))["2"] == EXPECTED["pump[flow]"]
    assert "no header" in caplog.text


def test_a_long_file_can_have_a_column_for_each_field(read):
    found = read("time,sensor,heat,wet\n1,a,20,40\n1,b,21,41\n2,a,22,42\n2,b,23,43\n")
    assert found["b[heat]"] == [(1, 21), (2, 23)] and len(found) == 4


@pytest.mark.parametrize(("header", "prefix"), [("sensor,heat", "s"), ("sensor_id,heat", ""), ("Messstelle,Wert", "s")])
def test_nodes_that_never_share_an_instant_still_make_a_file_long(read, caplog, header, prefix):
    found = read(f"time,{header}\n" + "".join(f"{row},{prefix}{row % 3},{row}.5\n" for row in range(30)))
    assert found == {f"{prefix}{node}": [(row, row + 0.5) for row in range(node, 30, 3)] for node in range(3)}
    assert "is taken to name nodes; if not, give --node-column none" in caplog.text


@pytest.mark.parametrize("header", ["machine,heat", "status,value"])
def test_a_column_of_states_does_not_make_a_file_long(read, header):
    states = random.Random(0).choices(["idle", "busy", "off"], k=200)
    found = read(f"time,{header}\n" + "".join(f"{row},{state},{row}.5\n" for row, state in enumerate(states)))
    assert set(found) == set(header.split(","))


def test_a_column_that_tells_apart_the_rows_of_a_node_names_fields(read):
    rows = (f"{t},{node},{kind},Good,{len(kind)}\n" for t in range(5) for node in "ab" for kind in ("heat", "wet"))
    found = read("time,sensor,type,quality,value\n" + "".join(rows))
    assert found["b[wet]"] == [(t, 3) for t in range(5)] and len(found) == 4


def test_each_column_of_readings_may_have_its_own_times(read, caplog):
    content = (
        "a Time;a;b Time;b;\n"
        "05.01.2026 10:00:00;1,5;05.01.2026 10:00:10;7;\n"
        "05.01.2026 10:00:10;2,5;05.01.2026 10:00:40;8;\n"
        "05.01.2026 10:00:20;3,5;;;\n"
    )
    assert read(content) == {"a": [(T, 1.5), (T + 10, 2.5), (T + 20, 3.5)], "b": [(T + 10, 7), (T + 40, 8)]}
    assert "takes its times from the column before it" in caplog.text
    assert read(content, time_column="a Time")["b"] == [(T, 7), (T + 10, 8)]


def test_a_column_that_numbers_the_rows_is_ignored_below_a_row_of_units(read):
    assert set(read("time,record,a\nTS,RN,V\n" + "".join(f"{T + row},{row},3\n" for row in range(12)))) == {"a"}


def test_a_bad_record_is_left_out_as_on_the_topic(read, caplog):
    first, *rest = FORMS["observations"].splitlines(keepends=True)
    assert read(first + '{"graph": "g", "no\n' + "".join(rest)) == EXPECTED
    assert "line 2: skipped 1 record (malformed)" in caplog.text


def test_series_that_share_a_field_stay_apart(read):
    content = "".join(
        f"{name},host=h used={used} {T + t}000000000\n" for t in (0, 1) for name, used in [("mem", 1), ("disk", 2)]
    )
    assert read(content) == {"h[mem.used]": [(T, 1), (T + 1, 1)], "h[disk.used]": [(T, 2), (T + 1, 2)]}


def test_a_line_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("okgd.pipeline.files.text.text_file.MAX_LINE_LENGTH", 1 << 20)
    with pytest.raises(InputError, match=r"line 2: .*limit of 1 MiB"):
        read("time,a\n" + "1," * 2**21)
