"""`okgd status`: prints what the workers have written about their graphs to the state topic."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from okgd.pipeline.cli.options import Config
from okgd.pipeline.errors import InputError


def status(
    config: Config,
    graph: Annotated[str | None, Argument(metavar="[GRAPH]", help="Show this graph, with its edges. Else all.")] = None,
    json: Annotated[bool, Option("--json", help="Print each graph as JSON, on one line, and nothing else.")] = False,
    edges_out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the graph's edges for the setting `edges`: CSV, or JSON if it ends so."),
    ] = None,
) -> None:
    """Show each graph's state, warm-up, open incident, mutes, accepted patterns, and rules that match nothing."""
    from okgd.pipeline.cli.edges_file import write_edges
    from okgd.pipeline.cli.graph_status import GraphStatus
    from okgd.pipeline.cli.input_files import check_paths
    from okgd.pipeline.cli.known_graphs import look_up
    from okgd.pipeline.cli.terminal import print_line, set_up_logging
    from okgd.pipeline.kafka.state_lookup import read_stored_graphs
    from okgd.pipeline.settings import load_settings

    set_up_logging()
    settings = load_settings(config)
    check_paths([config], {"--edges-out": edges_out})
    stored = read_stored_graphs(settings) if graph is None else look_up(settings, graph)
    names, now = sorted({*stored.names, *settings.graphs}) if graph is None else [graph], time.time()
    if edges_out and len(names) != 1:
        raise InputError("--edges-out writes the edges of one graph; name it, as in `okgd status GRAPH`")
    for name in names:
        shown = GraphStatus(name, stored.report(name), stored.problem(name, now))
        print_line(shown.to_json() if json else shown.to_text(with_edges=graph is not None), json)
    if not (names or json):
        print("There is no graph yet. One appears when a worker has read its first observation.")
    if edges_out:
        report = stored.report(names[0])
        write_edges(edges_out, report.view if report else None)
