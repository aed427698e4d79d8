"""The Use step, at which the decoder's outputs can be armed."""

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
from bci_online.requests import AnsweredRequest, ArmingRequest, Request, StartTrial, Threshold
from bci_online.session.device_record import DeviceEvent
from bci_online.session.folder import Folder

log = logging.getLogger(__name__)

_NO_DECODER = "no decoder fits this headset yet. Record a block with it."


class UseStep:
    """Takes programs' requests, and records the signal and every message while the step lasts.

    Only the live loop's thread may call `begin` and `end`. Any thread may call the rest.
    """

    def __init__(
        self, loop: LiveLoop, arming: Arming, on_trial: Callable[[StartTrial, Service], None]
    ) -> None:
        """`on_trial` is told of each trial that a program starts, under the arming's mutex."""
        self._on_trial = on_trial
        self.arming = arming
        self._loop = loop
        self._file: UseRecorder | None = None
        self._resources = ExitStack()
        loop.taps.append(self._tap)

    @property
    def service(self) -> Service:
        """The decoder's service. Raises InputError at any other step, or if there is no decoder."""
        self.arming.refuse_unless_in_use()
        if self._loop.service is None:
            raise InputError(_NO_DECODER)
        return self._loop.service

    @property
    def recording_fault(self) -> str | None:
        return self._file.fault if self._file else None

    @property
    def is_recorded(self) -> bool:
        return self._file is not None and self._file.fault is None

    def begin(self, path: Path, *, needs_a_decoder: bool) -> None:
        headset, service = self._loop.headset, self._loop.service
        has_decoder = service is not None and service.loaded.calibration.self_paced
        if headset is None or (needs_a_decoder and not has_decoder):
            raise InputError(_NO_DECODER)
        try:
            recorder = UseRecorder(path, lambda: Folder.at(path.parent).new_path("use"))
            self._file = self._resources.enter_context(recorder)
        except InputError as error:
            log.warning("use is not recorded: %s", error.__cause__ or error)
        headset.take_only_fresh(True)
        self.arming.set_in_use(True)

    def end(self) -> None:
        with self.arming.mutex:
            self.arming.set_in_use(False)
            self._file = None
        self._resources.close()
        if self._loop.headset:
            self._loop.headset.take_only_fresh(False)

    def handle_request(self, request: Request) -> None:
        with self.arming.mutex:
            if isinstance(request, ArmingRequest):
                self.arming.obey(request)
            elif isinstance(request, StartTrial):
                # The person must be shown what the device is about to move for.
                trial = request.model_copy(update={"cue": request.cue or request.attempt})
                self.service.obey(trial)
                self._on_trial(trial, self.service)
            else:
                self.service.obey(request)
                if isinstance(request, Threshold):
                    log.warning("a program has set the threshold to %g.", request.value)

    def note(self, answered: AnsweredRequest) -> None:
        if service := self._loop.service:
            service.note(answered)

    def output(self, message: Message | AnsweredRequest) -> None:
        if file := self._file:
            file.output(message)

    def log(self, event: DeviceEvent, stream_time: float) -> None:
        if file := self._file:
            file.log(event.model_dump_json(), event.marker, stream_time)

    def _tap(self, block: Block, link: Link) -> None:
        if self._file:
            self._file.tap(block, link)
