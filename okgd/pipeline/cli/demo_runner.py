"""Sends a recording or a simulation through the embedded pipeline for `okgd demo`, and reports progress."""

import logging
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from okgd.pipeline.cli.graph_setup import choose_graph, merge_settings, read_edges
from okgd.pipeline.cli.input_files import open_recording
from okgd.pipeline.cli.terminal import print_event, progress_bar
from okgd.pipeline.errors import InputError
from okgd.pipeline.kafka.embedded_pipeline import EmbeddedPipeline
from okgd.pipeline.settings import GraphSettings, Settings
from okgd.pipeline.settings.loading import describe_problem
from okgd.pipeline.simulation import Simulation
from okgd.pipeline.wording import counted, listed

_log = logging.getLogger(__name__)
_STEP, _WARMUP = "10s", 600
_QUIET_STEPS, _FAULT_STEPS, _STEPS_AFTER = 300, 120, 250
_FAULT_EVERY = 330  # with the pages, so that a second incident is open on reaching the present
_WATCHED_STEPS_A_SECOND = 100


def run_recording(
    data: Path, read_flags: dict[str, Any], flags: Mapping[str, Any], *, as_json: bool, with_pages: bool
) -> None:
    """Send a recording, with the settings that a replay would give it."""
    with open_recording(data, read_flags) as recording:
        name, graph_settings = choose_graph(Settings(), None, recording.name)
        graph_settings = merge_settings(graph_settings, flags, recording)
        edges = read_edges(graph_settings, recording, read_flags.get("encoding"))
        on_event = partial(print_event, as_json=as_json)
        with EmbeddedPipeline(name, graph_settings, edges, on_event) as pipeline, _pages(pipeline, with_pages) as url:
            with progress_bar("Sending", recording.end - recording.start) as update:
                for instant in pipeline.send(recording.observations()):
                    update(instant - recording.start)
            if url:
                _log.info("The recording is sent. Open %s, and end this with Ctrl-C", url)
                while True:
                    pipeline.poll_alarms(0.5)
            _log.info("%s", pipeline.finish())


def run_simulation(warmup: str | None, *, as_json: bool, with_pages: bool) -> None:
    """Send a simulated network that develops a leak: the warm-up at once, and the rest slowly enough to watch."""
    try:
        graph_settings = GraphSettings(step=_STEP, warmup=warmup or _WARMUP)
    except ValidationError as error:
        raise InputError(f"--{describe_problem(error.errors()[0], GraphSettings)}") from None
    warmup_steps = graph_settings.steps(graph_settings.warmup)
    every = _FAULT_EVERY if with_pages else None
    simulation = Simulation(seed=1, first=warmup_steps + _QUIET_STEPS, lasting=_FAULT_STEPS, every=every)
    total = warmup_steps + _QUIET_STEPS + _FAULT_STEPS + _STEPS_AFTER
    leak = simulation.changes(before=total)[0]
    nodes = counted(len({channel.node for channel in simulation.channels}), "node")
    _log.info("Simulating a water network of %s, which reports every %s", nodes, graph_settings.step)
    start = (time.time_ns() // graph_settings.step_ns - total) * graph_settings.step_ns
    on_event = partial(print_event, as_json=as_json)
    with (
        EmbeddedPipeline("waterworks", graph_settings, simulation.edges, on_event) as pipeline,
        _pages(pipeline, with_pages) as url,
    ):
        with progress_bar("Warming up", warmup_steps) as update:
            for done, _ in enumerate(
                pipeline.send(simulation.observations(warmup_steps, start, graph_settings.step_ns))
            ):
                update(done)
        _log.info(
            "The warm-up of %s is sent. From step %d to %d, %s will leak",
            *(counted(warmup_steps, "step"), leak.start, leak.end, listed(leak.nodes)),
        )
        rest = simulation.observations(total - warmup_steps, start, graph_settings.step_ns)
        with progress_bar("Watching", total - warmup_steps) as update:
            for done, _ in enumerate(pipeline.send(rest, _WATCHED_STEPS_A_SECOND * graph_settings.step_ns / 1e9)):
                update(done)
        if url:
            _log.info("The network now goes on in real time. Open %s, and end this with Ctrl-C", url)
            for _ in pipeline.send(simulation.observations(sys.maxsize, start, graph_settings.step_ns), 1.0):
                pass
        _log.info("%s. To try your own data: okgd demo DATA.csv", pipeline.finish())


def _pages(pipeline: EmbeddedPipeline, are_wanted: bool) -> AbstractContextManager[str | None]:
    if not are_wanted:
        return nullcontext()
    from okgd.pipeline.cli.demo_pages import serving_pages

    return serving_pages(pipeline.settings)
