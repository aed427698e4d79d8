"""How a process keeps its memory."""

import ctypes
import gc
import sys

_M_ARENA_MAX = -8  # from glibc's malloc.h


def collect_less_often() -> None:
    """At Python's own pace, the collector takes a tenth of the time that the imports do."""
    gc.set_threshold(10_000)


def share_one_heap() -> None:
    """Call before any thread starts. Does nothing where the C library is not glibc.

    Each inlet has threads of its own. glibc gives those separate heaps, and each heap keeps the
    memory of the longest backlog that it ever held.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
