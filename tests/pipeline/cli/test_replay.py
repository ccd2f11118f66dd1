import csv
import gzip
import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from okgd.pipeline.cli import main

START, STEPS, CHANGE = 1_767_571_200, 700, 500
COMMAND = [sys.executable, "-m", "okgd"]


def readings():
    rng = np.random.default_rng(0)
    for step in range(STEPS):
        a, b, c = rng.normal(size=3).tolist()
        yield (
            START + 10 * step,
            {
                "a": {"flow": a + 9 * (step >= CHANGE), "on": bool(rng.random() < 0.5)},
                "b": None if step % 50 == 7 else b,
                "c": None if 620 <= step < 660 else c,
                "mode": str(rng.choice(["run", "idle"])),
            },
        )


def cells(row):
    values = {"a[flow]": row["a"]["flow"], "a[on]": row["a"]["on"], "b": row["b"], "c": row["c"], "mode": row["mode"]}
    return {label: "" if value is None else str(value) for label, value in values.items()}


def wide(stamp=lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}", direction=1):
    rows = [",".join([stamp(time), *cells(row).values()]) + "\n" for time, row in readings()]
    return "time,a[flow],a[on],b,c,mode\n" + "".join(rows[::direction])


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


FORMS = {
    "TSV in UTF-16, gzipped": lambda: gzip.compress(wide().replace(",", "\t").encode("utf-16")),
    "newest first, in milliseconds": lambda: wide(lambda time: str(time * 1000), -1),
    "a German spreadsheet": lambda: (
        "Anlage A\r\n"
        + wide(lambda time: f"{datetime.fromtimestamp(time, UTC):%d_%m_%Y %H:%M:%S}").translate(
            str.maketrans(",._", ";,.")
        )
    ),
    "long, node after node": lambda: (
        "node,time,value\n"
        + "".join(
            sorted(f"{label},{time},{cell}\n" for time, row in readings() for label, cell in cells(row).items() if cell)
        )
    ),
    "observations": lambda: json_lines(
        {"graph": "recording", "node": node, "time": time, "value": value}
        for time, row in readings()
        for node, value in row.items()
    ),
    "an object for each step": lambda: json_lines({"Timestamp": time, **row} for time, row in readings()),
}


@pytest.fixture
def okgd(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder with data.csv and edges.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text(wide())
    (tmp_path / "edges.csv").write_text("source,target\na,b\nb,c\nc,mode\n")

    def okgd(line, code=0):
        monkeypatch.setattr("sys.argv", ["okgd", *line.split()])
        with pytest.raises(SystemExit) as exited:
            main()
        result = capsys.readouterr()
        assert exited.value.code == code, result.err
        return result

    return okgd


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_alarms(okgd, tmp_path, form):
    content = FORMS[form]()
    (tmp_path / "other").write_bytes(content if isinstance(content, bytes) else content.encode())
    clean, other = (okgd(f"replay {name} --edges edges.csv --warmup 300 --json").out for name in ("data.csv", "other"))
    assert other == clean
    raised = [event for event in map(json.loads, clean.splitlines()) if event["kind"] == "raised"]
    assert any(event["step"] >= CHANGE and event["nodes"][0]["node"] == "a" for event in raised)


def test_people_get_what_was_read_the_events_and_a_summary(okgd):
    out = okgd("replay data.csv --edges edges.csv --warmup 50m").out
    assert "4 nodes (3 numbers, 1 boolean, 1 text), 3 edges" in out and "steps of 10s" in out
    assert "RAISED" in out and "\n    a " in out and "in 700 steps" in out


def test_scores_have_a_row_for_each_step_and_agree_with_the_alarms(okgd, tmp_path):
    (tmp_path / "data.csv").write_text(wide().replace(",b,c,", ",=b,score,"))
    event = json.loads(okgd("replay data.csv --warmup 300 --json --scores out.csv").out.splitlines()[0])
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "step", "score", "threshold", "'=b", "a", "mode", "score[score]"]
    assert len(rows) == STEPS and rows[0]["score"] == ""
    row = rows[event["step"]]
    assert (row["time"], float(row["score"])) == (event["time"], pytest.approx(event["score"], rel=1e-3))


def test_a_report_is_written(okgd, tmp_path):
    assert "Wrote out.html" in okgd("replay data.csv --warmup 300 --report out.html").out
    assert "data.csv" in (tmp_path / "out.html").read_text()


def test_flags_win_over_the_settings(okgd, tmp_path):
    (tmp_path / "okgd.toml").write_text('[graphs.x]\nwarmup = 250\nedges = "edges.csv"\n[graphs.y]\nstep = "20s"\n')
    assert "--graph: 'x', 'y'" in okgd("replay data.csv --config okgd.toml", 2).err
    by_flags = okgd("replay data.csv --graph x --edges edges.csv --warmup 300 --json").out
    assert okgd("replay data.csv --config okgd.toml --graph x --warmup 300 --json").out == by_flags != ""
    assert "readings come every 10s, but the step is 20s" in okgd("replay data.csv --config okgd.toml --graph y").err


def test_a_recording_shorter_than_the_warm_up_says_so(okgd):
    result = okgd("replay data.csv --json")
    assert "raised" not in result.out and "nothing was scored" in result.err and "--warmup 233" in result.err


def test_edges_and_recording_may_disagree_about_nodes(okgd, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\nA,b\nb,ghost\n")
    result = okgd("replay data.csv --edges edges.csv --warmup 300 --json")
    assert "ignoring case" in result.err and "lacks 'ghost'" in result.err and "no edge at 'c', 'mode'" in result.err
    (tmp_path / "edges.csv").write_text("source,target\nx,y\n")
    assert "use the same names" in okgd("replay data.csv --edges edges.csv", 2).err


def test_names_cannot_steer_the_terminal(okgd, tmp_path):
    (tmp_path / "data.csv").write_text(wide().replace("a[", "\x1b[2J[bold]a["))
    out = okgd("replay data.csv --warmup 300").out
    assert "\x1b" not in out and "\\x1b[2J[bold]a" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--warmup 3", "--warmup comes to 3 steps"),
        ("--warmup soon", "--warmup: 'soon' is not a duration"),
        ("--profile best", "--profile: must be 'default' or 'paper'"),
        ("--edges nowhere.csv", "cannot read nowhere.csv"),
        ("--scores data.csv", "already in use"),
        ("--scores nowhere/out.csv", "cannot write"),
        ("--drop zz", "matches nothing"),
    ],
)
def test_bad_flags_exit_with_2_before_any_output(okgd, flags, message):
    result = okgd(f"replay data.csv {flags}", 2)
    assert message in result.err and result.out == ""


def test_check_shows_what_was_understood_and_no_secret(okgd, tmp_path, monkeypatch):
    monkeypatch.setenv("OKGD_KAFKA_SASL_PASSWORD", "tulip")
    (tmp_path / "okgd.toml").write_text('[graphs.x]\nwarmup = "1h"\nedges = "edges.csv"\n')
    result = okgd("check --config okgd.toml")
    assert "360 steps" in result.out and "3 edges among 4 nodes" in result.out and "(hidden)" in result.out
    assert "tulip" not in result.out + result.err
    (tmp_path / "edges.csv").unlink()
    assert "[graphs.x] edges: cannot read" in okgd("check --config okgd.toml", 2).err
    (tmp_path / "okgd.toml").write_text('[kafka]\n"bootstrap.server" = "x"\n')
    assert "bootstrap.server" in okgd("check --config okgd.toml", 2).err


def test_the_version_is_printed(okgd):
    assert okgd("--version").out.startswith("okgd 0.")


def test_help_imports_nothing_heavy():
    imports = subprocess.run([COMMAND[0], "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    modules = {line.split()[-1] for line in imports.stderr.splitlines()}
    assert "typer" in modules and not modules & {"numpy", "numba", "pydantic", "rich", "confluent_kafka"}


def test_a_closed_pipe_is_quiet(okgd):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "replay", "data.csv"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_compiling_is_announced_and_an_interrupt_is_quiet(okgd, tmp_path):
    with subprocess.Popen(
        [*COMMAND, "replay", "data.csv", "--json"],
        stderr=subprocess.PIPE,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as process:
        assert b"Compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == (b"", 130)


def test_check_shows_the_rules_that_match_nothing(okgd, tmp_path):
    rules = "".join(f'[[graphs.g.rules]]\nmatch = "{match}"\nignore = true\n' for match in ("a", "x*", "b[cup]"))
    (tmp_path / "okgd.toml").write_text(f'[graphs.g]\nedges = "e.csv"\n{rules}')
    (tmp_path / "e.csv").write_text("source,target\na,b\n")
    (tmp_path / "r.csv").write_text("time,a,b[cpu]\n1767607200,1,2\n1767607210,2,3\n")
    for flags, idle in ("", ["'x*'"]), (" --data r.csv", ["'x*'", "'b[cup]'"]):
        lines = okgd(f"check --config okgd.toml{flags}").out.splitlines()
        assert [line.split()[2].rstrip(":") for line in lines if line.endswith("matches nothing")] == idle
        assert f"Nothing matches {len(idle)} rule" in lines[-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[defaults.rules]]\nmatch = "a"\nmin_chnage = 5', "rule 1 of [[defaults.rules]]: unknown setting"),
        ('[defaults.rules]\nmatch = "a"', "two pairs of brackets"),
        ('[[graphs.g.rules]]\nmatch = "a"', "has only `match`"),
        ("[[graphs.g.rules]]\nignore = true", "match: must be set"),
        (
            '[[defaults.rules]]\nmatch = "*"\nignore = false\n[[graphs.g.rules]]\nmatch = "a"\nmin_change = "much"',
            "rule 1 of [[graphs.g.rules]]: min_change: 'much' is no size",
        ),
        ('[defaults]\nprofile = "paper"\n[[defaults.rules]]\nmatch = "a"\ndirection = "up"', "only rules with"),
    ],
)
def test_a_bad_rule_is_named_with_its_remedy(okgd, tmp_path, text, words):
    (tmp_path / "okgd.toml").write_text(text)
    assert words in okgd("check --config okgd.toml", 2).err
