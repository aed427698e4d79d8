"""Choosing what the synthetic person imagines, from the keyboard."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from bci_online.sources.simulation.session import TRIAL_S

_POLL_S = 0.02
# Each arrow's classes, and what a POSIX terminal (in its two modes) and Windows send for it.
_ARROWS = {
    "←": (("left",), ("\x1b[D", "\x1bOD", "\xe0K", "\x00K")),
    "→": (("right",), ("\x1b[C", "\x1bOC", "\xe0M", "\x00M")),
    "↑": (("up", "forward", "tongue", "fists", "hands"), ("\x1b[A", "\x1bOA", "\xe0H", "\x00H")),
    "↓": (("down", "back", "feet", "foot"), ("\x1b[B", "\x1bOB", "\xe0P", "\x00P")),
}
_KEY = re.compile(r"\x1b[\[O][0-9;]*.|[\xe0\x00].|.", re.DOTALL)


class KeyboardCues:
    """Turns key presses into the class to imagine, which `cue` holds.

    A terminal does not report when a key is released, so each press lasts for one trial.
    """

    def __init__(self, classes: Sequence[str]) -> None:
        self._class_by_key: dict[str, str | None] = {" ": None}
        self._effort: tuple[str | None, float] = None, 0.0
        legend = []
        for number, name in enumerate(classes, start=1):
            self._class_by_key[str(number)] = name
            keys = str(number)
            for arrow, (names, codes) in _ARROWS.items():
                if name.lower() in names and codes[0] not in self._class_by_key:
                    self._class_by_key |= dict.fromkeys(codes, name)
                    keys += f" or {arrow}"
            legend.append(f"{keys}: {name}")
        self.legend = f"{'; '.join(legend)}; space: rest. A press lasts {TRIAL_S:g} s."

    @property
    def cue(self) -> str | None:
        name, until = self._effort
        return name if time.monotonic() < until else None

    def press(self, typed: str) -> None:
        for key in _KEY.findall(typed):
            if key in self._class_by_key:
                self._effort = self._class_by_key[key], time.monotonic() + TRIAL_S


@contextmanager
def reading_keys(press: Callable[[str], None]) -> Iterator[None]:
    """Call `press` with whatever is typed or piped in, without waiting for Enter."""
    with _unbuffered_input() as read:

        def pass_on() -> None:
            with suppress(OSError):  # the terminal has closed
                while typed := read():
                    press(typed)

        threading.Thread(target=pass_on, daemon=True).start()
        yield


@contextmanager
def _unbuffered_input() -> Iterator[Callable[[], str]]:
    def read() -> str:
        return os.read(0, 1024).decode("latin-1")

    if not os.isatty(0):
        yield read
    elif sys.platform == "win32":
        import msvcrt

        def read_console() -> str:
            while not msvcrt.kbhit():  # waiting inside getwch would swallow Ctrl-C
                time.sleep(_POLL_S)
            key = msvcrt.getwch()
            return key + msvcrt.getwch() if key in "\xe0\x00" else key

        yield read_console
    else:
        import termios
        import tty

        settings = termios.tcgetattr(0)
        tty.setcbreak(0)
        try:
            yield read
        finally:
            termios.tcsetattr(0, termios.TCSAFLUSH, settings)
