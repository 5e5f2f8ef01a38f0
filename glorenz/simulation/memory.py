"""Letting one block reuse the memory of the block before."""

import contextlib
import ctypes
import functools

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the names of two settings in glibc's `mallopt`


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning a block's arrays to the system, which must then clear them again.

    That takes up to a quarter of a task's time, most of all under Dask's nannies, which ask for it.
    These are the limits that glibc sets by itself in any process that has used a large array.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):  # there is another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
