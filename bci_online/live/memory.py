"""Keeping resident memory flat over many reconnections."""

import ctypes
import sys

_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """Call before any thread starts. Does nothing where the C library is not glibc.

    Each inlet has threads of its own. glibc gives those separate heaps, and each heap keeps the
    memory of the longest backlog that it ever held.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
