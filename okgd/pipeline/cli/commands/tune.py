"""`okgd tune`: shows what each sensitivity would have told on a recording."""

from typing import Annotated, Any

from typer import Option

from okgd.pipeline.cli.options import (
    Data,
    Edges,
    Graph,
    OptionalConfig,
    Prometheus,
    Queries,
    Since,
    Step,
    Until,
    Warmup,
    with_read_flags,
)
from okgd.pipeline.errors import InputError


@with_read_flags
def tune(
    data: Data = None,
    *,
    read_flags: dict[str, Any],
    incidents_every: Annotated[
        str | None, Option(metavar="DURATION", help="Print the settings for at most one incident in this long, as 1w.")
    ] = None,
    prometheus: Prometheus = None,
    queries: Queries = None,
    since: Since = None,
    until: Until = None,
    edges: Edges = None,
    warmup: Warmup = None,
    step: Step = None,
    config: OptionalConfig = None,
    graph: Graph = None,
    json: Annotated[bool, Option("--json", help="Print the results as one JSON object, and nothing else.")] = False,
) -> None:
    """Show what each sensitivity would have told on a recording, and print the settings for a wanted rate.

    It reads the same input as `okgd replay`, and replays it at about eight values of `false_alarm_every`.
    """
    from okgd.pipeline.cli.replay_input import InputFlags, open_input
    from okgd.pipeline.cli.terminal import set_up_logging
    from okgd.pipeline.cli.tune_runner import run_tune
    from okgd.pipeline.settings.durations import parse_duration

    set_up_logging()
    try:
        if incidents_every is not None and not parse_duration(incidents_every):
            raise ValueError("it must be above 0")
    except ValueError as error:
        raise InputError(f"--incidents-every: {error}") from None
    asked = InputFlags(data, read_flags, prometheus, queries, since, until, config, graph)
    with open_input(asked, {"edges": edges, "warmup": warmup, "step": step}, {}) as opened:
        run_tune(opened, incidents_every, as_json=json)
