"""Paced trials: one decision from the windows of a trial whose start is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from bci_online.decoding.decoder import Decoder, Hop
from bci_online.decoding.tally import Choice, Tally
from bci_online.errors import InputError, listing, unknown
from bci_online.imagery import REST
from bci_online.messages import Decision

LONGEST_TRIAL_S = 300.0


@dataclass(eq=False)
class _Open:
    id: str
    classes: list[str]
    tally: Tally
    start: int  # this and `end` count samples, as `Prediction.sample` does
    end: int
    due: float  # on the caller's clock
    end_time: float  # on the stream's
    next_by: int  # a window that ends later than this follows a gap
    cue: str | None
    broken_by: str | None = None


class PacedTrials:
    """The trials under way on one decoder's stream. They may overlap.

    A trial starts with the hop in which it is begun, and lasts whole hops. So a request that
    comes a little after a cue gives the very decision that the cue gives in a recording.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._calibration = decoder, decoder.calibration
        self._trials: list[_Open] = []
        self._seq = 0
        self._origin = 0.0  # the stream time of sample 0, by the latest prediction

    def __len__(self) -> int:
        return len(self._trials)

    def cued(self) -> tuple[str, int] | None:
        """The cue and the first sample of the latest trial under way that has a cue."""
        cued = (
            (own.cue, own.start) for own in reversed(self._trials) if own.cue and not own.broken_by
        )
        return next(cued, None)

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
        self,
        seconds: float,
        classes: Sequence[str] | None = None,
        id: str = "",
        sure: float | None = None,
        *,
        now: float,
        start: int | None = None,
        cue: str | None = None,
    ) -> None:
        """Start a trial now, or else after the hop that ended at `start`.

        `now` is on the clock of `overdue`.
        """
        chosen, decoder = self.check(seconds, classes), self._decoder
        if cue not in (None, REST, *self._calibration.classes):
            raise unknown("cue", cue or "", self._calibration.classes)
        hop, rate = decoder.hop_samples, decoder.rate
        if start is None:
            start = decoder.samples_taken + decoder.samples_needed - hop
        end = start + hop * math.ceil(round(seconds * rate) / hop)
        end_time = self._origin + (end - 1) / rate
        tally = decoder.tally(chosen, sure)
        next_by = start + hop + round(self._calibration.window_s * rate)
        self._trials.append(
            _Open(id, chosen, tally, start, end, now + seconds, end_time, next_by, cue)
        )

    def add(self, hop: Hop) -> list[Decision]:
        """The decisions of the trials that this window completes."""
        sample, rate, decisions = hop.prediction.sample, self._decoder.rate, []
        self._origin = hop.prediction.stream_time - (sample - 1) / rate
        for trial in [own for own in self._trials if own.broken_by is None]:
            if sample > trial.next_by:
                trial.broken_by = "gap"
                continue
            after_s, trial.next_by = (
                (sample - trial.start) / rate,
                sample + self._decoder.hop_samples,
            )
            if choice := trial.tally.add(hop.belief, after_s, is_last=sample >= trial.end):
                trial.end, trial.end_time = sample, hop.prediction.stream_time
                decisions.append(self._decide(trial, choice))
        return decisions

    def interrupt(self, cause: str) -> None:
        """The signal has a gap or has gone, so no trial under way will have a label."""
        for trial in self._trials:
            trial.broken_by = trial.broken_by or cause

    def cancel(self, cause: str, id: str | None = None) -> None:
        """End the trials under way, or those with this id, at once and with no label."""
        for trial in self._trials:
            if id in (None, trial.id):
                trial.broken_by, trial.due = cause, -math.inf

    def hand_over(self, decoder: Decoder) -> None:
        """Go on with another decoder. No trial is decided by two."""
        self.interrupt("calibration changed")
        self._decoder, self._calibration = decoder, decoder.calibration

    def overdue(self, now: float) -> list[Decision]:
        """The decisions of broken trials, which end by the clock since samples may never come."""
        over = [(own, own.broken_by) for own in self._trials if own.broken_by and now >= own.due]
        return [self._decide(trial, Choice(None, cause)) for trial, cause in over]

    def _decide(self, trial: _Open, choice: Choice) -> Decision:
        self._trials.remove(trial)
        self._seq += 1
        shares = dict(zip(trial.classes, choice.shares, strict=True)) if choice.shares else None
        return Decision(
            seq=self._seq - 1,
            time=time.time(),
            sample=trial.end,
            stream_time=trial.end_time,
            id=trial.id,
            label=max(shares, key=shares.__getitem__) if shares else None,
            probabilities=shares,
            quality=choice.quality,
        )


def decide_afterwards(
    decoder: Decoder, hops: Sequence[Hop], onset: float, seconds: float, classes: Sequence[str]
) -> Decision | None:
    """Of a trial whose marker came late. `onset` is on the clock of `stream_time`.

    None if the trial is too short for a window, or the signal breaks off in it.
    """
    later = [own for own in hops if own.prediction.stream_time >= onset]
    if not later or seconds < decoder.calibration.window_s:
        return None
    first, hop, trials = later[0].prediction, decoder.hop_samples, PacedTrials(decoder)
    since_onset = 1 + round((first.stream_time - onset) * decoder.rate)
    trials.begin(seconds, classes, now=0, start=first.sample - hop * math.ceil(since_onset / hop))
    return next((decision for own in later for decision in trials.add(own)), None)
