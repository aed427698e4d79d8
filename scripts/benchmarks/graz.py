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
from bci_online.calibration.validation.readout import Cued, fit_classes, plain_readout
from bci_online.decoding import spd
from bci_online.decoding.model import Model
from bci_online.decoding.readout import Readout
from bci_online.decoding.reference import Centre, Reference
from bci_online.decoding.settings import Settings
from bci_online.methods import geometry
from bci_online.methods.base import Examples, Prior
from bci_online.methods.learners import Labelled, inner_folds
from bci_online.methods.registry import METHODS
from bci_online.recordings.graz import CHANNELS_2A

from .peer import Peer
from .table import percent, print_table

Days = dict[str, np.ndarray]

CURVE_TRIALS = (0, 10, 30, 144)
_WINDOW_S, _CUE_TO_CUE_S = 4.0, 8.0
_A_MINUTE = 8  # trials, whose labels a generic decoder never sees
_ALONE = plain_readout(2, False, 0.0)


def _live_accuracy(model: Model, centre: Centre, readout: Readout, days: Days) -> float:
    """Through the live reference, which has seen only earlier trials and no labels."""
    reference, answers = Reference(centre), []
    for at, cov in enumerate(days["test"].astype(float)):
        scores = model.scores([spd.congruence(reference.whiteners[0], cov)]).tolist()
        answers.append(np.argmax(readout.probabilities(scores, scores)))
        if _CUE_TO_CUE_S * at >= reference.due_s:
            reference.learn([cov], _CUE_TO_CUE_S * at, _WINDOW_S, moved=False)
    return float(np.mean(answers == np.unique(days["test_labels"], return_inverse=True)[1]))


def _first(days: Days, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The first trials of each class, in their order."""
    labels = np.unique(days["train_labels"], return_inverse=True)[1]
    chosen = np.sort(np.concatenate([np.flatnonzero(labels == k)[: trials // 2] for k in (0, 1)]))
    return days["train"][chosen].astype(float), labels[chosen]


def _frozen(method: str, whitened: np.ndarray, labels: np.ndarray, prior: Prior | None) -> Model:
    tangents, trials = (geometry.tangent_vectors(whitened),), np.arange(len(labels))
    examples = Examples((whitened,), labels, trials, tangents=tangents, prior=prior)
    return make_classifier(method).freeze(examples)


def population_prior() -> Prior | None:
    return choose_prior(make_classifier(), Settings(), ("left", "right"), CHANNELS_2A, []).prior


def recentred_accuracy(
    method: str, days: Days, trials: int = 144, prior: Prior | None = None
) -> float:
    covs, labels = _first(days, trials) if trials else (days["train"][:_A_MINUTE], np.zeros(0))
    centre, whitened = centre_uncued(covs.astype(float), np.arange(covs.shape[-1]))
    if prior and not trials:
        return _live_accuracy(generic_model(prior.contrasts, whitened), centre, _ALONE, days)
    readout, every = plain_readout(2, False, 0.0, prior, trials), np.arange(len(labels))
    if prior:  # its weight comes from left-out trials, as in `calibrate`
        folds = list(inner_folds(Labelled(covs, labels, every)))
        models = (_frozen(method, whitened[~own], labels[~own], prior) for own in folds)
        scores = [model.scores([whitened[own]]) for model, own in zip(models, folds, strict=True)]
        at, ones = np.concatenate([every[own] for own in folds]), np.ones(len(labels))
        cued = Cued(at, np.concatenate(scores), labels[at], ones, ones < 0)
        readout = fit_classes(cued, readout)
    return _live_accuracy(_frozen(method, whitened, labels, prior), centre, readout, days)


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
        "With the population": lambda own, n: recentred_accuracy("ensemble", own, n, prior),
        "Without it": lambda own, n: recentred_accuracy("ensemble", own, n) if n else np.nan,
        "pyRiemann": lambda own, n: _peer_accuracy(own, n) if n else np.nan,
    }
    rows = (
        [name, *(percent(np.mean([one(own, n) for own in people])) for n in CURVE_TRIALS)]
        for name, one in decoders.items()
    )
    print_table(["Trials", *map(str, CURVE_TRIALS)], rows)


def report(folder: Path) -> None:
    people = _people(folder)
    four = dict(np.load(folder / "A09_four_class.npz"))

    def row(method: str) -> list[str]:
        plain = [
            make_classifier(method)
            .fit(own["train"], own["train_labels"])
            .score(own["test"], own["test_labels"])
            for own in people
        ]
        recentred = [recentred_accuracy(method, own) for own in people]
        started = time.perf_counter()
        classifier = make_classifier(method).fit(four["train"], four["train_labels"])
        fit_s = time.perf_counter() - started
        kappa = cohen_kappa_score(four["test_labels"], classifier.predict(four["test"]))
        means = (percent(np.mean(own)) for own in (plain, recentred))
        return [f"`{method}`", *means, f"{kappa:.2f}", f"{fit_s:.1f}"]

    print_table(["Method", "Left/right, %", "Re-centred, %", "A09 κ", "Fit, s"], map(row, METHODS))
