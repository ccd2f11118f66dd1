"""Carries out an operator's requests to mute, unmute, accept and undo, and words the answers."""

from okgd.detector.policy import ChannelChange
from okgd.pipeline.events import utc_datetime
from okgd.pipeline.monitor.mutes import Refused
from okgd.pipeline.monitor.output import Output
from okgd.pipeline.monitor.scorer import Scorer
from okgd.pipeline.monitor.views import CHARTS_KEPT, AcceptedPattern, Mute
from okgd.pipeline.settings.durations import SECOND
from okgd.pipeline.wording import counted, listed, quoted

_MOST_ACCEPTED, _MOST_LISTED = 100, 10


def mute(scorer: Scorer, asked: Mute) -> Output:
    """Add a mute. A pattern that matches none of the graph's channels is refused, once the graph has any."""
    _need_default_profile(scorer, "mute")
    if unknown := [pattern for pattern in asked.nodes if scorer.detector.nodes and not scorer.knows(pattern)]:
        nodes = listed(scorer.detector.nodes, 5)
        raise Refused(f"no node or node[field] matches {listed(unknown)}; correct it. The graph's nodes are {nodes}")
    scorer.mutes.add(asked)
    scorer.follow_mutes()
    what = listed(asked.nodes) if asked.nodes else "the whole graph"
    return Output(notes=[f"Muted {what} from {_time(asked.start)} until {_time(asked.end)}."])


def unmute(scorer: Scorer, nodes: tuple[str, ...], at: float) -> Output:
    """End mutes. With patterns, it is refused unless some mute has one of them, spelt the same."""
    present = [pattern for each in scorer.mutes.all if each.end > at for pattern in each.nodes]
    if not (count := scorer.mutes.end(nodes, at)) and nodes:
        remedy = f"give one of {listed(present)}, or" if present else "to end a mute of the whole graph,"
        raise Refused(f"no mute has the pattern {listed(nodes)}; {remedy} leave out --node")
    scorer.follow_mutes()
    return Output(notes=[f"Ended {counted(count, 'mute')}." if count else "The graph has no mute."])


def accept(scorer: Scorer, incident: str | None) -> Output:
    """Accept an incident: the one named, else the open one, else the latest."""
    _need_default_profile(scorer, "accept")
    controls, output = scorer.controls, Output()
    known = {scorer.event_builder.incident_id(opened): opened for opened in (*controls.accepted, *controls.remembered)}
    if not controls.remembered and not incident:
        raise Refused("the graph has had no incident to accept; to learn its present anew, use `okgd rebaseline`")
    if (opened := known.get(incident) if incident else controls.remembered[-1]) is None:
        raise Refused(
            f"the graph knows no incident {quoted(incident or '')}; it keeps its latest {CHARTS_KEPT} at most. "
            "Check the id and the graph, or leave the id out for the latest"
        )
    if opened not in controls.accepted and len(controls.accepted) >= _MOST_ACCEPTED:
        raise Refused(f"the graph has {_MOST_ACCEPTED} accepted patterns; undo some, and set rules in their place")
    scorer.tell(controls.accept(opened), output)
    pattern = _pattern(scorer, opened, controls.accepted[opened])
    output.notes.append(f"Accepted incident {pattern.incident} as normal: {'; '.join(pattern.changes)}.")
    return output


def undo_accept(scorer: Scorer, incident: str | None) -> Output:
    """Undo the acceptance of an incident: the one named, else the one that was accepted last."""
    known = {scorer.event_builder.incident_id(opened): opened for opened in scorer.controls.accepted}
    if (incident := incident or next(reversed(known), "")) not in known:
        others = f"those are {listed(known)}" if known else "the graph has none, so there is nothing to undo"
        raise Refused(f"{quoted(incident) if incident else 'this'} is not an accepted incident; {others}")
    scorer.controls.undo_accept(known[incident])
    return Output(
        notes=[f"The pattern of incident {incident} alarms again. A level that has been learned since stays."]
    )


def accepted_patterns(scorer: Scorer) -> list[AcceptedPattern]:
    """The accepted incidents, in the order of their acceptance."""
    return [_pattern(scorer, opened, changes) for opened, changes in scorer.controls.accepted.items()]


def _pattern(scorer: Scorer, opened: int, changes: list[ChannelChange]) -> AcceptedPattern:
    changes = [change for change in changes if not change.is_faint] or changes
    lines = [_words(change) for change in changes[:_MOST_LISTED]]
    if len(changes) > _MOST_LISTED:
        lines.append(f"and {len(changes) - _MOST_LISTED:,} more")
    incident, onset = scorer.event_builder.incident(opened)
    return AcceptedPattern(incident, onset / SECOND, tuple(lines))


def _words(change: ChannelChange) -> str:
    label = f"{change.node}[{change.field}]" if change.field else change.node
    if change.is_faint:
        return f"{label} slightly off"
    moves = {1: "up", -1: "down", 0: "up and down"}[change.side] + f" by as much as {change.size:.3g}"
    what = "stuck" if change.is_stuck else moves if change.code is None else "with this text"
    return f"{label} {what}" + ("" if change.steps is None else f" for about {counted(change.steps + 1, 'step')}")


def _need_default_profile(scorer: Scorer, action: str) -> None:
    if scorer.detector.settings.profile == "paper":
        raise Refused(f'the paper profile cannot {action}; set profile = "default" for the graph')


def _time(seconds: float) -> str:
    return utc_datetime(round(seconds) * SECOND).isoformat().replace("+00:00", "Z")
