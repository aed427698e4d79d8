"""Running the real command from tests."""

import itertools
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bci_online.transport import ports
from tests.forked import CAN_FORK, is_offline, run_forked
from tests.windows.events import CTRL_BREAK, deliver, pythons_under

COMMAND = [sys.executable, "-m", "bci_online"]


class Process(subprocess.Popen):
    def terminate(self):
        """Asks it to end, on Windows too, where `Popen` would kill it."""
        if sys.platform != "win32":
            super().terminate()
        elif self.poll() is None:
            for process in pythons_under(self.pid):
                deliver(CTRL_BREAK, process.pid)


def cli(*words, timeout=120, **options):
    """Run `bci-online` to its end."""
    words = [*map(str, words)]
    if CAN_FORK and is_offline(words) and options.keys() <= {"cwd"}:
        return run_forked(words, timeout, **options)
    return subprocess.run(
        [*COMMAND, *words], capture_output=True, encoding="utf-8", timeout=timeout, **options
    )


@contextmanager
def started(*words, **options):
    """`bci-online` in the background, ended on leaving."""
    process = Process([*COMMAND, *map(str, words)], encoding="utf-8", **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()


def assert_refused(done, *phrases):
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    for phrase in phrases:
        assert phrase in done.stderr


# Under the system's own range, where a connection could take a port before its test binds it.
_FIRST_PORT = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def free_port():
    return ports.free_port(next(_PORTS))


def c_client(source, folder):
    """The program that a C example compiles to, or skips the test."""
    probe = ["cc", "-E", "-include", "zmq.h", "-"]
    if not shutil.which("cc") or subprocess.run(probe, input=b"", capture_output=True).returncode:
        pytest.skip("needs a C compiler and libzmq's header")
    program = folder / "client"
    subprocess.run(["cc", "-Wall", "-Werror", "-o", program, source, "-lzmq"], check=True)
    return program
