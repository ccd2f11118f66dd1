"""The state store of one partition: its snapshots, journals and checkpoint, as records on the compacted state topic.

The state topic has the role of a changelog. Writes are queued for the next commit, and `recovery` reads them back.
"""

from collections import deque
from collections.abc import Mapping
from contextlib import suppress

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.topic_admin import Topic
from okgd.pipeline.kafka.worker.state_records import (
    CHECKPOINT_KEY,
    GraphState,
    encode_parts,
    group_by_graph,
    journal_key,
    part_key,
    parts_in_use,
)
from okgd.pipeline.kafka.worker.transaction import OutgoingRecord, part_bytes
from okgd.pipeline.kafka.worker.view_store import ViewStore

_JOURNAL_ENTRY_BYTES, _MAX_JOURNAL_ENTRIES = 100, 400


class StateStore:
    """Uploads snapshots a few parts to a commit, so that no commit is large. `records` is what the topic holds.

    A snapshot replaces the one before only with its part 0, which is written last.
    """

    def __init__(self, topic: Topic, partition: int, records: Mapping[bytes, bytes]) -> None:
        self._topic, self._partition = topic, partition
        self._part_bytes = part_bytes(topic)
        self.journal_capacity = min(_MAX_JOURNAL_ENTRIES, self._part_bytes // _JOURNAL_ENTRY_BYTES)
        stored = group_by_graph(records)
        self._parts = {graph: set(parts) for graph, parts in stored.items()}  # with those of unfinished uploads
        self._in_use: dict[str, range] = {}
        for graph, parts in stored.items():
            with suppress(OkgdError):
                self._in_use[graph] = parts_in_use(parts[0])
        self.sizes = {graph: sum(map(len, parts.values())) for graph, parts in stored.items()}
        """The bytes stored for each graph."""
        self._small = {key: records[key] for key in (CHECKPOINT_KEY, *map(journal_key, stored)) if key in records}
        self._uploads: dict[str, tuple[deque[tuple[int, bytes]], int]] = {}  # the parts left, and the whole size
        self.pending: list[OutgoingRecord] = []
        """The records for the next commit."""
        self.views = ViewStore(topic, partition, records, self.pending)

    @property
    def upload_bytes(self) -> int:
        """The size of the snapshots whose upload has not ended."""
        return sum(size for _, size in self._uploads.values())

    @property
    def is_uploading(self) -> bool:
        """Whether a snapshot or a view waits for a commit."""
        return bool(self._uploads) or self.views.is_uploading

    def put(self, graph: str, state: GraphState) -> None:
        """Queue a graph's snapshot for `upload`."""
        parts = encode_parts(state, self._part_bytes, self._in_use.get(graph, range(0)))
        self._uploads[graph] = deque(parts.items()), sum(map(len, parts.values()))

    def put_first(self, graph: str, state: GraphState) -> None:
        """Write the empty state of a new graph with the next commit."""
        self.put(graph, state)
        while graph in self._uploads:
            self._upload_part(graph)

    def upload(self, budget: int) -> tuple[list[str], int]:
        """Move parts to `pending` until a budget of bytes is spent, the graphs taking turns.

        Views go first, with half of it. Return the graphs whose snapshots are now complete, and the rest of the budget.
        """
        completed = []
        budget -= self.views.upload(budget // 2, sum(self.sizes.values()))
        while budget > 0 and self._uploads:
            budget -= self._upload_part(graph := next(iter(self._uploads)))
            if graph not in self._uploads:
                completed.append(graph)
        return completed, budget

    def cancel_upload(self, graph: str) -> None:
        """Give up an upload. The parts that it has written are deleted with the next snapshot."""
        self._uploads.pop(graph, None)

    def put_journal(self, graph: str, journal: bytes | None) -> None:
        """Replace or delete a graph's journal, if it has changed."""
        self._put_small(journal_key(graph), journal)

    def put_checkpoint(self, checkpoint: bytes, *, even_unchanged: bool = False) -> None:
        """Replace the partition's checkpoint."""
        if even_unchanged:
            self._small.pop(CHECKPOINT_KEY, None)
        self._put_small(CHECKPOINT_KEY, checkpoint)

    def delete(self, graph: str) -> None:
        """Delete all that is stored for a graph."""
        self.cancel_upload(graph)
        self.views.delete(graph)
        self.put_journal(graph, None)
        for part in sorted(self._parts.pop(graph, ())):
            self._write(part_key(graph, part), None)
        self.sizes.pop(graph, None)
        self._in_use.pop(graph, None)

    def _upload_part(self, graph: str) -> int:
        """Write the next part of a graph's upload, and return its size."""
        parts, size = self._uploads.pop(graph)
        number, value = parts.popleft()
        self._write(part_key(graph, number), value)
        self._parts.setdefault(graph, set()).add(number)
        if parts:
            self._uploads[graph] = parts, size
        else:
            self._in_use[graph], self.sizes[graph] = parts_in_use(value), size
            before, self._parts[graph] = self._parts[graph], {0, *self._in_use[graph]}
            for unused in sorted(before - self._parts[graph]):
                self._write(part_key(graph, unused), None)
        return len(value)

    def _put_small(self, key: bytes, value: bytes | None) -> None:
        if self._small.pop(key, None) != value:
            self._write(key, value)
        if value is not None:
            self._small[key] = value

    def _write(self, key: bytes, value: bytes | None) -> None:
        self.pending.append(OutgoingRecord(self._topic.name, key, value, self._partition))
