"""Turns the signals that ask a process to end into an event."""

import signal
import threading

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM


def stop_on_signal() -> threading.Event:
    """Return an event that a first SIGINT or SIGTERM sets. A second one ends the process at once."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in STOP_SIGNALS:
        signal.signal(number, handle)
    return stop
