"""Writes a graph's settings into a snapshot, and reads those of any version back."""

from typing import Any

from pydantic import BaseModel

from okgd.pipeline.settings import GraphSettings
from okgd.pipeline.settings.rules import Rule


def dump(settings: GraphSettings) -> dict[str, Any]:
    """Return the settings that a snapshot stores. The graph file is left out, as its edges are compared instead."""
    return settings.model_dump(mode="json", exclude={"edges", "nearest"})


def load(stored: dict[str, Any]) -> GraphSettings:
    """Reverse `dump`."""
    return GraphSettings.model_validate(_known(GraphSettings, stored))


def _known(model: type[BaseModel], stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out the stored settings that this version does not have, in nested tables too."""
    known = {name: stored[name] for name in model.model_fields if name in stored}
    for name, value in known.items():
        if isinstance(table := model.model_fields[name].default, BaseModel):
            known[name] = _known(type(table), value)
        elif name == "rules":
            rules = [_known(Rule, rule) for rule in value]
            known[name] = [rule for rule in rules if sum(each is not None for each in rule.values()) > 1]
    return known
