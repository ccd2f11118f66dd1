"""What `okgd mute`, `unmute`, `accept` and `rebaseline` share: check the graph, send the request, show the answer."""

import logging
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from okgd.pipeline.cli.known_graphs import check_name, look_up
from okgd.pipeline.cli.terminal import set_up_logging
from okgd.pipeline.errors import InputError, OkgdError
from okgd.pipeline.events import Request
from okgd.pipeline.kafka.requesting import answer_reader, send_request
from okgd.pipeline.kafka.stored_graphs import StoredGraphs
from okgd.pipeline.kafka.view_records import Answer
from okgd.pipeline.limits import LATEST, PATTERN_LENGTH, PATTERNS_PER_REQUEST
from okgd.pipeline.settings import load_settings
from okgd.pipeline.settings.durations import SECOND, parse_duration
from okgd.pipeline.wording import printable, quoted

_log = logging.getLogger(__name__)
_QUIET_SECONDS = 3.0


class RequestRunner:
    """Runs one request to a graph, which must exist. `may_have_left` allows one that only the state topic has."""

    def __init__(self, config: Path, graph: str, timeout: str, *, may_have_left: bool = False) -> None:
        set_up_logging()
        check_name(graph)
        self._graph, self._timeout = graph, timeout
        self._seconds = 0.0 if timeout == "0" else seconds(timeout, "--timeout")
        self._settings = settings = load_settings(config)
        self._stored: StoredGraphs | None = None
        is_listed_only = bool(settings.graphs) and settings.defaults is None
        if is_listed_only and not may_have_left:
            settings.graph(graph)
        elif graph not in settings.graphs and (self._seconds or is_listed_only):
            self._stored = look_up(settings, graph)

    def open_incident(self) -> str | None:
        """Return the id of the incident that `okgd status` would show as open."""
        report = (self._stored or look_up(self._settings, self._graph)).report(self._graph) if self._seconds else None
        return report.view.incident if report else None

    def run(self, request: Request, *, take_back: str = "", forget: bool = False) -> None:
        """Send a request and print the answer, or raise an error. `take_back` is the command that reverses it."""
        graph, group = quoted(self._graph), quoted(self._settings.kafka.properties["group.id"])
        if not self._seconds:
            send_request(self._settings, request, forget=forget)
            return print(f"Sent the request for {graph} to the group {group}, and did not wait for its answer.")
        answer = self._ask(request.model_copy(update={"id": uuid.uuid4().hex}), forget=forget)
        reversal = f", unless `{take_back}` follows it" if take_back else ""
        if answer is None:
            raise OkgdError(
                f"no worker of the group {group} has answered within {self._timeout}; `okgd status` shows whether one "
                f"watches {graph}. The request stays in Kafka, and takes effect when a worker reads it{reversal}. "
                "Version 0.1.0 answers nothing, and obeys only a rebaseline"
            )
        if answer.result == "stopped":
            raise OkgdError(
                f"graph {graph} is stopped, and `okgd status` says why. The request stays in Kafka, and takes effect "
                f"if the graph catches up{reversal}"
            )
        if answer.result == "refused":
            raise InputError(printable(f"{graph}: {answer.text}"))
        print(printable(f"{self._graph}: {answer.text}"))

    def _ask(self, request: Request, *, forget: bool) -> Answer | None:
        with answer_reader(self._settings, self._graph) as reader:
            send_request(self._settings, request, forget=forget)
            with suppress(KeyboardInterrupt):
                if answer := reader.wait_for(request, min(self._seconds, _QUIET_SECONDS)):
                    return answer
                if self._seconds > _QUIET_SECONDS:
                    _log.info("waiting for the worker's answer")
                return reader.wait_for(request, self._seconds - _QUIET_SECONDS)
        raise OkgdError("stopped waiting; the request stays in Kafka, and takes effect when a worker reads it")


def seconds(duration: str, flag: str) -> float:
    """Return the value of a flag that is a duration."""
    try:
        return parse_duration(duration) / SECOND
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def moment(text: str | None, flag: str) -> float:
    """Return the epoch seconds of a flag that is a time in ISO 8601, in UTC unless it has a zone. None is now."""
    if text in (None, "now"):
        return time.time()
    with suppress(ValueError, OverflowError):
        given = datetime.fromisoformat(text or "")
        if 0 <= (found := given.replace(tzinfo=given.tzinfo or UTC).timestamp()) < LATEST:
            return found
    raise InputError(f"{flag} {quoted(text or '')} is not a time such as 2026-01-05T22:00Z or 2026-01-05T23:00+01:00")


def patterns(nodes: Sequence[str] | None) -> tuple[str, ...]:
    """Return the values of `--node`, each once."""
    distinct = tuple(dict.fromkeys(nodes or ()))
    if len(distinct) > PATTERNS_PER_REQUEST:
        raise InputError(f"--node may be given {PATTERNS_PER_REQUEST} times; use * for any text in a name")
    if not all(0 < len(each) <= PATTERN_LENGTH and printable(each) == each for each in distinct):
        raise InputError(f"--node must have 1 to {PATTERN_LENGTH:,} printable characters; use ? for any other")
    return distinct
