"""Attempts: trials in which a device may move, once, for one class.

Live trials, `decode`, validation and the session all use these rules.
"""

import math
from collections.abc import Sequence

from bci_online.decoding.accumulator import Posterior
from bci_online.limits import LONGEST_MOVEMENT_S
from bci_online.requests import checked_rest_moves

Span = tuple[float, float]  # seconds from the start of a trial

# Evidence counts from this long after the cue. By then the last second of signal holds mostly what
# followed the person's reaction.
FIRST_EVIDENCE_S = 1.25
# The limit for a person with too few rest trials to set one. Those that are set lie from 0 to 0.9.
CAUTIOUS_LIMIT = 1.2
_FEWEST_REST_TRIALS = 8
_CALIBRATION_WEIGHT = 10  # all of a calibration's rest trials count as this many of today's
_CORRELATED_S = 0.8  # windows that are closer than this are far from independent
# The fall in the sum of log odds that ends a movement: a fifth of a second at two to one against.
_STOP_DROP = 0.15
_LEAST_PROBABILITY = 1e-6  # keeps the log odds finite
_SLACK_S = 1e-9


class Attempt:
    """Adds up the log odds of one class, and moves from when their sum passes the limit.

    The evidence after t seconds is the sum over sqrt(t (t + 0.8)), so that rest is about as
    likely to reach the limit early as late. The movement ends when the sum has fallen back from
    its highest value, when the guard has any doubt, or with the trial. It never starts again.
    """

    def __init__(self, label: int, limit: float, hop_s: float) -> None:
        self.peak: float | None = None  # the highest evidence; None until a window has counted
        self.is_moving = False
        self.moved: list[Span] = []  # at most one span; during the movement it ends a hop from now
        self._label, self._limit, self._hop_s = label, limit, hop_s
        self._sum = self._highest_sum = self._summed_s = 0.0

    def add(
        self, posterior: Posterior, after_s: float, *, may_move: bool = True, is_last: bool = False
    ) -> bool:
        """Take the window that ends `after_s` into the trial. Gives whether the device moves."""
        recent = posterior.recent if may_move and not (posterior.trouble or is_last) else None
        if recent is None or after_s < FIRST_EVIDENCE_S - _SLACK_S:
            self.is_moving = False
            return False
        probability = min(max(recent[self._label], _LEAST_PROBABILITY), 1 - _LEAST_PROBABILITY)
        self._sum += self._hop_s * math.log(probability / (1 - probability))
        self._summed_s += self._hop_s
        evidence = self._sum / math.sqrt(self._summed_s * (self._summed_s + _CORRELATED_S))
        self.peak = evidence if self.peak is None else max(self.peak, evidence)
        if self.is_moving:
            self._highest_sum = max(self._highest_sum, self._sum)
            has_stopped_trying = self._sum < self._highest_sum - _STOP_DROP
            is_too_long = after_s - self.moved[0][0] >= LONGEST_MOVEMENT_S - _SLACK_S
            self.is_moving = not (has_stopped_trying or is_too_long)
        elif not self.moved and evidence > self._limit:
            self.is_moving, self._highest_sum = True, self._sum
        if self.is_moving:
            start_s = self.moved[0][0] if self.moved else round(after_s, 3)
            self.moved = [(start_s, round(after_s + self._hop_s, 3))]
        return self.is_moving

    def stop(self) -> None:
        """End any movement, and start none."""
        self.is_moving, self._limit = False, math.inf


class AttemptLimits:
    """The evidence that each class needs, so that `rest_moves` of rest trials would move.

    It is a quantile of the highest evidence that each of the person's rest trials reached:
    those held out at calibration, and any that have been added since.
    """

    def __init__(self, calibration_peaks: Sequence[Sequence[float]], rest_moves: float) -> None:
        """`calibration_peaks` has a row for each rest trial, and a column for each class."""
        self._calibration_peaks = calibration_peaks
        self.todays_peaks: list[Sequence[float]] = []
        self.rest_moves = rest_moves

    @property
    def rest_moves(self) -> float:
        return self._rest_moves

    @rest_moves.setter
    def rest_moves(self, share: float) -> None:
        self._rest_moves = checked_rest_moves(share)

    @property
    def rest_trials(self) -> int:
        return len(self._calibration_peaks) + len(self.todays_peaks)

    @property
    def is_cautious(self) -> bool:
        """Whether the rest trials are too few to show a share as small as `rest_moves`."""
        trials = self.rest_trials
        return trials < _FEWEST_REST_TRIALS or (trials + 1) * self._rest_moves < 1 - _SLACK_S

    def limit(self, label: int) -> float:
        """The evidence that this class needs. It is never below zero, which means even odds."""
        earlier = self._calibration_peaks
        weight = min(1.0, _CALIBRATION_WEIGHT / max(len(earlier), 1))
        peaks = [(row[label], weight) for row in earlier]
        peaks += [(row[label], 1.0) for row in self.todays_peaks]
        peaks.sort(reverse=True)
        if self.is_cautious:
            return max([CAUTIOUS_LIMIT, *(peak for peak, _ in peaks[:1])])
        # A new rest trial passes the k-th highest of n with a chance of k / (n + 1).
        total = sum(weight for _, weight in peaks)
        allowed = self._rest_moves * total * (len(peaks) + 1) / len(peaks)
        limit = peaks[0][0]
        for peak, weight in peaks:
            if (allowed := allowed - weight) < -_SLACK_S:
                break
            limit = peak
        return max(0.0, limit)
