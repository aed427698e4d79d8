"""One trial of therapy as it happens: the person's attempt, its sham, and what the pages show."""

import math
from bisect import bisect_right
from typing import Any

from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.imagery import REST
from bci_online.session.device_record import StartedBy, StoppedBy
from bci_online.session.live.movement import TrialMovement
from bci_online.session.modes import why_unfit_for_attempts
from bci_online.session.plan import Plan
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import AttemptRecord, Spans, TherapyTrial


class AttemptTracker:
    """Follows the person's attempts in one trial, as `decode --paced --attempt` would.

    A rest trial holds an attempt at every movement, to show what would have moved.
    """

    def __init__(
        self, decoder: Decoder, cue: str, start: int, seconds: float, judged: tuple[str, ...]
    ) -> None:
        """The trial starts after the window that ended at sample `start`, and lasts whole hops."""
        self.start = start
        self.record = TherapyTrial(cue=cue)
        self.can_move_the_device = why_unfit_for_attempts(decoder.calibration) is None
        self.classes = decoder.calibration.classes
        self._cue = cue
        self._judged = judged
        self._rate = decoder.rate
        self._hop_samples = decoder.hop_samples
        self._end = start + self._hop_samples * math.ceil(
            round(seconds * self._rate) / self._hop_samples
        )
        # A window that ends later than this follows a gap.
        self._next_by = start + self._hop_samples + round(decoder.calibration.window_s * self._rate)
        classes = decoder.calibration.classes
        limits = decoder.attempt_limits
        movements = [name for name in classes if name != REST and cue in (name, REST)]
        names = movements if decoder.calibration.self_paced else []
        self._attempts = {name: decoder.attempt(name) for name in names}
        self._limits = {name: limits.limit(classes.index(name)) for name in names}
        self.record.rest_moves = limits.rest_moves if names else None
        self._latest: DecodedWindow | None = None

    def add(self, window: DecodedWindow) -> None:
        """Take the trial's next window."""
        self._latest = window
        prediction = window.prediction
        record = self.record
        if prediction.sample > self._next_by:
            self.stop()
        self._next_by = prediction.sample + self._hop_samples
        after_s = (prediction.sample - self.start) / self._rate
        is_last = prediction.sample >= self._end
        for name, attempt in self._attempts.items():
            attempt.add(window.posterior, after_s, may_move=window.may_move, is_last=is_last)
            peak, limit = attempt.peak, self._limits[name]
            record.attempts[name] = AttemptRecord(peak=peak, limit=limit, moved=attempt.moved)
        if not is_last and prediction.effort and self._cue in (prediction.effort, REST):
            self._extend(record.effort, after_s)
        shares = prediction.probabilities
        if shares and self._cue in self._judged and not is_last:
            share = shares[self._cue] / max(sum(shares[name] for name in self._judged), 1e-300)
            record.shares.append((round(after_s, 2), round(share, 3)))

    def interrupt(self) -> None:
        """Note a gap in the signal. No window will come until a whole one has arrived after it."""
        self._latest = None

    def stop(self) -> None:
        for attempt in self._attempts.values():
            attempt.stop()

    @property
    def is_trying(self) -> bool:
        return self._cue in self._attempts and self._attempts[self._cue].is_moving

    @property
    def obstacle(self) -> StoppedBy | None:
        """What keeps even a perfect attempt from moving the device now."""
        if (window := self._latest) is None:
            return "signal"
        if window.prediction.sample >= self._end:
            return "trial ended"
        return "doubt" if window.posterior.trouble or not window.may_move else None

    def _extend(self, spans: Spans, after_s: float) -> None:
        """Add the hop that starts at `after_s` to the spans, joined to a span that it touches."""
        hop_s = self._hop_samples / self._rate
        goes_on = spans and spans[-1][1] > after_s - hop_s / 2
        start_s = spans.pop()[0] if goes_on else round(after_s, 3)
        spans.append((start_s, round(after_s + hop_s, 3)))


class CuedTrial:
    """One trial under way: it decides from the attempt, the sham or the clock when to move."""

    def __init__(self, cue: str, onset: float, plan: Plan, sham: TherapyTrial | None) -> None:
        """`onset` is the cue's time on the stream's clock. The sham arm follows `sham`."""
        self.cue = cue
        self.onset = onset
        self.evidence: AttemptTracker | None = None  # from the first window, if there is a decoder
        self.movement = TrialMovement(plan.therapy)
        self._plan = plan
        self._sham = sham
        self._now_s = 0.0

    def advance(self, stamp: float, *, is_over: bool) -> None:
        """Start or stop the movement, as is due at this time of the stream."""
        self._now_s = stamp - self.onset
        evidence = self.evidence
        # Nobody's dose may depend on a decoder that cannot read them.
        is_decoded = evidence is not None and evidence.can_move_the_device
        obstacle = evidence.obstacle if evidence and is_decoded else None
        asked_by: StartedBy | None = None
        # Until there is such a decoder, assisted therapy moves by the clock alone. The sham arm
        # must then do the same.
        if self._sham and (is_decoded or not self._plan.therapy.moves_by_the_clock):
            now_s = round(self._now_s, 3)
            asked_by = (
                "sham"
                if any(start_s <= now_s < stop_s for start_s, stop_s in self._sham.moved)
                else None
            )
        elif evidence and is_decoded and evidence.is_trying:
            asked_by = "attempt"
        if self.cue != REST:
            if obstacle:
                asked_by = None
            why_not = obstacle or "attempt ended"
            self.movement.advance(self._now_s, asked_by, why_not, is_over=is_over)
        if evidence and self.movement.is_timed:
            evidence.stop()  # from here on, the signal shows the device's movement

    def bar(self, probabilities: dict[str, float] | None) -> dict[str, float] | None:
        """The probabilities that the person is shown."""
        if not self._sham:
            return probabilities
        shares = self._sham.shares
        judged = self._plan.judged
        index = bisect_right(shares, round(self._now_s, 2), key=lambda pair: pair[0])
        share = shares[max(0, index - 1)][1] if shares else 1 / len(judged)
        return dict.fromkeys(judged, (1 - share) / (len(judged) - 1)) | {self.cue: share}

    def finished(self, result: TrialResult) -> TherapyTrial:
        """The record to save: the result, the person's attempts and the device's movement."""
        seen = self.evidence.record if self.evidence else TherapyTrial(cue=self.cue)
        device = {"moved": self.movement.spans, "started_by": self.movement.started_by}
        known = dict(result) | device | {"mode": self._plan.therapy.mode}
        return seen.model_copy(update=known, deep=True)

    def as_shown(self, trial: TherapyTrial) -> dict[str, Any]:
        """The finished trial for the pages. In the sham arm they show the sham's outcome."""
        sham = self._sham
        shown = as_shown(trial)
        if sham is None or (self.evidence is None and self._plan.therapy.moves_by_the_clock):
            return shown
        if trial.decoded is not None or self.evidence is None:
            known = self.evidence.classes if self.evidence else (*self._plan.judged, REST)
            wrong = next(name for name in reversed(known) if name != trial.cue)
            shown["decoded"] = trial.cue if sham.decoded == sham.cue else wrong
        if trial.cue == REST:
            shown["moved"] = sham.would_move
        return shown


def as_shown(trial: TherapyTrial) -> dict[str, Any]:
    """A finished trial for the pages. For a rest trial, `moved` is what would have moved."""
    return {
        "cue": trial.cue,
        "decoded": trial.decoded,
        "moved": trial.would_move if trial.cue == REST else trial.moved,
        "started_by": "attempt" if trial.started_by == "sham" else trial.started_by,
    }
