"""Runs `okgd publish --prometheus`: history first, and with `--follow` each new step, resuming where it had got to."""

import logging
from collections.abc import Iterable
from contextlib import closing

from okgd.pipeline.cli.event_text import format_time
from okgd.pipeline.cli.graph_setup import choose_graph
from okgd.pipeline.cli.history_check import check_not_late
from okgd.pipeline.cli.prometheus_input import PrometheusInput, warn_about_step
from okgd.pipeline.cli.terminal import progress_bar
from okgd.pipeline.errors import InputError
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.feeds.prometheus_format import Samples
from okgd.pipeline.kafka.resumable_sender import ResumableSender
from okgd.pipeline.kafka.series_publishing import send_series
from okgd.pipeline.prometheus.api_client import ApiClient
from okgd.pipeline.prometheus.following import follow
from okgd.pipeline.prometheus.range_reader import Piece, RangeReader
from okgd.pipeline.prometheus.sampling import find_sampling
from okgd.pipeline.settings import GraphSettings, Settings
from okgd.pipeline.settings.durations import parse_duration
from okgd.pipeline.stopping import stop_on_signal
from okgd.pipeline.wording import counted, listed, quoted

_log = logging.getLogger(__name__)


def publish_metrics(
    asked: PrometheusInput, settings: Settings, graph: str | None, *, live: bool, resend: bool, force: bool
) -> None:
    """Send the queries' results to the observations topic, at the step of their graph."""
    queries, step, delay = asked.queries, _step(settings, graph), parse_duration(settings.prometheus.delay)
    with closing(ApiClient(asked.url, settings.prometheus)) as client:
        start, end = asked.span(client.now())
        warn_about_step(step, find_sampling(client, queries, max(start, end - 200 * step), end).interval)
        reader = RangeReader(client, queries, step, settings.feed, graph)
        sender = ResumableSender(settings, repr((client.url, settings.prometheus.tenant, graph, sorted(queries))))
        if resumes := sender.position is not None and not resend:
            start = (sender.position or 0) + 1
            _log.info("going on after %s; --resend starts again", format_time(utc_datetime(start - 1)))
        stop, graphs = stop_on_signal(), set[str]()
        end = min(end, client.now() - delay)
        pieces: Iterable[Piece] = follow(client, reader, start, delay, stop) if live else reader.read(start, end)
        with progress_bar("Publishing", max(end - start, 1)) as update:
            for piece in pieces:
                series = [(_graph_of(samples, settings), samples) for samples in piece.series]
                for name in () if force or resumes else {name for name, _ in series} - graphs:
                    first = min(int(samples.times.min(initial=piece.end)) for of, samples in series if of == name)
                    check_not_late(settings, name, first, None if live else end)
                if series or resumes or graphs:  # a query that has found nothing yet leaves no position behind
                    send_series(sender, series, piece.end)
                elif live and piece.end > end - step:
                    client.warn(asked.no_data(client))
                graphs.update(name for name, _ in series)
                update(piece.end - start)
                if stop.is_set():
                    break
        if not (graphs or resumes or stop.is_set()):
            raise InputError(asked.no_data(client))
    of_graphs = f" of {listed(sorted(graphs))}" if graphs else ""
    print(f"Sent {counted(sender.sent, 'observation')}{of_graphs} to {settings.topics.observations}.")


def _step(settings: Settings, graph: str | None) -> int:
    """Return the graph's step. Where labels name the graphs, all must have the same."""
    if graph is not None:
        return choose_graph(settings, graph, None)[1].step_ns
    tables = [table for table in (*settings.graphs.values(), settings.defaults) if table] or [GraphSettings()]
    if len({table.step_ns for table in tables}) > 1:
        raise InputError("the graphs in the settings have different steps; choose one with --graph")
    return tables[0].step_ns


def _graph_of(samples: Samples, settings: Settings) -> str:
    only = next(iter(settings.graphs)) if len(settings.graphs) == 1 else None
    if graph := samples.key.graph or settings.feed.graph or only:
        return graph
    raise InputError(f"{quoted(samples.key.field)} has no label {quoted(settings.feed.graph_tag)}; give --graph")
