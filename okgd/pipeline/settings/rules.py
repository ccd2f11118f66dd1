"""The `[[graphs.NAME.rules]]` and `[[defaults.rules]]` tables: what to do with the channels that match a pattern."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from okgd.pipeline.events import Severity
from okgd.pipeline.settings.durations import Span

_SIZE = re.compile(r" *(\d{1,30}(?:\.\d{1,30})?) *(%?) *")


def _size(value: Any) -> Any:
    if isinstance(value, str) and (found := _SIZE.fullmatch(value)):
        return f"{found[1]}%" if found[2] else float(found[1])
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e100:
        raise ValueError(f'{value!r} is no size; write a number from 0 up in the field\'s units, or a share like "10%"')
    return float(value)


class Rule(BaseModel):
    """One rule. Of two that match a channel, the later wins, key by key."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    match: str = Field(min_length=1, description="A pattern of `node` or `node[field]`")
    ignore: StrictBool | None = Field(None, description="Whether the channel is not read at all")
    kind: Literal["gauge", "counter", "category", "angle"] | None = Field(None, description="Overrides the guess")
    direction: Literal["up", "down", "both"] | None = Field(None, description="The changes that are told")
    min_change: Annotated[float | str, BeforeValidator(_size)] | None = Field(
        None, description="The least change that is told, in the channel's units or as a share of what was expected"
    )
    min_duration: Span | None = Field(None, description="How long a change must last before it is told")
    severity: Severity | None = Field(None, description="The severity of a change in the channel")
    interchangeable: StrictBool | None = Field(None, description="Whether its node is one of a kind that come and go")

    @property
    def said(self) -> dict[str, Any]:
        """The keys that this rule sets."""
        return self.model_dump(exclude={"match"}, exclude_none=True)

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.said:
            raise ValueError(f"the rule has only `match`; add one of {', '.join(list(type(self).model_fields)[1:])}")
        return self
