"""Choosing the command threshold on out-of-fold rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.calibration.validation.timeline import Decoded
from bci_online.decoding.scores import CommandScores

# However generous the budget: below 0.6, a large share of commands are for the wrong class.
THRESHOLDS: tuple[float, ...] = tuple(
    np.round([*np.arange(0.6, 0.985, 0.01), 0.99, 0.995, 0.999], 3).tolist()
)
_UNTESTED_THRESHOLD = 0.85
_SHORTEST_STRETCH_S = 1.0  # of windows, for commands to be counted in it
_UNSEEN = 0.75  # false commands added to the count, since the threshold is picked where it is low


class ChosenThreshold(NamedTuple):
    value: float
    false_per_min: float | None  # expected in new rest


def evidence_can_build(streams: Sequence[Decoded]) -> bool:
    """False for trials that came cut to little more than one window each."""
    longest_s = max(
        own.timeline.hop_s * np.bincount(np.cumsum(own.timeline.after_gap), minlength=1).max()
        for own in streams
    )
    return bool(longest_s >= _SHORTEST_STRETCH_S)


def expected_false_per_min(counted: CommandScores) -> float | None:
    """In new rest."""
    if counted.false_per_min is None:
        return None
    return counted.false_per_min + 60 * _UNSEEN / counted.rest_s


def choose_threshold(streams: Sequence[Decoded], false_rate: float) -> ChosenThreshold:
    """The lowest threshold expected to give at most `false_rate` commands a minute of new rest.

    Plain rest is harder to tell from imagery than a pause between trials, so it must also keep
    to that rate on its own.
    """
    timelines = [stream.timeline for stream in streams]
    kinds = [np.column_stack([own.resting, own.resting & own.idle]) for own in timelines]
    minutes = sum(own.sum(axis=0) * t.hop_s / 60 for own, t in zip(kinds, timelines, strict=True))
    if not np.any(minutes) or not evidence_can_build(streams):
        return ChosenThreshold(_UNTESTED_THRESHOLD, None)
    minutes, unseen = np.asarray(minutes), np.array([_UNSEEN, 0])
    allowed = false_rate * minutes
    for chosen in THRESHOLDS:
        fired = (list(stream.at(chosen).commands) for stream in streams)
        expected = unseen + sum(own[at].sum(axis=0) for own, at in zip(kinds, fired, strict=True))
        if (expected <= np.maximum(allowed, unseen)).all():
            break
    # Too little rest to show so low a rate: move towards certainty instead.
    value = chosen + (1 - chosen) * max(0.0, 1 - allowed[0] / _UNSEEN) / 2
    return ChosenThreshold(round(float(value), 3), float(expected[0] / minutes[0]))
