"""Stores templates as the arrays that the scanner reads."""

from collections.abc import Sequence

import numpy as np

from okgd.pipeline.feeds.templates.scanner import EDGE, KINDS, NO_SLOT, NOTHING, TIME, find

MAX_LINE_BYTES = 2**16
"""A longer line gets no template."""

_MAX_EDGES = 2**21  # about 4,000 hosts with Telegraf's stock inputs, or 500,000 series with one field
_LITERAL_BYTES_PER_EDGE = 16
_SPARE = 8 * MAX_LINE_BYTES  # more edges, bytes or codes than one line can need


class TemplateTable:
    """The automaton of one format. Its arrays have a fixed size, and take up memory only as they fill.

    State 0 is the root for records that need no key. `time_state` is one that lines may share.
    """

    def __init__(self, delimiters: bytes) -> None:
        self._edges = np.zeros(_MAX_EDGES + _SPARE, EDGE)
        self._buckets = np.zeros(1 << len(self._edges).bit_length(), np.int32)
        self._literals = np.zeros(_MAX_EDGES * _LITERAL_BYTES_PER_EDGE + _SPARE, np.uint8)
        self._codes = np.zeros(_MAX_EDGES + _SPARE, np.int64)
        self._delimiters = np.zeros(256, bool)
        self._delimiters[list(delimiters)] = True
        self._lookup = self._edges, self._buckets, self._literals, self._delimiters
        self.arrays = *self._lookup, self._codes
        self._edge_count = self._literal_count = self._code_count = 0
        self.new_state()
        self.time_state = self.new_state(TIME)

    @property
    def is_full(self) -> bool:
        """Whether another line may not be added."""
        return max(self._edge_count, self._code_count, self._literal_count // _LITERAL_BYTES_PER_EDGE) >= _MAX_EDGES

    def new_state(self, slot: int = NO_SLOT) -> int:
        """Add a state that no edge leads to yet."""
        self._edges[self._edge_count] = -1, 0, 0, 0, slot, 0, 0, 0, 0
        self._edge_count += 1
        return self._edge_count - 1

    def add(
        self,
        state: int,
        text: bytes,
        *,
        after: int = NOTHING,
        slot: int = NO_SLOT,
        codes: Sequence[int] = (),
        target: int | None = None,
    ) -> int:
        """Make sure that a text leads on from a state, `after` a kind of content, and return the state that it reaches.

        That is `target`, or else one of its own that expects `slot`. `codes` are emitted on the way there.
        """
        data, at, origin = np.frombuffer(text, np.uint8), 0, state * KINDS + after
        while True:
            bucket = find(*self._lookup, origin, data, at, len(text))
            if not (edge := int(self._buckets[bucket])):
                stop = next((at for at in range(at, len(text)) if self._delimiters[text[at]]), len(text) - 1) + 1
                is_last = stop == len(text)
                edge = self._buckets[bucket] = self._new_edge(
                    origin, data[at:stop], *((slot, codes, target) if is_last else (NO_SLOT, (), None))
                )
            _, _, length, reached, *_ = self._edges[edge].item()
            at, origin = at + length, reached * KINDS
            if at == len(text):
                return int(reached)

    def _new_edge(self, origin: int, piece: np.ndarray, slot: int, codes: Sequence[int], target: int | None) -> int:
        edge, start, first_code = self._edge_count, self._literal_count, self._code_count
        self._edge_count, self._literal_count, self._code_count = edge + 1, start + len(piece), first_code + len(codes)
        self._literals[start : self._literal_count] = piece
        self._codes[first_code : self._code_count] = codes
        target = edge if target is None else target
        self._edges[edge] = origin, start, len(piece), target, slot, first_code, len(codes), 0, 0
        return edge
