"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Data = Annotated[
    Path | None,
    Argument(metavar="DATA", help="A recording: CSV, JSON Lines, Parquet, a workbook and more; - is standard input."),
]
Prometheus = Annotated[str | None, Option(metavar="URL", help="Read from this Prometheus server, in place of DATA.")]
Queries = Annotated[
    list[str] | None,
    Option("--query", metavar="PROMQL", help="What to read from Prometheus, or NAME=PROMQL. May be repeated."),
]
Since = Annotated[
    str | None, Option(metavar="WHEN", help="Where the metrics start: a duration such as 30d, or a time. Else 7d.")
]
Until = Annotated[
    str | None, Option(metavar="WHEN", help="Where they end: a duration before now, or a time. Else now.")
]
Config = Annotated[Path, Option("--config", metavar="FILE", envvar="OKGD_CONFIG", help="The settings, in TOML.")]
OptionalConfig = Annotated[
    Path | None, Option(metavar="FILE", help="Settings in TOML, for the graph's table. Flags win over them.")
]
Json = Annotated[bool, Option("--json", help="Print alarm events as JSON, one on each line, and nothing else.")]
Graph = Annotated[
    str | None, Option(metavar="NAME", help="The graph, where the settings or the recording have several.")
]
GraphArgument = Annotated[str, Argument(metavar="GRAPH", help="The graph's name.")]
From = Annotated[
    str | None, Option("--from", metavar="TIME", help="When, as 2026-01-05T22:00Z; UTC without a zone. Else now.")
]
Timeout = Annotated[
    str, Option(metavar="DURATION", help="How long to wait for the worker's answer. With 0, only send the request.")
]
DEFAULT_TIMEOUT = "30s"
Edges = Annotated[
    Path | None,
    Option(metavar="FILE", help="The graph: edges, a matrix, GraphML, node-link JSON or coordinates. Else learned."),
]
Step = Annotated[str | None, Option(metavar="DURATION", help="The length of a step. Else inferred.")]
Warmup = Annotated[
    str | None, Option(metavar="SPAN", help="How long to learn before detecting: steps, or a duration such as 2d.")
]

_READ_FLAGS: dict[str, tuple[Any, str, str]] = {
    "columns": (list[str], "NAMES", "Read only these nodes or node[field]s; commas separate, and * is any text."),
    "drop": (list[str], "NAMES", "Leave out these nodes or node[field]s."),
    "text": (list[str], "NAMES", "Read these as categories, though they hold numbers."),
    "missing": (list[str], "VALUE", "A word or a number that means missing, such as -9999. May be repeated."),
    "time_column": (str, "NAME", "The column of times; two, as in date,clock; or none."),
    "node_column": (str, "NAME", "The column that names each row's node in a long file, or none."),
    "time_format": (str, "FORMAT", "dmy, mdy or ymd; s, ms, us or ns since 1970; excel; or a strptime pattern."),
    "timezone": (str, "ZONE", "The zone of times without an offset, such as Europe/Paris. Else UTC."),
    "delimiter": (str, "CHAR", "What separates the cells: a character, tab or space."),
    "decimal": (str, "MARK", "The decimal mark: point or comma."),
    "encoding": (str, "NAME", "The code page of a file that is not Unicode, such as cp1251."),
    "sheet": (str, "NAME", "The sheet of a workbook that has several."),
}


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that describe a recording to a command. It gets those that were set as `read_flags`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: value for name in _READ_FLAGS if (value := arguments.pop(name)) is not None}
        command(**arguments, read_flags={name: tuple(v) if isinstance(v, list) else v for name, v in given.items()})

    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, Option("--" + name.replace("_", "-"), metavar=metavar, help=text)],
        )
        for name, (kind, metavar, text) in _READ_FLAGS.items()
    ]
    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "read_flags"]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *flags]}
    return run
