"""When the device moves: inside a cued trial, while the effort is the cued class.

In the sham arm it keeps another person's timing instead. The guard and the arming hold in both.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bci_online.imagery import REST
from bci_online.messages import Prediction
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import Sham, Spans, TherapyTrial


@dataclass
class _Attempt:
    own: TherapyTrial
    followed: TherapyTrial | None  # in the sham arm
    last_s: float = field(default=0.0)


class Therapy:
    """A trial is known by its start, on the clock of the times that `take` is given."""

    def __init__(self, judged: Sequence[str], sham: Sham | None) -> None:
        self._judged, self._sham = judged, sham
        self._attempts: dict[float, _Attempt] = {}
        self._followed = Counter[bool]()

    def take(
        self, prediction: Prediction, cue: str, start: float, after_s: float, *, is_armed: bool
    ) -> tuple[str | None, dict[str, float] | None]:
        """What the device does now, and the probabilities that the bar shows."""
        if start not in self._attempts:
            self._attempts[start] = _Attempt(TherapyTrial(cue=cue), self._next_to_follow(cue))
        attempt, shown = self._attempts[start], prediction.probabilities
        is_trying = prediction.effort is not None and cue in (prediction.effort, REST)
        moves = is_trying and cue != REST
        if shown and cue in self._judged:
            share = shown[cue] / max(sum(shown[name] for name in self._judged), 1e-300)
            attempt.own.shares.append((round(after_s, 2), round(share, 3)))
        if followed := attempt.followed:
            is_safe = is_armed and shown is not None and prediction.doubt is None
            moves = is_safe and any(first <= after_s < last for first, last in followed.moved)
            shown = shown and self._bar(followed, cue, after_s)
        # What a window starts lasts until the next, so each span's end is the next window's time.
        for spans, is_on in ((attempt.own.effort, is_trying), (attempt.own.moved, moves)):
            _extend(spans, attempt.last_s, after_s, is_on=is_on)
        attempt.last_s = after_s
        return cue if moves else None, shown

    def finished(self, start: float, result: TrialResult) -> TherapyTrial:
        attempt = self._attempts.get(start)
        own = attempt.own if attempt else TherapyTrial(cue=result.cue)
        return own.model_copy(update=dict(result))

    def as_shown(self, start: float, trial: TherapyTrial) -> dict[str, Any]:
        """For the pages. A rest trial's `moved` is what would have moved the device."""
        attempt, decoded = self._attempts.get(start), trial.decoded
        source = (attempt and attempt.followed) or trial
        if source is not trial and decoded is not None:
            wrong = next(name for name in (REST, *self._judged) if name != trial.cue)
            decoded = trial.cue if source.decoded == source.cue else wrong
        moved = source.effort if trial.cue == REST else trial.moved
        return {"cue": trial.cue, "decoded": decoded, "moved": moved}

    def _next_to_follow(self, cue: str) -> TherapyTrial | None:
        if self._sham is None:
            return None
        is_rest = cue == REST
        trials = self._sham.rests if is_rest else self._sham.movements
        self._followed[is_rest] += 1
        if not trials:
            return TherapyTrial(cue=cue, decoded=cue)
        return trials[(self._followed[is_rest] - 1) % len(trials)]

    def _bar(self, followed: TherapyTrial, cue: str, after_s: float) -> dict[str, float]:
        shares, count = followed.shares, len(self._judged)
        at = bisect_right(shares, after_s, key=lambda own: own[0])
        share = shares[max(0, at - 1)][1] if shares else 1 / count
        return dict.fromkeys(self._judged, (1 - share) / (count - 1)) | {cue: share}


def _extend(spans: Spans, last_s: float, now_s: float, *, is_on: bool) -> None:
    """An open span ends a hop after the latest window, until the next window says when."""
    was_on = bool(spans) and spans[-1][1] > round(last_s, 3)
    start = spans.pop()[0] if was_on else round(now_s, 3)
    if was_on or is_on:
        spans.append((start, round(now_s + is_on * max(now_s - last_s, 0.01), 3)))
