"""`okgd check`: validates the settings and prints them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from okgd.pipeline.cli.options import Config
from okgd.pipeline.wording import counted, listed, printable, quoted

if TYPE_CHECKING:
    from okgd.pipeline.feeds.observations import Source
    from okgd.pipeline.settings import GraphSettings

_MARK = "; matches nothing"


def check(
    config: Config,
    data: Annotated[
        Path | None, Option(metavar="RECORDING", help="Show the rules that match nothing in this recording.")
    ] = None,
    graph: Annotated[str | None, Option(metavar="NAME", help="The graph that the recording is of.")] = None,
) -> None:
    """Check the settings and their graph files, and print what was understood.

    It includes overrides from the environment, hides secrets, and makes no connection. A rule is marked if it matches
    no node of the graph's file; `okgd status` compares the rules with what a live graph has sent.
    """
    from okgd.pipeline.cli.rule_check import recorded_sources
    from okgd.pipeline.cli.terminal import set_up_logging
    from okgd.pipeline.errors import InputError
    from okgd.pipeline.kafka.clients import check_properties
    from okgd.pipeline.kafka.schema_registry import SchemaRegistry
    from okgd.pipeline.settings import load_settings

    set_up_logging()
    settings = load_settings(config)
    check_properties(settings.kafka)
    if settings.registry.url:
        SchemaRegistry(settings.registry)
    graphs = {f"graphs.{name}": graph_settings for name, graph_settings in settings.graphs.items()}
    graphs |= {"defaults": settings.defaults} if settings.defaults else {}
    tables: dict[str, Mapping[str, Any]] = {"kafka": settings.kafka.redacted_properties()}
    tables |= settings.model_dump(mode="json", exclude={"kafka", "graphs", "defaults"}, exclude_none=True)
    tables = {name: values for name, values in tables.items() if values}
    problems, recorded = [], recorded_sources(settings, data, graph)
    for name, graph_settings in graphs.items():
        try:
            tables[name] = _effective_settings(graph_settings, recorded.get(name))
        except InputError as error:
            problems.append(printable(f"[{name}] edges: {error}"))
    if problems:
        raise InputError("\n      ".join(problems))
    for name, values in tables.items():
        print(*map(printable, [f"[{name}]", *_lines(values), ""]), sep="\n")
    advice = (
        "" if graphs else " They name no graph, so a worker would reject everything; add [graphs.NAME] or [defaults]."
    )
    idle = sum(str(line).endswith(_MARK) for values in tables.values() for line in values.values())
    print(f"The settings are valid.{advice}" + f" Nothing matches {counted(idle, 'rule')}; see above." * bool(idle))


def _effective_settings(graph_settings: "GraphSettings", sources: "list[Source] | None") -> dict[str, Any]:
    """Return a graph's settings, with each span in steps and in time, and a summary of its graph file."""
    from okgd.pipeline.cli.rule_check import unmatched_rules
    from okgd.pipeline.files import read_graph
    from okgd.pipeline.settings.durations import format_duration

    values = graph_settings.model_dump(
        mode="json", exclude={"nearest", "rules"} | ({"paper"} if graph_settings.profile != "paper" else set())
    )
    for name in ("warmup", "false_alarm_every", "rebaseline_after", "hold", "silent_after", "forget_after"):
        steps = graph_settings.steps(values[name])
        values[name] = f"{counted(steps, 'step')} ({_roughly(steps * graph_settings.step_ns / 1e9)})"
    values["lateness"] = format_duration(graph_settings.lateness_ns)
    values["edges"], nodes = "none given, so learned in the warm-up", []
    if graph_settings.edges:
        edges = read_graph(graph_settings.edges, graph_settings.nearest)
        nodes = sorted({end for edge in edges for end in edge[:2]})
        values["edges"] = f"{graph_settings.edges}: {counted(len(edges), 'edge')} among {counted(len(nodes), 'node')}"
        values["nodes"] = listed(nodes, 8)
    unmatched = unmatched_rules(graph_settings, nodes, sources)
    for number, rule in enumerate(graph_settings.rules, 1):
        said = ", ".join(f"{key} = {json.dumps(value)}" for key, value in rule.said.items())
        values[f"rule {number}"] = f"{quoted(rule.match)}: {said}" + _MARK * (rule.match in unmatched)
    return values


def _roughly(seconds: float) -> str:
    lengths = {"y": 365 * 86_400, "d": 86_400, "h": 3600, "m": 60}
    unit = next((unit for unit, length in lengths.items() if seconds >= 2 * length), "s")
    return f"{seconds / lengths.get(unit, 1):.3g}{unit}"


def _lines(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _lines(value, f"{name}.")
        elif value not in ([], ""):
            yield f"  {prefix + name:22} {listed(value, 20) if isinstance(value, list) else value}"
