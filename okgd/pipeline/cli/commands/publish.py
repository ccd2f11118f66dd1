"""`okgd publish`: sends a recording or Prometheus's metrics to the observations topic."""

import math
from typing import Annotated, Any

from typer import Option

from okgd.pipeline.cli.options import Config, Data, Graph, Prometheus, Queries, Since, Until, with_read_flags
from okgd.pipeline.errors import InputError
from okgd.pipeline.wording import counted, quoted


@with_read_flags
def publish(
    data: Data = None,
    *,
    config: Config,
    read_flags: dict[str, Any],
    prometheus: Prometheus = None,
    queries: Queries = None,
    since: Since = None,
    until: Until = None,
    follow: Annotated[bool, Option("--follow", help="After the history, go on sending each new step.")] = False,
    resend: Annotated[bool, Option("--resend", help="Start at --since, even if later steps have been sent.")] = False,
    force: Annotated[bool, Option("--force", help="Send readings that are too old for the graph to use.")] = False,
    graph: Graph = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="Send at this multiple of real time. Else as fast as possible.")
    ] = None,
) -> None:
    """Send a recording or Prometheus's metrics to the observations topic, with their own times.

    History warms a graph up and raises no alert, but must come before the graph's live readings.
    With --prometheus, the same command goes on where it had got to, with no gap and no duplicate.
    """
    from okgd.pipeline.cli.graph_setup import choose_graph
    from okgd.pipeline.cli.history_check import check_not_late
    from okgd.pipeline.cli.input_files import check_source, open_recording
    from okgd.pipeline.cli.terminal import progress_bar, set_up_logging
    from okgd.pipeline.kafka import publishing
    from okgd.pipeline.settings import load_settings

    if speed is not None and not 0 < speed <= math.inf:
        raise InputError("--speed must be above 0; leave it out to send as fast as possible")
    flags = {"--query": queries, "--since": since, "--until": until, "--follow": follow, "--resend": resend}
    check_source(data, prometheus, flags, [*read_flags, *["speed"] * (speed is not None)])
    if follow and until:
        raise InputError("--follow has no end; leave out either it or --until")
    set_up_logging(timestamps=follow)
    settings = load_settings(config)
    if data is None:
        from okgd.pipeline.cli.prometheus_input import PrometheusInput
        from okgd.pipeline.cli.prometheus_publisher import publish_metrics

        asked = PrometheusInput(prometheus or "", queries or (), since, until)
        return publish_metrics(asked, settings, graph, live=follow, resend=resend, force=force)
    with open_recording(data, read_flags | {"graph": graph}, settings.feed) as recording:
        name, graph_settings = choose_graph(settings, graph, recording.name)
        recording.use_step(graph_settings.step_ns)
        sender = publishing.open_sender(settings)
        if not force:
            check_not_late(settings, name, recording.start, recording.end)
        with progress_bar("Publishing", recording.end - recording.start) as update:
            for instant, _ in publishing.publish(sender, name, recording.observations(), speed):
                update(instant - recording.start)
    print(f"Sent {counted(sender.sent, 'observation')} of {quoted(name)} to {settings.topics.observations}.")
