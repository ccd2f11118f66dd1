"""The format of the records that a worker keeps on the state topic for people, beside its snapshots.

A key is a graph's name, the byte 0x1f, the name of a document, 0x1f, and a part's number from 1. Every version skips
such a key when it looks for snapshots. A graph's documents are MessagePack, compressed with zlib and split into parts.
Each part starts with the format, the number of parts and the CRC-32 of the whole.

A partition's heartbeat and its latest answer have no graph in their keys, and are plain JSON.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeVar

import msgspec

from okgd.pipeline.monitor.views import CHARTS_KEPT, GraphView

VIEW, LAYOUT, STOPPED, CHART = "view", "layout", "stopped", "chart"
"""The names of a graph's documents. `STOPPED` is the reason why it does not run, and a chart's name ends in a slot."""
SEPARATOR = b"\x1f"
HEARTBEAT_KEY, ANSWER_KEY = b"\x1fheartbeat\x1f1", b"\x1fanswer\x1f1"
HEARTBEAT_SECONDS = 5.0

Result = Literal["done", "refused", "stopped"]
"""A request to a graph that is stopped stays among its records, and takes effect if the graph catches up."""

_FORMAT = 1
_FRAME = struct.Struct(">BII")
_Document = TypeVar("_Document")


class Layout(msgspec.Struct, frozen=True):
    """The part of a view that is large and seldom changes. Here and below, the field names are the stored keys."""

    nodes: list[str]
    edges: list[tuple[str, str, float]]


class StoredView(msgspec.Struct, frozen=True):
    """A graph's view without its nodes, their scores and its edges, and what the worker adds to it."""

    view: GraphView
    layout: int
    """The CRC-32 of the layout that belongs to it."""
    node_scores: bytes
    """One little-endian 32-bit float for each node of the layout."""
    open_from: float | None
    """Readings from before the step at this time are late."""
    is_backfill: bool
    change: bytes | None
    """The open incident's latest event as JSON, with the incident's first onset and only the leading nodes."""


class Heartbeat(msgspec.Struct, frozen=True):
    """Shows that a partition has an owner, so that views need not be written again while they stay the same."""

    time: float
    behind: float = 0.0
    """The owner is at least this many seconds behind the partition's end."""
    has_left: bool = False
    """The owner has handed the partition over."""


class Answer(msgspec.Struct, frozen=True):
    """What became of the request with the id `request`. `text` is for people."""

    request: str
    result: Result
    text: str


class PartKey(NamedTuple):
    """The key of one part of a graph's document."""

    graph: str
    document: str
    part: int

    def to_bytes(self) -> bytes:
        """Return the record's key."""
        return SEPARATOR.join([self.graph.encode(), self.document.encode(), b"%d" % self.part])


def read_key(key: bytes) -> PartKey | None:
    """Return what a key names, or None if it is not that of a graph's document."""
    pieces = key.rsplit(SEPARATOR, 2)
    if len(pieces) < 3 or not all(pieces) or not pieces[2].isdigit() or len(pieces[2]) > 9:
        return None
    return PartKey(pieces[0].decode(errors="replace"), pieces[1].decode(errors="replace"), int(pieces[2]))


def chart_name(number: int) -> str:
    """Return the name of an incident's chart. It replaces the one that is `CHARTS_KEPT` incidents older."""
    return f"{CHART}{number % CHARTS_KEPT}"


def pack(document: object) -> bytes:
    """Encode a document."""
    return zlib.compress(msgspec.msgpack.encode(document), 1)


def unpack(packed: bytes, kind: type[_Document]) -> _Document | None:
    """Decode a document, or return None if this version cannot read it."""
    try:
        return msgspec.msgpack.decode(zlib.decompress(packed), type=kind)
    except (zlib.error, msgspec.DecodeError):
        return None


def split(packed: bytes, size: int) -> list[bytes]:
    """Split an encoded document into parts with at most `size` bytes of it."""
    starts = range(0, len(packed), size)
    frame = _FRAME.pack(_FORMAT, len(starts), zlib.crc32(packed))
    return [frame + packed[start : start + size] for start in starts]


def join(parts: Mapping[int, bytes]) -> bytes | None:
    """Return the encoded document in some parts, or None unless all of one version are among them."""
    if len(frame := parts.get(1, b"")[: _FRAME.size]) < _FRAME.size:
        return None
    version, count, _ = _FRAME.unpack(frame)
    numbers = range(1, count + 1)
    if version != _FORMAT or not all(parts.get(number, b"").startswith(frame) for number in numbers):
        return None
    return b"".join(parts[number][_FRAME.size :] for number in numbers)
