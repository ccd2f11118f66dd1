"""Chooses the sensitivity for a wanted rate of incidents, and writes the settings that give it."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import tomli_w
from scipy.special import gammaincinv

from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.durations import SECOND, parse_duration
from okgd.pipeline.tuning.trials import Trial

_CONFIDENCE = 0.95


class Advice(NamedTuple):
    """The trial whose settings to use. Where the rate is not reached, it is the one that comes nearest."""

    verdict: Literal["reached", "too_short", "not_reached"]
    trial: Trial

    @property
    def worst_every(self) -> float:
        """The shortest mean span between incidents that the count allows, if they come as a Poisson process."""
        return self.trial.watched / float(gammaincinv(len(self.trial.incidents) + 1, _CONFIDENCE))


def advise(trials: Sequence[Trial], wanted: str, settings: GraphSettings) -> Advice:
    """Choose among trials, given from the most sensitive to the least.

    No setting is chosen whose false incidents alone would pass the rate, however quiet the recording was. A recording
    that is shorter than the wanted span is no reason to become more sensitive than at present, and neither is a tie.
    """
    seconds = parse_duration(wanted) / SECOND
    is_short, present = trials[0].watched < seconds, settings.steps(settings.false_alarm_every)
    least = max(settings.steps(wanted), present if is_short else 0)
    allowed = [trial for trial in trials if trial.steps >= least]
    chosen = None
    # A very sensitive trial can have few incidents because they run into each other. So stop at the first that fails.
    for trial in reversed(allowed):
        if len(trial.incidents) * seconds <= trial.watched:
            chosen = trial
        elif chosen:
            break
    nearest = chosen or min(allowed, key=lambda trial: (len(trial.incidents), trial.steps < present))
    return Advice("too_short" if is_short else "reached" if chosen else "not_reached", nearest)


def graph_table(settings: GraphSettings, trial: Trial) -> dict[str, Any]:
    """A graph's whole table for a trial: all that the settings file, the flags and the recording have set."""
    table = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    edges = {"edges": str(settings.edges.absolute())} if settings.edges else {}
    return table | edges | {"warmup": settings.warmup, "false_alarm_every": trial.false_alarm_every}


def as_toml(graph: str, table: dict[str, Any]) -> str:
    r"""Write a graph's table, with nothing in it that could control a terminal.

    >>> print(as_toml("a\x9b", {"step": "1m"}))
    [graphs."a\U0000009b"]
    step = "1m"
    """
    text = tomli_w.dumps({"graphs": {graph: table}}).rstrip()
    return "".join(letter if letter.isprintable() or letter == "\n" else f"\\U{ord(letter):08x}" for letter in text)
