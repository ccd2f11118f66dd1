"""`okgd accept`: asks a graph's worker to take an incident's pattern as normal."""

import shlex
from typing import Annotated

from typer import Argument, Option

from okgd.pipeline.cli.options import DEFAULT_TIMEOUT, Config, GraphArgument, Timeout
from okgd.pipeline.errors import InputError
from okgd.pipeline.limits import NAME_LENGTH


def accept(
    graph: GraphArgument,
    config: Config,
    incident: Annotated[
        str | None, Argument(metavar="[INCIDENT]", help="The incident's id. Else the open one, or the latest.")
    ] = None,
    undo: Annotated[
        bool, Option("--undo", help="Let the pattern alarm again. Without an id, the one accepted last.")
    ] = False,
    timeout: Timeout = DEFAULT_TIMEOUT,
) -> None:
    """Take what an incident showed as normal from now on, and close it if it is open.

    The same pattern no longer alarms. A larger or a different one still does. `okgd status` lists what is accepted.
    """
    from okgd.pipeline.cli.request_runner import RequestRunner
    from okgd.pipeline.events import AcceptRequest

    if incident is not None and not (0 < len(incident) <= NAME_LENGTH and incident.isprintable()):
        raise InputError("INCIDENT must be an incident's id, as `okgd status` and `okgd alarms` show it")
    runner = RequestRunner(config, graph, timeout)
    if not (incident or undo):  # so that a worker which is behind does not accept one that nobody has seen
        incident = runner.open_incident()
    take_back = "" if undo else shlex.join(["okgd", "accept", graph, *filter(None, [incident]), "--undo"])
    runner.run(AcceptRequest(graph=graph, incident=incident, undo=undo), take_back=take_back)
