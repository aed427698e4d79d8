"""What the person is shown."""

import math
from typing import Any

from bci_online.cues.prompter import in_words
from bci_online.cues.protocol import REST, Step
from bci_online.session.live.recording import CuedRecording
from bci_online.session.plan import Plan


class Display:
    def __init__(self, plan: Plan) -> None:
        self.asked: Step | None = None  # by the game
        self._plan = plan
        self._step: Step | None = None
        self._shown_s = 0.0

    def pass_time(self, signal_s: float) -> None:
        self._shown_s += signal_s

    def describe(
        self, cued: CuedRecording | None, *, is_lost: bool, has_decoder: bool
    ) -> dict[str, Any]:
        step = cued.step if cued else self.asked
        if step is not self._step:
            self._step, self._shown_s = step, 0.0
        wait = _reason_to_wait(cued, is_lost=is_lost)
        shown = None if wait else step
        is_timed = shown and (shown.is_idle or shown.phase == "ready") and shown.seconds < math.inf
        cue = shown and {"imagery": shown.label, "rest": shown.label or REST}.get(shown.phase)
        return {
            "classes": self._plan.classes,
            "judged": self._plan.judged,
            "recording": cued and cued.kind,
            "is_paused": bool(cued and cued.is_paused),
            "phase": shown.phase if shown else "waiting",
            "label": shown.label if shown and not shown.is_idle else None,
            "text": in_words(shown) if shown else wait or "Sit comfortably",
            "left_s": max(0, math.ceil(step.seconds - self._shown_s))
            if step and is_timed
            else None,
            "bar_for": cue if has_decoder and cue in self._plan.judged else None,
            "has_decoder": has_decoder,
            "trial": step.trial if step else 0,
            "trials": cued.trials if cued else 0,
            "results": [own.model_dump(exclude={"probabilities"}) for own in cued.results]
            if cued
            else [],
        }


def _reason_to_wait(cued: CuedRecording | None, *, is_lost: bool) -> str | None:
    if cued and cued.is_paused:
        return "Paused"
    if is_lost or (cued and cued.recorder and cued.recorder.is_waiting):
        return "Waiting for the headset"
    return f"Waiting for {cued.awaited}" if cued and cued.awaited else None
