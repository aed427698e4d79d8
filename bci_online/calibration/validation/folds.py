"""Splitting runs so that no sample is on both sides, and no trial is cut."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bci_online.arrays import BoolArray, IntArray
from bci_online.calibration.trials.runs import Run
from bci_online.errors import InputError, listing


@dataclass(frozen=True)
class Fold:
    train: list[Run]
    test: list[Run]


def make_folds(runs: Sequence[Run], count: int, files: int) -> tuple[list[Fold], str]:
    """Up to `files` folds of files or `count` of trials, and the scheme in words.

    The first of these that leaves enough of every class to train on: whole files, blocks of
    consecutive trials, and blocks within each class.
    """
    labels = np.array([trial.label for run in runs for trial in run.trials])
    totals = np.bincount(labels)
    file_of = np.repeat(np.arange(len(runs)), [len(run.trials) for run in runs])
    groups = min(files, len(runs))
    assigned = file_of * groups // len(runs)
    if groups > 1 and _trainable(labels, assigned, np.minimum(totals, 2)):
        scheme = "leaving one file out" if groups == len(runs) else f"{groups} folds of whole files"
    else:
        assigned = np.arange(len(labels)) * min(count, len(labels)) // len(labels)
        if not _trainable(labels, assigned, np.maximum(totals // 2, np.minimum(totals - 1, 2))):
            for label, total in enumerate(totals.tolist()):
                assigned[labels == label] = np.arange(total) * min(count, total) // max(total, 1)
        scheme = f"{len(set(assigned))} folds of whole trials"
    folds = [
        Fold(_part(runs, assigned != fold), _part(runs, assigned == fold))
        for fold in np.unique(assigned)
    ]
    return folds, scheme


def evaluation_folds(
    runs: Sequence[Run], tested: Collection[str], count: int, *, by_file: bool
) -> tuple[list[Fold], str]:
    """One fold if `tested` holds the hashes of test files; else each file, or `count` folds."""
    if not tested:
        return make_folds(runs, count, files=len(runs) if by_file else 1)
    test = [run for run in runs if run.recording.sha256 in tested]
    if len(test) in (0, len(runs)):
        side = "training" if test else "test"
        raise InputError(
            f"the {side} files have none of the chosen cues. Check --events and --cues."
        )
    train = [run for run in runs if run not in test]
    return [Fold(train, test)], f"testing on {listing(run.recording.name for run in test)}"


def _trainable(labels: IntArray, assigned: IntArray, fewest: IntArray) -> bool:
    remaining = (
        np.bincount(labels[assigned != fold], minlength=len(fewest)) for fold in set(assigned)
    )
    return all((counts >= fewest).all() for counts in remaining)


def _part(runs: Sequence[Run], chosen: BoolArray) -> list[Run]:
    """The chosen trials, each with the samples from its cue to the next one's."""
    parts, flags = [], iter(chosen)
    for run in runs:
        own = [bool(next(flags)) for _ in run.trials]
        starts = [round(min(t.onset_s, t.start_s) * run.recording.rate) for t in run.trials[1:]]
        edges = np.maximum.accumulate([0, *starts, len(run.recording.samples)]).tolist()
        stretches = [
            list(group) for kept, group in groupby(range(len(own)), own.__getitem__) if kept
        ]
        if stretches:
            spans = [(edges[stretch[0]], edges[stretch[-1] + 1]) for stretch in stretches]
            parts.append(run.within(spans, [run.trials[at] for s in stretches for at in s]))
    return parts
