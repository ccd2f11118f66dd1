"""Formats alarm events as text for people."""

from datetime import datetime

from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.wording import counted, listed, printable

_MAX_NODES = 5

_MEANINGS = {
    "resolved": "back to normal",
    "rebaselined": "the new state is now normal",
    "silent": "missing from {onset} on",
    "recovered": "sending again",
}


def format_time(time: datetime) -> str:
    """A UTC time, with a fraction of a second only if it has one."""
    return time.strftime("%Y-%m-%d %H:%M:%S.%f").rstrip("0").rstrip(".") + "Z"


def format_event(event: AlarmEvent) -> str:
    """Return a line for the event and, unless it closes an incident, lines for the incident and its first nodes."""
    opening = f"score {event.score:.3g}, threshold {event.threshold:.3g}, began {{onset}}"
    meaning = _MEANINGS.get(event.kind, opening).format(onset=format_time(event.onset))
    is_closing = event.kind in ("resolved", "rebaselined")
    if is_closing and event.nodes:
        meaning += f" at {listed(node.node for node in event.nodes)}"
    marks = [event.severity] * (not is_closing and event.kind != "recovered")
    words = ", ".join([*marks, *["muted"] * event.muted, *["backfill"] * event.backfill])
    head = f"{format_time(event.time)}  {event.kind.upper():11}  {event.graph}, step {event.step}"
    lines = [f"{head}{words and f' ({words})'}: {meaning}"]
    if not is_closing:
        lines += (f"    {line}" for line in node_lines(event))
        if event.incident:
            lines.append(f"    incident {event.incident}" + (f", like {event.like}" if event.like else ""))
    return "\n".join(map(printable, lines))


def node_lines(event: AlarmEvent) -> list[str]:
    """Return a line for each of an event's first nodes. The caller must make them printable."""
    shown, lines = event.nodes[:_MAX_NODES], []
    width = min(max((len(node.node) for node in shown), default=0), 30)
    for node in shown:
        share = f"{node.share:4.0%}  " if event.incident else ""
        lines.append(f"{node.node:{width}}  {share}{node.reason}".rstrip())
    if len(event.nodes) > len(shown):
        lines.append(f"and {counted(len(event.nodes) - len(shown), 'more node')}")
    return lines
