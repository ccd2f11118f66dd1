"""The `[kafka]`, `[topics]` and `[worker]` tables."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, RootModel, SecretStr, model_validator

from okgd.pipeline.settings.durations import parse_duration

_DEFAULTS = {"bootstrap.servers": "127.0.0.1:9092", "group.id": "okgd"}
_SECRET = re.compile(r"password|passphrase|secret|jaas|token(?!\.endpoint)|key\.pem|ssl_key|oauthbearer\.config")
_HIDDEN = "(hidden)"
_REQUIRED_PROPERTIES = {
    "enable.auto.commit": "false",
    "enable.idempotence": "true",
    "isolation.level": "read_committed",
    "partitioner": "murmur2_random",
}


class KafkaSettings(RootModel[dict[str, SecretStr]]):
    """Properties for librdkafka, such as `bootstrap.servers`, `group.id` and those of SASL and TLS."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True, validate_default=True)

    root: dict[str, SecretStr] = {}

    @model_validator(mode="before")
    @classmethod
    def _read(cls, table: Any) -> Any:
        properties = _DEFAULTS | (_flattened(table) if isinstance(table, Mapping) else {})
        if isinstance(table, str | list | int | float):
            raise ValueError("must be a table of librdkafka properties; write [kafka] on a line of its own")
        for name, needed in _REQUIRED_PROPERTIES.items():
            if properties.get(name, needed) != needed:
                raise ValueError(f'okgd loses or doubles alarms unless "{name}" is {needed}; remove that line')
        return properties

    @property
    def properties(self) -> dict[str, str]:
        """Every property with its secrets in clear text. Pass it only to a Kafka client."""
        return {name: value.get_secret_value() for name, value in self.root.items()}

    def redacted_properties(self) -> dict[str, str]:
        """Return the properties with their secrets hidden.

        >>> KafkaSettings({"sasl": {"username": "okgd", "password": "tulip"}}).redacted_properties()["sasl.password"]
        '(hidden)'
        """
        return {name: _HIDDEN if _SECRET.search(name.lower()) else value for name, value in self.properties.items()}

    def redact(self, text: str) -> str:
        """Replace every secret that appears in a message from the Kafka client."""
        for name, value in self.properties.items():
            if value and _SECRET.search(name.lower()):
                text = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", _HIDDEN, text)
        return text


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Join the tables that TOML makes of unquoted dotted keys, and spell each value as librdkafka does."""
    properties: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            properties |= _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, SecretStr):
            properties[prefix + key] = value.get_secret_value()
        elif isinstance(value, list):
            properties[prefix + key] = ",".join(map(str, value))
        else:
            properties[prefix + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return properties


def _check_kafka_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or name in (".", ".."):
        raise ValueError(f"Kafka does not accept the name {name!r}; use up to 200 letters, digits, '.', '_' and '-'")
    return name


_KafkaName = Annotated[str, AfterValidator(_check_kafka_name)]


class TopicSettings(BaseModel):
    """The names of the four topics, and how they are created."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    observations: _KafkaName = Field("okgd.observations", description="The topic that producers write to")
    alarms: _KafkaName = Field("okgd.alarms", description="The topic of alarm events")
    state: _KafkaName = Field("okgd.state", description="The compacted topic of snapshots; one for each consumer group")
    dead_letters: _KafkaName = Field("okgd.dead-letters", description="The topic of rejected records")
    partitions: int = Field(4, ge=1, le=100_000, description="Partitions of a new topic, and so the most busy workers")
    replicas: int | None = Field(
        None, ge=1, description="Copies of a new topic; by default one on each broker, up to 3"
    )

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("two topics have the same name; give each of the four its own")
        return self

    @property
    def names(self) -> tuple[str, str, str, str]:
        """The topics of observations, alarms, state and dead letters."""
        return self.observations, self.alarms, self.state, self.dead_letters


def _check_duration_or_never(text: str) -> str:
    if text != "never":
        parse_duration(text)
    return text


class WorkerSettings(BaseModel):
    """The `[worker]` table: the worker's name in its consumer group, its limit on graphs, and what is history."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: _KafkaName | None = Field(
        None,
        description="Unique among running workers and the same after a restart; by default the host name and a number",
    )
    max_graphs: int = Field(2000, ge=1, description="A worker with this many graphs creates no more from [defaults]")
    backfill_after: Annotated[str, AfterValidator(_check_duration_or_never)] = Field(
        "15m", description="Readings written to Kafka this long after their time and the lateness are history; or never"
    )
