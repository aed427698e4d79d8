"""The session's live process: the live loop, arranged by the guide's orders."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, assert_never

from bci_online import requests
from bci_online.cues.protocol import Step
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.decoder import DecodedWindow
from bci_online.decoding.guard import CAP_OFF
from bci_online.errors import InputError
from bci_online.headset.link import Block, Link
from bci_online.live.arming import Arming
from bci_online.live.service import Service
from bci_online.session import commands, updates
from bci_online.session.commands import LiveCommand
from bci_online.session.live.base import BaseLiveProcess, run_live_process
from bci_online.session.live.connection import SignalTrouble
from bci_online.session.live.cued_recording import CuedRecording
from bci_online.session.live.display import Display
from bci_online.session.live.therapy import TherapyRunner
from bci_online.session.live.use_step import UseStep
from bci_online.session.setup import Setup
from bci_online.session.updates import SendUpdate
from bci_online.transport.publisher import Publisher
from bci_online.transport.responder import Responder

log = logging.getLogger(__name__)

Numbered = tuple[int | None, LiveCommand]

_REPEAT_S = 0.5  # so that silence tells the page that this process has gone
_GAME_ID = "game"


def serve(incoming: Iterator[Numbered], send_update: SendUpdate, setup: Setup) -> None:
    def make(stack: ExitStack) -> tuple[SessionLiveProcess, Callable[[], bool]]:
        process = SessionLiveProcess(
            setup, stack.enter_context(Publisher(setup.bind)), send_update, stack
        )
        stack.callback(process.close)
        if not setup.control:
            return process, lambda: True
        use = process.use
        responder = Responder(
            setup.control, None, lambda asked, _: use.handle_request(asked), use.note
        )
        return process, stack.enter_context(responder).check

    run_live_process(make, incoming, send_update, setup)


class SessionLiveProcess(BaseLiveProcess[LiveCommand]):
    def __init__(
        self, setup: Setup, publisher: Publisher, send_update: SendUpdate, resources: ExitStack
    ) -> None:
        arming = Arming(time.monotonic, has_operator=True)
        super().__init__(setup, arming, publisher, send_update, resources)
        self.loop.taps.insert(0, self._on_block)
        self.use = UseStep(self.loop, arming, self._follow_requested)
        self._plan = setup.plan
        self._needs_a_decoder = setup.needs_a_decoder
        self._display = Display(setup.plan, setup.words)
        self._therapy = TherapyRunner(setup, self.arming, resources)
        self._driver = self._therapy.driver
        self._latest_quality: str | None = None  # of the decoder's last window
        self._games_cue: str | None = None
        self._recording: CuedRecording | None = None
        self._told_display: dict[str, Any] = {}
        self._told = -math.inf

    def _is_urgent(self, command: LiveCommand) -> bool:
        return isinstance(command, commands.UrgentCommand)

    def _after_read(self, *, has_changed: bool) -> None:
        if has_changed:
            self._told = -math.inf
        if trouble := self._trouble:
            self._driver.stop("signal")
        if recording := self._recording:
            if recording.recorder:
                # Practice moves nothing, so only a cap that is surely off makes its cues wait.
                is_unfit = trouble if recording.kind == "therapy" else trouble == "cap off"
                recording.recorder.has_eeg = not is_unfit or trouble == "lost"
            if not recording.recorder and (recorder := recording.begin()):
                # The decoder starts afresh with the file's first sample, as `decode` will.
                self.loop.recorder, service = recorder, self._start_decoding()
                recording.decoder = service.loaded.decoder if service else None
                recording.windows.clear()
            is_over = recording.is_over(has_signal=self._connection.has_signal)
            if recording.kind == "therapy":
                self._watch_therapy(recording)
            if is_over:
                self._finish(recording)
        cued = self.loop.service and self.loop.service.trials.cued()
        self._show_cue(None if self._recording else cued[0] if cued else self._games_cue)
        self._report()

    def close(self) -> None:
        self.use.end()
        if self._recording:
            self._finish(self._recording)
        super().close()

    def _execute(self, command: LiveCommand) -> str | None:
        if self._recording and isinstance(
            command, commands.Connect | commands.LoadDecoder | commands.StartRecording
        ):
            raise InputError("a recording is under way. Stop it first.")
        match command:
            case commands.Heartbeat():
                self.arming.attend(command.is_attended)
                self._connection.watch(command)
            case commands.Arm():
                self.arming.arm_for_the_operator()
            case commands.Halt():
                self.arming.halt(command.cause)
            case commands.Connect():
                self._connection.connect(command)
                self._stop_decoding()
            case commands.LoadDecoder():
                self._load_decoder(command)
            case commands.SetPlan():
                self._plan = self._display.plan = self._driver.plan = command.plan
                if self._loaded:
                    self._therapy.set_limits(self._loaded)
            case commands.SetThreshold():
                self.use.service.obey(requests.Threshold(value=command.value))
            case commands.StartRecording():
                if self._connection.outlet is None:
                    raise InputError("no headset has been connected yet.")
                if command.kind == "therapy":
                    self._therapy.check_ready(self.loop.service)
                    self._therapy.begin_block()
                self._recording = CuedRecording(command, self._plan, self._connection.outlet)
            case commands.ControlRecording() if self._recording:
                if (self._recording.kind, command.action) == ("therapy", "resume"):
                    self._therapy.check_ready(self.loop.service)
                if command.action != "resume":
                    self._driver.stop(command.action)
                return self._recording.control(command.action)
            case commands.ControlRecording():
                if command.action == "discard":
                    raise InputError("nothing is being recorded, so no trial was discarded.")
            case commands.BeginUse():
                self.use.begin(command.path, needs_a_decoder=self._needs_a_decoder)
            case commands.EndUse():
                self.use.end()
                self._ask(commands.ShowCue(None))
            case commands.ShowCue():
                self._ask(command)
            case _:
                assert_never(command)
        return None

    def _load_decoder(self, command: commands.LoadDecoder) -> None:
        before, self._loaded = self._loaded, None
        try:
            self._loaded = self._load(command.decoder)
        finally:
            self._start_decoding()
        if before and before.decoder.threshold != before.calibration.threshold:
            lost = before.decoder.threshold
            log.warning("the decoder is a new one, so its own threshold replaces your %g.", lost)

    def _ask(self, command: commands.ShowCue) -> None:
        self._games_cue, plan = command.cue, self._plan
        if self.loop.service:
            with self.arming.lock:
                self.loop.service.trials.cancel("cancelled", _GAME_ID)
        if command.trial:
            classes, seconds = list(plan.judged), plan.timing.imagery_s
            trial = requests.StartTrial(seconds=seconds, classes=classes, id=_GAME_ID)
            self.use.service.obey(trial)  # without its cue, for which the device would move
            asked = trial.model_dump(exclude_none=True) | {"cue": command.cue}
            self.use.note(
                requests.AnsweredRequest(
                    seq=0, time=time.time(), request=asked, ok=True, error=None
                )
            )

    def _show_cue(self, cue: str | None) -> None:
        step = None
        if cue in self._plan.classes:
            step = Step("imagery", math.inf, 0, cue)
        elif cue:
            step = Step("rest", math.inf, 0)
        if step != self._display.asked:
            self._display.asked = step
            self._connection.announce(step.marker if step else "end")

    def _watch_therapy(self, recording: CuedRecording) -> None:
        if not (self.arming.armed or recording.is_paused):
            recording.control("pause")  # or the person would try in vain
        if recording.recorder and recording.recorder.is_waiting:
            self._driver.stop("signal")
        recording.save_events()
        self._therapy.keep_results(recording, self._loaded)

    def _follow_requested(self, request: requests.StartTrial, service: Service) -> None:
        if self._recording is None and self.use.is_recorded:
            self._therapy.begin_requested(request, service, self.use.log)
        elif self._recording is None and request.cue:
            log.warning("programs' trials do not move the device while use is not recorded.")

    def _finish(self, recording: CuedRecording) -> None:
        self._driver.stop("stop")
        if recording.kind == "therapy":
            self._therapy.keep_results(recording, self._loaded)
        self._recording = self.loop.recorder = None
        self._connection.announce("end")
        failure = recording.finish()
        self._send_update(
            updates.RecordingEnded(recording.path if recording.path.is_file() else None, failure)
        )

    def _start_decoding(self) -> Service | None:
        self._display.clear_feedback()
        self._latest_quality = None
        with self.arming.lock:
            if service := super()._start_decoding():
                service.outputs, service.on_window = [self.use.output], self._on_window
                service.recording_fault = lambda: self.use.recording_fault
                self._therapy.set_limits(service.loaded)
        return service

    def _stop_decoding(self) -> None:
        self.arming.halt("session")
        self._latest_quality = None
        super()._stop_decoding()

    def _on_window(self, window: DecodedWindow) -> None:
        prediction, self._latest_quality = window.prediction, window.prediction.quality
        if service := self.loop.service:
            bar = self._therapy.add_window(window, service, self._recording)
            self._display.feed_back(bar, prediction.time, is_withheld=prediction.label is None)
        if self._recording:
            self._recording.windows.append(window)

    def _on_block(self, block: Block, link: Link) -> None:
        self._display.pass_time(len(block.stamps) / link.stream.rate)
        if block.gap:
            self._driver.interrupt()
        if len(block.stamps):
            trial = self._therapy.advance(block.stamps.item(-1), self.loop.service, self._recording)
            if trial and self._therapy.shams_a_decoder and self.loop.service is None:
                self._display.feed_back(trial.bar(None), time.time())

    @property
    def _trouble(self) -> SignalTrouble | None:
        """A decoder knows this person's cap, so it may see sooner that it is off."""
        trouble = self._connection.trouble
        return "cap off" if trouble != "lost" and self._latest_quality == CAP_OFF else trouble

    def _report(self) -> None:
        now, recording, service = time.monotonic(), self._recording, self.loop.service
        is_therapy = recording is not None and recording.kind == "therapy"
        has_decoder = service is not None or (is_therapy and self._therapy.shams_a_decoder)
        display = self._display.describe(recording, self._trouble, has_decoder=has_decoder)
        display |= self._therapy.describe(service)
        results = recording.results.values() if recording else ()
        marks = [{"cue": result.cue, "decoded": result.decoded} for result in results]
        display |= {
            "results": display["therapy"] if is_therapy else marks,
            "arming": self.arming.describe(),
            "recording_fault": self.use.recording_fault,
            "limit": _described(self._loaded.decoder.attempt_limits) if self._loaded else None,
        }
        is_due = now - self._told >= _REPEAT_S
        if is_due or display != self._told_display:
            self._told_display = display
            self._send_update(updates.DisplayState(display))
        if is_due:
            self._told = now
            self._send_update(self._connection.describe())


def _described(limits: AttemptLimits) -> dict[str, Any]:
    """For the page. It comes from the person's rest trials in either arm of a study."""
    return {
        "rest_moves": limits.rest_moves,
        "rest_trials": limits.rest_trials,
        "todays_trials": len(limits.todays_peaks),
        "is_cautious": limits.is_cautious,
    }
