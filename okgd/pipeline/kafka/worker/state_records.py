"""The format of the records on the state topic.

A graph's state is a JSON header line, then the monitor's snapshot, then the reorder buffer. These bytes are split into
parts that each fit a record. Part 0 has the graph's name as its key, and starts with a frame: "OKGD", the format, the
number of parts and the CRC-32 of the whole. The key of part n is the name, the byte 0x1f, and n.

In format 1 the bytes follow the frame, and go on in parts 1, 2 and so on. In format 2 the frame is followed by the
number of the first part, so that a new snapshot can be written beside the old one over several transactions.

The keys of journals and checkpoints look like a further part of a graph that has no part 0, which every version skips.
So do those in `view_records`.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Self

import msgspec

from okgd.pipeline.errors import OkgdError
from okgd.pipeline.kafka.topic_admin import Topic
from okgd.pipeline.kafka.view_records import SEPARATOR
from okgd.pipeline.kafka.worker.backfill import BackfillState

CHECKPOINT_KEY = b"\x1f1"

_FORMAT = 2
_MAGIC = b"OKGD"
_FRAME = struct.Struct(">4sHII")
_FIRST_PART = struct.Struct(">I")


class StateHeader(msgspec.Struct, frozen=True):
    """The worker's own state for a graph. The field names are the stored JSON keys."""

    offset: int
    """The snapshot covers the graph's records below this offset of its home partition."""
    topic_id: str
    partitions: int
    sources: tuple[int, ...] = ()
    """The partitions on which producers have put the graph's records."""
    new: bool = True
    """Whether the graph has yet to end its first warm-up."""
    forwarded: tuple[tuple[int, int, int], ...] = ()
    """The partition, offset and timestamp of the latest record that was forwarded from each source."""
    backfill: BackfillState = msgspec.field(default_factory=BackfillState)
    monitor_bytes: int = 0


class GraphState(msgspec.Struct, frozen=True):
    """All that is stored for a graph. An empty `monitor` means a monitor that has had no input."""

    header: StateHeader
    monitor: bytes = b""
    buffered: bytes = b""

    @classmethod
    def empty(cls, offset: int, topic: Topic, first_read: float = 0.0) -> Self:
        """Return the state of a graph whose first record is at or above an offset of the observations topic."""
        return cls(StateHeader(offset, topic.id, topic.partitions, backfill=BackfillState.first_read_at(first_read)))


def part_key(graph: str, part: int) -> bytes:
    """Return the key of one part of a graph's snapshot."""
    return graph.encode() + (b"%s%d" % (SEPARATOR, part) if part else b"")


def journal_key(graph: str) -> bytes:
    """Return the key of a graph's journal."""
    return graph.encode() + SEPARATOR + CHECKPOINT_KEY


def encode_parts(state: GraphState, size: int, in_use: range = range(0)) -> dict[int, bytes]:
    """Encode a graph's state as parts of at most `size` bytes of it. Part 0 comes last, and no other is `in_use`."""
    header = msgspec.structs.replace(state.header, monitor_bytes=len(state.monitor))
    whole = b"".join([msgspec.json.encode(header), b"\n", state.monitor, state.buffered])
    if len(whole) <= size:
        return {0: _FRAME.pack(_MAGIC, 1, 1, zlib.crc32(whole)) + whole}
    parts = [whole[start : start + size] for start in range(0, len(whole), size)]
    first = 1 if len(parts) < in_use.start else max(in_use.stop, 1)
    frame = _FRAME.pack(_MAGIC, 2, len(parts), zlib.crc32(whole)) + _FIRST_PART.pack(first)
    return dict(enumerate(parts, first)) | {0: frame}


def parts_in_use(part_0: bytes) -> range:
    """Return the numbers of the further parts that a part 0 refers to. Raise OkgdError if it cannot be read."""
    if len(part_0) < _FRAME.size or not part_0.startswith(_MAGIC):
        raise OkgdError("its snapshot is corrupt: okgd did not write it")
    _, version, count, _ = _FRAME.unpack_from(part_0)
    if version > _FORMAT:
        raise OkgdError(f"its snapshot has format {version}, from a newer okgd; upgrade this worker")
    if version == 1 and count:
        return range(1, count)
    if version != 2 or len(part_0) != _FRAME.size + _FIRST_PART.size:
        raise OkgdError("its snapshot is corrupt: the frame is wrong")
    (first,) = _FIRST_PART.unpack_from(part_0, _FRAME.size)
    return range(first, first + count)


def group_by_graph(records: Mapping[bytes, bytes]) -> dict[str, dict[int, bytes]]:
    """Group the latest records of a state partition by graph and part number."""
    graphs: dict[str, dict[int, bytes]] = {}
    for key, value in records.items():
        name, separator, part = key.rpartition(SEPARATOR)
        if not (separator and part.isdigit() and len(part) < 10):
            name, part = key, b"0"
        graphs.setdefault(name.decode(errors="replace"), {})[int(part)] = value
    return {name: parts for name, parts in graphs.items() if 0 in parts}


def decode_parts(parts: Mapping[int, bytes]) -> GraphState:
    """Decode a graph's state from its parts. Raise OkgdError if it is corrupt or has a newer format."""
    numbers = parts_in_use(parts[0])
    _, version, _, checksum = _FRAME.unpack_from(parts[0])
    if any(part not in parts for part in numbers):
        raise OkgdError("its snapshot is corrupt: a part is missing")
    whole = b"".join([parts[0][_FRAME.size :] if version == 1 else b"", *(parts[part] for part in numbers)])
    if zlib.crc32(whole) != checksum:
        raise OkgdError("its snapshot is corrupt: the checksum is wrong")
    line, _, rest = whole.partition(b"\n")
    try:
        header = msgspec.json.decode(line, type=StateHeader)
    except msgspec.DecodeError as error:
        raise OkgdError(f"its snapshot is corrupt: {error}") from None
    return GraphState(header, rest[: header.monitor_bytes], rest[header.monitor_bytes :])
