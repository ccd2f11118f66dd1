import json
import subprocess
import sys

import pytest

from okgd.pipeline.simulation import Simulation


def okgd(*arguments):
    return subprocess.run([sys.executable, "-m", "okgd", *map(str, arguments)], capture_output=True, text=True)


def test_a_newcomer_gets_from_nothing_to_a_report_of_the_simulated_faults(tmp_path):
    told = okgd("simulate", tmp_path / "sample").stdout
    readings, edges, report = tmp_path / "sample/readings.csv", tmp_path / "sample/edges.csv", tmp_path / "report.html"
    replayed = okgd("replay", readings, "--edges", edges, "--report", report, "--json")
    raised = [event for event in map(json.loads, replayed.stdout.splitlines()) if event["kind"] == "raised"]
    changes = Simulation(first=1300, every=600).changes(before=3000)
    for change in changes:
        assert f"step {change.start}: a {change.fault}" in told
        found = next(event for event in raised if change.start <= event["step"] < change.end)
        assert found["nodes"][0]["node"] in change.nodes
    assert f"{len(raised)} incidents in <bdi>readings.csv" in report.read_text()


def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "readings.csv").write_text("precious")
    refused = okgd("simulate", tmp_path)
    assert (refused.returncode, (tmp_path / "readings.csv").read_text()) == (2, "precious")
    assert "name another folder" in refused.stderr


@pytest.mark.parametrize("arguments", [(), ("folder", "--config", "okgd.toml")])
def test_it_needs_exactly_one_destination(arguments):
    refused = okgd("simulate", *arguments)
    assert refused.returncode == 2 and "either a FOLDER" in refused.stderr
