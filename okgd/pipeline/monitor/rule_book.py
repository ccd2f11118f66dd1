"""Finds what a graph's rules say about a source, and which rules have matched nothing."""

from collections.abc import Iterable, Sequence
from typing import Any

from okgd.detector.policy import NO_RULE, ChannelRule
from okgd.pipeline.feeds import series
from okgd.pipeline.feeds.observations import Source
from okgd.pipeline.settings import GraphSettings

_DIRECTIONS = {"up": 1, "down": -1}


class RuleBook:
    """`matched` holds the patterns that have matched some source, which may be gone or ignored."""

    def __init__(self, settings: GraphSettings, matched: Iterable[str] = ()) -> None:
        self._settings, self._rules = settings, [(rule.match, rule.said) for rule in settings.rules]
        self.matched = set(matched) & {pattern for pattern, _ in self._rules}

    def __bool__(self) -> bool:
        return bool(self._rules)

    @property
    def unmatched(self) -> list[str]:
        """The patterns that have matched no source, in the rules' order."""
        return list(dict.fromkeys(pattern for pattern, _ in self._rules if pattern not in self.matched))

    def said(self, sources: Sequence[Source]) -> dict[str, Any]:
        """Merge the rules that match any of one channel's sources. `interchangeable` becomes its group, or None."""
        merged: dict[str, Any] = {}
        for pattern, said in self._rules:
            if any(series.matches(source, [pattern]) for source in sources):
                self.matched.add(pattern)
                merged |= said
                if "interchangeable" in said:
                    merged["interchangeable"] = pattern if said["interchangeable"] else None
        return merged

    def may_be_absent(self, node: str) -> bool:
        """Whether a node of the given graph is ignored or interchangeable as a whole, and so is not waited for."""
        said = self.said([Source(node)])
        return bool(said.get("ignore") or said.get("interchangeable"))

    def read_as(self, source: Source) -> Source | None:
        """The source that readings of this one are taken as: None if they are ignored, a text for a category."""
        said = self.said([source])
        if said.get("ignore"):
            return None
        is_category = said.get("kind") == "category" and source.kind == "number"
        return source._replace(kind="text", declared="category") if is_category else source

    def channel_rule(self, sources: Sequence[Source]) -> ChannelRule:
        """The detector's rule for a channel. A rule's kind wins over `counters`, and that wins over the sender."""
        said, declared = self.said(sources), next((each.declared for each in reversed(sources) if each.declared), "")
        if any(series.matches(source, self._settings.counters) for source in sources):
            declared = "counter"
        if not said and not declared:
            return NO_RULE
        kind = said.get("kind") if sources[0].kind == "number" else None
        declared, size = declared if sources[0].kind == "number" else "", said.get("min_change", 0.0)
        return ChannelRule(
            is_counter=(kind or declared) == "counter" if kind or declared else None,
            is_angle=kind == "angle" if kind else None,
            direction=_DIRECTIONS.get(said.get("direction", ""), 0),
            min_change=0.0 if isinstance(size, str) else size,
            min_share=float(size[:-1]) / 100 if isinstance(size, str) else 0.0,
            min_duration=self._settings.steps(said.get("min_duration", 0)),
            severity=said.get("severity"),
            group=said.get("interchangeable"),
        )
