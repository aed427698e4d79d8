"""Graz 2a, trained on the first day and tested on the second: every method, and a learning curve.

The folder holds `A0?_left_right.npz` and `A09_four_class.npz`, each with the arrays `train`,
`train_labels`, `test` and `test_labels`: a covariance and a label for each trial, in order.
"""

import sys
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score

from bci_online import make_classifier
from bci_online.calibration.fitting.centring import centre_uncued
from bci_online.calibration.generic import generic_model
from bci_online.calibration.population.prior import choose_prior
from bci_online.calibration.validation.readout import OutOfFoldScores, default_readout, fit_classes
from bci_online.decoding import spd
from bci_online.decoding.model import Model
from bci_online.decoding.readout import Readout
from bci_online.decoding.reference import Centre, Reference
from bci_online.decoding.settings import Settings
from bci_online.methods import geometry
from bci_online.methods.base import Examples, Prior
from bci_online.methods.learners import LabelledFeatures, inner_folds
from bci_online.methods.registry import METHODS
from bci_online.recordings.graz import CHANNELS_2A

from .peer import Peer
from .table import percent, print_table

Days = dict[str, np.ndarray]

CURVE_TRIALS = (0, 10, 30, 144)
_WINDOW_S, _CUE_TO_CUE_S = 4.0, 8.0
_A_MINUTE = 8  # trials, whose labels a generic decoder never sees
_WITHOUT_POPULATION = default_readout(2, False, 0.0)


def _live_accuracy(model: Model, centre: Centre, readout: Readout, days: Days) -> float:
    """The second day's accuracy, re-centred by a reference that has seen only earlier trials."""
    reference, answers = Reference(centre), []
    for trial, cov in enumerate(days["test"].astype(float)):
        scores = model.scores([spd.congruence(reference.whiteners[0], cov)]).tolist()
        answers.append(np.argmax(readout.probabilities(scores, scores)))
        if _CUE_TO_CUE_S * trial >= reference.due_s:
            reference.learn([cov], _CUE_TO_CUE_S * trial, _WINDOW_S, moved=False)
    return float(np.mean(answers == np.unique(days["test_labels"], return_inverse=True)[1]))


def _first(days: Days, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The first trials of each class, in their order."""
    labels = np.unique(days["train_labels"], return_inverse=True)[1]
    chosen = np.sort(np.concatenate([np.flatnonzero(labels == k)[: trials // 2] for k in (0, 1)]))
    return days["train"][chosen].astype(float), labels[chosen]


def _fitted(method: str, whitened: np.ndarray, labels: np.ndarray, prior: Prior | None) -> Model:
    tangents, trials = (geometry.tangent_vectors(whitened),), np.arange(len(labels))
    examples = Examples((whitened,), labels, trials, tangents=tangents, prior=prior)
    return make_classifier(method).fit_model(examples)


def population_prior() -> Prior | None:
    return choose_prior(make_classifier(), Settings(), ("left", "right"), CHANNELS_2A, []).prior


def recentred_accuracy(
    method: str, days: Days, trials: int = 144, prior: Prior | None = None
) -> float:
    """Train on so many of the first day's trials, and test on the second. 0 trials is generic."""
    covs, labels = _first(days, trials) if trials else (days["train"][:_A_MINUTE], np.zeros(0))
    centre, whitened = centre_uncued(covs.astype(float), np.arange(covs.shape[-1]))
    if prior and not trials:
        return _live_accuracy(
            generic_model(prior.contrasts, whitened), centre, _WITHOUT_POPULATION, days
        )
    readout, every = default_readout(2, False, 0.0, prior, trials), np.arange(len(labels))
    if prior:  # its weight comes from left-out trials, as in `calibrate`
        folds = list(inner_folds(LabelledFeatures(covs, labels, every)))
        models = (_fitted(method, whitened[~test], labels[~test], prior) for test in folds)
        scores = [model.scores([whitened[test]]) for model, test in zip(models, folds, strict=True)]
        tested, ones = np.concatenate([every[test] for test in folds]), np.ones(len(labels))
        out_of_fold = OutOfFoldScores(
            tested, np.concatenate(scores), labels[tested], ones, ones < 0
        )
        readout = fit_classes(out_of_fold, readout)
    return _live_accuracy(_fitted(method, whitened, labels, prior), centre, readout, days)


def _peer_accuracy(days: Days, trials: int) -> float:
    covs, labels = _first(days, trials)
    rows = Peer([(covs, covs, labels)]).probabilities(days["test"].astype(float), 1, _WINDOW_S)
    truth = np.unique(days["test_labels"], return_inverse=True)[1]
    return float(np.mean(rows.argmax(axis=1) == truth))


def _people(folder: Path) -> list[Days]:
    people = [dict(np.load(path)) for path in sorted(folder.glob("A0?_left_right.npz"))]
    if not people:
        sys.exit(f"error: {folder} has no A0?_left_right.npz.\n\n{__doc__}")
    return people


def curve(folder: Path) -> None:
    people, prior = _people(folder), population_prior()
    decoders = {
        "With the population": lambda days, trials: recentred_accuracy(
            "ensemble", days, trials, prior
        ),
        "Without it": lambda days, trials: (
            recentred_accuracy("ensemble", days, trials) if trials else np.nan
        ),
        "pyRiemann": lambda days, trials: _peer_accuracy(days, trials) if trials else np.nan,
    }
    rows = (
        [
            name,
            *(
                percent(np.mean([accuracy(days, trials) for days in people]))
                for trials in CURVE_TRIALS
            ),
        ]
        for name, accuracy in decoders.items()
    )
    print_table(["Trials", *map(str, CURVE_TRIALS)], rows)


def report(folder: Path) -> None:
    people = _people(folder)
    four_classes = dict(np.load(folder / "A09_four_class.npz"))

    def row(method: str) -> list[str]:
        plain = [
            make_classifier(method)
            .fit(days["train"], days["train_labels"])
            .score(days["test"], days["test_labels"])
            for days in people
        ]
        recentred = [recentred_accuracy(method, days) for days in people]
        started = time.perf_counter()
        classifier = make_classifier(method).fit(
            four_classes["train"], four_classes["train_labels"]
        )
        fit_s = time.perf_counter() - started
        kappa = cohen_kappa_score(
            four_classes["test_labels"], classifier.predict(four_classes["test"])
        )
        means = (percent(np.mean(accuracies)) for accuracies in (plain, recentred))
        return [f"`{method}`", *means, f"{kappa:.2f}", f"{fit_s:.1f}"]

    print_table(["Method", "Left/right, %", "Re-centred, %", "A09 κ", "Fit, s"], map(row, METHODS))
