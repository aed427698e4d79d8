"""Marking decoded streams against their cues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.trials.runs import Trial
from bci_online.decoding.paced import REACTION_S, trial_probabilities
from bci_online.decoding.scores import Z_95, CommandScores, Scores
from bci_online.errors import InputError

_GRACE_S = 1.0  # after a trial, while the window still holds mostly imagery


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
        return self.between(trial.onset_s + REACTION_S, trial.stop_s + _GRACE_S)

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
    def judged(self) -> int:
        """The classes that accuracy is among: the commands, or the only one and rest."""
        return max(2, self.commands)

    def _rest_span(self, trial: Trial) -> range:
        return self.between(trial.onset_s - trial.lead_in_s, trial.stop_s + REACTION_S)


@dataclass(frozen=True, eq=False)
class Decoded:
    timeline: Timeline
    probabilities: FloatArray  # (windows, classes); NaN where withheld
    commands: dict[int, int]  # window to label


def command_scores(streams: Sequence[Decoded]) -> CommandScores:
    trials, wrong, false, rest_s, delays_s = 0, 0, 0, 0.0, []
    for stream in streams:
        timeline = stream.timeline
        false += int(timeline.resting[list(stream.commands)].sum())
        rest_s += timeline.hop_s * float(timeline.resting.sum())
        for trial, _ in timeline.trial_windows:
            if trial.label == timeline.commands:
                continue
            trials += 1
            first = next((at for at in timeline.answer_span(trial) if at in stream.commands), None)
            if first is not None and stream.commands[first] == trial.label:
                delays_s.append(timeline.ends_s[first] - trial.onset_s)
            elif first is not None:
                wrong += 1
    return CommandScores(
        hit=len(delays_s) / max(trials, 1),
        wrong=wrong / max(trials, 1),
        false_per_min=60 * false / rest_s if rest_s else None,
        rest_s=rest_s,
        time_to_command_s=float(np.median(delays_s)) if delays_s else None,
    )


def judged_trials(
    streams: Sequence[Decoded], classes: int
) -> list[tuple[Decoded, Trial, IntArray]]:
    """Of the first `classes`. Plain rest is no trial, unless there is no other rest."""
    found = [
        (stream, trial, own)
        for stream in streams
        for trial, own in stream.timeline.trial_windows
        if trial.label < classes
    ]
    cued = {trial.label for _, trial, _ in found if not trial.idle}
    return [row for row in found if not (row[1].idle and row[1].label in cued)]


def confusion(streams: Sequence[Decoded], classes: int) -> FloatArray:
    """Among the first `classes`; each trial weighs one, and a withheld window is a guess."""
    matrix = np.zeros((classes, classes))
    for stream, trial, own in judged_trials(streams, classes):
        rows = stream.probabilities[own, :classes]
        votes = np.where(np.isnan(rows), 1 / classes, np.eye(classes)[rows.argmax(axis=1)])
        matrix[trial.label] += votes.mean(axis=0)
    return matrix


def paced_accuracy(streams: Sequence[Decoded], classes: int) -> float:
    """Of one decision from each trial's windows. A trial without one is a guess."""
    marks = []
    for stream, trial, own in judged_trials(streams, classes):
        timeline = stream.timeline
        after_s = timeline.ends_s[own] - trial.start_s + REACTION_S
        shares = trial_probabilities(
            after_s, stream.probabilities[own, :classes], timeline.window_s
        )
        marks.append(1 / classes if shares is None else float(shares.argmax() == trial.label))
    return float(np.mean(marks))


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """95 %. It takes each trial for a single guess, so overlapping windows cannot narrow it."""
    pull = Z_95**2 / trials
    half = Z_95 * np.sqrt(max(share * (1 - share), 0) / trials + pull / (4 * trials))
    low, high = np.clip((share + pull / 2 + np.array([-half, half])) / (1 + pull), 0, 1)
    return float(low), float(high)


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Wolpaw's information transfer; none at or below chance."""
    if accuracy <= 1 / classes:
        return 0.0
    miss = max(1 - accuracy, 0)
    nats = np.log(classes) + xlogy(accuracy, accuracy) + xlogy(miss, miss / (classes - 1))
    return float(nats / np.log(2))


def score(streams: Sequence[Decoded]) -> Scores:
    commands, classes = streams[0].timeline.commands, streams[0].probabilities.shape[1]
    judged = streams[0].timeline.judged
    matrix = confusion(streams, judged)
    trials = round(matrix.sum())
    if not trials:
        raise InputError("no test trial is as long as the window. Shorten --window.")
    accuracy = min(1.0, float(np.trace(matrix)) / trials)
    chance = float(matrix.sum(axis=1).max()) / trials  # always answering the commonest class
    by_luck = float(matrix.sum(axis=0) @ matrix.sum(axis=1)) / trials**2
    interval = wilson_interval(accuracy, trials)
    lengths_s = [
        trial.stop_s - min(trial.onset_s, trial.start_s)
        for _, trial, _ in judged_trials(streams, judged)
    ]
    withheld = np.concatenate([np.isnan(stream.probabilities[:, 0]) for stream in streams])
    return Scores(
        trials=trials,
        accuracy=accuracy,
        interval=interval,
        chance=chance,
        above_chance=interval[0] > chance,
        kappa=(accuracy - by_luck) / max(1 - by_luck, 1e-9),
        confusion=matrix.tolist(),
        confusion_with_rest=confusion(streams, classes).tolist() if classes > commands else None,
        bits_per_min=60 * bits_per_decision(accuracy, judged) / float(np.mean(lengths_s)),
        withheld=float(withheld.mean()),
        commands=command_scores(streams),
        paced_accuracy=paced_accuracy(streams, judged),
    )
