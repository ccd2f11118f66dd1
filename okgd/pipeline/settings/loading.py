"""Loads the settings from a TOML file and the environment.

Error messages never quote a line of the file, because it may hold a secret.
"""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from okgd.pipeline.errors import InputError
from okgd.pipeline.settings.all_settings import Settings
from okgd.pipeline.settings.rules import Rule
from okgd.pipeline.wording import printable, quoted, suggestion

_MAX_FILE_BYTES = 16 << 20
_MAX_PROBLEMS = 10
_PATH_WITH_BACKSLASHES = re.compile(
    r'^(\s*"?(?:edges|[\w.]*\.location)"?\s*=\s*)"([^"\'\n]*\\[^"\'\n]*)"', re.MULTILINE
)
# Kubernetes sets such variables for a Service that is named okgd-kafka or okgd-metrics.
_SERVICE_LINK = re.compile(r"_(SERVICE_(HOST|PORT\w*)|PORT(_\d+_\w+)?)$")


def load_settings(path: Path | None, environment: Mapping[str, str] = os.environ) -> Settings:
    """Read the settings. `OKGD_TABLE_KEY` in the environment overrides `key` in `[table]`.

    `[defaults]` fills in what a graph's table leaves out, and `edges` is taken relative to the file.
    """
    tables = _parse(path) if path else {}
    origins: dict[tuple[str, str], str] = {}
    for variable, table, key, value in _overrides(environment):
        if isinstance(section := tables.setdefault(table, {}), dict):
            section.pop(key, None)
            section[key], origins[table, key] = value, variable
    graphs, defaults = tables.get("graphs"), tables.get("defaults")
    for graph in [defaults, *(graphs.values() if isinstance(graphs, dict) else ())]:
        if isinstance(graph, dict) and isinstance(edges := graph.get("edges"), str) and path:
            graph["edges"] = path.parent / os.path.expanduser(edges.strip().replace("\\", "/")) if edges else None
    try:
        if isinstance(graphs, dict) and isinstance(defaults, dict):
            Settings.model_validate({"defaults": defaults})
            for name, graph in graphs.items():  # by themselves, so that an error gives a rule's own number
                if isinstance(graph, dict) and "rules" in graph:
                    Settings.model_validate({"graphs": {name: {"rules": graph["rules"]}}})
            tables["graphs"] = {name: _merged(defaults, graph) for name, graph in graphs.items()}
        return Settings.model_validate(tables)
    except ValidationError as error:
        source = path or "the environment"
        problems = [
            f"{origins.get(problem['loc'][:2], source)}: {describe_problem(problem, Settings)}"  # type: ignore[arg-type]
            for problem in error.errors()[:_MAX_PROBLEMS]
        ]
        raise InputError("\n      ".join(dict.fromkeys(problems))) from None


def describe_problem(problem: Mapping[str, Any], root: type[BaseModel]) -> str:
    """Reword one Pydantic validation error as the setting at fault and how to correct it."""
    place = [str(part) for part in problem["loc"] if part != "[key]"]
    if place[-1:] == ["rules"] and problem["type"] == "tuple_type":
        return printable(f"write each rule as a table under [[{'.'.join(place)}]], with two pairs of brackets")
    for at, (table_name, number) in enumerate(pairwise(problem["loc"]), 1):
        if table_name == "rules" and isinstance(number, int):
            inner = describe_problem({**problem, "loc": problem["loc"][at + 1 :]}, Rule)
            return printable(f"rule {number + 1} of [[{'.'.join(place[:at])}]]: {inner}")
    if problem["type"] == "extra_forbidden":
        *table, key = place
        model: Any = root
        for part in table:
            model = _model_in(model.model_fields[part].annotation) if part in model.model_fields else model
        hint = suggestion(key, model.model_fields)
        owning_tables = [
            name for name, field in root.model_fields.items() if key in _model_in(field.annotation).model_fields
        ]
        if "." in key or owning_tables:
            owning_table = "kafka" if "." in key else owning_tables[-1].replace("graphs", "graphs.NAME")
            hint = f"it belongs under [{owning_table}]" if "." in key or "did you" not in hint else hint
        elif isinstance(problem["input"], dict) and len(table) == 2 and "did you" not in hint:
            hint = f'if the name of the graph has a dot, write [graphs."{table[1]}.{key}"]'
        return printable(f"unknown setting {quoted(key)}" + (f" in [{'.'.join(table)}]" if table else "") + f"; {hint}")
    message = problem["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    if problem["type"] in ("model_type", "dict_type") and place:
        name = "graphs.NAME" if place[0] == "graphs" and len(place) < 3 else ".".join(place)
        message = f"must be a table; write [{name}] on a line of its own, and its settings below"
    message = message.replace("a valid tuple", 'a list, such as ["a", "b"]').replace("Field required", "must be set")
    return printable(f"{'.'.join(place)}: {message}" if place else message)


def _model_in(annotation: Any) -> type[BaseModel]:
    options = [annotation, *get_args(annotation)]
    return next((kind for kind in options if isinstance(kind, type) and issubclass(kind, BaseModel)), _NotATable)


class _NotATable(BaseModel):
    """A model with no fields, used in place of a setting that is a plain value."""


def _merged(defaults: dict[str, Any], table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    inner = {
        key: _merged(value, table[key]) for key, value in defaults.items() if isinstance(value, dict) and key in table
    }
    rules = [each["rules"] for each in (defaults, table) if isinstance(each.get("rules"), list)]
    return defaults | table | inner | ({"rules": rules[0] + rules[1]} if len(rules) == 2 else {})


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings in {path}: {error.strerror}; check --config") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{path} is over {_MAX_FILE_BYTES >> 20} MiB, too large to be settings; check --config")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    # In double quotes, TOML would make a tab of the backslash and the t in a Windows path such as graphs\tanks.csv.
    text = _PATH_WITH_BACKSLASHES.sub(lambda found: f"{found[1]}'{found[2].replace(2 * chr(92), chr(92))}'", text)
    try:
        tables = tomllib.loads(text.rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_toml_hint(str(error), text)}") from None
    if "\ufffd" in repr(tables):  # a legacy code page does no harm in comments
        raise InputError(f"{path} has a name or a value that is not in UTF-8; save the file as UTF-8")
    return tables


def _toml_hint(message: str, text: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if "\0" in text or "\ufffd" in line:
        return "save the file as UTF-8"
    if re.search("[\u2018\u2019\u201c\u201d\xa0]", line):
        return "replace curly quotes and no-break spaces with plain ones"
    if "\\" in line:
        return "put text that has a backslash in single quotes"
    if "overwrite" in message or "twice" in message:
        return "give each key and each table once"
    return 'write key = value, with text and durations in quotes, as in step = "10s"'


def _overrides(environment: Mapping[str, str]) -> Iterator[tuple[str, str, str, Any]]:
    """The variable, table, key and value of each override. An empty variable counts as unset."""
    for variable, value in sorted(environment.items()):
        found = re.fullmatch(r"OKGD_([A-Z]+)_(\w+?)(_FILE)?", variable)
        if not found or found[1].lower() not in Settings.model_fields or not value or _SERVICE_LINK.search(variable):
            continue
        table, key = found[1].lower(), found[2].lower()
        if table == "graphs":
            raise InputError(f"{variable}: a graph is set in the file; OKGD_DEFAULTS_... reaches every graph")
        if found[3]:
            try:
                value = Path(value).read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError):
                raise InputError(f"{variable} must name a UTF-8 file that okgd can read; check it") from None
        field = _model_in(Settings.model_fields[table].annotation).model_fields.get(key)
        if table == "kafka":
            key = key.replace("_", ".").replace("..", "_")
        yield variable, table, key, value.split(",") if field and isinstance(field.default, tuple) else value
