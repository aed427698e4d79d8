"""Keeping real use in an XDF file: the EEG, with what was decoded and requested as markers."""

import hashlib
import logging
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import BinaryIO, Self

from filelock import FileLock, Timeout

from bci_online.cues.cued_file import CuedFile
from bci_online.errors import InputError
from bci_online.headset.link import Block, Link
from bci_online.limits import MAX_DURATION_S, MAX_VALUES
from bci_online.live.writer import background_writer
from bci_online.messages import Decision, Message, Player, Prediction, Status
from bci_online.requests import AnsweredRequest

log = logging.getLogger(__name__)

_EARLY_EVENTS_KEPT = 1000  # from before the first sample
_MOST_VALUES, _LONGEST_S = MAX_VALUES // 4, MAX_DURATION_S / 2  # in one file
_EXIT_WAIT_S = 0.4  # for a disk that hangs; Ctrl-C must still end `run` within a second

_Event = Message | AnsweredRequest


class UseRecorder:
    """`tap` and `output` only queue; a thread writes. No marker in the file is a trial.

    The file is made with the first signal, so a service that is killed sooner leaves none. Long
    before it is too large to read, it goes on in `next_path()`, or else in NAME-2.xdf.
    """

    def __init__(self, path: Path, next_path: Callable[[], Path] | None = None) -> None:
        if path.suffix.lower() != ".xdf":
            raise InputError(f"--record writes XDF. End the name {path} with .xdf.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)  # only trying tells for sure whether it can be written
            path.unlink()
        except OSError as error:
            cause = "it already exists" if path.exists() else error.strerror
            raise InputError(
                f"cannot write {path}: {cause}.", "Give --record another file."
            ) from error
        self.fault: str | None = None  # why it has stopped
        self._path, self._values = path, 0
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
        self._next_path = next_path or (lambda: next(own for own in numbered if not own.exists()))
        self._file: BinaryIO | None = None
        self._saved: CuedFile | None = None
        self._early: deque[tuple[_Event, list[str]]] = deque(maxlen=_EARLY_EVENTS_KEPT)
        self._status: object = None
        self._ongoing: dict[str, str | None] = {"effort": None, "move": None}
        self._has_dropped = False
        self._resources = ExitStack()
        self._resources.enter_context(_claimed(path))
        self._offer = self._resources.enter_context(background_writer(self._attempt, _EXIT_WAIT_S))

    def tap(self, block: Block, link: Link) -> None:
        if len(block.stamps):
            self._queue(partial(self._save_block, block, link))

    def output(self, message: Message | AnsweredRequest) -> None:
        if markers := self._markers(message):
            self._queue(partial(self._save_event, message, markers))

    def log(self, message: str, marker: str | None, stream_time: float) -> None:
        """Keep a message that is not the service's."""
        self._queue(partial(self._save_message, message, marker, stream_time))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._queue(self._finish)
        self._resources.close()

    def _markers(self, message: _Event) -> list[str]:
        """Predictions and statuses repeat themselves, so only their changes are marked."""
        if isinstance(message, Prediction):
            before, self._ongoing = self._ongoing, {"effort": message.effort, "move": message.move}
            return [
                f"{field}:{label or 'none'}"
                for field, label in self._ongoing.items()
                if label != before[field]
            ]
        if isinstance(message, Status):
            status = (
                message.state,
                message.armed,
                message.halted,
                message.threshold,
                message.calibration_hash,
            )
            if status == self._status:
                return []
            self._status = status
        return [f"{message.topic}:{_gist(message)}"]

    def _queue(self, job: Callable[[], None]) -> None:
        if not self._offer(job) and not self._has_dropped:
            self._has_dropped = True
            log.warning("%s will have gaps: the disk is too slow. Decoding goes on.", self._path)

    def _attempt(self, job: Callable[[], None]) -> None:
        if self.fault:
            return
        try:
            job()
        except OSError as error:
            # A later chunk would follow a torn one, and so could not be read.
            fate = "ends here" if self._file else "cannot be made"
            self.fault = f"the recording {self._path.name} {fate}: {error.strerror or error}."
            log.warning("%s Decoding goes on.", self.fault)
            with suppress(OSError):
                if self._file:
                    self._file.close()

    def _save_block(self, block: Block, link: Link) -> None:
        if self._saved and (
            self._values >= _MOST_VALUES
            or self._saved.latest_stamp - self._saved.first_stamp >= _LONGEST_S
        ):
            self._finish()
            self._path, self._file, self._saved, self._values = self._next_path(), None, None, 0
            log.info("the recording goes on in %s.", self._path)
        self._values += block.as_sent.size
        if self._saved is None:
            self._file = self._path.open("xb")
            self._saved = CuedFile.for_link(self._file, link)
        self._saved.add_block(block, link)
        while self._early:
            self._write_event(self._saved, *self._early.popleft(), self._saved.first_stamp)

    def _save_event(self, event: _Event, markers: list[str]) -> None:
        if self._saved is None:
            self._early.append((event, markers))
        else:
            self._write_event(self._saved, event, markers, self._saved.latest_stamp)

    def _save_message(self, message: str, marker: str | None, stream_time: float) -> None:
        if self._saved:
            self._saved.log(message, stream_time + self._saved.shift_s, marker)

    def _write_event(
        self, saved: CuedFile, event: _Event, markers: list[str], stamp: float
    ) -> None:
        """`stamp` serves for an event that has no stream time."""
        if (stream_time := _stream_time(event)) is not None:
            stamp = stream_time + saved.shift_s
        saved.log(event.model_dump_json(), stamp)
        for marker in markers:
            saved.note(marker, stamp)

    def _finish(self) -> None:
        if self._saved and self._file:
            self._saved.finish()
            self._file.close()
        else:
            log.warning("no signal came, so %s was not made.", self._path)


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """The name is not taken until a signal comes, so a lock keeps a second service from it."""
    key = hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:24]
    with ExitStack() as stack:
        try:
            lock = FileLock(Path(tempfile.gettempdir(), f"bci-online-{key}.lock"))
            stack.enter_context(lock.acquire(blocking=False))
        except Timeout:
            raise InputError(
                f"another service is about to record to {path}.", "Give --record another file."
            ) from None
        except OSError as error:  # the file itself is still never replaced
            log.debug("no lock for %s: %s", path, error)
        yield


def _stream_time(event: _Event) -> float | None:
    """A trial that was broken off has only the time at which it should have ended."""
    if isinstance(event, Status | Player) or (isinstance(event, Decision) and event.label is None):
        return None
    return event.stream_time


def _gist(event: _Event) -> str:
    if isinstance(event, Status):
        stop = "halted" if event.halted else "disarmed"
        return event.state if event.armed else f"{event.state}:{stop}"
    if isinstance(event, AnsweredRequest):
        asked = event.request
        if not (event.ok and isinstance(asked, dict)):
            return "refused"
        return f"marker:{asked['text']}" if "text" in asked else str(asked["request"])
    return event.name if isinstance(event, Player) else event.label or "none"
