"""Ranking pairs in seconds: a kernel ridge on tangent vectors stands in for the chosen method.

The windows are cut once. Each fold whitens them by its training windows alone, and all pairs share
its kernel. The fold picks a pair by leave-one-trial-out scores, which a ridge has in closed form.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.comparing.ranking import (
    FoldScore,
    Pair,
    Ranking,
    balanced_accuracy,
    pool_folds,
)
from bci_online.calibration.fitting.epoching import epoch_runs, screen_channels
from bci_online.calibration.fitting.training import check_enough_trials
from bci_online.calibration.trials.dataset import Dataset
from bci_online.decoding import spd
from bci_online.methods import geometry
from bci_online.methods.ensemble import Ensemble

_FEWEST_TRIALS = 4  # of each class
_FEWEST_IN_FOLD = 2  # trials of each class, so that one can be left out
# The ridge penalty, in units of a window's mean squared distance from the centre. On PhysioNet and
# Graz 2a, 3 to 10 agree best with the default method.
_PENALTY = 3.0
_EPOCHING_SHARE = 0.3  # of the time, roughly


@dataclass(frozen=True, eq=False)
class TrialWindows:
    """The windows of all trials, in the order of recording. Each array has a row for each."""

    views: Sequence[FloatArray]  # covariances, (windows, rows, rows)
    labels: IntArray
    trials: IntArray  # numbered through all the files
    files: IntArray
    ends_s: FloatArray  # within the file
    window_s: float


def rank_quickly(dataset: Dataset) -> Iterator[float | Ranking]:
    """Yield the share that is done after each step, and last the ranking.

    It is a generator so that the caller can pause between steps, or give up.
    """
    windows = cut_windows(dataset)
    yield _EPOCHING_SHARE
    for step in rank_windows(windows, dataset.classes, dataset.settings.folds):
        yield step if isinstance(step, Ranking) else _EPOCHING_SHARE + (1 - _EPOCHING_SHARE) * step


def cut_windows(dataset: Dataset) -> TrialWindows:
    """The windows that the default method would learn from, without dead channels or faults."""
    dataset, _, statistics = screen_channels(dataset)
    settings, layout, eeg = dataset.settings, Ensemble().layout(dataset.eeg), len(dataset.eeg)
    epoched = epoch_runs(dataset.runs, [], settings, layout.delayed, statistics)
    check_enough_trials(epoched, _FEWEST_TRIALS)
    epochs = epoched.epochs
    views = [np.where(rows < eeg, rows, rows + len(settings.eog)) for rows in layout.views]
    first_trials = np.cumsum([0, *(len(file.run.trials) for file in epochs)])
    return TrialWindows(
        views=[np.concatenate([file.covs(rows) for file in epochs]) for rows in views],
        labels=np.array(
            [file.run.trials[index].label for file in epochs for index in file.trial_of]
        ),
        trials=np.concatenate(
            [first_trials[index] + file.trial_of for index, file in enumerate(epochs)]
        ),
        files=np.repeat(np.arange(len(epochs)), [len(file.ends) for file in epochs]),
        ends_s=np.concatenate([file.ends / file.run.recording.rate for file in epochs]),
        window_s=settings.window_s,
    )


def rank_windows(
    windows: TrialWindows, classes: Sequence[str], count: int
) -> Iterator[float | Ranking]:
    """As `rank_quickly`, in up to `count` folds."""
    scores_by_pair: dict[Pair, dict[int, FoldScore]] = {
        (first, second): {} for first, second in combinations(range(len(classes)), 2)
    }
    folds = list(split(windows, count))
    for fold, (train, test) in enumerate(folds):
        kernel = tangent_kernel(windows, train)
        for pair, scores in scores_by_pair.items():
            if score := _score(kernel, windows, pair, train, test):
                scores[fold] = score
        yield (fold + 1) / len(folds)
    files = [set(windows.labels[windows.files == file]) for file in np.unique(windows.files)]
    yield pool_folds(scores_by_pair, {}, classes, files)


def split(windows: TrialWindows, count: int) -> Iterator[tuple[BoolArray, BoolArray]]:
    """Masks of training and test windows. A fold tests consecutive whole trials of every file.

    A window that shares a sample with a test window is not trained on.
    """
    folds = np.empty(len(windows.trials), dtype=np.intp)
    for file in np.unique(windows.files):
        trials, places = np.unique(windows.trials[windows.files == file], return_inverse=True)
        folds[windows.files == file] = places * count // len(trials)
    overlaps = np.abs(windows.ends_s[:, None] - windows.ends_s) < windows.window_s - 1e-9
    overlaps &= windows.files[:, None] == windows.files
    for fold in np.unique(folds):
        test = folds == fold
        if (train := ~overlaps[test].any(axis=0)).any():
            yield train, test


def tangent_kernel(windows: TrialWindows, train: BoolArray) -> FloatArray:
    """Inner products of tangent vectors (Barachant et al. 2013), shape (windows, windows).

    Each file is whitened by the mean of its training windows. A file with only one class is
    whitened by the mean of all training windows, since centring it alone would remove that class.
    Each view's kernel is centred and scaled by the training windows, and the views are averaged.
    """
    kernel = np.zeros((len(train), len(train)))
    for covs in windows.views:
        parts = []
        for file in np.unique(windows.files):
            in_file = windows.files == file
            is_mixed = len(np.unique(windows.labels[in_file & train])) > 1
            whitener = spd.powm(covs[in_file & train if is_mixed else train].mean(axis=0), -0.5)
            parts.append(geometry.tangent_vectors(spd.congruence(whitener, covs[in_file])))
        tangents = np.concatenate(parts)
        tangents -= tangents[train].mean(axis=0)
        products = tangents @ tangents.T
        kernel += products / max(products.diagonal()[train].mean(), 1e-12)
    return kernel / len(windows.views)


def kernel_ridge(
    kernel: FloatArray, targets: FloatArray, penalties: FloatArray, trials: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The dual weights, and each window's prediction by a fit without its trial.

    `kernel` has shape (n, n), and all else (n,). With A = (K + diag(penalties))⁻¹ the weights are
    A y, and leaving out the windows g gives y_g - (A_gg)⁻¹ (A y)_g (An, Liu and Venkatesh 2007).
    """
    inverse = np.linalg.inv(kernel + np.diag(penalties))
    weights, left_out = inverse @ targets, targets.copy()
    for trial in np.unique(trials):
        rows = np.flatnonzero(trials == trial)
        left_out[rows] -= np.linalg.solve(inverse[np.ix_(rows, rows)], weights[rows])
    return weights, left_out


def _score(
    kernel: FloatArray, windows: TrialWindows, pair: Pair, train: BoolArray, test: BoolArray
) -> FoldScore | None:
    """Fit a pair of classes on the training windows. None if either has too few trials there."""
    labels, trials = windows.labels, windows.trials
    if min(len(np.unique(trials[train & (labels == label)])) for label in pair) < _FEWEST_IN_FOLD:
        return None
    train, test = train & np.isin(labels, pair), test & np.isin(labels, pair)
    sides = (labels == pair[1]).astype(np.intp)
    # A larger class is fitted more loosely, so that both weigh the same.
    penalties = _PENALTY * 2 * np.bincount(sides[train])[sides[train]] / train.sum()
    with_bias = kernel[:, train] + 1
    targets = 2.0 * sides[train] - 1
    weights, left_out = kernel_ridge(with_bias[train], targets, penalties, trials[train])
    inner = balanced_accuracy([_confusion(left_out, sides[train], trials[train])])
    on_test = _confusion(with_bias[test] @ weights, sides[test], trials[test])
    return FoldScore(inner.accuracy if inner else 0.0, on_test)


def _confusion(margins: FloatArray, sides: IntArray, trials: IntArray) -> FloatArray:
    """Shape (2, 2), true side by predicted, from arrays of shape (n,). Each trial weighs one."""
    matrix = np.zeros((2, 2))
    np.add.at(matrix, (sides, (margins > 0).astype(np.intp)), 1 / np.bincount(trials)[trials])
    return matrix
