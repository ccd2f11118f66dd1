"""The manual lists every setting with its default, and every flag of `okgd replay`. Its examples load."""

import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

from okgd.detector import PaperSettings
from okgd.pipeline.cli import app
from okgd.pipeline.files import Recording
from okgd.pipeline.settings import GraphSettings, Settings, load_settings
from okgd.pipeline.settings.feed_settings import FieldMapping

DOCS = Path(__file__).parents[3] / "docs"
SETTINGS, FILES = ((DOCS / name).read_text("utf-8") for name in ("settings.md", "files.md"))
TABLES = {name: field.annotation for name, field in Settings.model_fields.items()}
TABLES = {name: model for name, model in TABLES.items() if name not in ("kafka", "defaults", "graphs")}
TABLES |= {"graphs.NAME": GraphSettings, "graphs.NAME.paper": PaperSettings, "feed.mapping": FieldMapping}


@pytest.mark.parametrize("table", TABLES)
def test_every_setting_is_listed_with_its_default(table):
    section = SETTINGS.split(f"\n## `[{table}]`")[1].split("\n## ")[0]
    assert dict(re.findall(r"^\| `(\w+)` \| `?(.*?)`? ?\|", section, re.MULTILINE)) == {
        key: "" if field.default is None else json.dumps(field.default)
        for key, field in TABLES[table].model_fields.items()
        if f"{table}.{key}" not in TABLES
    }


def test_every_flag_of_replay_is_listed():
    flags = {flag for parameter in get_command(app).commands["replay"].params for flag in parameter.opts}
    assert set(re.findall(r"^\| `(--[\w-]+)", FILES, re.MULTILINE)) == {flag for flag in flags if flag[0] == "-"}


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", SETTINGS, re.DOTALL))
def test_the_examples_of_settings_load(example, tmp_path):
    (tmp_path / "okgd.toml").write_text(example)
    assert load_settings(tmp_path / "okgd.toml", {}) != Settings()


@pytest.mark.parametrize("example", re.findall(r"```(?:csv|json)\n(.*?)```", FILES, re.DOTALL))
def test_the_examples_of_recordings_load(example, tmp_path):
    (tmp_path / "example").write_text(example)
    with Recording(tmp_path / "example") as recording:
        assert (1_767_607_200 * 10**9, "tank", 3.2) in recording.observations()


def test_the_examples_of_rules_load_and_every_key_is_explained(tmp_path):
    page = (DOCS / "rules.md").read_text("utf-8")
    (tmp_path / "okgd.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    shop = load_settings(tmp_path / "okgd.toml", {}).graph("shop")
    assert [rule.match for rule in shop.rules] == ["*[uptime]", "web-*[errors]", "checkout-*"]
    assert ["match", *re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)] == list(type(shop.rules[0]).model_fields)
