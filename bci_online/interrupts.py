"""Ctrl-C among several processes, and Windows' other ways of ending a console program."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_ctypes: Any = ctypes  # its Windows part is unknown to a type checker on other systems

_CTRL_C_EVENT = 0
_UNWINDING_S = 5.0  # Windows allows this long after its console is closed
_handlers: list[object] = []  # Windows may call these, so they must not be collected


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Children that are started within it ignore Ctrl-C from their first instruction.

    A terminal sends Ctrl-C to every process, and only the parent should act on it.
    """
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGINT, handler)
            # On Windows a child inherits only this flag, and not the handling of a signal.
            if sys.platform == "win32":
                _set_console_handler(None, True)
                stack.callback(_set_console_handler, None, False)
        elif sys.platform != "win32":  # another thread cannot set a handler, but it has a mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def ignore_ctrl_c() -> None:
    """For a child that was started under `deaf_to_ctrl_c`, once Python is running in it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        # Drop the inherited flag, because under Wine it also hides the closing of the console.
        _set_console_handler(None, False)


def unwind_on_console_close(stop: Callable[[], object]) -> None:
    """On Windows, a closed console or Ctrl+Break calls `stop`, and leaves the time to finish."""

    def stop_and_wait() -> None:
        stop()
        time.sleep(_UNWINDING_S)  # the process is ended as soon as this returns

    if sys.platform == "win32":
        _add_close_handler(stop_and_wait)


@contextmanager
def on_console_close(clean_up: Callable[[], None]) -> Iterator[None]:
    """For Windows only, and for what cannot wait until the main thread has unwound."""
    is_closing = threading.Event()

    def note_and_clean_up() -> None:
        is_closing.set()
        clean_up()

    handler = _add_close_handler(note_and_clean_up)
    try:
        yield
    finally:
        # Removing a handler would wait for those that are running, and they wait for the exit.
        if not is_closing.is_set():
            _set_console_handler(handler, False)
            _handlers.remove(handler)


def _add_close_handler(clean_up: Callable[[], None]) -> object:
    def handle(event: int) -> bool:
        if event != _CTRL_C_EVENT:
            clean_up()
        return False  # so that the next handler ends the process, as it would have

    handler: object = _ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    _handlers.append(handler)
    _set_console_handler(handler, True)
    return handler


def _set_console_handler(handler: object, is_added: bool) -> None:
    _ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(handler, is_added)
