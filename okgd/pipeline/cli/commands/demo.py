"""`okgd demo`: runs the whole pipeline in one process."""

import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from okgd.pipeline.cli.options import Edges, Json, Warmup, with_read_flags
from okgd.pipeline.errors import InputError


@with_read_flags
def demo(
    read_flags: dict[str, Any],
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="A recording to send. Else a water network is simulated.")
    ] = None,
    edges: Edges = None,
    warmup: Warmup = None,
    ui: Annotated[bool, Option("--ui", help="Serve the live pages too, and go on until Ctrl-C.")] = False,
    json: Json = False,
) -> None:
    """Run a producer, an embedded broker and a worker in one process, and print the alarm events."""
    from okgd.pipeline.cli.demo_runner import run_recording, run_simulation
    from okgd.pipeline.cli.terminal import set_up_logging

    set_up_logging()
    logging.getLogger("okgd.pipeline.kafka.worker").setLevel(logging.WARNING)  # it would repeat every event
    if data is not None:
        run_recording(data, read_flags, {"edges": edges, "warmup": warmup}, as_json=json, with_pages=ui)
    elif read_flags or edges:
        raise InputError("those flags describe a recording; name its file too, as in: okgd demo DATA.csv")
    else:
        run_simulation(warmup, as_json=json, with_pages=ui)
