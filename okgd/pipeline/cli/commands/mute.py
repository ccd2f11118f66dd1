"""`okgd mute`: asks a graph's worker to raise no alert for a while."""

from typing import Annotated

from typer import Option

from okgd.pipeline.cli.options import DEFAULT_TIMEOUT, Config, From, GraphArgument, Timeout
from okgd.pipeline.errors import InputError
from okgd.pipeline.limits import LATEST


def mute(
    graph: GraphArgument,
    config: Config,
    duration: Annotated[str, Option("--for", metavar="DURATION", help="How long, such as 30m or 2h.")],
    nodes: Annotated[
        list[str] | None,
        Option("--node", metavar="PATTERN", help="Only this node or node[field]; * is any text. May be repeated."),
    ] = None,
    since: From = None,
    timeout: Timeout = DEFAULT_TIMEOUT,
) -> None:
    """Raise no alert for a graph, or for some of its nodes, as during maintenance.

    Events are still written, marked as muted. What happens in a mute is not learned as normal, and a change that
    outlasts it is told when it ends.
    """
    from okgd.pipeline.cli.request_runner import RequestRunner, moment, patterns, seconds
    from okgd.pipeline.events import MuteRequest

    start = moment(since, "--from")
    if not start < (end := start + seconds(duration, "--for")) < LATEST:
        raise InputError("--for must be above 0, and end before the year 2120")
    chosen = patterns(nodes)
    runner = RequestRunner(config, graph, timeout)
    request = MuteRequest(graph=graph, start=start, end=end, nodes=chosen, at_once=since in (None, "now"))
    runner.run(request, take_back="okgd unmute")
