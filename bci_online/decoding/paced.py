"""Paced trials: one decision from all the windows of a trial whose start is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bci_online.arrays import FloatArray
from bci_online.decoding.decoder import Decoder
from bci_online.errors import InputError, listing, unknown
from bci_online.messages import Decision, Prediction

REACTION_S = 0.5  # from a cue until the rhythms have changed
LONGEST_TRIAL_S = 300.0


def trial_probabilities(ends_s: ArrayLike, rows: ArrayLike, window_s: float) -> FloatArray | None:
    """A trial's probabilities: the normalised geometric mean of its windows'. None if unusable.

    `rows` is (windows, classes), NaN where withheld, for the windows that end within the trial,
    `ends_s` after its start. Those that begin before the person can react are left out, unless
    it is the last. At least half of the others must be usable.
    """
    ends, shares = np.asarray(ends_s, dtype=float), np.asarray(rows, dtype=float)
    if not len(ends):
        return None
    counted = shares[ends >= min(window_s + REACTION_S - 1e-9, ends.max())]
    usable = counted[~np.isnan(counted).any(axis=1)]
    if 2 * len(usable) < len(counted):
        return None
    mean_log = np.log(np.maximum(usable, np.finfo(float).tiny)).mean(axis=0)
    odds = np.exp(mean_log - mean_log.max())
    return np.asarray(odds / odds.sum())


@dataclass(eq=False)
class _Trial:
    id: str
    classes: list[str]
    start: int  # this and `end` count samples, as `Prediction.sample` does
    end: int
    due: float  # on the caller's clock
    end_time: float  # on the stream's
    windows: list[Prediction] = field(default_factory=list)
    broken_by: str | None = None


class PacedTrials:
    """The trials under way on one decoder's stream. They may overlap.

    A trial starts with the hop in which it is begun, and lasts whole hops. So a request that
    comes a little after a cue gives the very decision that the cue gives in a recording.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._calibration = decoder, decoder._calibration
        self._trials: list[_Trial] = []
        self._seq = 0
        self._origin = 0.0  # the stream time of sample 0, by the latest prediction

    def __len__(self) -> int:
        return len(self._trials)

    def check(self, seconds: float, classes: Sequence[str] | None) -> list[str]:
        """The classes that such a trial chooses between. Raises if it could not be decided."""
        known, rest = self._calibration.classes, self._calibration.rest
        window_s = self._calibration.window_s
        if not window_s <= seconds <= LONGEST_TRIAL_S:
            raise InputError(
                f"a trial must last from {window_s:g} s, the calibration's window, "
                f"to {LONGEST_TRIAL_S:g} s, not {seconds:g} s."
            )
        wanted = set(known if classes is None else classes)
        for name in sorted(wanted - set(known)):
            raise unknown("class", name, known)
        if len(wanted) == 1 and rest:
            wanted.add(rest)
        if len(wanted) < 2:
            raise InputError(f"a trial needs two classes to choose from, of {listing(known)}.")
        return [name for name in known if name in wanted]

    def begin(
        self, seconds: float, classes: Sequence[str] | None = None, id: str = "", *, now: float
    ) -> None:
        """Start a trial at the decoder's present sample. `now` is on the clock of `overdue`."""
        chosen = self.check(seconds, classes)
        windows, rate = self._decoder._windows, self._decoder._rate
        start = windows.samples_taken + windows.samples_needed - windows.hop
        end = start + windows.hop * math.ceil(round(seconds * rate) / windows.hop)
        end_time = self._origin + (end - 1) / rate
        self._trials.append(_Trial(id, chosen, start, end, now + seconds, end_time))

    def add(self, prediction: Prediction) -> list[Decision]:
        """The decisions of the trials that this prediction completes."""
        self._origin = prediction.stream_time - (prediction.sample - 1) / self._decoder._rate
        complete = []
        for trial in self._trials:
            if trial.broken_by is None:
                trial.windows.append(prediction)
                if prediction.sample >= trial.end:
                    trial.end, trial.end_time = prediction.sample, prediction.stream_time
                    complete.append(trial)
        return [self._decide(trial) for trial in complete]

    def interrupt(self, cause: str) -> None:
        """The signal has a gap or has gone, so no trial under way will have a label."""
        for trial in self._trials:
            trial.broken_by = trial.broken_by or cause

    def hand_over(self, decoder: Decoder) -> None:
        """Go on with another decoder. No trial is decided by two."""
        self.interrupt("calibration changed")
        self._decoder, self._calibration = decoder, decoder._calibration

    def overdue(self, now: float) -> list[Decision]:
        """The decisions of broken trials, which end by the clock since samples may never come."""
        over = [trial for trial in self._trials if trial.broken_by and now >= trial.due]
        return [self._decide(trial) for trial in over]

    def _decide(self, trial: _Trial) -> Decision:
        self._trials.remove(trial)
        self._seq += 1
        shares = None if trial.broken_by else self._shares(trial)
        faults = (window.quality for window in reversed(trial.windows) if window.label is None)
        return Decision(
            seq=self._seq - 1,
            time=time.time(),
            sample=trial.end,
            stream_time=trial.end_time,
            id=trial.id,
            label=max(shares, key=shares.__getitem__) if shares else None,
            probabilities=shares,
            quality="ok" if shares else trial.broken_by or next(faults),
        )

    def _shares(self, trial: _Trial) -> dict[str, float] | None:
        ends_s = [(window.sample - trial.start) / self._decoder._rate for window in trial.windows]
        rows = [
            [(window.probabilities or {}).get(name, math.nan) for name in trial.classes]
            for window in trial.windows
        ]
        shares = trial_probabilities(ends_s, rows, self._calibration.window_s)
        return None if shares is None else dict(zip(trial.classes, shares.tolist(), strict=True))
