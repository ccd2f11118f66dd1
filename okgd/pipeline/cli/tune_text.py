"""Writes the results of `okgd tune`, for people or as JSON."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from okgd.pipeline.cli.event_text import format_time
from okgd.pipeline.drawing.formatting import lasting, short
from okgd.pipeline.incident import SEVERITIES
from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND, parse_duration
from okgd.pipeline.tuning.advice import Advice, advise, as_toml, graph_table
from okgd.pipeline.tuning.trials import Trial, changes
from okgd.pipeline.wording import counted, printable

_MAX_CHANGES = 15
_WORST_FIRST = SEVERITIES[::-1]


def as_json(graph: str, settings: GraphSettings, trials: Sequence[Trial], wanted: str | None) -> bytes:
    """One object, which docs/tuning.md describes."""
    result: dict[str, Any] = {
        "graph": graph,
        "watched_seconds": trials[0].watched,
        "sensitivities": [_figures(trial) for trial in trials],
        "changes": [
            {
                "onset": told.onset,
                "severity": told.severity,
                "nodes": told.nodes,
                "told_at": [trial.false_alarm_every for trial, tells in zip(trials, by_trial, strict=True) if tells],
            }
            for told, by_trial in changes(trials)
        ],
        **dict.fromkeys(("incidents_every", "verdict", "chosen", "settings", "toml")),
    }
    if wanted:
        verdict, trial = advise(trials, wanted, settings)
        table = graph_table(settings, trial)
        result |= {"incidents_every": wanted, "verdict": verdict, "chosen": _figures(trial)}
        result |= {"settings": table, "toml": as_toml(graph, table) + "\n"}
    return msgspec.json.encode(result)


def _figures(trial: Trial) -> dict[str, Any]:
    return {
        "false_alarm_every": trial.false_alarm_every,
        "incidents": len(trial.incidents),
        **{severity: trial.of_severity(severity) for severity in _WORST_FIRST},
        "every_seconds": trial.every,
        "open_share": trial.open_share,
        "leading_nodes": dict(trial.leading_nodes()),
    }


def as_text(graph: str, settings: GraphSettings, trials: Sequence[Trial], wanted: str | None) -> str:
    """The table of sensitivities, the incidents on which they differ, and last the settings."""
    present = next(trial for trial in trials if trial.false_alarm_every == settings.false_alarm_every)
    parts: list[Iterable[str]] = [_table(trials, present), _differences(trials)]
    if wanted:
        advice = advise(trials, wanted, settings)
        parts += [_verdict(advice, wanted, present), [as_toml(graph, graph_table(settings, advice.trial))]]
    else:
        parts += [_leading(present), ["For the settings that give a rate, name it, as in: --incidents-every 1w"]]
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in parts)))


def _table(trials: Sequence[Trial], present: Trial) -> Iterator[str]:
    yield f"Incidents in the {lasting(present.watched)} after the warm-up, from the most sensitive to the least:\n"
    rows = [["", "false_alarm_every", "incidents", *_WORST_FIRST, "one every", "time open", ""]]
    for place, trial in enumerate(trials):
        span = trial.false_alarm_every
        counts = len(trial.incidents), *map(trial.of_severity, _WORST_FIRST)
        rows.append(
            [
                _letter(place),
                f"{span:,}" if isinstance(span, int) else span,
                *(f"{count:,}" for count in counts),
                lasting(trial.every) if trial.every else "-",
                f"{trial.open_share:.0%}",
                "(now)" if trial is present else "",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _differences(trials: Sequence[Trial]) -> Iterator[str]:
    every = changes(trials)
    differing = [change for change in every if not all(change.by_trial)]
    if not differing:
        yield "Every sensitivity tells the same changes." if every else "No sensitivity tells of any change."
        return
    yield f"Changes that every sensitivity tells: {len(every) - len(differing):,}. Those that only some tell:\n"
    for told, by_trial in sorted(sorted(differing, key=lambda change: -sum(change.by_trial))[:_MAX_CHANGES]):
        letters = "".join(_letter(place) if tells else "." for place, tells in enumerate(by_trial))
        nodes = ", ".join(short(node, 31) for node in told.nodes[:2]) + (", ..." if told.nodes[2:] else "")
        yield printable(f"{letters}  {format_time(told.onset)}  {told.severity:8}  {nodes}")
    if differing[_MAX_CHANGES:]:
        yield f"and {len(differing) - _MAX_CHANGES:,} more, which --json lists"


def _verdict(advice: Advice, wanted: str, present: Trial) -> Iterator[str]:
    trial, count = advice.trial, len(advice.trial.incidents)
    found = f"{counted(count, 'incident') if count else 'no incident'} in {lasting(trial.watched)}"
    if advice.verdict == "reached":
        yield f"For at most one incident every {wanted}, use the settings below. They give {found}."
        if advice.worst_every < parse_duration(wanted) / SECOND:
            yield f"So small a count is rough: the true rate may be up to one every {lasting(advice.worst_every)}."
    else:
        if advice.verdict == "too_short":
            yield f"The recording is too short to show a rate of one every {wanted}; give one several times as long."
        else:
            yield f"No sensitivity reaches one incident every {wanted} on this recording."
        if count:
            yield from _leading(trial)
            yield "If theirs are not worth telling, give them a rule with `min_change`, `min_duration`, `direction` or"
            yield "`ignore`, and tune again with --config. Or page only for critical incidents."
        yield f"The settings below come nearest, with {found}."
    if lost := [told for told in present.incidents if not trial.tells(told)]:
        critical = sum(told.severity == "critical" for told in lost)
        yield f"They miss {counted(len(lost), 'change')} that the present setting tells, {critical:,} of them critical."


def _leading(trial: Trial) -> Iterator[str]:
    if leading := trial.leading_nodes():
        nodes = ", ".join(f"{short(node, 61)} ({count:,})" for node, count in leading)
        yield printable(f"The nodes that lead the most incidents: {nodes}")


def _letter(place: int) -> str:
    return chr(ord("A") + place)
