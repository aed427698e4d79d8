"""The Use step: who may ask for what, and the file that it is kept in."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bci_online.errors import InputError
from bci_online.headset.link import Block, Link
from bci_online.live.arming import Arming
from bci_online.live.loop import LiveLoop
from bci_online.live.service import Service
from bci_online.live.use_recorder import UseRecorder
from bci_online.messages import Message
from bci_online.requests import Answered, Arm, Halt, Release, Request, StartTrial, Stop
from bci_online.session.folder import Folder

log = logging.getLogger(__name__)

_ATTENDED_S = 3.0  # the guide says so twice a second, so this ends only if it hangs
_HALTED = "the session is halted until its operator presses Arm."


class Use:
    """A session is halted unless its operator has armed it, and their page is still open.

    Any thread may call all but `begin` and `end`.
    """

    def __init__(self, loop: LiveLoop, on_trial: Callable[[StartTrial, Service], None]) -> None:
        """`on_trial` is told of each trial that a program starts, under the arming's lock."""
        self._on_trial = on_trial
        self.arming = Arming(armed=False, why_halted=_HALTED)
        self.arming.obey(Halt())
        self._loop, self._is_on, self._is_attended = loop, False, False
        self._file: UseRecorder | None = None
        self._resources = ExitStack()
        loop.taps.append(self._tap)

    @property
    def service(self) -> Service:
        """Raises InputError at any other step."""
        if not (self._is_on and self._loop.service):
            raise InputError("the session is not at its Use step.")
        return self._loop.service

    def begin(self, path: Path) -> None:
        headset, service = self._loop.headset, self._loop.service
        if not (headset and service and service.loaded.calibration.self_paced):
            raise InputError("no decoder fits this headset yet. Record a block with it.")
        try:
            recorder = UseRecorder(path, lambda: Folder.at(path.parent).new_path("use"))
            self._file = self._resources.enter_context(recorder)
        except InputError as error:
            log.warning("use is not recorded: %s", error.__cause__ or error)
        service.recording_fault = lambda: self._file.fault if self._file else None
        headset.take_only_fresh(True)
        self._is_on = True

    def end(self) -> None:
        with self.arming.lock:
            self.arming.obey(Halt())
            self._is_on, self._file = False, None
        self._resources.close()
        if self._loop.headset:
            self._loop.headset.take_only_fresh(False)

    def attend(self, is_attended: bool) -> None:
        self._is_attended = is_attended
        if is_attended:
            self.arming.halt_in(_ATTENDED_S)
        else:
            self.arming.obey(Halt())

    def arm_for_the_operator(self) -> None:
        with self.arming.lock:
            service = self.service
            if not self._is_attended:
                raise InputError("the session's page is not open, so nobody could disarm it.")
            service.obey(Release())
            self.arming.halt_in(_ATTENDED_S)
            service.obey(Arm())

    def obey_a_program(self, request: Request) -> None:
        with self.arming.lock:
            if isinstance(request, Stop):
                self.arming.obey(request)
            elif isinstance(request, Release):
                raise InputError("in a session, only the operator's Arm releases a halt.")
            elif isinstance(request, StartTrial):
                # The person must be shown what the device is about to move for.
                trial = request.model_copy(update={"cue": request.cue or request.attempt})
                self.service.obey(trial)
                self._on_trial(trial, self.service)
            else:
                self.service.obey(request)

    def note(self, answered: Answered) -> None:
        if service := self._loop.service:
            service.note(answered)

    def output(self, message: Message | Answered) -> None:
        if file := self._file:
            file.output(message)

    def _tap(self, block: Block, link: Link) -> None:
        if self._file:
            self._file.tap(block, link)
