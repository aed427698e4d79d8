"""Marking decoded streams against their cues."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import xlogy

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.attempts import attempt_scores
from bci_online.calibration.validation.timeline import Decoded
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.scores import Z_95, CommandScores, EffortScores, Scores, SureScores
from bci_online.errors import InputError

SURE = 0.8  # for the figures of trials that end early
_IMAGINING_AFTER_S, _RESTING_AFTER_S = 1.0, 2.0  # from a cue, until an effort should follow it
_LONGEST_STOP_S = 4.0
# Imagery lowers the overall power. A class is suspect if it raises its log by this much, and by
# this many standard errors.
_MUSCLE_POWER, _MUSCLE_ERRORS = 0.05, 3.0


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
        plain_rest_s=sum(stream.timeline.plain_rest_s for stream in streams),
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
    for stream, trial, _ in judged_trials(streams, classes):
        shares = stream.decide(trial, classes)[0].shares
        marks.append(1 / classes if shares is None else float(np.argmax(shares) == trial.label))
    return float(np.mean(marks))


def sure_scores(streams: Sequence[Decoded], classes: int) -> SureScores:
    trials, marks, times_s = judged_trials(streams, classes), [], []
    for stream, trial, _ in trials:
        choice, after_s = stream.decide(trial, classes, SURE)
        if choice.shares:
            marks.append(np.argmax(choice.shares) == trial.label)
            times_s.append(after_s)
    return SureScores(
        sure=SURE, decided=len(marks) / len(trials), right=_mean(marks), time_s=_mean(times_s)
    )


def effort_scores(streams: Sequence[Decoded]) -> EffortScores | None:
    """None without rest, since there are no efforts then."""
    held, in_rest, starts_s, stops_s = [], [], [], []
    for stream in streams:
        timeline, efforts = stream.timeline, stream.efforts
        for trial, _ in timeline.trial_windows:
            onset_s, stop_s = trial.onset_s, trial.stop_s
            if trial.label == timeline.commands:
                resting = timeline.between(onset_s + _RESTING_AFTER_S, stop_s)
                in_rest += [efforts[at] is not None for at in resting]
                continue
            during = timeline.between(onset_s + _IMAGINING_AFTER_S, stop_s)
            held += [efforts[at] == trial.label for at in during]
            answering = timeline.between(onset_s + REACTION_S, stop_s)
            on = [at for at in answering if efforts[at] == trial.label]
            starts_s += [timeline.ends_s[at] - onset_s for at in on[:1]]
            after = timeline.between(stop_s, stop_s + _LONGEST_STOP_S)
            if len(after) > 1 and efforts[after[0]] == trial.label:
                off = next((at for at in after if efforts[at] != trial.label), after[-1])
                stops_s.append(timeline.ends_s[off] - stop_s)
    if not (held and streams[0].readout.has_rest):
        return None
    return EffortScores(
        held=float(np.mean(held)),
        in_rest=_mean(in_rest),
        start_s=_mean(starts_s),
        stop_s=_mean(stops_s),
    )


def blocked_share(streams: Sequence[Decoded]) -> float:
    """Of imagery: the windows that the guard withheld or doubted. Each trial weighs one."""
    shares = [
        np.mean([stream.posteriors[at].trouble is not None for at in windows])
        for stream, _, windows in judged_trials(streams, streams[0].timeline.commands)
    ]
    return _mean(shares) or 0.0


def muscle_classes(streams: Sequence[Decoded], classes: Sequence[str]) -> tuple[str, ...]:
    """Those whose trials have more overall power than rest's, by Welch's t statistic."""
    rest = streams[0].timeline.commands
    powers: list[list[float]] = [[] for _ in range(rest + 1)]
    for stream, trial, windows in judged_trials(streams, rest + 1):
        if usable := [stream.powers[at] for at in windows if stream.posteriors[at].recent]:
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


def score(streams: Sequence[Decoded], names: Sequence[str] = ()) -> Scores:
    """Given the `names` of the classes, it also says which of them look like muscle."""
    commands, classes = streams[0].timeline.commands, streams[0].probabilities.shape[1]
    judged = streams[0].timeline.judged
    matrix = confusion(streams, judged)
    trials = round(matrix.sum())
    if not trials:
        raise InputError("no test trial is as long as the window.", "Shorten --window.")
    accuracy = min(1.0, float(np.trace(matrix)) / trials)
    chance = float(matrix.sum(axis=1).max()) / trials  # always answering the commonest class
    by_luck = float(matrix.sum(axis=0) @ matrix.sum(axis=1)) / trials**2
    interval = wilson_interval(accuracy, trials)
    lengths_s = [
        trial.stop_s - min(trial.onset_s, trial.start_s)
        for _, trial, _ in judged_trials(streams, judged)
    ]
    withheld = np.concatenate([np.isnan(stream.probabilities[:, 0]) for stream in streams])
    paced, trial_s = paced_accuracy(streams, judged), float(np.mean(lengths_s))
    return Scores(
        trials=trials,
        accuracy=accuracy,
        interval=interval,
        chance=chance,
        above_chance=interval[0] > chance,
        kappa=(accuracy - by_luck) / max(1 - by_luck, 1e-9),
        confusion=matrix.tolist(),
        confusion_with_rest=confusion(streams, classes).tolist() if classes > commands else None,
        bits_per_min=60 * bits_per_decision(paced, judged) / trial_s,
        bits_period_s=trial_s,
        withheld=float(withheld.mean()),
        commands=command_scores(streams),
        paced_accuracy=paced,
        sure=sure_scores(streams, judged),
        effort=effort_scores(streams),
        attempts=attempt_scores(streams),
        blocked=blocked_share(streams),
        muscle=muscle_classes(streams, names) if names else (),
    )
