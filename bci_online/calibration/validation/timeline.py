"""A decoded stream beside its cues."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.trials.runs import GRACE_S, Trial
from bci_online.decoding.accumulator import REACTION_S, Posterior, TrialAccumulator, TrialChoice
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.policy import CommandTrigger, IntentTracker
from bci_online.decoding.readout import Readout


@dataclass(frozen=True, eq=False)
class Timeline:
    """A run's windows beside its trials. Labels below `commands` are not rest."""

    trials: tuple[Trial, ...]
    commands: int
    ends_s: FloatArray
    window_s: float
    hop_s: float

    @cached_property
    def trial_windows(self) -> list[tuple[Trial, IntArray]]:
        """The trials that have any."""
        found = ((t, t.windows(self.ends_s, self.window_s, self.hop_s)) for t in self.trials)
        return [(trial, own) for trial, own in found if len(own)]

    def between(self, start_s: float, stop_s: float) -> range:
        return range(*np.searchsorted(self.ends_s, [start_s, stop_s]))

    def answer_span(self, trial: Trial) -> range:
        """The windows whose command answers this trial's cue."""
        return self.between(trial.onset_s + REACTION_S, trial.stop_s + GRACE_S)

    @cached_property
    def after_gap(self) -> BoolArray:
        """The first window of each unbroken stretch of signal."""
        return np.diff(self.ends_s, prepend=-np.inf) > 1.5 * self.hop_s

    @cached_property
    def resting(self) -> BoolArray:
        """The windows at which a command is false."""
        resting = np.zeros(len(self.ends_s), dtype=bool)
        for trial in self.trials:
            if trial.label == self.commands:
                resting[self._rest_span(trial)] = True
        for trial in self.trials:
            if trial.label < self.commands:
                resting[self.answer_span(trial)] = False
        return resting

    @cached_property
    def idle(self) -> BoolArray:
        """The windows that end in plain rest."""
        idle = np.zeros(len(self.ends_s), dtype=bool)
        for trial in self.trials:
            if trial.idle:
                idle[self._rest_span(trial)] = True
        return idle

    @property
    def plain_rest_s(self) -> float:
        return self.hop_s * float((self.resting & self.idle).sum())

    @property
    def judged(self) -> int:
        """The classes that accuracy is among: the commands, or the only one and rest."""
        return max(2, self.commands)

    def _rest_span(self, trial: Trial) -> range:
        return self.between(trial.onset_s - trial.lead_in_s, trial.stop_s + REACTION_S)


@dataclass(frozen=True, eq=False)
class Decoded:
    """What the decoder made of each window."""

    timeline: Timeline
    readout: Readout
    posteriors: Sequence[Posterior]
    evidence: Sequence[list[float]]
    efforts: Sequence[int | None]
    commands: dict[int, int] = field(default_factory=dict)  # window to label
    powers: Sequence[float] = ()  # each window's log power, less the usual one
    attempt_limits: AttemptLimits | None = None

    @classmethod
    def of(cls, timeline: Timeline, readout: Readout, posteriors: Sequence[Posterior]) -> "Decoded":
        """With the evidence and the efforts that these beliefs give, but no commands yet."""
        intent, evidence, efforts = IntentTracker(readout, timeline.hop_s), [], []
        for posterior, after_gap in zip(posteriors, timeline.after_gap.tolist(), strict=True):
            if after_gap:
                intent.clear()
            intent.add(posterior)
            evidence.append(intent.evidence)
            efforts.append(intent.effort)
        return cls(timeline, readout, posteriors, evidence, efforts)

    @cached_property
    def probabilities(self) -> FloatArray:
        """(windows, classes); NaN where withheld."""
        withheld = [np.nan] * (self.readout.commands + self.readout.has_rest)
        rows = [own.probabilities or withheld for own in self.posteriors]
        return np.reshape(rows, (-1, len(withheld)))

    def at(self, threshold: float) -> "Decoded":
        """With the commands that this threshold gives."""
        trigger, hop_s, commands, at = CommandTrigger(threshold), self.timeline.hop_s, {}, 0
        for reached in np.flatnonzero(self._most_evidence >= threshold).tolist():
            while at <= reached:
                at = at if trigger.is_holding else reached
                if (label := trigger(self.evidence[at], self.posteriors[at], hop_s)) is not None:
                    commands[at] = label
                at += 1
        return replace(self, commands=commands)

    @cached_property
    def _most_evidence(self) -> FloatArray:
        return np.array(list(map(max, self.evidence)))

    def decide(
        self, trial: Trial, classes: int, sure: float | None = None
    ) -> tuple[TrialChoice, float]:
        """A paced trial among the first `classes`, and the seconds from its cue to the choice."""
        timeline = self.timeline
        accumulator = TrialAccumulator(
            range(classes), self.readout, timeline.window_s, timeline.hop_s, sure
        )
        windows = timeline.between(trial.start_s, trial.stop_s + timeline.hop_s / 2)
        for at in windows:
            end_s = float(timeline.ends_s[at])
            after_s = end_s - trial.start_s + REACTION_S
            if choice := accumulator.add(self.posteriors[at], after_s, is_last=at == windows[-1]):
                return choice, end_s - trial.onset_s
        return TrialChoice(None, "gap"), trial.stop_s - trial.onset_s
