"""Console events for chosen processes. Windows itself offers only to send two, and to all."""

import ctypes
from contextlib import suppress

import psutil

CTRL_BREAK, CLOSE = 1, 2
_PROCESS_ALL_ACCESS = 0x1FFFFF


def pythons_under(pid):
    """That process and its descendants, oldest first, without the host of their console."""
    found = []
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error, OSError):  # it is only just starting, or has ended
                # Not by `name`, which Wine cannot tell.
                if "python" in "".join(process.cmdline()[:1]).lower():
                    found.append(process)
    return found


def deliver(event, pid, wait_s=0):
    """As a console does: by a new thread in the process, which runs its handlers.

    Gives whether the process has ended within `wait_s`.
    """
    kernel32, pointer = ctypes.WinDLL("kernel32"), ctypes.c_void_p
    kernel32.OpenProcess.restype = kernel32.CreateRemoteThread.restype = pointer
    # A system library lies at the same address in every process.
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, pointer)
    process = pointer(kernel32.OpenProcess(_PROCESS_ALL_ACCESS, False, pid))
    thread = kernel32.CreateRemoteThread(process, None, None, routine, pointer(event), 0, None)
    has_ended = not process or kernel32.WaitForSingleObject(process, 1000 * wait_s) == 0
    for handle in (pointer(thread), process):
        kernel32.CloseHandle(handle)
    return has_ended
