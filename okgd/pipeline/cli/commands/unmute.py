"""`okgd unmute`: asks a graph's worker to end mutes."""

from typing import Annotated

from typer import Option

from okgd.pipeline.cli.options import DEFAULT_TIMEOUT, Config, From, GraphArgument, Timeout


def unmute(
    graph: GraphArgument,
    config: Config,
    nodes: Annotated[
        list[str] | None,
        Option("--node", metavar="PATTERN", help="Only the mute of this pattern, as it was given. May be repeated."),
    ] = None,
    since: From = None,
    timeout: Timeout = DEFAULT_TIMEOUT,
) -> None:
    """End a graph's mutes, and cancel those that have yet to begin."""
    from okgd.pipeline.cli.request_runner import RequestRunner, moment, patterns
    from okgd.pipeline.events import UnmuteRequest

    at, chosen = moment(since, "--from"), patterns(nodes)
    RequestRunner(config, graph, timeout).run(UnmuteRequest(graph=graph, at=at, nodes=chosen))
