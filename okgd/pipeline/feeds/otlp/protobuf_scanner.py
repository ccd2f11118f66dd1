"""The compiled loop that finds the data points in valid OTLP Protobuf, and numbers their keys.

Reading a field of a Protobuf message from Python takes about 100 ns, and a point needs ten. This loop only compares the
bytes of the fields that identify a series with those that it has seen before, and leaves their meaning to the caller.
"""

from typing import Any

import numpy as np

from okgd.detector.arrays import Flags, Ints, Records, compiled_in_place, embedded

SKIP, KEY, CHILD, ONLY_CHILD, START, TIME, DOUBLE, SIGNED, UNSIGNED, SUM = range(10)
"""What is done with a field. A key identifies a series, and an only child is the one of a `oneof`."""
TAGS, DEPTH = 128, 6
"""Every field that is not skipped has a tag under `TAGS`, and lies under at most `DEPTH` messages."""

MESSAGE = np.dtype(
    [
        ("actions", np.int8, TAGS),
        ("children", np.int8, TAGS),
        ("index", np.int8),
        ("is_point", bool),
        ("number", float),
        ("sum", float),
    ],
    align=True,
)
"""A type of message: each tag's action and the `index` of its child, and a point's values where it leaves them out."""
KEY_ENTRY = np.dtype([(name, np.int32) for name in ("parent", "start", "length")])
"""A key field, the key and the message that it follows, and where its bytes are stored.

Entry 0 is no key. Its `parent` counts the keys, its `length` their bytes, and its `start` is 1 once there was no room.
"""

_VARINT, _FIXED_64, _DELIMITED, _FIXED_32 = 0, 1, 2, 5
_MINUS_ZERO = np.uint64(1 << 63)  # which `data_points` reads as 0


@compiled_in_place
def scan(
    messages: Records,
    keys: Records,
    buckets: Ints,
    stored: Ints,
    data: Ints,
    lengths: Ints,
    roots: Ints,
    stack: Ints,
    points: Records,
    is_missed: Flags,
) -> int:
    """Write the points of some records, and return their number. A record's keys follow its item of `roots`.

    A record is missed if it has what no encoder writes, or if there is no room for its keys or its points.
    """
    count = record_end = 0
    for record in range(len(lengths)):
        at, record_end, first_point = record_end, record_end + lengths[record], count
        end, message, key, depth = record_end, 0, roots[record], 0
        while key:
            point = points[count]
            key = _read_fields(messages[message], keys, buckets, stored, data, at, end, key, point)
            if messages[message].is_point:
                point.record, point.key, count, at = record, key, count + 1, end
            if not key or count == len(points):
                key = 0
                break
            action = SKIP
            while action != CHILD and action != ONLY_CHILD and (at < end or depth):
                if at == end:
                    depth -= 1
                    at, end, message, key = end, stack[depth, 0], stack[depth, 1], stack[depth, 2]
                else:
                    tag, payload, at = _field(data, at, end)
                    action = messages[message].actions[tag]
            if action != CHILD and action != ONLY_CHILD:
                break
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = end, message, key
            at, end, message, depth = payload, at, messages[message].children[tag], depth + 1
        is_missed[record] = not key or count == first_point
        if is_missed[record]:
            count = first_point
    return count


@embedded
def _read_fields(
    message: Any, keys: Records, buckets: Ints, stored: Ints, data: Ints, at: int, end: int, key: int, point: Any
) -> int:
    """Read a message apart from its children. Return its last key, or 0 if it cannot be read."""
    point.start, point.time, point.number, point.sum, only_children = 0, 0, message.number, message.sum, 0
    while at < end and key:
        tag, payload, stop = _field(data, at, end)
        action = message.actions[tag]
        only_children += action == ONLY_CHILD
        if stop < 0 or only_children > 1:
            return 0
        if action in (KEY, ONLY_CHILD):
            parent = key * TAGS + message.index  # equal bytes mean other things in other messages
            key = _key(keys, buckets, stored, parent, data, at, stop if action == KEY else _varint(data, at, end)[1])
        elif action >= START:
            bits = np.uint64(0)
            for byte in range(8):
                bits |= np.uint64(_at(data, payload + byte)) << np.uint64(8 * byte)
            if action == START:
                point.start = bits
            elif action == TIME:
                point.time = bits
            elif action == SUM:
                point.sum = np.uint64(bits).view(np.float64)
            elif action == DOUBLE:
                point.number = np.uint64(bits * np.uint64(bits != _MINUS_ZERO)).view(np.float64)
            else:
                point.number = np.float64(np.int64(bits)) if action == SIGNED else np.float64(bits)
        at = stop
    return key


@embedded
def _key(keys: Records, buckets: Ints, stored: Ints, parent: int, data: Ints, start: int, stop: int) -> int:
    """Return the number of some bytes after another key, adding them if they are new, or 0 if there is no room."""
    digest, length = parent, stop - start
    for at in range(start, stop):
        digest = digest * 31 + _at(data, at)
    bucket = (digest * 0x2545F4914F6CDD1D >> 32) & (len(buckets) - 1)
    while buckets[bucket]:
        entry, same = keys[buckets[bucket]], 0
        if entry.parent == parent and entry.length == length:
            while same < length and _at(data, start + same) == _at(stored, entry.start + same):
                same += 1
            if same == length:
                return int(buckets[bucket])
        bucket = (bucket + 1) & (len(buckets) - 1)
    filled = keys[0]
    if filled.parent + 1 == len(keys) or filled.length + length > len(stored):
        filled.start = 1
        return 0
    filled.parent += 1
    entry, buckets[bucket] = keys[filled.parent], filled.parent
    entry.parent, entry.start, entry.length = parent, filled.length, length
    for offset in range(length):
        stored[filled.length + offset] = _at(data, start + offset)
    filled.length += length
    return int(filled.parent)


@embedded
def _field(data: Ints, at: int, end: int) -> tuple[int, int, int]:
    """Return a field's tag, or 0 for a large one, and where its payload starts and stops. A group stops at -1."""
    tag, payload = _varint(data, at, end)
    wire_type, stop = tag & 7, -1
    if wire_type in (_FIXED_64, _FIXED_32):
        stop = payload + (8 if wire_type == _FIXED_64 else 4)
    elif wire_type == _VARINT:
        stop = _varint(data, payload, end)[1]
    elif wire_type == _DELIMITED:
        length, payload = _varint(data, payload, end)
        stop = payload + length if 0 <= length <= end else -1
    return tag if 0 <= tag < TAGS else 0, payload, stop if stop <= end and 0 <= tag < 2**32 else -1


@embedded
def _varint(data: Ints, at: int, end: int) -> tuple[int, int]:
    """Return a number and where it stops, which is past `end` if it is cut short."""
    value = shift = 0
    while at < end and shift < 64:
        byte = _at(data, at)
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return value, at
    return 0, end + 1


@embedded
def _at(data: Ints, index: int) -> int:
    return int(data[np.uint64(index)])
