"""The compiled loop that matches records against templates, and copies out what is in their slots.

The templates form a finite automaton. A line is cut after each delimiter, and each piece is looked up, with the present
state, in a hash table of edges. A state may expect a slot before its next piece. What slots hold is written as the
items of a JSON array, so that msgspec converts the numbers and texts.
"""

import numpy as np

from okgd.detector.arrays import Flags, Ints, Records, compiled_in_place, embedded
from okgd.pipeline.feeds.json_numbers import append_item, byte_at, close_array, number_end
from okgd.pipeline.limits import FIELDS_PER_NODE

NO_SLOT, JSON_VALUE, LINE_VALUE, QUOTED_NUMBER, TIME = range(5)
"""What a state expects. A value in line protocol may have the suffix of an integer, and no space before it."""
NOTHING, NUMBER, BOOLEAN, TEXT = range(KINDS := 4)
"""What a slot held. It is part of the next edge's key, since a source has one kind."""
END = -1
"""The target of a line's last edge."""

EDGE = np.dtype(
    [(name, np.int32) for name in ("origin", "start", "length", "target", "slot", "first_code", "codes", "likely")]
    + [("line", np.int64)]
)
"""An edge, and the state that it leads to unless `target` is another.

`origin` is a state times `KINDS`, plus a kind. `start` and `length` place its piece among the literals, and
`first_code` and `codes` the sources that it assigns to the values before it. Of the state, `likely` is the edge last
taken from it, and `line` the last line that filled its slot.
"""

_SPACE, _QUOTE, _BACKSLASH, _SIGNED, _UNSIGNED = b' "\\iu'
_TRUE, _FALSE = np.frombuffer(b"true", np.uint8), np.frombuffer(b"false", np.uint8)


@compiled_in_place
def find(
    edges: Records, buckets: Ints, literals: Ints, delimiters: Flags, origin: int, data: Ints, start: int, end: int
) -> int:
    """Return the bucket for the piece at `start`. It holds the piece's edge, or 0."""
    digest, stop = origin, start
    while stop < end:
        digest = digest * 31 + byte_at(data, stop)
        stop += 1
        if delimiters[byte_at(data, stop - 1)]:
            break
    bucket = (digest * 0x2545F4914F6CDD1D >> 32) & (len(buckets) - 1)
    while buckets[bucket]:
        edge = edges[buckets[bucket]]
        if edge.origin == origin and edge.length == stop - start and _equal(data, start, stop, literals, edge.start):
            break
        bucket = (bucket + 1) & (len(buckets) - 1)
    return bucket


@compiled_in_place
def scan(
    edges: Records,
    buckets: Ints,
    literals: Ints,
    delimiters: Flags,
    code_pool: Ints,
    data: Ints,
    lengths: Ints,
    roots: Ints,
    texts: Ints,
    codes: Ints,
    lines: Ints,
    is_missed: Flags,
) -> tuple[int, int, int, int]:
    """Match records, each from its root, and return how much is filled of both `texts`, of `codes` and of `lines`.

    `texts` gets the values and the times, without a time that equals the one before it. `lines` gets the record, the
    index of the time and the number of values of each line. A record that does not match to its end leaves no output.
    """
    value_text, time_text = texts[0], texts[1]
    end = value_bytes = time_bytes = times = time_start = time_stop = code_count = line_count = 0
    for record in range(len(lengths)):
        before = value_bytes, time_bytes, times, time_start, time_stop, code_count, line_count
        at, end, state, first_code = end, end + lengths[record], roots[record], code_count
        edges[0].line += 1  # the first root has no slot, so it counts the lines
        while state != END:
            here, kind = edges[np.uint64(state)], NOTHING
            if here.slot != NO_SLOT:
                kind, first, last, at = _slot(data, at, end, here.slot)
                if kind == NOTHING or here.line == edges[0].line:  # or a field comes twice
                    break
                here.line = edges[0].line
                if here.slot != TIME:
                    value_bytes = append_item(value_text, value_bytes, data, first, last)
                elif last - first != time_stop - time_start or not _equal(data, first, last, data, time_start):
                    time_bytes = append_item(time_text, time_bytes, data, first, last)
                    times, time_start, time_stop = times + 1, first, last
            origin, edge = state * KINDS + kind, edges[np.uint64(here.likely)]
            stop = at + edge.length
            is_piece = (
                edge.origin == origin and at < stop <= end and (stop == end or delimiters[byte_at(data, stop - 1)])
            )
            if not (is_piece and _equal(data, at, stop, literals, edge.start)):
                here.likely = buckets[find(edges, buckets, literals, delimiters, origin, data, at, end)]
                if not here.likely:
                    break
                edge = edges[np.uint64(here.likely)]
            at, state = at + edge.length, edge.target
            for code in range(edge.first_code, edge.first_code + edge.codes):
                codes[code_count] = code_pool[code]
                code_count += 1
            if state == END:
                if code_count - first_code > FIELDS_PER_NODE:
                    state = 0
                    break
                lines[0, line_count], lines[1, line_count] = record, times - 1
                lines[2, line_count] = code_count - first_code
                line_count, first_code = line_count + 1, code_count
                if at < end:
                    edges[0].line += 1
                    state = roots[record]
        is_missed[record] = state != END
        if state != END:
            value_bytes, time_bytes, times, time_start, time_stop, code_count, line_count = before
    return close_array(value_text, value_bytes), close_array(time_text, time_bytes), code_count, line_count


@embedded
def _slot(data: Ints, at: int, end: int, slot: int) -> tuple[int, int, int, int]:
    """Return the kind of a slot's content, where its JSON starts and stops, and where the slot stops."""
    while slot != LINE_VALUE and at < end and byte_at(data, at) == _SPACE:
        at += 1
    is_quoted = at < end and byte_at(data, at) == _QUOTE
    if is_quoted and slot != QUOTED_NUMBER:
        stop = _text_end(data, at + 1, end)
        return TEXT if stop else NOTHING, at, stop, stop
    first = at + is_quoted
    stop, is_integer = number_end(data, first, end)
    after = byte_at(data, stop) if stop < end else 0
    if stop and is_quoted:
        return NUMBER if after == _QUOTE else NOTHING, first, stop, stop + 1
    if stop:
        has_suffix = slot == LINE_VALUE and is_integer and after in (_SIGNED, _UNSIGNED)
        return NUMBER, first, stop, stop + has_suffix
    word = _TRUE if at < end and byte_at(data, at) == _TRUE[0] else _FALSE
    stop = at + len(word)
    return BOOLEAN if stop <= end and _equal(data, at, stop, word, 0) else NOTHING, at, stop, stop


@embedded
def _text_end(data: Ints, at: int, end: int) -> int:
    """Return where a quoted text stops, or 0. It may have only the escapes that JSON and line protocol share."""
    while at < end and byte_at(data, at) >= _SPACE:
        if byte_at(data, at) == _QUOTE:
            return at + 1
        if byte_at(data, at) == _BACKSLASH:
            at += 1
            if at == end or not (byte_at(data, at) == _QUOTE or byte_at(data, at) == _BACKSLASH):
                break
        at += 1
    return 0


@embedded
def _equal(data: Ints, start: int, stop: int, other: Ints, other_start: int) -> bool:
    while start < stop and byte_at(data, start) == byte_at(other, other_start):
        start, other_start = start + 1, other_start + 1
    return start == stop
