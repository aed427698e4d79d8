"""Watching the game's process for `serve --end-with`, so that even its crash ends the service."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_online.errors import InputError

IsRunning = Callable[[], bool]


@contextmanager
def watching(pid: int) -> Iterator[IsRunning]:
    """Give a function that says whether the process runs. Raises InputError if it does not now."""
    with _watching(pid) as is_running:
        if not is_running():
            raise InputError(
                f"no process {pid} is running, or it cannot be watched.",
                "Give --end-with the game's process id.",
            )
        yield is_running


if sys.platform == "win32":
    import _winapi

    @contextmanager
    def _watching(pid: int) -> Iterator[IsRunning]:
        """An open handle also keeps Windows from giving the id to another process."""
        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid)
        except OSError:
            handle = None
        if handle is None:
            yield lambda: False
            return
        try:
            yield lambda: _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
        finally:
            _winapi.CloseHandle(handle)

elif sys.platform == "linux":

    @contextmanager
    def _watching(pid: int) -> Iterator[IsRunning]:
        """The time of its start tells it from a later process with the same id."""
        start = _start_time(pid)
        yield lambda: start is not None and _start_time(pid) == start

    def _start_time(pid: int) -> bytes | None:
        """None also for a zombie: one that has ended, and whose parent has not yet noticed."""
        try:
            stat = Path(os.sep, "proc", str(pid), "stat").read_bytes()
        except OSError:
            return None
        state, *fields = stat.rpartition(b")")[2].split()  # proc(5): fields 3, then 4 onwards
        return None if state in (b"Z", b"X") else fields[18]

else:

    @contextmanager
    def _watching(pid: int) -> Iterator[IsRunning]:
        def is_running() -> bool:
            try:
                os.kill(pid, 0)  # sends nothing, and only checks the id
            except OSError:
                return False
            return True

        yield is_running
