"""Makes the Jinja environment of a page."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from okgd.pipeline.drawing import formatting, reading_plots
from okgd.pipeline.wording import counted


def environment(package: str, folder: str, time_text: Callable[[datetime | float], str]) -> Environment:
    """Load a package's templates and the shared parts. Every value is escaped, and its control characters are shown."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package, folder), PackageLoader(__package__, ".")]),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        number=formatting.number, short=formatting.short, lasting=formatting.lasting, counted=counted, time=time_text
    )
    templates.globals.update(plot=reading_plots.plot, position=reading_plots.position)
    return templates


def _shown(value: Any) -> Any:
    return formatting.visible(value) if type(value) is str else value
