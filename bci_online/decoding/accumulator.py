"""Adds a paced trial's windows up to one decision, for live trials, validation and the session."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bci_online.decoding.readout import ON_FLOATS, Readout, softmax
from bci_online.decoding.scorer import RECENT_S

REACTION_S = 0.5  # from a cue until the rhythms have changed
UNSURE = "unsure"
_SLACK_S = 1e-9


class Posterior(NamedTuple):
    """The probability of each class, given one window."""

    probabilities: Sequence[float] | None  # None if the window is withheld
    recent: Sequence[float] | None  # the same from its last second alone
    trouble: str | None  # why it is withheld, or in doubt


class TrialChoice(NamedTuple):
    shares: list[float] | None  # probabilities among the trial's classes; None if undecided
    quality: str = "ok"


class TrialAccumulator:
    """Adds up log probabilities, from the windows that begin after the person can react.

    The decision is the softmax of their mean, at the trial's end. With `sure`, it is the softmax
    of their integral over time, as soon as one class has that probability. A window in doubt
    counts if it favours rest, but never for a movement. Half of the windows must count.
    """

    def __init__(
        self,
        classes: Sequence[int],
        readout: Readout,
        window_s: float,
        hop_s: float,
        sure: float | None = None,
    ) -> None:
        self._classes, self._commands, self._sure = classes, readout.commands, sure
        self._first_s = REACTION_S + (window_s if sure is None else min(window_s, RECENT_S))
        self._scale = hop_s  # so each second of signal counts once, however windows overlap
        self.sums = [0.0] * len(classes)
        self._seen = self._usable = 0
        self._trouble = "gap"

    def add(
        self, posterior: Posterior, after_s: float, *, is_last: bool = False
    ) -> TrialChoice | None:
        """Take the window that ends `after_s` into the trial. Gives the choice, once it is made."""
        if after_s >= self._first_s - _SLACK_S or is_last:
            self._count(posterior)
        has_enough = self._usable > 0 and 2 * self._usable >= self._seen
        if has_enough and self._sure is not None and posterior.trouble is None:
            shares = softmax(self.sums, self._scale, ON_FLOATS)
            if max(shares) >= self._sure:
                return TrialChoice(shares)
        if not is_last:
            return None
        if not has_enough:
            return TrialChoice(None, self._trouble)
        if self._sure is not None:
            return TrialChoice(None, UNSURE)
        return TrialChoice(softmax(self.sums, 1 / self._usable, ON_FLOATS))

    def _count(self, posterior: Posterior) -> None:
        self._seen += 1
        row = posterior.probabilities if self._sure is None else posterior.recent
        is_movement = row is None or max(self._classes, key=row.__getitem__) < self._commands
        if row is None or (posterior.trouble and is_movement):
            self._trouble = posterior.trouble or self._trouble
            return
        self._usable += 1
        for index, label in enumerate(self._classes):
            self.sums[index] += math.log(max(row[label], 1e-300))
