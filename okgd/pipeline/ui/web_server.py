"""`WebServer`: serves the pages from background threads."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Collection
from typing import Any, Self

from waitress import wasyncore
from waitress.server import create_server

from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.settings import MetricsSettings
from okgd.pipeline.ui.fleet import Fleet
from okgd.pipeline.ui.routes import make_app


def parse_address(listen: str) -> tuple[str, int]:
    """Read `--listen`, which is written like the address of a worker's metrics."""
    try:
        return MetricsSettings(listen=listen).address
    except ValueError:
        raise InputError(f"--listen {listen!r} is not an address; write HOST:PORT, such as 127.0.0.1:8470") from None


class WebServer:
    """Serves a fleet inside a `with` block. It checks a request's host if it is on loopback, or is given `hosts`."""

    def __init__(self, fleet: Fleet, address: tuple[str, int], config: str, hosts: Collection[str] = ()) -> None:
        host, port = address
        self._host = f"[{host}]" if ":" in host else host
        try:
            self._socket = socket.create_server(address, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]  # the rest repeats the address
            raise OkgdError(
                f"cannot serve the pages on {self._host}:{port}: {cause}; "
                "give --listen an address of this machine that no other program uses"
            ) from None
        bound, self._port = self._socket.getsockname()[:2]
        self.is_on_loopback = ipaddress.ip_address(bound).is_loopback
        self._app = make_app(fleet, config, [host, *hosts] if hosts or self.is_on_loopback else None)

    def __enter__(self) -> Self:
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it would log every request that waits
        self._channels: dict[int, Any] = {}
        self._server: Any = create_server(
            self._app, self._channels, sockets=[self._socket], connection_limit=500, max_request_body_size=1024
        )
        self._thread = threading.Thread(target=self._server.run, name="ui", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.task_dispatcher.shutdown()
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._channels))
        self._thread.join()

    @property
    def url(self) -> str:
        """The address of the first page, with the port that was really taken."""
        return f"http://{'localhost' if self._host in ('0.0.0.0', '[::]') else self._host}:{self._port}/"
