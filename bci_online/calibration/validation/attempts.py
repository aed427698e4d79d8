"""Playing held-out trials as attempts, to set their limit and to say what it gives."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.timeline import Decoded
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.attempt import Attempt
from bci_online.decoding.scores import AttemptScores


def rest_peaks(streams: Sequence[Decoded]) -> tuple[tuple[float, ...], ...]:
    """The highest evidence in each rest trial: a row for each trial, a column for each class.

    A trial that the guard doubted throughout says nothing about the limit, and is left out.
    """
    rows = []
    for stream, trial, seconds in _trials(streams):
        if trial.label == stream.timeline.commands:
            labels = range(stream.timeline.commands)
            peaks = [_attempt(stream, trial, seconds, label, math.inf).peak for label in labels]
            rows.append(tuple(round(peak, 4) for peak in peaks if peak is not None))
    return tuple(row for row in rows if row)


def attempt_scores(streams: Sequence[Decoded]) -> AttemptScores | None:
    """Each stream under its `attempt_limits`. A rest trial is an attempt at each class in turn."""
    if not (streams[0].readout.has_rest and streams[0].attempt_limits):
        return None
    onsets_s: list[float] = []
    attempts, rests_moved = 0, []
    for stream, trial, seconds in _trials(streams):
        limits, commands = stream.attempt_limits, stream.timeline.commands
        assert limits is not None
        labels = range(commands) if trial.label == commands else [trial.label]
        moved = [_attempt(stream, trial, seconds, k, limits.limit(k)).moved for k in labels]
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
        cautious=any(
            stream.attempt_limits and stream.attempt_limits.is_cautious for stream in streams
        ),
    )


def _trials(streams: Sequence[Decoded]) -> Iterator[tuple[Decoded, Trial, float]]:
    """With the length of each as an attempt.

    A rest trial lasts as long as the attempts do, if no imagery cuts it short, since a longer one
    has more chances to move.
    """
    lengths_s = [
        trial.stop_s - _start_s(trial)
        for stream in streams
        for trial in stream.timeline.trials
        if trial.label < stream.timeline.commands
    ]
    usual_s = float(np.median(lengths_s)) if lengths_s else math.inf
    for stream in streams:
        timeline = stream.timeline
        for trial, _ in timeline.trial_windows:
            seconds = trial.stop_s - _start_s(trial)
            if trial.label == timeline.commands:
                following = timeline.between(trial.stop_s, _start_s(trial) + usual_s)
                seconds = usual_s if timeline.resting[following].all() else seconds
            yield stream, trial, seconds


def _start_s(trial: Trial) -> float:
    """When the imagery was asked for. With --trial, that may be well after the marker."""
    return max(trial.onset_s, trial.start_s - REACTION_S)


def _attempt(stream: Decoded, trial: Trial, seconds: float, label: int, limit: float) -> Attempt:
    timeline, start_s = stream.timeline, _start_s(trial)
    attempt = Attempt(label, limit, timeline.hop_s)
    for at in timeline.between(start_s, start_s + seconds + timeline.hop_s / 2):
        attempt.add(stream.posteriors[at], float(timeline.ends_s[at]) - start_s)
    return attempt
