"""`okgd ui`: serves the read-only pages."""

import contextlib
import logging
import signal
from typing import Annotated

from typer import Option

from okgd.pipeline.cli.options import Config
from okgd.pipeline.errors import InputError
from okgd.pipeline.ui import DEFAULT_LISTEN

_log = logging.getLogger(__name__)


def ui(
    config: Config,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", envvar="OKGD_UI_LISTEN", help="Where to serve. Port 0 takes any free one.")
    ] = DEFAULT_LISTEN,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Answer to this host name, besides localhost and IP addresses. May be repeated."),
    ] = None,
) -> None:
    """Serve live pages of the fleet, each graph and each incident, until Ctrl-C.

    It only reads, from the state and alarms topics. The pages have no password.
    """
    from okgd.pipeline.cli.terminal import set_up_logging
    from okgd.pipeline.kafka.clients import ClientFactory
    from okgd.pipeline.kafka.fleet_reader import FleetReader
    from okgd.pipeline.settings import load_settings
    from okgd.pipeline.ui.fleet import Fleet
    from okgd.pipeline.ui.web_server import WebServer, parse_address

    set_up_logging(timestamps=True)
    address, settings, fleet = parse_address(listen), load_settings(config), Fleet()
    if odd := [name for name in allow_host or () if not name or {*name} & {*"/:*"}]:
        raise InputError(f"--allow-host {odd[0]!r} is not a host name; give one with no port, such as okgd.example.org")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        WebServer(fleet, address, str(config), allow_host or ()) as server,
        FleetReader(ClientFactory(settings.kafka), settings.topics, fleet) as reader,
    ):
        _log.info("The pages are at %s", server.url)
        if not server.is_on_loopback:
            _log.warning("the pages have no password, so whoever can reach %s can read them", listen)
        while True:
            reader.poll(0.5)
