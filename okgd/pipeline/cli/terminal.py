"""Writes to the terminal: alarm events on standard output, and logs and progress bars on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from numba.core import event as numba_events

from okgd.pipeline.cli.event_text import format_event
from okgd.pipeline.events import AlarmEvent
from okgd.pipeline.wording import printable

if TYPE_CHECKING:
    from rich.progress import Progress


_log = logging.getLogger(__name__)
_bars: list["Progress"] = []


class _StderrHandler(logging.Handler):
    """Writes to whatever standard error is at the time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        record.msg, record.args = printable(record.getMessage()), None
        record.label = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


class _CompileNotifier(numba_events.Listener):  # type: ignore[misc]
    """Logs one message when numba first compiles a function."""

    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced:
            self.announced = True
            _log.info("Compiling the detector for this machine. That takes 15 to 40 seconds, once after an install.")

    def on_end(self, event: Any) -> None:
        pass


def set_up_logging(timestamps: bool = False) -> None:
    """Send okgd's log to standard error, and have it say when the detector is being compiled."""
    log, handler = logging.getLogger("okgd"), _StderrHandler()
    if not log.handlers:
        numba_events.register("numba:compile", _CompileNotifier())
    layout = "%(asctime)s %(levelname)s %(message)s" if timestamps else "%(label)s%(message)s"
    handler.setFormatter(logging.Formatter(layout, "%Y-%m-%dT%H:%M:%S%z"))
    log.handlers = [handler]
    log.setLevel(logging.INFO)


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar if standard error is a terminal. The function that is yielded takes how much of `total` is done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(description)), total=total)
        _bars.append(bar)
        try:
            yield lambda done: bar.update(task, completed=done)
        finally:
            _bars.remove(bar)


def print_event(event: AlarmEvent, as_json: bool) -> None:
    """Print an alarm event at once, as a line of JSON or for people."""
    print_line(event.to_json().decode() if as_json else format_event(event), as_json)


def print_line(text: str, as_json: bool) -> None:
    """Print a result at once, which is either JSON or text for people."""
    if _bars and sys.stdout.isatty():
        _bars[-1].console.out(text, highlight=False)  # above the bar, which shares the screen
    elif as_json:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode() + b"\n")  # JSON is UTF-8, whatever the locale
        sys.stdout.buffer.flush()
    else:
        print(text, flush=True)
