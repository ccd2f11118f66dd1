"""Serves the pages of the embedded pipeline, for `okgd demo --ui`."""

import logging
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.clients import ClientFactory
from okgd.pipeline.kafka.fleet_reader import FleetReader
from okgd.pipeline.settings import Settings
from okgd.pipeline.ui import DEFAULT_LISTEN
from okgd.pipeline.ui.fleet import Fleet
from okgd.pipeline.ui.web_server import WebServer, parse_address

_log = logging.getLogger(__name__)


@contextmanager
def serving_pages(settings: Settings) -> Iterator[str]:
    """Yield the pages' address. Ctrl-C ends the block without an error.

    The commands on the pages name a temporary settings file, through which they reach the embedded broker.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    fleet, stop = Fleet(), threading.Event()
    with ExitStack() as stack:
        stack.enter_context(suppress(KeyboardInterrupt))
        config = Path(stack.enter_context(TemporaryDirectory(prefix="okgd-"))) / "okgd.toml"
        graphs = {name: {"step": graph.step} for name, graph in settings.graphs.items()}
        kafka = {"bootstrap.servers": settings.kafka.properties["bootstrap.servers"]}
        config.write_text(tomli_w.dumps({"kafka": kafka, "graphs": graphs}), "utf-8")
        try:
            server = stack.enter_context(WebServer(fleet, parse_address(DEFAULT_LISTEN), str(config)))
        except OkgdError:  # another program has the usual port
            server = stack.enter_context(WebServer(fleet, ("127.0.0.1", 0), str(config)))
        stack.enter_context(ThreadPoolExecutor(1)).submit(_read, settings, fleet, stop)
        stack.callback(stop.set)
        _log.info("The pages are at %s", server.url)
        yield server.url


def _read(settings: Settings, fleet: Fleet, stop: threading.Event) -> None:
    try:
        with FleetReader(ClientFactory(settings.kafka), settings.topics, fleet) as reader:
            while not stop.is_set():
                reader.poll(0.2)
    except Exception:
        fleet.problem = "The reader has failed; see the demo's log."
        _log.exception("the pages' reader has failed")
