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

_EARLY_EVENTS_KEPT = 1000  # events from before the first sample, which wait for the file
# A new file is begun at either of these, well before one would be too large to read.
_MAX_FILE_VALUES = MAX_VALUES // 4
_MAX_FILE_S = MAX_DURATION_S / 2
_EXIT_WAIT_S = 0.4  # for a disk that hangs; Ctrl-C must still end `run` within a second

_Event = Message | AnsweredRequest


class UseRecorder:
    """Records the EEG and the messages of a running service. No marker in the file is a trial.

    `tap` and `output` only queue their data, and a thread writes it. The file is made when the
    first signal comes, so a service that is killed sooner leaves none. When a file is full, the
    recording goes on in `next_path()`, or by default in NAME-2.xdf, NAME-3.xdf and so on.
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
        self.fault: str | None = None  # why the recording has stopped
        self._path = path
        self._values_written = 0
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
        self._next_path = next_path or (
            lambda: next(candidate for candidate in numbered if not candidate.exists())
        )
        self._file: BinaryIO | None = None
        self._cued_file: CuedFile | None = None
        self._early_events: deque[tuple[_Event, list[str]]] = deque(maxlen=_EARLY_EVENTS_KEPT)
        self._last_status: object = None
        self._ongoing: dict[str, str | None] = {"effort": None, "move": None}
        self._has_dropped = False
        self._resources = ExitStack()
        self._resources.enter_context(_reserve_path(path))
        self._offer = self._resources.enter_context(background_writer(self._run_job, _EXIT_WAIT_S))

    def tap(self, block: Block, link: Link) -> None:
        """Queue a block of EEG."""
        if len(block.stamps):
            self._queue(partial(self._save_block, block, link))

    def output(self, message: Message | AnsweredRequest) -> None:
        """Queue a message of the service, or an answered request, if it is worth a marker."""
        if markers := self._markers(message):
            self._queue(partial(self._save_event, message, markers))

    def log(self, message: str, marker: str | None, stream_time: float) -> None:
        """Queue a message from elsewhere, such as a session's note of a movement."""
        self._queue(partial(self._save_message, message, marker, stream_time))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._queue(self._finish)
        self._resources.close()

    def _markers(self, message: _Event) -> list[str]:
        """A message's markers. Predictions and statuses repeat, so only changes are marked."""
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
            if status == self._last_status:
                return []
            self._last_status = status
        return [f"{message.topic}:{_marker_text(message)}"]

    def _queue(self, job: Callable[[], None]) -> None:
        if not self._offer(job) and not self._has_dropped:
            self._has_dropped = True
            log.warning("%s will have gaps: the disk is too slow. Decoding goes on.", self._path)

    def _run_job(self, job: Callable[[], None]) -> None:
        """Run one write, in the writing thread. The first failure ends the recording."""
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
        if self._cued_file and (
            self._values_written >= _MAX_FILE_VALUES
            or self._cued_file.latest_stamp - self._cued_file.first_stamp >= _MAX_FILE_S
        ):
            self._finish()
            self._path = self._next_path()
            self._file = None
            self._cued_file = None
            self._values_written = 0
            log.info("the recording goes on in %s.", self._path)
        self._values_written += block.as_sent.size
        if self._cued_file is None:
            self._file = self._path.open("xb")
            self._cued_file = CuedFile.for_link(self._file, link)
        self._cued_file.add_block(block, link)
        while self._early_events:
            self._write_event(
                self._cued_file, *self._early_events.popleft(), self._cued_file.first_stamp
            )

    def _save_event(self, event: _Event, markers: list[str]) -> None:
        if self._cued_file is None:
            self._early_events.append((event, markers))
        else:
            self._write_event(self._cued_file, event, markers, self._cued_file.latest_stamp)

    def _save_message(self, message: str, marker: str | None, stream_time: float) -> None:
        if self._cued_file:
            self._cued_file.log(message, stream_time + self._cued_file.shift_s, marker)

    def _write_event(
        self, cued_file: CuedFile, event: _Event, markers: list[str], stamp: float
    ) -> None:
        """Write an event at its stream time, or at `stamp` if it has none."""
        if (stream_time := _stream_time(event)) is not None:
            stamp = stream_time + cued_file.shift_s
        cued_file.log(event.model_dump_json(), stamp)
        for marker in markers:
            cued_file.note(marker, stamp)

    def _finish(self) -> None:
        if self._cued_file and self._file:
            self._cued_file.finish()
            self._file.close()
        else:
            log.warning("no signal came, so %s was not made.", self._path)


@contextmanager
def _reserve_path(path: Path) -> Iterator[None]:
    """Keep a second service from recording to `path`, which does not exist until a signal comes."""
    key = hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:24]
    with ExitStack() as stack:
        try:
            lock = FileLock(Path(tempfile.gettempdir(), f"bci-online-{key}.lock"))
            stack.enter_context(lock.acquire(blocking=False))
        except Timeout:
            raise InputError(
                f"another service is about to record to {path}.", "Give --record another file."
            ) from None
        except OSError as error:  # even without a lock, an existing file is never replaced
            log.debug("no lock for %s: %s", path, error)
        yield


def _stream_time(event: _Event) -> float | None:
    """When an event happened on the stream's clock, or None if it does not say.

    A decision without a label may come from a trial that was broken off, and then holds only the
    time at which the trial should have ended.
    """
    if isinstance(event, Status | Player) or (isinstance(event, Decision) and event.label is None):
        return None
    return event.stream_time


def _marker_text(event: _Event) -> str:
    """The part of an event's marker that follows its topic."""
    if isinstance(event, Status):
        stop = "halted" if event.halted else "disarmed"
        return event.state if event.armed else f"{event.state}:{stop}"
    if isinstance(event, AnsweredRequest):
        request = event.request
        if not (event.ok and isinstance(request, dict)):
            return "refused"
        return f"marker:{request['text']}" if "text" in request else str(request["request"])
    return event.name if isinstance(event, Player) else event.label or "none"
