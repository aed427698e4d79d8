"""What the person is shown. The cue and the feedback travel together, so they always agree."""

import math
import time
from typing import Any

from bci_online.cues.protocol import Step
from bci_online.cues.words import CueTexts
from bci_online.imagery import REST
from bci_online.session.live.connection import SignalTrouble
from bci_online.session.live.cued_recording import CuedRecording
from bci_online.session.plan import Plan

_STALE_S = 0.7  # several hops
_NO_FEEDBACK: dict[str, Any] = {"probabilities": None, "is_withheld": False, "predicted_at": None}


class Display:
    """Builds the `display` message: the present cue, its countdown and the feedback bar."""

    def __init__(self, plan: Plan, words: CueTexts) -> None:
        self.asked: Step | None = None  # a cue from the page's game or from a program
        self.plan = plan
        self._words = words
        self._step: Step | None = None
        self._shown_s = 0.0
        self._feedback: dict[str, Any] = _NO_FEEDBACK

    def pass_time(self, signal_s: float) -> None:
        self._shown_s += signal_s

    def feed_back(
        self,
        probabilities: dict[str, float] | None,
        predicted_at: float,
        *,
        is_withheld: bool = False,
    ) -> None:
        """Set what the feedback bar shows. `predicted_at` is by time.time()."""
        self._feedback = {
            "probabilities": probabilities,
            "is_withheld": is_withheld,
            "predicted_at": predicted_at,
        }

    def clear_feedback(self) -> None:
        self._feedback = _NO_FEEDBACK

    def describe(
        self, recording: CuedRecording | None, trouble: SignalTrouble | None, *, has_decoder: bool
    ) -> dict[str, Any]:
        recorder = recording.recorder if recording else None
        step = recorder.step if recorder else self.asked
        if step is not self._step:
            self._step = step
            self._shown_s = 0.0
        wait = _reason_to_wait(recording, is_lost=trouble == "lost")
        shown = None if wait else step
        cue = shown and {"imagery": shown.label, "rest": shown.label or REST}.get(shown.phase)
        bar_for = cue if has_decoder and cue in self.plan.judged else None
        is_fresh = time.time() - (self._feedback["predicted_at"] or 0) <= _STALE_S
        return {
            "classes": self.plan.classes,
            "judged": self.plan.judged,
            "recording": recording and recording.kind,
            "is_paused": bool(recording and recording.is_paused),
            "phase": shown.phase if shown else "waiting",
            "label": shown.label if shown and not shown.is_idle else None,
            "text": self._words.at(shown) if shown else self._words.table[wait or "waiting"],
            "left_s": self._left_s(shown),
            "bar_for": bar_for,
            "has_decoder": has_decoder,
            "signal_trouble": trouble,
            "trial": step.trial if step else 0,
            "trials": recorder.cues.trials if recorder else 0,
            **(self._feedback if bar_for and is_fresh else _NO_FEEDBACK),
        }

    def _left_s(self, step: Step | None) -> int | None:
        """The seconds to count down. Only the long rest and the time to get ready have them."""
        is_timed = step and (step.is_idle or step.phase == "ready") and step.seconds < math.inf
        return max(0, math.ceil(step.seconds - self._shown_s)) if step and is_timed else None


def _reason_to_wait(recording: CuedRecording | None, *, is_lost: bool) -> str | None:
    """Why no cue can be shown, as a key in the table of words; or None."""
    if recording and recording.is_paused:
        return "paused"
    if recording and recording.recorder and not recording.recorder.has_eeg:
        return "poor_signal"
    if is_lost or (recording and recording.recorder and recording.recorder.is_waiting):
        return "no_headset"
    return "no_cues" if recording and not recording.recorder else None
