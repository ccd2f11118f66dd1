"""`okgd replay`: finds the changes in a recording, without Kafka."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from okgd.pipeline.cli.options import (
    Data,
    Edges,
    Graph,
    Json,
    OptionalConfig,
    Prometheus,
    Queries,
    Since,
    Step,
    Until,
    Warmup,
    with_read_flags,
)


@with_read_flags
def replay(
    data: Data = None,
    *,
    read_flags: dict[str, Any],
    prometheus: Prometheus = None,
    queries: Queries = None,
    since: Since = None,
    until: Until = None,
    edges: Edges = None,
    warmup: Warmup = None,
    false_alarm_every: Annotated[
        str | None, Option(metavar="SPAN", help="The mean span between false incidents: steps, or such as 30d.")
    ] = None,
    profile: Annotated[
        str | None, Option(metavar="NAME", help="default, or paper for the algorithm as published.")
    ] = None,
    step: Step = None,
    config: OptionalConfig = None,
    graph: Graph = None,
    scores: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write each step's score, threshold and node scores.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Write a report, as one HTML file.")] = None,
    json: Json = False,
) -> None:
    """Find the changes in a recording or in Prometheus's metrics, without Kafka.

    It prints the alarm events that a worker would emit for the same observations. The form of the file is worked out
    from its contents, so the flags from --time-column on are needed only when a message asks for one.
    """
    from okgd.pipeline.cli.replay_input import InputFlags, open_input
    from okgd.pipeline.cli.replay_runner import run_replay
    from okgd.pipeline.cli.terminal import set_up_logging

    set_up_logging()
    flags = {"edges": edges, "warmup": warmup, "false_alarm_every": false_alarm_every, "profile": profile, "step": step}
    asked = InputFlags(data, read_flags, prometheus, queries, since, until, config, graph)
    with open_input(asked, flags, {"--scores": scores, "--report": report}) as opened:
        run_replay(opened, scores=scores, report=report, as_json=json)
