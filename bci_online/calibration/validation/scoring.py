"""Scoring decoded runs against their cues: the figures of the verdict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import xlogy

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.attempts import attempt_scores
from bci_online.calibration.validation.decoded_runs import DecodedRun
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.scores import Z_95, CommandScores, EffortScores, Scores, SureScores
from bci_online.errors import InputError

SURE = 0.8  # the probability at which a paced trial ends early, for `sure_scores`
_IMAGINING_AFTER_S, _RESTING_AFTER_S = 1.0, 2.0  # time allowed to follow a cue
_LONGEST_STOP_S = 4.0
# Imagery lowers the overall power. A class is suspect if it raises its log by this much, and by
# this many standard errors.
_MUSCLE_POWER, _MUSCLE_ERRORS = 0.05, 3.0


def command_scores(runs: Sequence[DecodedRun]) -> CommandScores:
    """Count hits, wrong commands and false commands. Only a trial's first command counts."""
    trials, wrong, false_commands, rest_s, delays_s = 0, 0, 0, 0.0, []
    for run in runs:
        timeline = run.timeline
        false_commands += int(timeline.resting[list(run.commands)].sum())
        rest_s += timeline.hop_s * float(timeline.resting.sum())
        for trial, _ in timeline.trial_windows:
            if trial.label == timeline.commands:
                continue
            trials += 1
            first = next(
                (window for window in timeline.answer_span(trial) if window in run.commands), None
            )
            if first is not None and run.commands[first] == trial.label:
                delays_s.append(timeline.ends_s[first] - trial.onset_s)
            elif first is not None:
                wrong += 1
    return CommandScores(
        hit=len(delays_s) / max(trials, 1),
        wrong=wrong / max(trials, 1),
        false_per_min=60 * false_commands / rest_s if rest_s else None,
        rest_s=rest_s,
        plain_rest_s=sum(run.timeline.plain_rest_s for run in runs),
        time_to_command_s=float(np.median(delays_s)) if delays_s else None,
    )


def judged_trials(
    runs: Sequence[DecodedRun], classes: int
) -> list[tuple[DecodedRun, Trial, IntArray]]:
    """The trials of the first `classes` labels, each with its run and its windows' indices.

    Pieces of plain rest count as trials only if there is no cued rest.
    """
    trials = [
        (run, trial, windows)
        for run in runs
        for trial, windows in run.timeline.trial_windows
        if trial.label < classes
    ]
    cued_labels = {trial.label for _, trial, _ in trials if not trial.idle}
    return [
        (run, trial, windows)
        for run, trial, windows in trials
        if not (trial.idle and trial.label in cued_labels)
    ]


def confusion(runs: Sequence[DecodedRun], classes: int) -> FloatArray:
    """The confusion matrix of the first `classes` labels, cued by decoded, in trials.

    A trial's weight of one is shared among its windows. A withheld window counts as a guess.
    """
    matrix = np.zeros((classes, classes))
    for run, trial, windows in judged_trials(runs, classes):
        rows = run.probabilities[windows, :classes]
        votes = np.where(np.isnan(rows), 1 / classes, np.eye(classes)[rows.argmax(axis=1)])
        matrix[trial.label] += votes.mean(axis=0)
    return matrix


def paced_accuracy(runs: Sequence[DecodedRun], classes: int) -> float:
    """The accuracy of one decision for each trial. A trial without a decision counts as a guess."""
    correct = []
    for run, trial, _ in judged_trials(runs, classes):
        shares = run.decide(trial, classes)[0].shares
        correct.append(1 / classes if shares is None else float(np.argmax(shares) == trial.label))
    return float(np.mean(correct))


def sure_scores(runs: Sequence[DecodedRun], classes: int) -> SureScores:
    """How many paced trials reach the probability `SURE`, how soon, and how often rightly."""
    trials, correct, times_s = judged_trials(runs, classes), [], []
    for run, trial, _ in trials:
        choice, after_s = run.decide(trial, classes, SURE)
        if choice.shares:
            correct.append(np.argmax(choice.shares) == trial.label)
            times_s.append(after_s)
    return SureScores(
        sure=SURE, decided=len(correct) / len(trials), right=_mean(correct), time_s=_mean(times_s)
    )


def effort_scores(runs: Sequence[DecodedRun]) -> EffortScores | None:
    """How well efforts follow the cues. None without rest, since there are no efforts then."""
    held, in_rest, starts_s, stops_s = [], [], [], []
    for run in runs:
        timeline, efforts = run.timeline, run.efforts
        for trial, _ in timeline.trial_windows:
            onset_s, stop_s = trial.onset_s, trial.stop_s
            if trial.label == timeline.commands:
                resting = timeline.between(onset_s + _RESTING_AFTER_S, stop_s)
                in_rest += [efforts[window] is not None for window in resting]
                continue
            during = timeline.between(onset_s + _IMAGINING_AFTER_S, stop_s)
            held += [efforts[window] == trial.label for window in during]
            answering = timeline.between(onset_s + REACTION_S, stop_s)
            on = [window for window in answering if efforts[window] == trial.label]
            starts_s += [timeline.ends_s[window] - onset_s for window in on[:1]]
            after = timeline.between(stop_s, stop_s + _LONGEST_STOP_S)
            if len(after) > 1 and efforts[after[0]] == trial.label:
                off = next(
                    (window for window in after if efforts[window] != trial.label), after[-1]
                )
                stops_s.append(timeline.ends_s[off] - stop_s)
    if not (held and runs[0].readout.has_rest):
        return None
    return EffortScores(
        held=float(np.mean(held)),
        in_rest=_mean(in_rest),
        start_s=_mean(starts_s),
        stop_s=_mean(stops_s),
    )


def blocked_share(runs: Sequence[DecodedRun]) -> float:
    """The share of imagery windows that the guard withheld or doubted. Each trial weighs one."""
    shares = [
        np.mean([run.posteriors[window].trouble is not None for window in windows])
        for run, _, windows in judged_trials(runs, runs[0].timeline.commands)
    ]
    return _mean(shares) or 0.0


def muscle_classes(runs: Sequence[DecodedRun], classes: Sequence[str]) -> tuple[str, ...]:
    """The classes with clearly more overall power than rest, by Welch's t over trials."""
    rest = runs[0].timeline.commands
    powers: list[list[float]] = [[] for _ in range(rest + 1)]
    for run, trial, windows in judged_trials(runs, rest + 1):
        if usable := [run.powers[window] for window in windows if run.posteriors[window].recent]:
            powers[trial.label].append(float(np.mean(usable)))

    def is_louder(trials: list[float]) -> bool:
        if min(len(trials), len(powers[rest])) < 2:
            return False
        error = np.sqrt(sum(np.var(side, ddof=1) / len(side) for side in (trials, powers[rest])))
        return bool(
            np.mean(trials) - np.mean(powers[rest]) > max(_MUSCLE_POWER, _MUSCLE_ERRORS * error)
        )

    return tuple(
        name for name, trials in zip(classes, powers[:rest], strict=False) if is_louder(trials)
    )


def _mean(values: Sequence[Any]) -> float | None:
    return float(np.mean(values)) if values else None


def wilson_interval(share: float, trials: int) -> tuple[float, float]:
    """Wilson's 95 % score interval for a proportion.

    Give it the number of trials and not of windows, since windows overlap and are not independent.
    """
    correction = Z_95**2 / trials
    half = Z_95 * np.sqrt(max(share * (1 - share), 0) / trials + correction / (4 * trials))
    low, high = np.clip((share + correction / 2 + np.array([-half, half])) / (1 + correction), 0, 1)
    return float(low), float(high)


def bits_per_decision(accuracy: float, classes: int) -> float:
    """Wolpaw's bits for each decision, at accuracy P among N classes; zero at or below chance.

    B = log2 N + P log2 P + (1 - P) log2((1 - P) / (N - 1))
    """
    if accuracy <= 1 / classes:
        return 0.0
    miss = max(1 - accuracy, 0)
    nats = np.log(classes) + xlogy(accuracy, accuracy) + xlogy(miss, miss / (classes - 1))
    return float(nats / np.log(2))


def score(runs: Sequence[DecodedRun], names: Sequence[str] = ()) -> Scores:
    """All the figures of a verdict. Given the classes' `names`, it also checks them for muscle."""
    commands, classes = runs[0].timeline.commands, runs[0].probabilities.shape[1]
    judged = runs[0].timeline.judged
    matrix = confusion(runs, judged)
    trials = round(matrix.sum())
    if not trials:
        raise InputError("no test trial is as long as the window.", "Shorten --window.")
    accuracy = min(1.0, float(np.trace(matrix)) / trials)
    # the accuracy of always answering the commonest class
    chance = float(matrix.sum(axis=1).max()) / trials
    chance_agreement = float(matrix.sum(axis=0) @ matrix.sum(axis=1)) / trials**2
    interval = wilson_interval(accuracy, trials)
    lengths_s = [
        trial.stop_s - min(trial.onset_s, trial.start_s)
        for _, trial, _ in judged_trials(runs, judged)
    ]
    withheld = np.concatenate([np.isnan(run.probabilities[:, 0]) for run in runs])
    paced, trial_s = paced_accuracy(runs, judged), float(np.mean(lengths_s))
    return Scores(
        trials=trials,
        accuracy=accuracy,
        interval=interval,
        chance=chance,
        above_chance=interval[0] > chance,
        kappa=(accuracy - chance_agreement) / max(1 - chance_agreement, 1e-9),
        confusion=matrix.tolist(),
        confusion_with_rest=confusion(runs, classes).tolist() if classes > commands else None,
        bits_per_min=60 * bits_per_decision(paced, judged) / trial_s,
        bits_period_s=trial_s,
        withheld=float(withheld.mean()),
        commands=command_scores(runs),
        paced_accuracy=paced,
        sure=sure_scores(runs, judged),
        effort=effort_scores(runs),
        attempts=attempt_scores(runs),
        blocked=blocked_share(runs),
        muscle=muscle_classes(runs, names) if names else (),
    )
