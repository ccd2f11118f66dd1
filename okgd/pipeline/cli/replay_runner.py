"""Runs a recording through a monitor for `okgd replay`, prints the results and writes the output files."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from okgd.pipeline.cli.event_text import format_time
from okgd.pipeline.cli.replay_input import ReplayInput
from okgd.pipeline.cli.terminal import print_event, progress_bar
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.files import Recording
from okgd.pipeline.monitor import Monitor, Output, Status
from okgd.pipeline.monitor.compiling import compile_detector
from okgd.pipeline.report import Report, ScoresFile
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.wording import counted, printable

_log = logging.getLogger(__name__)


def run_replay(opened: ReplayInput, *, scores: Path | None, report: Path | None, as_json: bool) -> None:
    """Print the alarm events of a recording, and write the files that were asked for."""
    monitor = Monitor(opened.graph, opened.settings, opened.edges, keep_scores=bool(scores or report))
    with ExitStack() as stack:
        html_report = None
        if report:
            html_report = Report(report, "standard input" if opened.title == "-" else printable(opened.title))
        scores_file = stack.enter_context(ScoresFile(scores, opened.recording.nodes)) if scores else None
        if not as_json:
            print(introduction(opened), flush=True)
        for output in with_warnings(replay_outputs(opened.recording, monitor, "Replaying"), monitor):
            for event in output.events:
                print_event(event, as_json)
            for collector in filter(None, [scores_file, html_report]):
                collector.add(output)
        if html_report:
            html_report.write(monitor.edges, monitor.open_chart())
    if not as_json:
        print(_summary(monitor.status()), *(f"Wrote {path}" for path in (scores, report) if path), sep="\n")


def replay_outputs(recording: Recording, monitor: Monitor, description: str) -> Iterator[Output]:
    """Run a whole recording through a monitor, behind a progress bar."""
    compile_detector(monitor.settings.profile)
    with progress_bar(description, recording.rows) as update:
        for observations in recording:
            yield monitor.observe(observations)
            update(int(observations.records[-1]))
        yield monitor.finish()


def with_warnings(outputs: Iterator[Output], monitor: Monitor) -> Iterator[Output]:
    """Pass on a replay's outputs and log their notes. At the end, warn of rejected rows and of unfit settings."""
    rejected: Counter[str] = Counter()
    details: dict[str, str] = {}
    for output in outputs:
        yield output
        for note in output.notes:
            _log.warning("%s", note)
        for rejection in output.rejections:
            rejected[rejection.reason] += 1
            details.setdefault(rejection.reason, rejection.detail)
    for reason, count in rejected.items():
        _log.warning("left out %s as %s; the first: %s", counted(count, "row"), reason, details[reason])
    _warn_about_settings(monitor.status(), monitor.settings)


def introduction(opened: ReplayInput) -> str:
    """Say what was read."""
    recording, graph_settings, edges = opened.recording, opened.settings, opened.edges
    kinds = Counter(channel.kind for channel in recording.channels)
    graph = "a graph to be learned" if edges is None else counted(len(edges), "edge")
    channels = ", ".join(counted(count, kind) for kind, count in kinds.items())
    start, end = (format_time(utc_datetime(time)) for time in (recording.start, recording.end))
    lines = [
        f"{counted(len(recording.nodes), 'node')} ({channels}), {graph}",
        f"From {start} to {end} in steps of "
        f"{graph_settings.step}, with a warm-up of {counted(graph_settings.steps(graph_settings.warmup), 'step')}",
    ]
    return "\n".join(lines) + "\n"


def _warn_about_settings(status: Status, graph_settings: GraphSettings) -> None:
    """Warn if the step was too long for the readings, or the warm-up too long for the recording."""
    if status.duplicates:
        _log.warning(
            "%s fell in a step that already had one for that channel, and each step took the %s; if that is not "
            "meant, give --step, or --node-column for a long file, or --timezone for local times",
            counted(status.duplicates, "reading"),
            graph_settings.combine,
        )
    if math.isnan(status.score):
        shorter = f"give a shorter one, such as --warmup {status.steps // 3}, or a longer recording"
        _log.warning(
            "nothing was scored: the recording has %s, and ended before detection began after a warm-up of %s; %s",
            counted(status.steps, "step"),
            f"{graph_settings.steps(graph_settings.warmup):,}",
            shorter if status.steps >= 60 else "give a longer recording",
        )


def _summary(status: Status) -> str:
    if math.isnan(status.score):
        return f"Nothing was scored in {counted(status.steps, 'step')}"
    raised = status.events.get("raised", 0)
    found = f"{counted(raised, 'incident') if raised else 'No incident'} in {counted(status.steps, 'step')}"
    missing = f"; {counted(status.missing, 'reading')} missing" if status.missing else ""
    return (
        ("\n" if any(status.events.values()) else "")
        + found
        + (", still open at the end" * bool(status.incident))
        + missing
    )
