import subprocess
from dataclasses import replace

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from okgd.detector import Channel
from okgd.pipeline.feeds import Observations
from okgd.pipeline.metrics import WorkerMetrics
from okgd.pipeline.metrics.collector import WorkerCollector
from okgd.pipeline.monitor import Monitor
from okgd.pipeline.settings import GraphSettings
from tests.pipeline.metrics.examples import ODD_NAME, busy_metrics, new_status
from tests.tools import tool


def scrape(metrics, node_scores=50):
    """Each series' value, by its name and then its labels' values in the order of the labels' names."""
    families = text_string_to_metric_families(generate_latest(WorkerCollector(metrics, node_scores)).decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_promtool_finds_nothing_to_say():
    page = generate_latest(WorkerCollector(busy_metrics(), 50))
    checked = subprocess.run([tool("promtool"), "check", "metrics"], input=page, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")


def test_the_series_show_the_workers_metrics():
    expected = {
        ("okgd_score", "g"): 2.5,
        ("okgd_threshold", "g"): 1,
        ("okgd_node_score", "g", ODD_NAME): 7,
        ("okgd_alarms_total", "g", "raised"): 1,
        ("okgd_alarms_total", "g", "resolved"): 0,
        ("okgd_graph_state", "g", "incident"): 1,
        ("okgd_graph_state", "g", "watching"): 0,
        ("okgd_step_length_seconds", "g"): 10,
        ("okgd_observations_total",): 40,
        ("okgd_rejected_records_total", "late"): 2,
        ("okgd_rejected_records_total", "malformed"): 0,
        ("okgd_consumer_lag_records", "3"): 12,
        ("okgd_commit_duration_seconds_count",): 1,
    }
    assert expected.items() <= scrape(busy_metrics()).items()


def test_a_closed_incident_still_names_its_nodes_and_onset():
    metrics = busy_metrics()
    metrics.graphs["g"] = replace(metrics.graphs["g"], state="watching", incident=None)
    series = scrape(metrics)
    assert series["okgd_incident_open", "g"] == 0
    assert series["okgd_last_alarm_timestamp_seconds", "g"] == 1234
    assert series["okgd_incident_onset_timestamp_seconds", "g", "i1", f"{ODD_NAME}, d"] == 70
    assert series["okgd_incident_node_share_ratio", "g", "d", "9, usually 1 to 2"] == 0.5


def test_an_update_with_a_later_onset_does_not_move_the_incidents():
    table = np.random.default_rng(0).normal(size=(520, 2))
    table[400:, 0] += 15
    table[480:, 1] += 15
    monitor, times = Monitor("g", GraphSettings(step="1s", warmup=200)), np.arange(520) * 10**9
    events = monitor.observe(Observations.of_table(times, (Channel("a"), Channel("b")), table)).events
    assert events[-1].kind == "updated" and events[-1].onset > events[0].onset
    restored, _ = Monitor.restore(monitor.snapshot(), "g", monitor.settings)
    series = scrape(WorkerMetrics(graphs={"g": restored.status()}))
    [onset] = [value for key, value in series.items() if key[0] == "okgd_incident_onset_timestamp_seconds"]
    assert onset == events[0].onset.timestamp()
    assert series["okgd_incident_info", "g", events[0].incident, "critical"] == 1


def test_the_cap_keeps_the_highest_node_scores():
    def nodes(most):
        return {key[2] for key in scrape(busy_metrics(), most) if key[0] == "okgd_node_score"}

    assert (nodes(0), nodes(2), nodes(50)) == (set(), {ODD_NAME, "d"}, {ODD_NAME, "d", "a"})


def test_a_graph_with_no_data_has_a_state_and_no_score():
    series = scrape(WorkerMetrics(graphs={"new": new_status("new")}))
    assert series["okgd_graph_state", "new", "waiting"] == 1
    assert ("okgd_score", "new") not in series


def test_a_failed_graph_shows_no_stale_score():
    metrics = busy_metrics()
    metrics.failed.add("g")
    series = scrape(metrics)
    assert (series["okgd_graph_state", "g", "failed"], series["okgd_graph_state", "g", "incident"]) == (1, 0)
    assert ("okgd_score", "g") not in series


def test_the_series_of_a_graph_leave_with_it():
    metrics = busy_metrics()
    assert any("g" in key for key in scrape(metrics))
    metrics.remove_graph("g")
    assert not any("g" in key for key in scrape(metrics))
