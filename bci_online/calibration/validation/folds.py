"""Splitting runs so that no sample is on both sides, and no trial is cut."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress, groupby

import numpy as np

from bci_online.arrays import BoolArray, IntArray
from bci_online.calibration.trials.runs import Run
from bci_online.errors import InputError, listing

_FEWEST_FILES = 4  # for folds of whole files; with fewer, one file is too large a part


@dataclass(frozen=True)
class Fold:
    train: list[Run]
    test: list[Run]


def calibration_folds(runs: Sequence[Run], count: int) -> tuple[list[Fold], str]:
    """Folds for `calibrate`, and their description in words.

    Each trains on most of the data, so that its scores are like those of the saved model.
    """
    cued = sum(not run.is_idle for run in runs)
    return make_folds(runs, count, files=count if cued >= min(count, _FEWEST_FILES) else 1)


def make_folds(runs: Sequence[Run], count: int, files: int) -> tuple[list[Fold], str]:
    """Up to `files` folds of files or `count` of trials, and the scheme in words.

    Every fold gets its share of the plain rest.
    """
    idle = np.array([trial.idle for run in runs for trial in run.trials])
    cued = [[trial.label for trial in run.trials if not trial.idle] for run in runs]
    assigned = np.empty(len(idle), dtype=np.intp)
    assigned[~idle], scheme = _assign([labels for labels in cued if labels], count, files)
    numbers = np.unique(assigned[~idle])
    assigned[idle] = numbers[np.arange(idle.sum()) * len(numbers) // max(idle.sum(), 1)]
    folds = [
        Fold(_part(runs, assigned != number), _part(runs, assigned == number)) for number in numbers
    ]
    return folds, scheme


def _assign(by_file: list[list[int]], count: int, files: int) -> tuple[IntArray, str]:
    """A fold number for each cued trial, and the scheme in words. `by_file` holds the labels.

    It takes the first of these schemes that leaves enough of every class to train on: whole files,
    blocks of consecutive trials, and blocks within each class.
    """
    labels = np.concatenate(by_file)
    totals = np.bincount(labels)
    groups = min(files, len(by_file))
    assigned = np.repeat(np.arange(len(by_file)), list(map(len, by_file))) * groups // len(by_file)
    if groups > 1 and _trainable(labels, assigned, np.minimum(totals, 2)):
        if groups == len(by_file):
            return assigned, "leaving one file out"
        return assigned, f"{groups} folds of whole files"
    assigned = np.arange(len(labels)) * min(count, len(labels)) // len(labels)
    if not _trainable(labels, assigned, np.maximum(totals // 2, np.minimum(totals - 1, 2))):
        for label, total in enumerate(totals.tolist()):
            assigned[labels == label] = np.arange(total) * min(count, total) // max(total, 1)
    return assigned, f"{len(set(assigned))} folds of whole trials"


def evaluation_folds(
    runs: Sequence[Run], tested: Collection[str], count: int, *, by_file: bool
) -> tuple[list[Fold], str]:
    """One fold if `tested` holds the hashes of test files; else each file, or `count` folds."""
    if not tested:
        return make_folds(runs, count, files=len(runs) if by_file else 1)
    test = [run for run in runs if run.recording.sha256 in tested]
    if len(test) in (0, sum(not run.is_idle for run in runs)):
        side = "training" if test else "test"
        raise InputError(
            f"the {side} files have none of the chosen cues. Check --events and --cues."
        )
    train = [run for run in runs if run not in test]
    return [Fold(train, test)], f"testing on {listing(run.recording.name for run in test)}"


def _trainable(labels: IntArray, assigned: IntArray, fewest: IntArray) -> bool:
    """Whether every fold leaves at least `fewest[label]` trials of each class for training."""
    remaining = (
        np.bincount(labels[assigned != fold], minlength=len(fewest)) for fold in set(assigned)
    )
    return all((counts >= fewest).all() for counts in remaining)


def _part(runs: Sequence[Run], chosen: BoolArray) -> list[Run]:
    """The chosen trials, each with the samples from its cue to the next one's."""
    parts, flags = [], iter(chosen)
    for run in runs:
        is_chosen = [bool(next(flags)) for _ in run.trials]
        starts = [
            round(min(trial.onset_s, trial.start_s) * run.recording.rate)
            for trial in run.trials[1:]
        ]
        edges = np.maximum.accumulate([0, *starts, len(run.recording.samples)]).tolist()
        stretches = [
            list(group)
            for kept, group in groupby(range(len(is_chosen)), is_chosen.__getitem__)
            if kept
        ]
        if stretches:
            spans = [(edges[stretch[0]], edges[stretch[-1] + 1]) for stretch in stretches]
            parts.append(run.within(spans, list(compress(run.trials, is_chosen))))
    return parts
