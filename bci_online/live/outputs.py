"""Where messages go besides ZeroMQ: a JSON Lines file, and LSL."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from bci_online.errors import InputError
from bci_online.live.writer import background_writer
from bci_online.messages import Command, Message, Prediction
from bci_online.requests import AnsweredRequest
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet, ProbabilityOutlet

log = logging.getLogger(__name__)

Output = Callable[[Message | AnsweredRequest], None]


@contextmanager
def lsl_output(name: str, classes: Sequence[str]) -> Iterator[Output]:
    """Publish commands as LSL markers, and probabilities as a stream that is NaN when withheld."""
    with (
        MarkerOutlet(name) as commands,
        ProbabilityOutlet(f"{name}-probabilities", classes) as probabilities,
    ):

        def output(message: Message | AnsweredRequest) -> None:
            if isinstance(message, Command):
                commands.push(message.label, local_clock())
            elif isinstance(message, Prediction):
                known = message.probabilities or {}
                probabilities.push([known.get(name, math.nan) for name in classes], local_clock())

        yield output


@contextmanager
def log_output(path: Path) -> Iterator[Output]:
    """Append messages and requests to a file. A slow disk loses lines, with a warning."""
    file = _LogFile(path)
    with background_writer(file.write) as offer:

        def output(message: Message | AnsweredRequest) -> None:
            if not offer(f"{message.model_dump_json()}\n".encode()):
                file.warn_once("it is too slow")

        yield output
    file.close()


class _LogFile:
    """A JSON Lines file in which a line that was cut short never runs into the next."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._has_warned = False
        try:
            self._mid_line = _ends_mid_line(path)
            path.parent.mkdir(parents=True, exist_ok=True)
            # Opening a named pipe waits for its reader, so that is left to the writing thread.
            self._file = None if path.is_fifo() else FileIO(path, "a")
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error.strerror}. Give --log another file."
            ) from error

    def write(self, line: bytes) -> None:
        unwritten = b"\n" + line if self._mid_line else line
        try:
            self._file = self._file or FileIO(self._path, "a")
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
                self._mid_line = bool(unwritten)
        except OSError as error:
            self.warn_once(error.strerror or str(error))
        except ValueError:  # closed at exit, with lines still waiting
            pass

    def warn_once(self, cause: str) -> None:
        if not self._has_warned:
            log.warning("%s is missing messages: %s. Decoding goes on.", self._path, cause)
        self._has_warned = True

    def close(self) -> None:
        if self._file:
            self._file.close()


def _ends_mid_line(path: Path) -> bool:
    """Whether an earlier run left a line unfinished. Refuses a file that is not a message log."""
    if not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file:
        if file.read(1) != b"{":
            raise InputError(f"{path} exists and is not a message log. Give --log another file.")
        file.seek(-1, os.SEEK_END)
        return file.read(1) != b"\n"
