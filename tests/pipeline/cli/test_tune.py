"""`okgd tune` agrees with `okgd replay`, and says when a recording cannot show a rate."""

import json
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from okgd.pipeline.cli import app
from okgd.pipeline.errors import InputError
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.tuning.advice import advise
from okgd.pipeline.tuning.trials import Told, Trial, changes

START = datetime(2026, 1, 5, tzinfo=UTC)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Two days in minutes. `a` has three gross changes, and `b` and `c` have slight ones."""
    values = np.random.default_rng(0).normal(size=(2880, 3))
    for first in (1000, 1570, 2500):
        values[first : first + 30, 0] += 15
    for first, column, size in ((1250, 1, 1.5), (1850, 2, 1.8), (2150, 1, 2.1), (2700, 2, 1.3)):
        values[first : first + 20, column] += size
    lines = [f"{START + timedelta(minutes=step)},{a},{b},{c}" for step, (a, b, c) in enumerate(values)]
    path = tmp_path_factory.mktemp("tune") / "plant.csv"
    path.write_text("\n".join(["time,a,b,c", *lines]))
    return path


@pytest.fixture
def okgd(capsys):
    def run(*arguments):
        app(list(map(str, arguments)), standalone_mode=False)
        return capsys.readouterr().out

    return run


def test_the_figures_are_those_of_a_replay_with_the_printed_settings(okgd, recording, tmp_path):
    (config := tmp_path / "okgd.toml").write_text('[defaults]\nrules = [{ match = "b", severity = "critical" }]\n')
    (edges := tmp_path / "edges.csv").write_text("source,target\na,b\n")
    flags = ["--config", config, "--graph", "my plant", "--edges", edges, "--warmup", 800, "--incidents-every", "8h"]
    result = json.loads(okgd("tune", recording, *flags, "--json"))
    rows = result["sensitivities"]
    assert result["verdict"] == "reached" and result["watched_seconds"] == pytest.approx(2080 * 60, abs=60)
    assert rows[0]["incidents"] > 4 >= result["chosen"]["incidents"] >= rows[-1]["incidents"] == 3
    assert sum(len(change["told_at"]) == len(rows) for change in result["changes"]) == 3

    config.write_text(result["toml"])
    for row, flags in [(result["chosen"], []), (rows[0], ["--false-alarm-every", rows[0]["false_alarm_every"]])]:
        events = map(json.loads, okgd("replay", recording, "--config", config, "--json", *flags).splitlines())
        severities = Counter({event["incident"]: event["severity"] for event in events}.values())
        assert severities == Counter({name: row[name] for name in ("critical", "warning", "info")})


def test_a_rate_that_is_out_of_reach_points_to_the_nodes_and_to_rules(okgd, recording, monkeypatch):
    with recording.open() as file:
        monkeypatch.setattr(sys, "stdin", file)  # which can be read only once
        text = okgd("tune", "-", "--warmup", 800, "--incidents-every", "1d")
    assert "No sensitivity reaches one incident every 1d" in text and "most incidents: a (3)" in text
    assert "`min_change`" in text and "(now)" in text and "[graphs.recording]" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--incidents-every", "often"], "--incidents-every: 'often' is not a duration"),
        (["--incidents-every", "0d"], "above 0"),
        (["--warmup", "1w"], "no step was scored"),
    ],
)
def test_what_cannot_be_tuned_is_refused(okgd, recording, flags, message):
    with pytest.raises(InputError, match=message):
        okgd("tune", recording, *flags)


def told(hour, node="a", hours=1):
    onset = START + timedelta(hours=hour)
    return Told(onset, onset, onset + timedelta(hours=hours), "warning", (node,))


@pytest.mark.parametrize(
    ("counts", "wanted", "verdict", "steps"),
    [
        ((30, 12, 10, 3), "1d", "reached", 10**5),
        ((0, 0, 0, 0), "1d", "reached", 10**4),  # 1,000 minutes promises more false incidents than that
        ((30, 2, 12, 9), "1d", "reached", 10**6),  # the second has few only because they ran into each other
        ((30, 12, 9, 11), "1d", "reached", 10**5),
        ((30, 20, 11, 11), "1d", "not_reached", 10**5),
        ((11, 11, 11, 11), "1d", "not_reached", 10**5),
        ((0, 0, 0, 0), "11d", "too_short", 10**5),
        ((3, 2, 2, 1), "11d", "too_short", 10**6),
    ],
)
def test_the_choice_for_a_rate_on_ten_days(counts, wanted, verdict, steps):
    trials = [Trial(10**power, 10**power, 864_000, [told(0)] * count) for power, count in enumerate(counts, 3)]
    advice = advise(trials, wanted, GraphSettings(step="1m"))
    assert (advice.verdict, advice.trial.steps) == (verdict, steps)


def test_incidents_are_one_change_if_they_overlap_and_share_a_node():
    keen, dull = Trial(10, 10, 1, [told(0, hours=5), told(10, "b"), told(20)]), Trial(99, 99, 1, [told(3), told(10)])
    assert changes([keen, dull]) == [
        (told(3), [True, True]),
        (told(10), [False, True]),
        (told(10, "b"), [True, False]),
        (told(20), [True, False]),
    ]
