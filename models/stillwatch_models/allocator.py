"""Tunes the C library's allocator for batches of arrays."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from malloc.h


def keep_freed_memory() -> None:
    """glibc would give each batch's arrays back to the system, and fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_TRIM_THRESHOLD, 32 << 20)
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        # Steps run on any thread of a pool, and each would keep what it had freed to itself.
        mallopt(_ARENA_MAX, 1)
