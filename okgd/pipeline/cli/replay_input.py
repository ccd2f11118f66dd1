"""Opens what `okgd replay` and `okgd tune` work on: a recording or Prometheus's metrics, with its graph's settings."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from okgd.detector.graph import Edge
from okgd.pipeline.cli.graph_setup import choose_graph, configured_step, fit_warmup, merge_settings, read_edges
from okgd.pipeline.cli.input_files import check_paths, check_source, open_recording
from okgd.pipeline.files import Recording
from okgd.pipeline.settings import GraphSettings, load_settings


class InputFlags(NamedTuple):
    """The flags that say what to read. `reading` has those that describe a recording."""

    data: Path | None
    reading: dict[str, Any]
    prometheus: str | None
    queries: Sequence[str] | None
    since: str | None
    until: str | None
    config: Path | None
    graph: str | None


class ReplayInput(NamedTuple):
    recording: Recording
    title: str
    graph: str
    settings: GraphSettings
    edges: list[Edge] | None


@contextmanager
def open_input(
    asked: InputFlags, flags: Mapping[str, Any], outputs: Mapping[str, Path | None]
) -> Iterator[ReplayInput]:
    """Read the input. `flags` are settings of the graph, and `outputs` the paths that the command will write."""
    data, config, read_flags = asked.data, asked.config, asked.reading | {"graph": asked.graph}
    file_flags = sorted(asked.reading.keys() - {"columns", "drop", "text", "missing"})
    query_flags = {"--query": asked.queries, "--since": asked.since, "--until": asked.until}
    check_source(data, asked.prometheus, query_flags, file_flags)
    check_paths([data, flags["edges"], config], outputs)
    variables = {name: value for name, value in os.environ.items() if name.startswith("OKGD_PROMETHEUS_")}
    settings = load_settings(config) if config else load_settings(None, variables if asked.prometheus else {})
    if data:
        recording, title = open_recording(data, read_flags, settings.feed), data.name
    else:
        from okgd.pipeline.cli.prometheus_input import PrometheusInput, fetch_recording

        source = PrometheusInput(asked.prometheus or "", asked.queries or (), asked.since, asked.until)
        step = flags["step"] or configured_step(settings, asked.graph)
        recording, step, title = fetch_recording(source, settings, step, read_flags)
        flags = {**flags, "step": step}
    with recording:
        name, graph_settings = choose_graph(settings, asked.graph, recording.name)
        graph_settings = merge_settings(graph_settings, flags, recording)
        graph_settings = graph_settings if data else fit_warmup(graph_settings, recording)
        edges = read_edges(graph_settings, recording, read_flags.get("encoding"))
        yield ReplayInput(recording, title, name, graph_settings, edges)
