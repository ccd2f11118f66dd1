"""Reads numbers that were sent as text, such as "50.94", as numbers, where they plainly are measurements.

A text column turns numeric at a number with a fraction, or once it has had many different whole numbers, provided that
most of its readings have been numbers. Status codes therefore stay categories. From then on its numbers go to a column
of numbers, and any words among them stay text. A rule's `kind` decides at once.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from okgd.detector.arrays import Flags, Floats, Ints
from okgd.pipeline.monitor.column_index import ColumnIndex
from okgd.pipeline.monitor.text_codes import TextCodes

_NUMBER = re.compile(r" ?[-+]?(?:0|[1-9][0-9]{0,29})(?P<fraction>(?:\.[0-9]{1,30})?(?:[eE][-+][0-9]{1,2})?) ?")
_BITS = 63
_MANY = 20  # bits set in a column's bitmap of hashes, which takes about 24 different numbers


def convert_quoted_numbers(
    index: ColumnIndex, texts: TextCodes, steps: Ints, table: Floats
) -> Iterator[tuple[Ints, Floats, list[int]]]:
    """Yield closed steps in parts, each with the text columns that have just turned out to hold nothing but numbers."""
    if not index.has_text:
        yield steps, table, []
        return
    columns = np.flatnonzero(index.is_text)
    codes = table[:, columns]
    values, has_fraction = _parse(codes, texts)
    is_number, state = ~np.isnan(values), index.columns
    words = state["words"][columns] + (~np.isnan(codes) & ~is_number).cumsum(axis=0)
    state["words"][columns] = words[-1]
    if not is_number.any():
        yield steps, table, []
        return
    numbers = state["numbers"][columns] + is_number.cumsum(axis=0)
    bits = np.where(is_number, 1 << np.nan_to_num(codes).astype(np.int64) % _BITS, 0)
    bitmaps = state["number_bitmap"][columns] | np.bitwise_or.accumulate(bits, axis=0)
    state["numbers"][columns], state["number_bitmap"][columns] = numbers[-1], bitmaps[-1]
    was_numeric = state["is_numeric"][columns] > 0
    is_plain = (numbers > words) & (has_fraction | (np.bitwise_count(bitmaps) >= _MANY))
    said = state["said_numeric"][columns]
    decides = is_number & (said >= 0) & (was_numeric | is_plain | (said > 0))
    ended: dict[int, list[int]] = {0: []}
    moves = []
    for at in np.flatnonzero(decides.any(axis=0)).tolist():
        column, first = int(columns[at]), int(decides[:, at].argmax())
        source = index.sources[column]
        if source.declared != "category" and (target := index.add_column(source._replace(kind="number"))) >= 0:
            moves.append((at, first + np.flatnonzero(is_number[first:, at]), target))
            index.columns["is_numeric"][column] = 1
            if not was_numeric[at] and not words[first, at]:
                ended.setdefault(first, []).append(column)
    if more := len(index.sources) - table.shape[1]:
        table = np.pad(table, [(0, 0), (0, more)], constant_values=np.nan)
    for at, rows, target in moves:
        table[rows, target], table[rows, columns[at]] = values[rows, at], np.nan
    starts = sorted(ended)
    for start, end in zip(starts, [*starts[1:], len(steps)], strict=True):
        yield steps[start:end], table[start:end], ended[start]


def _parse(codes: Floats, texts: TextCodes) -> tuple[Floats, Flags]:
    """Return the number in each cell or NaN, and whether it was written with a fraction."""
    positions, distinct = texts.indices(codes)
    parsed = np.array([*map(_number, distinct), (np.nan, False)])[np.nan_to_num(positions, nan=-1).astype(np.int64)]
    return parsed[..., 0], parsed[..., 1] > 0


@lru_cache(maxsize=4096)
def _number(text: str) -> tuple[float, bool]:
    found = _NUMBER.fullmatch(text)
    return (float(text), bool(found["fraction"])) if found else (np.nan, False)
