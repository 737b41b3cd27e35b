"""Hints to glibc's allocator. With any other they do nothing."""

import ctypes
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h


def reuse_memory() -> None:
    """Keep freed arrays for the next ones, in one pool for each core rather than for each thread.

    The first touch of a page costs more than the arithmetic on it. A user's own `MALLOC_` settings are kept.
    """
    if not any(name.startswith("MALLOC_") for name in os.environ):
        _call("mallopt", _M_ARENA_MAX, (os.cpu_count() or 1) + 1)  # and one in which programs are loaded meanwhile
        _call("mallopt", _M_MMAP_THRESHOLD, 2**25)
        _call("mallopt", _M_TRIM_THRESHOLD, 2**29)


def release_memory() -> None:
    """Give free pages back to the system, such as the many that a compilation leaves."""
    _call("malloc_trim", 0)


def _call(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
