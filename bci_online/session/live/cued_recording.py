"""One rest, one block or one block of therapy: its cues, its file, and each trial's result."""

import math
import random
from collections import deque
from contextlib import suppress
from dataclasses import replace

from bci_online.cues.protocol import Step, balanced_order, plan, therapy_plan
from bci_online.cues.recorder import Recorder
from bci_online.cues.sources import CueSource, FollowedCues, PlannedCues
from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.errors import InputError
from bci_online.headset.marker_reader import MarkerReader, open_markers
from bci_online.imagery import REST
from bci_online.session.commands import RecordingAction, StartRecording
from bci_online.session.device_record import DeviceEvent
from bci_online.session.plan import Plan
from bci_online.session.results import TrialResult, trial_result
from bci_online.transport.discovery import NoStream, StreamWatcher
from bci_online.transport.inlet import StreamLost
from bci_online.transport.outlet import MarkerOutlet

_OVERHANG_S = 0.2  # a trial lasts whole hops, so its last window may end after it
_WINDOWS_KEPT = 1000  # longer than the longest trial


class CuedRecording:
    """A recording that the operator has started. It begins once any marker stream is found."""

    def __init__(self, command: StartRecording, plan: Plan, outlet: MarkerOutlet) -> None:
        self.kind = command.kind
        self.path = command.path
        self.recorder: Recorder | None = None
        self.decoder: Decoder | None = None
        self.windows: deque[DecodedWindow] = deque(maxlen=_WINDOWS_KEPT)
        self.is_paused = False
        self._plan = plan
        self._outlet = outlet
        self._is_stopped = False
        self._results: dict[float, TrialResult] = {}
        self._judged = (*plan.classes, REST) if command.kind == "therapy" else plan.judged
        # The (time, cue) of the step that the signal has reached, and of any later steps.
        self._marks: list[tuple[float, str]] = []
        self._cues_ended_at = math.inf  # on the file's clock
        self._reader: MarkerReader | None = None
        self._watcher = StreamWatcher() if command.kind != "rest" and plan.marker_stream else None
        self._refusal: str | None = None
        self._events: deque[tuple[DeviceEvent, float]] = deque()

    @property
    def results(self) -> dict[float, TrialResult]:
        """The results of the trials that are kept, by their start on the file's clock."""
        saved = self.recorder and self.recorder.cued_file
        starts = [start for start, _ in saved.trials] if saved else []
        return {start: self._results[start] for start in starts if start in self._results}

    def begin(self) -> Recorder | None:
        """Make the recorder. Returns None while paused, or while the marker stream is missing."""
        if not (self.is_paused or self._is_stopped) and (cues := self._cues()):
            mode = self._plan.therapy.mode if self.kind == "therapy" else None
            self.recorder = Recorder(self.path, self._plan.classes, cues, mode=mode)
        return self.recorder

    def log(self, event: DeviceEvent, stream_time: float) -> None:
        """Queue an event of the device, from any thread. `save_events` puts it in the file."""
        assert self.recorder and self.recorder.cued_file  # no trial starts before the file is open
        self._events.append((event, stream_time + self.recorder.cued_file.shift_s))

    def save_events(self) -> None:
        while self.recorder and self._events:
            event, stamp = self._events.popleft()
            self.recorder.log(event.model_dump_json(), stamp, event.marker)

    def trial_at(self, stream_time: float) -> tuple[str, float, float] | None:
        """The cue and start of the trial that holds this time, and the time into it.

        Call it for every window. The signal comes a little after the cues, so a trial's last
        windows arrive when the next mark has been made.
        """
        if not (self.recorder and self.recorder.cued_file) or self.recorder.is_stopped:
            return None
        saved = self.recorder.cued_file
        latest = saved.latest_mark
        stamp = stream_time + saved.shift_s
        # A pause takes back the marks that the signal had not reached.
        self._marks = [*(mark for mark in self._marks if mark[0] < latest[0]), latest]
        while len(self._marks) > 1 and self._marks[1][0] <= stamp:
            del self._marks[0]
        start, cue = self._marks[0]
        is_inside = cue in self._judged and 0 <= stamp - start < self.trial_s(cue)
        return (cue, start, stamp - start) if is_inside and not self.is_paused else None

    def can_decide(self, cue: str) -> bool:
        """Whether the decoder has this class. A generic one has the two hands, but not rest."""
        return self.decoder is not None and cue in self.decoder.calibration.classes

    def trial_s(self, cue: str) -> float:
        is_planned_therapy = self.kind == "therapy" and self._watcher is None
        return self._plan.timing.imagery_s if is_planned_therapy else self._plan.trial_s(cue)

    def is_over(self, *, has_signal: bool) -> bool:
        """Decide the trials that the signal has passed, and return whether all is over."""
        recorder = self.recorder
        if recorder is None or recorder.cued_file is None:
            return self._is_stopped or bool(recorder and recorder.is_over)
        reached = recorder.cued_file.latest_stamp
        if recorder.is_over:
            self._cues_ended_at = min(self._cues_ended_at, reached)
        has_run_on = reached >= self._cues_ended_at + _OVERHANG_S
        is_over = recorder.is_over and (has_run_on or recorder.is_stopped or not has_signal)
        for start, cue in recorder.cued_file.trials:
            is_due = is_over or reached >= start + self.trial_s(cue) + _OVERHANG_S
            if is_due and start not in self._results and cue in self._judged:
                self._results[start] = self._result(cue, start - recorder.cued_file.shift_s)
        return is_over

    def control(self, action: RecordingAction) -> str | None:
        """Carry out the operator's action. Returns any remark; raises InputError to refuse."""
        recorder = self.recorder
        if action == "discard":
            trial = recorder.discard() if recorder else None
            if not trial:
                raise InputError("no trial is on screen, so none was discarded.")
            return f"Trial {trial} is discarded."
        if action == "stop":
            self._is_stopped = True
        else:
            self.is_paused = action == "pause"
        if recorder:
            methods = {"pause": recorder.pause, "resume": recorder.resume, "stop": recorder.stop}
            methods[action]()
        return None

    def finish(self) -> str | None:
        """Close the file. Returns why the recording failed, if it did."""
        if self._reader:
            self._reader.close()
        if self.recorder is None:
            return self._refusal
        self.save_events()
        self.recorder.finish()
        return self.recorder.failure

    def _cues(self) -> CueSource | None:
        """The session's planned cues, or another program's once its marker stream is found."""
        session_plan = self._plan
        if self._watcher is None:
            return PlannedCues(self._steps(), self._outlet, session_plan.timing.ready_s)
        try:
            with suppress(NoStream, StreamLost):
                self._reader = open_markers(
                    self._watcher.streams(), session_plan.marker_stream or ""
                )
                count = (
                    session_plan.therapy_trials
                    if self.kind == "therapy"
                    else session_plan.per_class
                )
                return FollowedCues(
                    self._reader, session_plan.marker_classes, session_plan.timing, count
                )
        except InputError as error:
            self._refusal = error.cause
            self._is_stopped = True
        return None

    def _steps(self) -> list[Step]:
        timing = self._plan.timing
        if self.kind == "rest":
            return plan([], timing)
        if self.kind == "therapy":
            labels = balanced_order(self._plan.classes, self._plan.therapy_trials, None)
            for _ in range(self._plan.therapy_rest_trials):
                labels.insert(random.randint(1, len(labels)), REST)
            return therapy_plan(labels, timing)
        labels = balanced_order(self._plan.classes, self._plan.per_class, None)
        return plan(labels, replace(timing, idle_s=0))

    def _result(self, cue: str, onset: float) -> TrialResult:
        if self.decoder is None or not self.can_decide(cue):
            return TrialResult(cue=cue)
        judged = [name for name in self._judged if self.can_decide(name)]
        seconds = self.trial_s(cue)
        therapy = self._plan.therapy
        if (self.kind, therapy.mode) == ("therapy", "passive"):
            # Later signal shows the device's movement, and not the person's attempt.
            seconds = min(seconds, therapy.move_at_s)
        return trial_result(self.decoder, self.windows, cue, onset, seconds, judged)
