"""Finds the rules that match nothing, for `okgd check`, which has only a graph's file or a recording to go by."""

from collections.abc import Sequence
from pathlib import Path

from okgd.detector.policy import matches_any
from okgd.pipeline.cli.graph_setup import choose_graph
from okgd.pipeline.cli.input_files import check_paths, open_recording
from okgd.pipeline.errors import InputError
from okgd.pipeline.feeds import series
from okgd.pipeline.feeds.observations import Source
from okgd.pipeline.settings import GraphSettings, Settings


def recorded_sources(settings: Settings, data: Path | None, graph: str | None) -> dict[str, list[Source]]:
    """The sources of a recording, by the name of the table that holds its graph's settings."""
    if data is None:
        if graph is not None:
            raise InputError("--graph names the graph of a recording; give that with --data")
        return {}
    check_paths([data], {})
    with open_recording(data, {"graph": graph}, settings.feed) as recording:
        name = choose_graph(settings, graph, recording.name)[0]
        sources = [Source(*each).normalized() for each in recording.channels]
        return {f"graphs.{name}" if name in settings.graphs else "defaults": sources}


def unmatched_rules(settings: GraphSettings, nodes: Sequence[str], sources: Sequence[Source] | None) -> set[str]:
    """The patterns that match none of a recording's sources; or, without one, whose node is none of these."""
    patterns = {rule.match for rule in settings.rules}
    if sources is not None:
        return {pattern for pattern in patterns if not any(series.matches(each, [pattern]) for each in sources)}
    return {pattern for pattern in patterns if nodes and not _may_match(pattern, nodes)}


def _may_match(pattern: str, nodes: Sequence[str]) -> bool:
    """Whether a pattern could match a field of one of these nodes. Without brackets, a `*` may reach into the field."""
    node, bracket, _ = pattern.partition("[")
    head, star, _ = node.partition("*")
    return matches_any(nodes, [pattern, node if bracket else head + star])
