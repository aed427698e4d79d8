"""When the device moves: once in a cued trial, while the attempt at the cued class lasts.

In the sham arm it keeps another person's timing instead. The guard and the arming hold in both.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any

from bci_online.decoding.decoder import Decoder, Hop
from bci_online.imagery import REST
from bci_online.messages import Prediction
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import AttemptRecord, Sham, Spans, TherapyTrial


class Donor:
    """Deals out another person's trials, in their order, and then from the first again."""

    def __init__(self, sham: Sham) -> None:
        self._sham, self._dealt = sham, Counter[bool]()

    def next_trial(self, cue: str) -> TherapyTrial:
        is_rest = cue == REST
        trials = self._sham.rests if is_rest else self._sham.movements
        self._dealt[is_rest] += 1
        if not trials:
            return TherapyTrial(cue=cue, decoded=cue)
        return trials[(self._dealt[is_rest] - 1) % len(trials)]


class CuedTrial:
    """One trial as it happens: the person's attempts, and what the device does.

    A rest trial holds an attempt at every movement, to show what would have moved.
    """

    def __init__(
        self,
        decoder: Decoder,
        cue: str,
        start: int,
        seconds: float,
        judged: Sequence[str],
        donor_trial: TherapyTrial | None = None,
    ) -> None:
        """It starts after the hop that ended at sample `start`, and lasts whole hops.

        `judged` are the classes on the bar. `donor_trial` is what the sham arm follows.
        """
        self.cue, self.start = cue, start
        self._judged, self._donor_trial = judged, donor_trial
        self._rate, self._hop = decoder.rate, decoder.hop_samples
        self._end = start + self._hop * math.ceil(round(seconds * self._rate) / self._hop)
        # A window that ends later than this follows a gap.
        self._next_by = start + self._hop + round(decoder.calibration.window_s * self._rate)
        classes, limits = decoder.calibration.classes, decoder.attempt_limits
        names = [name for name in classes if name != REST and cue in (name, REST)]
        self._attempts = {name: decoder.attempt(name) for name in names}
        self._limits = {name: limits.limit(classes.index(name)) for name in names}
        self._record = TherapyTrial(cue=cue, rest_moves=limits.rest_moves)
        self._is_moving = self._is_stopped = False

    def add(self, hop: Hop) -> str | None:
        """Take the trial's next window. Gives the class for which the device moves, if it does."""
        prediction, record = hop.prediction, self._record
        if prediction.sample > self._next_by:
            self.stop()
        self._next_by = prediction.sample + self._hop
        after_s, is_last = self._after_s(prediction), prediction.sample >= self._end
        for attempt in self._attempts.values():
            attempt.add(hop.belief, after_s, may_move=hop.may_move, is_last=is_last)
        if self._donor_trial:
            is_due = any(start <= round(after_s, 3) < end for start, end in self._donor_trial.moved)
            is_safe = hop.may_move and not (hop.belief.trouble or is_last or self._is_stopped)
            self._is_moving = is_due and is_safe and (self._is_moving or not record.moved)
        else:
            self._is_moving = self.cue != REST and self._attempts[self.cue].is_moving
        if self._is_moving:
            self._extend(record.moved, after_s)
        if not is_last and prediction.effort and self.cue in (prediction.effort, REST):
            self._extend(record.effort, after_s)
        if (shares := prediction.probabilities) and self.cue in self._judged and not is_last:
            share = shares[self.cue] / max(sum(shares[name] for name in self._judged), 1e-300)
            record.shares.append((round(after_s, 2), round(share, 3)))
        return self.cue if self._is_moving else None

    def stop(self) -> None:
        """End any movement, and start none."""
        self._is_moving, self._is_stopped = False, True
        for attempt in self._attempts.values():
            attempt.stop()

    def end_movement(self) -> None:
        """The device has been stopped between two windows, so it must not start again."""
        if self._is_moving:
            self.stop()

    def bar(self, prediction: Prediction) -> dict[str, float] | None:
        """The probabilities that the person is shown."""
        if not (self._donor_trial and prediction.probabilities):
            return prediction.probabilities
        shares, count = self._donor_trial.shares, len(self._judged)
        at = bisect_right(shares, round(self._after_s(prediction), 2), key=lambda pair: pair[0])
        share = shares[max(0, at - 1)][1] if shares else 1 / count
        return dict.fromkeys(self._judged, (1 - share) / (count - 1)) | {self.cue: share}

    def finished(self, result: TrialResult) -> TherapyTrial:
        attempts = {
            name: AttemptRecord(peak=attempt.peak, limit=self._limits[name], moved=attempt.moved)
            for name, attempt in self._attempts.items()
        }
        return self._record.model_copy(update=dict(result) | {"attempts": attempts})

    def as_shown(self, trial: TherapyTrial) -> dict[str, Any]:
        """Its finished record for the pages, which tell the donor's story in the sham arm."""
        if self._donor_trial is None:
            return as_shown(trial)
        donor, shown = self._donor_trial, as_shown(trial)
        if trial.decoded is not None:
            wrong = next(name for name in (REST, *self._judged) if name != trial.cue)
            shown["decoded"] = trial.cue if donor.decoded == donor.cue else wrong
        if trial.cue == REST:
            shown["moved"] = donor.would_move
        return shown

    def _after_s(self, prediction: Prediction) -> float:
        return (prediction.sample - self.start) / self._rate

    def _extend(self, spans: Spans, after_s: float) -> None:
        """What a window starts lasts until the next one."""
        hop_s = self._hop / self._rate
        goes_on = spans and spans[-1][1] > after_s - hop_s / 2
        start_s = spans.pop()[0] if goes_on else round(after_s, 3)
        spans.append((start_s, round(after_s + hop_s, 3)))


def as_shown(trial: TherapyTrial) -> dict[str, Any]:
    """For the pages. A rest trial's `moved` is what would have moved the device."""
    moved = trial.would_move if trial.cue == REST else trial.moved
    return {"cue": trial.cue, "decoded": trial.decoded, "moved": moved}
