"""Playing held-out trials as attempts, to set their limit and to say what it gives."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.decoded_runs import DecodedRun
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.attempt import Attempt
from bci_online.decoding.scores import AttemptScores


def rest_peaks(runs: Sequence[DecodedRun]) -> tuple[tuple[float, ...], ...]:
    """The highest evidence in each rest trial: a row for each trial, a column for each class.

    A trial that the guard doubted throughout says nothing about the limit, and is left out.
    """
    rows = []
    for run, trial, seconds in _attempt_trials(runs):
        if trial.label == run.timeline.commands:
            labels = range(run.timeline.commands)
            peaks = [_attempt(run, trial, seconds, label, math.inf).peak for label in labels]
            rows.append(tuple(round(peak, 4) for peak in peaks if peak is not None))
    return tuple(row for row in rows if row)


def attempt_scores(runs: Sequence[DecodedRun]) -> AttemptScores | None:
    """How often a device would move, with each run under its `attempt_limits`. None without rest.

    A rest trial is tried as an attempt at each class in turn, and counts by the share that move.
    """
    if not (runs[0].readout.has_rest and runs[0].attempt_limits):
        return None
    onsets_s: list[float] = []
    attempts, rests_moved = 0, []
    for run, trial, seconds in _attempt_trials(runs):
        limits, commands = run.attempt_limits, run.timeline.commands
        assert limits is not None
        labels = range(commands) if trial.label == commands else [trial.label]
        moved = [
            _attempt(run, trial, seconds, label, limits.limit(label)).moved for label in labels
        ]
        if trial.label == commands:
            rests_moved.append(np.mean([bool(spans) for spans in moved]))
        else:
            attempts += 1
            onsets_s += [start_s for start_s, _ in moved[0]]
    return AttemptScores(
        attempts_moved=len(onsets_s) / max(attempts, 1),
        rests_moved=float(np.mean(rests_moved)) if rests_moved else None,
        rest_trials=len(rests_moved),
        onset_s=float(np.median(onsets_s)) if onsets_s else None,
        cautious=any(run.attempt_limits and run.attempt_limits.is_cautious for run in runs),
    )


def _attempt_trials(runs: Sequence[DecodedRun]) -> Iterator[tuple[DecodedRun, Trial, float]]:
    """Yield each trial with its run, and its length in seconds as an attempt.

    A longer attempt has more chances to move. So a rest trial is given the median length of the
    imagery trials, unless imagery would follow within that time.
    """
    lengths_s = [
        trial.stop_s - _start_s(trial)
        for run in runs
        for trial in run.timeline.trials
        if trial.label < run.timeline.commands
    ]
    usual_s = float(np.median(lengths_s)) if lengths_s else math.inf
    for run in runs:
        timeline = run.timeline
        for trial, _ in timeline.trial_windows:
            seconds = trial.stop_s - _start_s(trial)
            if trial.label == timeline.commands:
                following = timeline.between(trial.stop_s, _start_s(trial) + usual_s)
                seconds = usual_s if timeline.resting[following].all() else seconds
            yield run, trial, seconds


def _start_s(trial: Trial) -> float:
    """When the imagery was asked for. With --trial, that may be well after the marker."""
    return max(trial.onset_s, trial.start_s - REACTION_S)


def _attempt(run: DecodedRun, trial: Trial, seconds: float, label: int, limit: float) -> Attempt:
    timeline, start_s = run.timeline, _start_s(trial)
    attempt = Attempt(label, limit, timeline.hop_s)
    for window in timeline.between(start_s, start_s + seconds + timeline.hop_s / 2):
        attempt.add(run.posteriors[window], float(timeline.ends_s[window]) - start_s)
    return attempt
