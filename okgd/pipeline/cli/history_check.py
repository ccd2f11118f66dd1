"""Refuses to publish history to a graph that has gone past it, where every record would be a dead letter."""

import logging
import shlex

from okgd.pipeline.cli.event_text import format_time
from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.kafka.clients import MissingTopic
from okgd.pipeline.kafka.state_lookup import read_stored_graphs
from okgd.pipeline.settings import Settings
from okgd.pipeline.settings.durations import SECOND
from okgd.pipeline.wording import printable, quoted

_log = logging.getLogger(__name__)
_TOLERATED_OVERLAP = 15 * 60 * SECOND


def check_not_late(settings: Settings, graph: str, start: int, end: int | None) -> None:
    """Check readings from `start` to `end`, in epoch nanoseconds. A short overlap is only logged."""
    try:
        report = read_stored_graphs(settings, graph).report(graph)
    except MissingTopic:
        return
    except OkgdError as error:
        return _log.warning("cannot tell whether %s has later readings already: %s", quoted(graph), error)
    if report is None or report.open_from is None:
        return
    reached = round(report.open_from * 1e6) * 1000
    if (overlap := reached - round(report.view.step_length * SECOND / 2) - start) <= 0:
        return
    finding = f"graph {quoted(graph)} has reached {format_time(utc_datetime(reached))}"
    if overlap <= _TOLERATED_OVERLAP and (end is None or 2 * overlap <= end - start):
        return _log.warning("%s, so the readings before that will be dead letters", finding)
    raise InputError(
        f"{finding}, and these readings begin at {format_time(utc_datetime(start))}, so they would be rejected as "
        "late. To have it learn from them: stop its live feed, run "
        f"`okgd rebaseline {printable(shlex.quote(graph))} --forget`, publish, and start the feed again. "
        "Or publish under another --graph, or send only later readings; --force sends these all the same"
    )
