"""`bci-online` in a Windows console, and a device on a COM port."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import serial

from tests.rigs import PATIENCE_S, Port, until
from tests.support import COMMAND
from tests.windows.events import CLOSE, CTRL_BREAK, deliver, pythons_under

STARTING_S = 90  # several processes load their libraries, which is slow under Wine

only_on_windows = pytest.mark.skipif(
    sys.platform != "win32", reason="needs Windows, or scripts/windows.py"
)


class Console:
    def __init__(self, keyboard):
        self._keyboard, self.out, self.err, self._seen = keyboard, [], [], set()
        self._readers = [
            threading.Thread(target=lines.extend, args=[pipe], daemon=True)
            for lines, pipe in ((self.out, keyboard.stdout), (self.err, keyboard.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def processes(self):
        """The command's, oldest first."""
        found = [
            process
            for process in pythons_under(self._keyboard.pid)
            if not _is_a_launcher(process, self._keyboard.pid)
        ]
        self._seen.update(found)
        return found

    def address(self):
        return until(lambda: self.out, lambda: self.err, STARTING_S)[0].strip()

    def press(self, key):
        print(key, file=self._keyboard.stdin, flush=True)

    def end(self, how):
        """Gives the exit code, once no process is left."""
        processes = self.processes()
        if how == "ctrl-c":
            self.press(how)
        elif how == "kill":
            processes[0].kill()
        elif how == "ctrl-break":
            for process in processes:
                deliver(CTRL_BREAK, process.pid)
        else:  # a closing console tells the youngest first, and waits for each to end
            for process in reversed(processes):
                assert deliver(CLOSE, process.pid, wait_s=PATIENCE_S), process.cmdline()
        code = self._keyboard.wait(PATIENCE_S)
        until(lambda: not any(process.is_running() for process in processes))
        for reader in self._readers:
            reader.join(PATIENCE_S)
            assert not reader.is_alive(), "some process still holds the output open"
        assert "Traceback" not in "".join(self.err)
        return code

    def kill(self):
        for process in {*pythons_under(self._keyboard.pid), *self._seen}:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._keyboard.wait(PATIENCE_S)
        print(*self.err, sep="", file=sys.stderr)  # pytest shows it if the test has failed


def _is_a_launcher(process, keyboard_pid):
    """The keyboard is one, and so is a virtual environment's python.exe."""
    is_virtual = sys.prefix != sys.base_prefix
    with suppress(psutil.NoSuchProcess):
        return process.pid == keyboard_pid or (is_virtual and process.exe() == sys.executable)
    return True


@contextmanager
def in_a_console(*words, cwd=None):
    script = Path(__file__).with_name("keyboard.py")
    keyboard = subprocess.Popen(
        [sys._base_executable, "-I", script, *COMMAND, *map(str, words)],
        cwd=cwd,
        creationflags=subprocess.CREATE_NO_WINDOW,
        encoding="utf-8",
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    )
    console = Console(keyboard)
    try:
        yield console
    finally:
        console.kill()


class ComPort(Port):
    """The far end of a null modem, in place of a pseudo-terminal."""

    def __init__(self):
        if "BCI_ONLINE_NULL_MODEM" not in os.environ:
            pytest.skip("needs two joined COM ports, as in BCI_ONLINE_NULL_MODEM=COM8,COM9")
        self.name, far_end = os.environ["BCI_ONLINE_NULL_MODEM"].split(",")
        self._port = serial.Serial(far_end, 115_200, timeout=0)
        self.lines, self._is_open = [], True
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def last_line(self):
        """Once the port has fallen silent."""
        until(lambda: time.time() - self.lines[-1][0] > 0.5)
        return self.lines[-1][1]

    def close(self):
        self._is_open = False
        self._thread.join(PATIENCE_S)
        self._port.close()

    def _read(self):
        unread = b""
        while self._is_open:
            time.sleep(0.01)  # under Wine, a read that times out is an error
            *whole, unread = (unread + self._port.read(4096)).split(b"\n")
            self.lines += [(time.time(), line.decode("ascii")) for line in whole]
