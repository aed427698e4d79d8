"""One rest or one block: its cues, its file, and each trial's result."""

import os
from collections import deque
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from bci_online.cues.protocol import Step, balanced_order, plan
from bci_online.cues.recorder import Recorder
from bci_online.cues.sources import Cueing, FollowedCues, PlannedCues
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block
from bci_online.headset.marker_reader import MarkerReader
from bci_online.messages import Prediction
from bci_online.session.plan import Plan
from bci_online.session.results import TrialDecider, TrialResult
from bci_online.transport.discovery import NoStream, Watcher, choose_stream
from bci_online.transport.inlet import StreamLost
from bci_online.transport.outlet import MarkerOutlet

Kind = Literal["rest", "block"]

_OVERHANG_S = 0.2  # a trial lasts whole hops, so its last window may end after it
_PREDICTIONS_KEPT = 1000  # longer than the longest trial


class CuedRecording:
    """Asked for at once, and begun when the headset, and any marker stream, are there."""

    def __init__(self, kind: Kind, path: Path, plan: Plan, outlet: MarkerOutlet) -> None:
        self.kind, self.path = kind, path
        self.recorder: Recorder | None = None
        self.decide: TrialDecider | None = None
        self.predictions: deque[Prediction] = deque(maxlen=_PREDICTIONS_KEPT)
        self.is_paused = self.is_stopped = False
        self.awaited: str | None = None  # the marker stream, while it is not there
        self._plan, self._outlet = plan, outlet
        self._results: dict[float, TrialResult] = {}  # by the trial's start
        self._resources = ExitStack()
        self._ended = float("inf")  # on the file's clock
        self._cueing: Cueing | None = None
        self._reader: MarkerReader | None = None
        if kind == "block" and plan.marker_stream:
            self._watcher, self.awaited = Watcher(), f'the marker stream "{plan.marker_stream}"'
        else:
            self._cueing = PlannedCues(self._steps(), outlet, plan.timing.ready_s)

    @property
    def step(self) -> Step | None:
        return self.recorder.step if self.recorder else None

    @property
    def trials(self) -> int:
        return self._cueing.trials if self._cueing else 0

    @property
    def results(self) -> list[TrialResult]:
        finished = self.recorder.saved.trials if self.recorder else []
        return [self._results[start] for start, _ in finished if start in self._results]

    def can_begin(self) -> bool:
        if self._reader:
            with suppress(StreamLost):  # which ends the block as soon as it begins
                self._reader.pull()  # cues from before the block
        elif self._cueing is None and (reader := self._find_markers()):
            self._reader = self._resources.enter_context(closing(reader))
            plan, self.awaited = self._plan, None
            self._cueing = FollowedCues(reader, plan.marker_classes, plan.timing, plan.per_class)
        return self._cueing is not None and not self.is_paused

    def begin(self, headset: Headset) -> None:
        assert self._cueing is not None
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._resources.enter_context(self.path.open("xb"))
        self.recorder = Recorder(headset, self._file, self._plan.classes, self._cueing)

    def take(self, block: Block | None, *, has_signal: bool) -> bool:
        """Gives whether it is over. Writing may raise OSError."""
        if (recorder := self.recorder) is None:
            return self.is_stopped
        recorder.take(block)
        if recorder.is_over:
            self._ended = min(self._ended, recorder.saved.latest_stamp)
        has_run_on = recorder.saved.latest_stamp >= self._ended + _OVERHANG_S
        is_over = recorder.is_over and (has_run_on or self.is_stopped or not has_signal)
        self._decide_finished(recorder, float("inf") if is_over else recorder.saved.latest_stamp)
        return is_over

    def pause(self) -> None:
        self.is_paused = True
        if self.recorder:
            self.recorder.pause()

    def resume(self) -> None:
        self.is_paused = False
        if self.recorder:
            self.recorder.resume()

    def discard(self) -> None:
        if self.recorder and self.kind == "block":
            self.recorder.discard()

    def stop(self) -> None:
        self.is_stopped = True
        if self.recorder:
            self.recorder.stop()

    def close(self) -> None:
        """May raise OSError."""
        with self._resources:
            if self.recorder:
                self.recorder.finish()
                os.fsync(self._file.fileno())

    def _steps(self) -> list[Step]:
        timing = self._plan.timing
        if self.kind == "rest":
            return plan([], timing)
        labels = balanced_order(self._plan.classes, self._plan.per_class, None)
        return plan(labels, replace(timing, idle_s=0))

    def _find_markers(self) -> MarkerReader | None:
        whole = self._plan.marker_stream or ""
        name, _, column = whole.rpartition(":")
        for wanted, field in ((whole, None), (name or whole, column)):
            with suppress(NoStream, StreamLost):
                return MarkerReader(choose_stream(self._watcher.streams(), wanted), field)
        return None

    def _decide_finished(self, recorder: Recorder, reached: float) -> None:
        for start, cue in recorder.saved.trials[-2:]:
            seconds = self._plan.trial_s(cue)
            is_due = start not in self._results and reached >= start + seconds + _OVERHANG_S
            if is_due and cue in self._plan.judged:
                result = TrialResult(cue=cue)
                if self.decide:
                    result = self.decide(
                        self.predictions, cue, start - recorder.saved.shift_s, seconds
                    )
                self._results[start] = result
