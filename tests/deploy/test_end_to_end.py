"""Real Kafka, the simulated feed, the worker, the ui, real Prometheus and real Alertmanager, up to a webhook."""

import json
import math
import subprocess
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from okgd.pipeline import Producer
from okgd.pipeline.simulation import Simulation
from tests.deploy.stack import DEPLOY, Stack
from tests.pipeline.pages import chromium
from tests.tools import tool

GRAPH = "waterworks"
VARIABLES = {"$graph": GRAPH, "$__rate_interval": "1m", "$__interval": "5s", "$__range": "5m"}
PLANT, NODES, STEP, MONTH = "plant 1&2", ("boiler", "fan", "pump", "valve"), 600, 4320


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    """The running stack. A graph other than the feed's has steps of ten minutes."""
    with Stack(tmp_path_factory.mktemp("stack"), broker, OKGD_DEFAULTS_STEP=f"{STEP}s") as stack:
        stack.start("alertmanager")
        stack.start("prometheus")
        assert stack.start("topics").wait(120) == 0
        for name in ("worker", "ui"):
            stack.start(name)
        stack.wait_for("a healthy worker and ui", lambda: stack.is_healthy("worker") and stack.is_healthy("ui"))
        stack.start("feed")
        yield stack


@pytest.fixture(scope="module")
def first_alert(stack):
    """The alert for the first fault of the feed, once it has reached a receiver."""
    return stack.wait_for("a notification", lambda: notified(stack, GRAPH))[0][1]


def notified(stack, graph):
    """The receiver and the alert of each notification about a graph."""
    alerts = [(each["receiver"], alert) for each in stack.notifications for alert in each["alerts"]]
    return [(receiver, alert) for receiver, alert in alerts if alert["labels"].get("graph") == graph]


def wait_until_rules_see(stack, expression):
    stack.wait_for(expression, lambda: stack.query(expression))
    evaluated = f"timestamp(okgd:links) > {time.time() + 1}"  # so that a whole round of the rules has run since
    stack.wait_for("the rules to run", lambda: stack.query(evaluated), seconds=30)


class Plant:
    """Four sensors, whose month of history ends now. The night then passes as fast as its readings are sent."""

    def __init__(self, stack):
        self._stack, self._noise = stack, np.random.default_rng(0)
        self._time = (int(time.time()) // STEP - MONTH) * STEP
        self._producer = Producer(stack.settings.kafka.properties, stack.settings.topics.observations)

    def readings(self, steps, high=None):
        for _ in range(steps):
            self._time += STEP
            yield self._time, {node: round(self._noise.normal(50) + 25 * (node == high), 2) for node in NODES}

    def send(self, steps, high=None):
        for at, values in self.readings(steps, high):
            self._producer.send_many(PLANT, values, at)
        self._producer.flush()

    def alerts(self):
        """Wait until the rules have seen all that was sent, and return the severities of the alerts that fire."""
        wait_until_rules_see(self._stack, f'okgd_last_step_timestamp_seconds{{graph="{PLANT}"}} == {self._time}')
        return {each["metric"]["severity"] for each in self._stack.query(f'ALERTS{{graph="{PLANT}"}}')}


def test_a_night_has_one_page(stack, tmp_path):
    plant = Plant(stack)
    history = [*plant.readings(MONTH // 2), *plant.readings(20, high="fan"), *plant.readings(MONTH // 2 - 20)]
    rows = [["time", *NODES], *([datetime.fromtimestamp(at, UTC), *values.values()] for at, values in history)]
    (tmp_path / "month.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    stack.okgd("publish", tmp_path / "month.csv", "--graph", PLANT)
    assert plant.alerts() == set()

    plant.send(6)
    plant.send(20, high="pump")
    [(receiver, page)] = stack.wait_for("a page", lambda: notified(stack, PLANT))
    assert (receiver, page["labels"]["severity"]) == ("on-call", "critical")
    assert page["annotations"]["summary"].startswith(f"{PLANT} changed at pump, since ")
    with chromium() as browser, browser.new_page() as tab:
        assert tab.goto(page["annotations"]["link"]).status == 200
        expect(tab.locator("#verdict .suspects")).to_contain_text("pump")
        assert tab.locator("#readings .plot").count() >= 1
        assert page["labels"]["incident"] in tab.inner_text("#accept code")

    plant.send(40)
    assert page["labels"]["incident"] in stack.okgd("accept", PLANT)
    plant.send(20, high="pump")
    assert plant.alerts() == set()

    plant.send(40)
    assert "the whole graph" in stack.okgd("mute", PLANT, "--for", "8h")
    plant.send(20, high="boiler")
    assert plant.alerts() == set()
    plant.send(60)
    assert plant.alerts() == set()

    events = map(json.loads, stack.okgd("alarms", "--graph", PLANT, "--no-follow", "--json").splitlines())
    raised = [
        (each["nodes"][0]["node"], each["backfill"], each["muted"]) for each in events if each["kind"] == "raised"
    ]
    assert raised == [("fan", True, False), ("pump", False, False), ("boiler", False, True)]
    assert [alert for _, alert in notified(stack, PLANT) if alert["status"] == "firing"] == [page]


def test_the_notification_tells_what_changed_where_and_since_when(first_alert):
    labels, annotations = first_alert["labels"], first_alert["annotations"]
    leader = annotations["description"].split(": ")[0]
    assert (first_alert["status"], labels["alertname"]) == ("firing", "OkgdIncident")
    assert leader in Simulation(first=0).changes(before=1)[0].nodes
    assert annotations["summary"].startswith(f"{GRAPH} changed at {leader}") and "UTC" in annotations["summary"]


def test_the_live_metrics_are_clean(stack):
    subprocess.run([tool("promtool"), "check", "metrics"], input=stack.get("worker", "/metrics"), check=True)


@pytest.mark.parametrize("name", ["fleet", "graph"])
def test_every_query_of_a_dashboard_returns_data(stack, first_alert, name):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())
    queries = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(queries) > 10
    for query in queries + dashboard["annotations"].get("list", []):
        stack.wait_for(query["expr"], lambda query=query: has_numbers(stack, query), seconds=15)


def test_the_graph_can_be_chosen(stack, first_alert):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / "graph.json").read_text())
    [chooser] = [variable["query"] for variable in dashboard["templating"]["list"] if variable["name"] == "graph"]
    metric, label = chooser.removeprefix("label_values(").removesuffix(")").split(", ")
    assert {series["metric"][label] for series in stack.query(metric)} >= {GRAPH}


def test_a_restart_of_the_worker_neither_ends_nor_repeats_the_alert(stack, first_alert):
    def firing_since():
        alerts = json.loads(stack.get("prometheus", "/api/v1/alerts"))["data"]["alerts"]
        return {tuple(each["labels"].items()): each["activeAt"] for each in alerts if each["state"] == "firing"}

    stack.stop("feed")
    wait_until_rules_see(stack, "sum(okgd_consumer_lag_records) == 0")
    before = firing_since()
    assert {dict(labels)["incident"] for labels in before} == {first_alert["labels"]["incident"]}
    assert stack.stop("worker") == 0
    wait_until_rules_see(stack, "absent(okgd_incident_open)")
    assert firing_since() == before
    stack.start("worker")
    wait_until_rules_see(stack, "okgd_incident_open")
    assert firing_since() == before


def has_numbers(stack, query):
    expression, now = query["expr"], time.time()
    for variable, value in VARIABLES.items():
        expression = expression.replace(variable, value)
    if query.get("instant"):
        points = [series["value"] for series in stack.query(expression)]
    else:
        found = stack.query(expression, "query_range", start=now - 300, end=now, step=5)
        points = [point for series in found for point in series["values"]]
    return any(math.isfinite(float(value)) for _, value in points)
