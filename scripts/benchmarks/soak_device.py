"""The soak's device: a pseudo-terminal that answers each line, and can be unplugged."""

import os
import select
import threading
from pathlib import Path

from bci_online.transport.lsl import local_clock

HAS_PSEUDO_TERMINALS = hasattr(os, "openpty")
_POLL_S = 0.02
_EXIT_S = 5.0


class SoakDevice:
    """A fake serial device. Like a USB port's name, `path` is a new terminal at each plug-in."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: list[tuple[float, str]] = []  # each with the LSL time of its arrival
        self.plugged_in: list[float] = []
        self.answers = True
        self.plug_in()

    def plug_in(self) -> None:
        self._ends = os.openpty()
        self._unplugged = threading.Event()
        self.plugged_in.append(local_clock())
        self.path.symlink_to(os.ttyname(self._ends[1]))
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        if self._unplugged.is_set():
            return
        self.path.unlink()  # first, since another soak may be given this terminal's number
        self._unplugged.set()
        self._thread.join(_EXIT_S)
        for end in self._ends:
            os.close(end)

    def _serve(self) -> None:
        terminal = self._ends[0]
        unread = b""
        while not self._unplugged.is_set():
            if select.select([terminal], [], [], _POLL_S)[0]:
                *whole, unread = (unread + os.read(terminal, 4096)).split(b"\n")
                self.lines += [(local_clock(), line.decode("ascii")) for line in whole]
                if self.answers:
                    os.write(terminal, b"ok\n" * len(whole))
