"""Runs the graphs' jobs in threads, so that a slow one holds up neither the other graphs nor the poll."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from okgd.pipeline.kafka.worker.memory import release_freed_memory

_Result = TypeVar("_Result")
_Queued = tuple[Future[Any], Callable[[], Any]]
_SLOW_SECONDS = 0.025
_MAX_RUNNING, _MAX_RUNNING_TO_START_BACKGROUND = 16, 4
_IDLE_SECONDS = 2.0
_RELEASE_SECONDS = 2.0  # of jobs, after which the memory that they have freed is released


class JobPool:
    """Runs one job at a time, and starts the next beside it once it has proved slow.

    Most jobs take microseconds of Python, and several threads would only contend for the interpreter's lock. A slow
    one spends its time in compiled loops or in zlib, which release that lock. Urgent jobs go first, and have threads
    that background jobs cannot take. Jobs start only during `wait`, or after a job that started then.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._has_work, self._has_paused = threading.Condition(self._lock), threading.Condition(self._lock)
        self._urgent: deque[_Queued] = deque()
        self._background: deque[_Queued] = deque()
        self._started: dict[int, float] = {}  # when each running job did, by thread
        self._threads, self._busy_seconds = 0, 0.0

    def submit(self, job: Callable[[], _Result], *, urgent: bool) -> Future[_Result]:
        """Queue a job. Cancelling its future removes it, unless it has started."""
        future: Future[_Result] = Future()
        (self._urgent if urgent else self._background).append((future, job))
        return future

    def wait(self, deadline: float) -> None:
        """Run the queued jobs, until only slow ones and those that they block are left, or to a monotonic deadline."""
        with self._lock:
            while True:
                if startable := self._startable():
                    self._wake_a_thread()
                quick_for = self._quick_for()
                if not (startable or quick_for) or time.monotonic() >= deadline:
                    return
                self._has_paused.wait(min(quick_for or _SLOW_SECONDS, deadline - time.monotonic()))

    def _quick_for(self) -> float:
        """Return the seconds until every running job counts as slow."""
        return max(0.0, max(self._started.values()) + _SLOW_SECONDS - time.monotonic()) if self._started else 0.0

    def _startable(self) -> deque[_Queued] | None:
        """Return the queue whose first job may start now."""
        if self._quick_for():
            return None
        if self._urgent and len(self._started) < _MAX_RUNNING:
            return self._urgent
        return self._background if self._background and len(self._started) < _MAX_RUNNING_TO_START_BACKGROUND else None

    def _wake_a_thread(self) -> None:
        if self._threads > len(self._started):
            self._has_work.notify()
        else:
            self._threads += 1
            threading.Thread(target=self._work, name="graph-jobs", daemon=True).start()

    def _work(self) -> None:
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        """Run one job. Return False if this thread has been idle for so long that it should end."""
        thread = threading.get_ident()
        with self._lock:
            self._started.pop(thread, None)
            if not self._startable():
                self._has_paused.notify()
            if not (queue := self._has_work.wait_for(self._startable, _IDLE_SECONDS)):
                self._threads -= 1
                return False
            (future, job), self._started[thread] = queue.popleft(), time.monotonic()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
        self._busy_seconds += time.monotonic() - self._started[thread]
        if self._busy_seconds > _RELEASE_SECONDS:
            self._busy_seconds = 0.0
            release_freed_memory()
        return True
