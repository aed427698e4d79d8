"""The live process of a session: it decodes, cues, records and drives the device."""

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


# The state is sent at least this often, so silence tells the page that this process has gone.
_REPEAT_S = 0.5
_GAME_ID = "game"


def serve(
    incoming: Iterator[tuple[int | None, LiveCommand]], send_update: SendUpdate, setup: Setup
) -> None:
    """The entry point of the child process, which `Worker` calls."""
    run_live_process(SessionLiveProcess, incoming, send_update, setup)


class SessionLiveProcess(BaseLiveProcess[LiveCommand]):
    """The live loop of a session, with its display, its present recording and its therapy."""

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
        self._game_cue: str | None = None
        self._recording: CuedRecording | None = None
        self._sent_display: dict[str, Any] = {}
        self._sent_at = -math.inf

    def take_requests(self, setup: Setup, resources: ExitStack) -> Callable[[], bool]:
        if not setup.control:
            return super().take_requests(setup, resources)
        responder = Responder(
            setup.control, None, lambda request, _: self.use.handle_request(request), self.use.note
        )
        return resources.enter_context(responder).check

    def _is_urgent(self, command: LiveCommand) -> bool:
        return isinstance(command, commands.UrgentCommand)

    def _after_read(self, *, has_changed: bool) -> None:
        if has_changed:
            self._sent_at = -math.inf
        if trouble := self._trouble:
            self._driver.stop("signal")
        if self._recording:
            self._advance_recording(self._recording, trouble)
        program_trial = self.loop.service and self.loop.service.trials.cued()
        cue = program_trial[0] if program_trial else self._game_cue
        self._show_cue(None if self._recording else cue)
        self._send_state()

    def _advance_recording(self, recording: CuedRecording, trouble: SignalTrouble | None) -> None:
        """Begin the recording once it can, hold its cues on a bad signal, and finish it."""
        if recording.recorder:
            # Practice moves nothing, so only a cap that is surely off makes its cues wait.
            is_unfit = trouble if recording.kind == "therapy" else trouble == "cap off"
            recording.recorder.has_eeg = not is_unfit or trouble == "lost"
        elif recorder := recording.begin():
            # The decoder starts afresh with the file's first sample, as `decode` will.
            service = self._start_decoding()
            self.loop.recorder = recorder
            recording.decoder = service.loaded.decoder if service else None
            recording.windows.clear()
        is_over = recording.is_over(has_signal=self._connection.has_signal)
        if recording.kind == "therapy":
            self._supervise_therapy(recording)
        if is_over:
            self._finish_recording(recording)

    def close(self) -> None:
        self.use.end()
        if self._recording:
            self._finish_recording(self._recording)
        super().close()

    def _execute(self, command: LiveCommand) -> str | None:
        if self._recording and isinstance(
            command, commands.Connect | commands.LoadDecoder | commands.StartRecording
        ):
            raise InputError("a recording is under way. Stop it first.")
        match command:
            case commands.Heartbeat():
                self.arming.attend(command.is_attended)
                self._connection.set_views(command)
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
                self._cue_for_game(commands.ShowCue(None))
            case commands.ShowCue():
                self._cue_for_game(command)
            case _:
                assert_never(command)
        return None

    def _load_decoder(self, command: commands.LoadDecoder) -> None:
        previous = self._loaded
        self._loaded = None
        try:
            self._loaded = self._load(command.decoder)
        finally:
            self._start_decoding()
        if previous and previous.decoder.threshold != previous.calibration.threshold:
            lost = previous.decoder.threshold
            log.warning("the decoder is a new one, so its own threshold replaces your %g.", lost)

    def _cue_for_game(self, command: commands.ShowCue) -> None:
        """Show the cue of the page's game, and start a paced trial if it asks for one."""
        self._game_cue = command.cue
        if self.loop.service:
            with self.arming.mutex:
                self.loop.service.trials.cancel("cancelled", _GAME_ID)
        if command.trial:
            classes = list(self._plan.judged)
            seconds = self._plan.timing.imagery_s
            trial = requests.StartTrial(seconds=seconds, classes=classes, id=_GAME_ID)
            # The trial is started without its cue, since the device would move for a cued trial.
            # Only the recording is told the cue.
            self.use.service.obey(trial)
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
            self._connection.push_marker(step.marker if step else "end")

    def _supervise_therapy(self, recording: CuedRecording) -> None:
        if not (self.arming.armed or recording.is_paused):
            recording.control("pause")  # while disarmed, the person would try in vain
        if recording.recorder and recording.recorder.is_waiting:
            self._driver.stop("signal")
        recording.save_events()
        self._therapy.keep_results(recording, self._loaded)

    def _follow_requested(self, request: requests.StartTrial, service: Service) -> None:
        """Let a program's trial move the device, but only if the movement can be recorded."""
        if self._recording is None and self.use.is_recorded:
            self._therapy.begin_requested(request, service, self.use.log)
        elif self._recording is None and request.cue:
            log.warning("programs' trials do not move the device while use is not recorded.")

    def _finish_recording(self, recording: CuedRecording) -> None:
        self._driver.stop("stop")
        if recording.kind == "therapy":
            self._therapy.keep_results(recording, self._loaded)
        self._recording = self.loop.recorder = None
        self._connection.push_marker("end")
        failure = recording.finish()
        self._send_update(
            updates.RecordingEnded(recording.path if recording.path.is_file() else None, failure)
        )

    def _start_decoding(self) -> Service | None:
        self._display.clear_feedback()
        self._latest_quality = None
        with self.arming.mutex:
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
        prediction = window.prediction
        self._latest_quality = prediction.quality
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
        """What is wrong with the signal. The decoder's guard may be first to see a cap come off."""
        trouble = self._connection.trouble
        return "cap off" if trouble != "lost" and self._latest_quality == CAP_OFF else trouble

    def _send_state(self) -> None:
        """Send the display whenever it changes, and the headset's state twice a second."""
        now = time.monotonic()
        recording = self._recording
        service = self.loop.service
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
            "limit": _describe_limits(self._loaded.decoder.attempt_limits)
            if self._loaded
            else None,
        }
        is_due = now - self._sent_at >= _REPEAT_S
        if is_due or display != self._sent_display:
            self._sent_display = display
            self._send_update(updates.DisplayState(display))
        if is_due:
            self._sent_at = now
            self._send_update(self._connection.describe())


def _describe_limits(limits: AttemptLimits) -> dict[str, Any]:
    """The limit for attempts, for the page. Either arm of a study has a true one to show."""
    return {
        "rest_moves": limits.rest_moves,
        "rest_trials": limits.rest_trials,
        "todays_trials": len(limits.todays_peaks),
        "is_cautious": limits.is_cautious,
    }
