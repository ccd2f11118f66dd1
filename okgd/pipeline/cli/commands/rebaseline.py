"""`okgd rebaseline`: asks a graph's worker to accept the present as normal."""

from typing import Annotated

from typer import Option

from okgd.pipeline.cli.options import DEFAULT_TIMEOUT, Config, GraphArgument, Timeout


def rebaseline(
    graph: GraphArgument,
    config: Config,
    forget: Annotated[
        bool, Option("--forget", help="Also drop all that the graph has learned, to retire it or warm it up anew.")
    ] = False,
    timeout: Timeout = DEFAULT_TIMEOUT,
) -> None:
    """Accept a graph's present as normal, and close its open incident.

    The request goes through Kafka, and takes effect after the observations that have reached the graph's partition.
    For a graph that is stopped by a bad snapshot, it discards that snapshot. With --forget, the graph may be one
    that has left the settings.
    """
    from okgd.pipeline.cli.request_runner import RequestRunner
    from okgd.pipeline.events import Rebaseline

    RequestRunner(config, graph, timeout, may_have_left=forget).run(Rebaseline(graph=graph), forget=forget)
