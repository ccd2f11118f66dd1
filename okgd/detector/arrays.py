"""Array types, a way to copy columns, and the decorators for hot loops."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
State = dict[str, Any]
"""Flat, from names to numeric arrays or plain JSON values, so that storing it needs no pickle."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Constant = TypeVar("_Constant", int, bool)

# NaN marks a missing reading, so the flags that assume it away stay off.
_IN_ORDER = {"contract", "arcp", "nsz"}
_ANY_ORDER = _IN_ORDER | {"reassoc"}


def copy_columns(source: NDArray[Any], before: Ints, target: NDArray[Any]) -> None:
    """Give each column c of `target` the column `before[c]` of `source`, unless that is -1."""
    if source.size and len(before):
        blank = target.take(new := np.flatnonzero(before < 0), axis=-1)
        source.take(before, axis=-1, out=target, mode="clip")  # many times faster than indexing, above all for records
        target[..., new] = blank


def compiled(function: _Function, **options: bool) -> _Function:
    """Compile a function on first use, and cache the result on disk."""
    return _jit(_with_checksum(function), cache=True, nogil=True, fastmath=_ANY_ORDER, **options)


def compiled_in_place(function: _Function) -> _Function:
    """Compile a function that makes no arrays. It and the functions inlined into it then count no references."""
    return compiled(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a small function into its callers, so that their loops still vectorize."""
    return _jit(function, forceinline=True, fastmath=_ANY_ORDER)


def embedded(function: _Function) -> _Function:
    """As `inlined`, for a function that Python never calls, and whose sums keep their order.

    It compiles sooner, and a short sum over a node's neighbours is not turned into slow vector gathers.
    """
    return _jit(function, forceinline=True, fastmath=_IN_ORDER, no_cpython_wrapper=True)


def subroutine(function: _Function) -> _Function:
    """As `embedded`, for a large function. It is called and not inlined, which compiles much sooner."""
    return _jit(function, fastmath=_IN_ORDER, no_cpython_wrapper=True)


def exact(function: _Function) -> _Function:
    """As `embedded`, for a function whose results must be rounded as IEEE 754 says, and keep the sign of a zero."""
    return _jit(function, forceinline=True, fastmath=False, no_cpython_wrapper=True)


def variable(constant: _Constant) -> _Constant:
    """A constant to pass in compiled code. For a plain one, numba would compile the called function once more."""
    return cast(_Constant, np.array(constant)[()])


def specialized(function: _Function, arguments: tuple[Any, ...]) -> _Function:
    """A compiled function for the types of these arguments. It saves time by not checking them again."""
    return cast(_Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def is_cached(function: Any) -> bool:
    """Whether a `compiled` function has an entry in the cache on disk, though it may be for another processor."""
    return any(Path(function.stats.cache_path).glob(f"*.{function.py_func.__qualname__}-*.nbi"))


def standalone(function: Callable[..., int], arguments: tuple[Any, ...]) -> Any:
    """Compile a function of references and numbers, for the types of these arguments, to be called by its `address`.

    Its callers then hold no copy of it, and can be compiled before it.
    """
    signature = numba.int64(*map(numba.typeof, arguments))
    options = {"cache": True, "error_model": "numpy", "fastmath": _IN_ORDER, "_nrt": False}
    return numba.cfunc(signature, **options)(_with_checksum(function))


def _with_checksum(function: _Function) -> _Function:
    # Numba notices a change to the function's own file only, and would go on running stale copies of what it calls.
    # The cache's files are named after the function, so its name carries a checksum of the files in its package.
    function.__qualname__ = f"{function.__name__}_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    return function


def _jit(function: _Function, **options: Any) -> _Function:
    return cast(_Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


@cache
def _checksum(folder: Path) -> int:
    """Of the files in a folder and in the one above it, and of all the detector's."""
    paths = {*Path(__file__).parent.rglob("*.py"), *folder.glob("*.py"), *folder.parent.glob("*.py")}
    return crc32(b"".join(path.read_bytes() for path in sorted(paths)))
