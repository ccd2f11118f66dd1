"""What the compiled scanners share: reading bytes and numbers, and writing JSON arrays for msgspec to convert."""

import numpy as np

from okgd.detector.arrays import Ints, embedded, exact

_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _OPEN, _CLOSE, _SMALL_E, _CAPITAL_E = b"+,-.09[]eE"
_MAX_NUMBER_LENGTH = 60  # with an exponent of two digits, such a number is finite
_EXACT_DIGITS = 15  # so many digits, and their power of ten, are exact in a float; so their quotient rounds correctly
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])


@exact
def read_number(data: Ints, start: int, end: int) -> tuple[int, float]:
    """Return where a number stops, as `number_end` does, and its value. That is infinite if it has too many digits."""
    stop, _ = number_end(data, start, end)
    first = start + (byte_at(data, start) == _MINUS)
    if stop - first > _EXACT_DIGITS:
        return stop, np.inf
    digits = decimals = 0
    for at in range(first, stop):
        if byte_at(data, at) > _NINE:
            return stop, np.inf
        if byte_at(data, at) == _POINT:
            decimals = stop - at - 1
        else:
            digits = 10 * digits + byte_at(data, at) - _ZERO
    value = digits / _POWERS[decimals]
    return stop, -value if first > start else value


@embedded
def number_end(data: Ints, start: int, end: int) -> tuple[int, bool]:
    """Return where a JSON number stops, or 0, and whether it is an integer. -0 is left out, as formats differ on it."""
    first = start + (start < end and byte_at(data, start) == _MINUS)
    stop = whole = _digits_end(data, first, end)
    if whole == first or (byte_at(data, first) == _ZERO and whole > first + 1):
        return 0, False
    if stop + 1 < end and byte_at(data, stop) == _POINT and _ZERO <= byte_at(data, stop + 1) <= _NINE:
        stop = _digits_end(data, stop + 1, end)
    if stop + 1 < end and (byte_at(data, stop) == _SMALL_E or byte_at(data, stop) == _CAPITAL_E):
        exponent = stop + 1 + (byte_at(data, stop + 1) == _MINUS or byte_at(data, stop + 1) == _PLUS)
        stop = _digits_end(data, exponent, end)
        if not 0 < stop - exponent <= 2:
            return 0, False
    if stop - start > _MAX_NUMBER_LENGTH or (stop == whole and first > start and byte_at(data, first) == _ZERO):
        return 0, False
    return stop, stop == whole


@embedded
def _digits_end(data: Ints, at: int, end: int) -> int:
    while at < end and _ZERO <= byte_at(data, at) <= _NINE:
        at += 1
    return at


@embedded
def append_item(text: Ints, filled: int, data: Ints, start: int, stop: int) -> int:
    """Add some bytes to an array, and return how much of its text is now filled."""
    text[filled] = _COMMA
    for offset in range(stop - start):
        text[np.uint64(filled + 1 + offset)] = byte_at(data, start + offset)
    return filled + 1 + stop - start


@embedded
def close_array(text: Ints, filled: int) -> int:
    """Put an array's brackets around what was appended, and return its length."""
    filled += filled == 0
    text[0], text[filled] = _OPEN, _CLOSE
    return filled + 1


@embedded
def byte_at(data: Ints, index: int) -> int:
    """Return a byte. An unsigned index spares the test for a negative one."""
    return data[np.uint64(index)]  # type: ignore[no-any-return]
