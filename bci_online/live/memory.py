"""Tuning the garbage collector and the C allocator of a process."""

import ctypes
import gc
import sys

_M_ARENA_MAX = -8  # from glibc's malloc.h


def collect_less_often() -> None:
    """Run the garbage collector less often. By default it takes a tenth of the time of imports."""
    gc.set_threshold(10_000)


def share_one_heap() -> None:
    """Make all threads share one malloc arena. Call it before any thread starts.

    Each LSL inlet starts threads. glibc would give those separate arenas, and each arena would keep
    the memory of the longest backlog that it ever held. Other C libraries are left alone.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
