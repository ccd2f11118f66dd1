"""Gives freed memory back to the system."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """With glibc, each thread keeps what it has freed for its own use, which after a fit is hundreds of megabytes."""
    if _trim:
        _trim(0)
