"""Choosing the command threshold on out-of-fold rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_online.calibration.validation.decoded_runs import DecodedRun
from bci_online.decoding.scores import CommandScores

# However generous the budget: below 0.6, a large share of commands are for the wrong class.
THRESHOLDS: tuple[float, ...] = tuple(
    np.round([*np.arange(0.6, 0.985, 0.01), 0.99, 0.995, 0.999], 3).tolist()
)
_UNTESTED_THRESHOLD = 0.85
_SHORTEST_STRETCH_S = 1.0  # of consecutive windows, for evidence to build up
# This many false commands are added to those counted. The threshold is picked where the count
# happens to be low, so the count alone would be too hopeful.
_SELECTION_BIAS = 0.75


class ChosenThreshold(NamedTuple):
    value: float
    false_per_min: float | None  # expected in new rest


def evidence_can_build(runs: Sequence[DecodedRun]) -> bool:
    """False if the recordings are epochs that each hold little more than one window."""
    longest_s = max(
        run.timeline.hop_s * np.bincount(np.cumsum(run.timeline.after_gap), minlength=1).max()
        for run in runs
    )
    return bool(longest_s >= _SHORTEST_STRETCH_S)


def expected_false_per_min(counted: CommandScores) -> float | None:
    """The false commands a minute to expect in new rest, from those counted; None without rest."""
    if counted.false_per_min is None:
        return None
    return counted.false_per_min + 60 * _SELECTION_BIAS / counted.rest_s


def choose_threshold(runs: Sequence[DecodedRun], false_rate: float) -> ChosenThreshold:
    """The lowest threshold expected to give at most `false_rate` commands a minute of new rest.

    Plain rest is harder to tell from imagery than a pause between trials, so the rate must hold
    both in all rest and in plain rest alone. Each array below has one entry for each of the two.
    """
    timelines = [run.timeline for run in runs]
    rest_masks = [
        np.column_stack([timeline.resting, timeline.resting & timeline.idle])
        for timeline in timelines
    ]
    minutes = np.zeros(2)
    for mask, timeline in zip(rest_masks, timelines, strict=True):
        minutes += mask.sum(axis=0) * timeline.hop_s / 60
    if not minutes.any() or not evidence_can_build(runs):
        return ChosenThreshold(_UNTESTED_THRESHOLD, None)
    bias, allowed = np.array([_SELECTION_BIAS, 0]), false_rate * minutes
    budget = np.maximum(allowed, bias)
    for chosen in THRESHOLDS:
        expected = bias.copy()
        for mask, run in zip(rest_masks, runs, strict=True):
            expected += mask[list(run.with_threshold(chosen).commands)].sum(axis=0)
            if (expected > budget).any() and chosen < THRESHOLDS[-1]:
                break  # this threshold has failed already, so the other runs need no counting
        if (expected <= budget).all():
            break
    # If the rest is too short to show so low a rate, raise the threshold up to halfway to 1.
    value = chosen + (1 - chosen) * max(0.0, 1 - allowed[0] / _SELECTION_BIAS) / 2
    return ChosenThreshold(round(float(value), 3), float(expected[0] / minutes[0]))
