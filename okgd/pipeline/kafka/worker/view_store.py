"""Keeps one partition's views, charts, heartbeat and answers on the state topic, and bounds what they take there."""

import math
import zlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec

from okgd.pipeline.kafka import view_records
from okgd.pipeline.kafka.topic_admin import Topic
from okgd.pipeline.kafka.view_records import CHART, Answer, Heartbeat, PartKey
from okgd.pipeline.kafka.worker.transaction import OutgoingRecord, part_bytes
from okgd.pipeline.wording import printable

_MIN_CHART_BYTES = 16 << 20  # or as much as the snapshots take, since a recovery reads both
_MAX_ANSWER_BYTES = 4000


@dataclass(slots=True)
class _Document:
    """The checksum of the latest version, if that is or will be whole, and the numbers of the parts on the topic."""

    checksum: int | None = None
    parts: set[int] = field(default_factory=set)


class ViewStore:
    """Writes a document only if it has changed, and a few parts to a commit. `records` is what the topic holds.

    It adds its records to `pending`, which the partition's state store shares, so that they stay in order.
    """

    def __init__(
        self, topic: Topic, partition: int, records: Mapping[bytes, bytes], pending: list[OutgoingRecord]
    ) -> None:
        self._topic, self._partition, self._pending = topic, partition, pending
        self._graphs: dict[str, dict[str, _Document]] = {}
        self._uploads: dict[tuple[str, str], tuple[deque[tuple[int, bytes]], int]] = {}  # the parts left, and of all
        self._chart_sizes: dict[tuple[str, str], int] = {}  # the longest unchanged first
        self._chart_bytes, self._heartbeat_at = 0, -math.inf
        self._heartbeat: Heartbeat | None = None
        self._answers: list[Answer] = []
        self.is_behind = False
        """Whether the latest commit left documents waiting."""
        stored: dict[tuple[str, str], dict[int, bytes]] = {}
        for key, value in records.items():
            if named := view_records.read_key(key):
                stored.setdefault(named[:2], {})[named.part] = value
        for (graph, name), parts in stored.items():
            checksum = zlib.crc32(packed) if (packed := view_records.join(parts)) else None
            self._graphs.setdefault(graph, {})[name] = _Document(checksum, set(parts))
            self._count(graph, name, sum(map(len, parts.values())))

    @property
    def graphs(self) -> list[str]:
        """The graphs that have documents."""
        return list(self._graphs)

    @property
    def is_uploading(self) -> bool:
        """Whether a document waits for a commit."""
        return bool(self._uploads)

    @property
    def has_answers(self) -> bool:
        """Whether an answer waits for a commit."""
        return bool(self._answers)

    def put(self, graph: str, name: str, packed: bytes) -> None:
        """Queue an encoded document for `upload`, in place of any earlier version that waits."""
        document = self._graphs.setdefault(graph, {}).setdefault(name, _Document())
        if (checksum := zlib.crc32(packed)) != document.checksum:
            parts = view_records.split(packed, part_bytes(self._topic))
            document.checksum, self._uploads[graph, name] = checksum, (deque(enumerate(parts, 1)), len(parts))
            self._count(graph, name, len(packed))

    def remove(self, graph: str, name: str) -> None:
        """Delete a document, if there is one."""
        if document := self._graphs.get(graph, {}).pop(name, None):
            self._uploads.pop((graph, name), None)
            self._count(graph, name, 0)
            self._delete_parts(graph, name, document, keep=0)

    def delete(self, graph: str) -> None:
        """Delete all of a graph's documents."""
        for name in list(self._graphs.get(graph, ())):
            self.remove(graph, name)
        self._graphs.pop(graph, None)

    def answer(self, answer: Answer) -> None:
        """Write the answer to a request with the next commit."""
        room = min(_MAX_ANSWER_BYTES, part_bytes(self._topic) // 2)  # JSON may double it
        text = printable(answer.text).encode()[:room].decode(errors="ignore")
        self._answers.append(msgspec.structs.replace(answer, text=text))

    def beat(self, heartbeat: Heartbeat) -> None:
        """Write a heartbeat with the next commit, if one is due."""
        if heartbeat.has_left or abs(heartbeat.time - self._heartbeat_at) >= view_records.HEARTBEAT_SECONDS:
            self._heartbeat, self._heartbeat_at = heartbeat, heartbeat.time

    def upload(self, budget: int, snapshot_bytes: int) -> int:
        """Move records to `pending`: parts until a budget of bytes is spent, then the rest. Return the bytes spent."""
        while self._chart_bytes > max(_MIN_CHART_BYTES, snapshot_bytes):
            self.remove(*next(iter(self._chart_sizes)))
        spent = 0
        while spent < budget and self._uploads:
            spent += self._upload_part(*next(iter(self._uploads)))
        if self._heartbeat:
            self._write(view_records.HEARTBEAT_KEY, msgspec.json.encode(self._heartbeat))
        for answer in self._answers:
            self._write(view_records.ANSWER_KEY, msgspec.json.encode(answer))
        self._heartbeat, self._answers, self.is_behind = None, [], self.is_uploading
        return spent

    def _upload_part(self, graph: str, name: str) -> int:
        """Write a document's next part, send the document to the end of the queue, and return the part's size."""
        parts, count = self._uploads.pop((graph, name))
        document, (number, value) = self._graphs[graph][name], parts.popleft()
        self._write(PartKey(graph, name, number).to_bytes(), value)
        document.parts.add(number)
        if parts:
            self._uploads[graph, name] = parts, count
        else:
            self._delete_parts(graph, name, document, keep=count)
        return len(value)

    def _delete_parts(self, graph: str, name: str, document: _Document, keep: int) -> None:
        for number in sorted(number for number in document.parts if number > keep):
            self._write(PartKey(graph, name, number).to_bytes(), None)
            document.parts.remove(number)

    def _count(self, graph: str, name: str, size: int) -> None:
        if name.startswith(CHART):
            self._chart_bytes += size - self._chart_sizes.pop((graph, name), 0)
            if size:
                self._chart_sizes[graph, name] = size

    def _write(self, key: bytes, value: bytes | None) -> None:
        self._pending.append(OutgoingRecord(self._topic.name, key, value, self._partition))
