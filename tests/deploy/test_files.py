"""Each file under deploy/, against the checker or the schema of the program that reads it."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest
import yaml

from okgd.pipeline.feeds import Decoder
from okgd.pipeline.feeds.series import short_name
from okgd.pipeline.metrics.collector import WorkerCollector
from okgd.pipeline.settings import load_settings
from tests.deploy.stack import DEPLOY, ROOT, SERVICES
from tests.pipeline.metrics.examples import busy_metrics
from tests.tools import tool

ALERTS, METRICS = ROOT / "docs" / "operations.md", ROOT / "docs" / "metrics.md"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def test_prometheus_and_alertmanager_accept_their_files():
    run(tool("promtool"), "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    run(tool("amtool"), "check-config", DEPLOY / "alertmanager" / "alertmanager.yml")


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "on-call"), ("warning", "chat"), ("info", "nobody")])
def test_only_critical_alerts_page(severity, receiver):
    config = f"--config.file={DEPLOY / 'alertmanager' / 'alertmanager.yml'}"
    labels = ["alertname=OkgdIncident", f"severity={severity}"]
    assert run(tool("amtool"), "config", "routes", "test", config, *labels).strip() == receiver


def test_a_clone_on_windows_has_every_file_byte_for_byte(tmp_path):
    """Git for Windows sets `core.autocrlf`, which would give the image's entry point CRLF."""
    source, clone, git = tmp_path / "source", tmp_path / "clone", tool("git")
    patterns = (".gitattributes", "deploy/**/*.*", "deploy/Dockerfile", "docs/*.png", "tests/**/*.s[nt]a[pt]*")
    names = {path.relative_to(ROOT) for pattern in patterns for path in ROOT.glob(pattern) if path.is_file()}
    assert {".sh", ".png", ".snapshot", ".state"} <= {name.suffix for name in names}
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    plain = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "GIT_CONFIG_NOSYSTEM": "1"}
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Add the files"]):
        run(git, *command, cwd=source, env=plain)
    run(git, "clone", "--config", "core.autocrlf=true", source, clone, env=plain)
    assert [name for name in names if (clone / name).read_bytes() != (ROOT / name).read_bytes()] == []


def test_the_rules_pass_their_unit_tests():
    run(tool("promtool"), "test", "rules", DEPLOY / "prometheus" / "rules.test.yml")


def test_every_alert_fires_in_a_unit_test_and_has_a_runbook_entry():
    rules = [rule for group in read("prometheus/rules.yml")["groups"] for rule in group["rules"] if "alert" in rule]
    cases = [case for test in read("prometheus/rules.test.yml")["tests"] for case in test.get("alert_rule_test", ())]
    alerts = {rule["alert"] for rule in rules}
    assert alerts == {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert alerts == set(re.findall(r"^### (Okgd\w+)$", ALERTS.read_text(), re.MULTILINE))
    assert all(rule["annotations"]["runbook"] == f"docs/operations.md#{rule['alert'].lower()}" for rule in rules)


def test_the_manual_lists_exactly_the_metrics_and_the_rules_use_no_other():
    families = WorkerCollector(busy_metrics(), 50).collect()
    exported = {family.name + "_total" * (family.type == "counter") for family in families}
    assert set(re.findall(r"`(okgd_\w+)", METRICS.read_text())) == exported
    assert set(re.findall(r"(?<!:)\bokgd_\w+", (DEPLOY / "prometheus" / "rules.yml").read_text())) <= exported


# The SDK favours its second schema, which older Grafanas cannot load.
@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_the_dashboards_are_what_the_sdk_builds():
    for path, text in runpy.run_path(str(DEPLOY / "grafana" / "build.py"))["files"]().items():
        assert path.read_text() == text, "run: python deploy/grafana/build.py"


def test_grafana_is_pointed_at_prometheus_and_at_the_mounted_dashboards():
    [source] = read("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    [provider] = read("grafana/provisioning/dashboards/okgd.yml")["providers"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[-1]}"
    assert source["jsonData"]["timeInterval"] == read("prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


def test_the_compose_file_follows_the_compose_schema():
    run(
        sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"
    )


def test_the_services_are_pinned_checked_and_on_loopback():
    for name, service in SERVICES.items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"]), name
        assert all(port.startswith("127.0.0.1:") and "healthcheck" in service for port in service.get("ports", ()))
        assert all((ROOT / volume.split(":")[0]).exists() for volume in service["volumes"] if volume.startswith("."))


def test_the_manifests_follow_the_kubernetes_schema_and_their_settings_load():
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / "worker.yaml").read_text()):
        kubernetes_validate.validate(manifest, "1.33", strict=True)
    assert load_settings(DEPLOY / "kubernetes" / "okgd.toml").defaults


def test_the_telegraf_example_suits_the_compose_worker():
    telegraf = tomllib.loads((DEPLOY / "telegraf" / "telegraf.conf").read_text())
    settings, [output] = load_settings(DEPLOY / "okgd.toml"), telegraf["outputs"]["kafka"]
    graph = settings.graph(telegraf["global_tags"][output["routing_tag"]])
    assert (output["topic"], telegraf["agent"]["interval"]) == (settings.topics.observations, graph.step)


def test_the_mqtt_example_gives_a_node_for_each_topic():
    """The lines are what `mqtt_consumer` writes: its name, the global tags, the topic's tag, and the payload's keys."""
    telegraf = tomllib.loads((DEPLOY / "telegraf" / "mqtt.conf").read_text())
    settings, [mqtt] = load_settings(DEPLOY / "okgd.toml"), telegraf["inputs"]["mqtt_consumer"]
    [output], topics = telegraf["outputs"]["kafka"], ["plant/pump-1", "plant/pump-2"]
    tags = ",".join(f"{tag}={value}" for tag, value in telegraf["global_tags"].items())
    lines = [
        f"{mqtt['name_override']},{tags},{mqtt['topic_tag']}={topic} flow=4 1767607200".encode() for topic in topics
    ]
    observations = Decoder(settings.feed).decode(lines).graphs[telegraf["global_tags"][output["routing_tag"]]]
    assert [(source.node, short_name(source)) for source in observations.sources] == [(t, "mqtt.flow") for t in topics]
    assert output["topic"] == settings.topics.observations


def test_the_collector_example_writes_otlp_to_the_compose_workers_topic():
    collector = yaml.safe_load((DEPLOY / "opentelemetry" / "collector.yaml").read_text())
    [exporter] = collector["service"]["pipelines"]["metrics"]["exporters"]
    topic = load_settings(DEPLOY / "okgd.toml").topics.observations
    assert collector["exporters"][exporter]["metrics"] == {"topic": topic, "encoding": "otlp_proto"}


def test_the_entry_point_finds_the_kernels_of_the_build_on_another_cpu(tmp_path):
    """Stands one small kernel in for okgd, and has the second run see another model of CPU."""
    program = tmp_path / "okgd"
    program.write_text(
        f"#!{sys.executable}\n"
        "import sys, llvmlite.binding\n"
        "llvmlite.binding.get_host_cpu_name = lambda: sys.argv[1]\n"
        "import numba\n"
        "@numba.njit(cache=True)\n"
        "def double(x): return 2 * x\n"
        "double(1)\n"
        "print(sum(double.stats.cache_hits.values()))\n"
    )
    program.chmod(0o755)
    entry_point = shutil.copy(DEPLOY / "entrypoint.sh", tmp_path)

    def cache_hits(temporary, cpu):
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "TMPDIR": str(tmp_path / temporary)}
        return int(run("sh", entry_point, cpu, env=environment))

    assert cache_hits("build", "haswell") == 0
    (tmp_path / "build" / "okgd-kernels").rename(tmp_path / "kernels")
    assert cache_hits("run", "skylake") == 1
