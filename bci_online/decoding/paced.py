"""Paced trials: one decision from the windows of a trial whose start is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bci_online.decoding.accumulator import REACTION_S, TrialAccumulator, TrialChoice
from bci_online.decoding.attempt import Attempt
from bci_online.errors import InputError, listing, unknown
from bci_online.imagery import REST
from bci_online.messages import Decision, Prediction
from bci_online.requests import checked_sure

if TYPE_CHECKING:
    from bci_online.decoding.decoder import DecodedWindow, Decoder

LONGEST_TRIAL_S = 300.0


@dataclass(eq=False)
class _OpenTrial:
    id: str
    classes: list[str]
    accumulator: TrialAccumulator
    sure: float | None
    start: int  # this and `end` count samples, as `Prediction.sample` does
    end: int
    due: float  # its end on the caller's clock
    end_time: float  # its end on the stream's clock
    next_by: int  # a window that ends later than this follows a gap
    cue: str | None
    attempted: str | None  # the class for which `attempt` may move
    attempt: Attempt | None
    broken_by: str | None = None  # why it will have no label


class PacedTrials:
    """The trials under way on one decoder's stream. They may overlap.

    A trial starts with the hop in which it is begun, and lasts whole hops. So a request that
    comes a little after a cue gives the very decision that the cue gives in a recording.
    """

    def __init__(self, decoder: "Decoder") -> None:
        self._decoder, self._calibration = decoder, decoder.calibration
        self._trials: list[_OpenTrial] = []
        self._seq = 0
        self._origin = 0.0  # the stream time of sample 0, by the latest prediction

    def __len__(self) -> int:
        return len(self._trials)

    def cued(self) -> tuple[str, int] | None:
        """The cue and the first sample of the latest trial under way that has a cue."""
        unbroken = (trial for trial in reversed(self._trials) if not trial.broken_by)
        return next(((trial.cue, trial.start) for trial in unbroken if trial.cue), None)

    @property
    def device_move(self) -> str | None:
        """What our devices follow: `move`, unless the person was cued to do something else."""
        trial = self._moving()
        return trial.attempted if trial and trial.cue in (None, trial.attempted) else None

    def with_move(self, prediction: Prediction) -> Prediction:
        """The prediction of the window that was last added, with its `move`."""
        trial = self._moving()
        return prediction.model_copy(update={"move": trial.attempted}) if trial else prediction

    def check(
        self,
        seconds: float,
        classes: Sequence[str] | None,
        sure: float | None = None,
        attempt: str | None = None,
    ) -> list[str]:
        """The classes that such a trial chooses between. Raises if it could not be decided."""
        known, rest = self._calibration.classes, self._calibration.rest
        window_s = self._calibration.window_s
        if not window_s <= seconds <= LONGEST_TRIAL_S:
            raise InputError(
                f"a trial must last from {window_s:g} s, the calibration's window, "
                f"to {LONGEST_TRIAL_S:g} s, not {seconds:g} s."
            )
        if sure is not None:
            checked_sure(sure)
        if attempt is not None:
            self._calibration.check_attempt(attempt)
            if sure is not None:
                raise InputError(
                    "an attempt cannot have `sure`, which would end it before the device has moved."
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
        attempt: str | None = None,
    ) -> None:
        """Start a trial now, or else after the hop that ended at `start`.

        `now` is on the clock of `overdue`. There is one device, so an attempt takes it from any
        earlier one.
        """
        chosen, decoder = self.check(seconds, classes, sure, attempt), self._decoder
        if cue not in (None, REST, *self._calibration.classes):
            raise unknown("cue", cue or "", self._calibration.classes)
        if attempt:
            for earlier in self._trials:
                if earlier.attempt:
                    earlier.attempt.stop()
        hop, rate = decoder.hop_samples, decoder.rate
        if start is None:
            start = decoder.samples_taken + decoder.samples_needed - hop
        end = start + hop * math.ceil(round(seconds * rate) / hop)
        trial = _OpenTrial(
            id=id,
            classes=chosen,
            accumulator=decoder.accumulator(chosen, sure),
            sure=sure,
            start=start,
            end=end,
            due=now + seconds,
            end_time=self._origin + (end - 1) / rate,
            next_by=start + hop + round(self._calibration.window_s * rate),
            cue=cue,
            attempted=attempt,
            attempt=decoder.attempt(attempt) if attempt else None,
        )
        self._trials.append(trial)

    def add(self, decoded: "DecodedWindow") -> list[Decision]:
        """The decisions of the trials that this window completes."""
        sample, rate, decisions = decoded.prediction.sample, self._decoder.rate, []
        self._origin = decoded.prediction.stream_time - (sample - 1) / rate
        for trial in [trial for trial in self._trials if trial.broken_by is None]:
            if sample > trial.next_by:
                trial.broken_by = "gap"
                continue
            trial.next_by = sample + self._decoder.hop_samples
            after_s, is_last = (sample - trial.start) / rate, sample >= trial.end
            if trial.attempt:
                trial.attempt.add(
                    decoded.posterior, after_s, may_move=decoded.may_move, is_last=is_last
                )
            if choice := trial.accumulator.add(decoded.posterior, after_s, is_last=is_last):
                trial.end, trial.end_time = sample, decoded.prediction.stream_time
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

    def hand_over(self, decoder: "Decoder") -> None:
        """Go on with another decoder. A trial under way loses its label, so that none has two.

        A trial that has only just begun goes on, since the new decoder has a whole window before
        any of the trial's windows count.
        """
        window = round(decoder.calibration.window_s * decoder.rate)
        next_by = self._decoder.samples_taken + decoder.hop_samples + window
        for trial in self._trials:
            if self._has_just_begun(trial) and {*trial.classes} <= {*decoder.calibration.classes}:
                trial.accumulator, trial.next_by = (
                    decoder.accumulator(trial.classes, trial.sure),
                    next_by,
                )
            else:
                trial.broken_by = trial.broken_by or "calibration changed"
        self._decoder, self._calibration = decoder, decoder.calibration

    @property
    def may_hand_over(self) -> bool:
        """Whether `hand_over` would now spoil no trial."""
        return all(trial.broken_by or self._has_just_begun(trial) for trial in self._trials)

    def _has_just_begun(self, trial: _OpenTrial) -> bool:
        since_s = (self._decoder.samples_taken - trial.start) / self._decoder.rate
        return since_s < REACTION_S and trial.attempt is None

    def overdue(self, now: float) -> list[Decision]:
        """The decisions of broken trials, which end by the clock since samples may never come."""
        over = [trial for trial in self._trials if trial.broken_by and now >= trial.due]
        return [self._decide(trial, TrialChoice(None, trial.broken_by or "")) for trial in over]

    def _moving(self) -> _OpenTrial | None:
        for trial in self._trials:
            if trial.attempt and trial.attempt.is_moving and not trial.broken_by:
                return trial
        return None

    def _decide(self, trial: _OpenTrial, choice: TrialChoice) -> Decision:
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
            moved=tuple(trial.attempt.moved) if trial.attempt else None,
        )


def start_sample(decoder: "Decoder", prediction: Prediction, since_cue_s: float) -> int:
    """Where the hop began in which a cue came, that long before the end of this window."""
    samples = 1 + round(since_cue_s * decoder.rate)
    return prediction.sample - decoder.hop_samples * math.ceil(samples / decoder.hop_samples)


def decide_afterwards(
    decoder: "Decoder",
    windows: Sequence["DecodedWindow"],
    onset: float,
    seconds: float,
    classes: Sequence[str],
) -> Decision | None:
    """The decision of a trial whose marker came late. `onset` is on the clock of `stream_time`.

    None if the trial is too short for a window, or the signal breaks off in it.
    """
    later = [decoded for decoded in windows if decoded.prediction.stream_time >= onset]
    if not later or seconds < decoder.calibration.window_s:
        return None
    first, trials = later[0].prediction, PacedTrials(decoder)
    start = start_sample(decoder, first, first.stream_time - onset)
    trials.begin(seconds, classes, now=0, start=start)
    return next((decision for decoded in later for decision in trials.add(decoded)), None)
