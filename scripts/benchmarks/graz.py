"""Every method with its defaults, trained on the first day of Graz 2a and tested on the second.

The folder holds `A0?_left_right.npz` and `A09_four_class.npz`, each with the arrays `train`,
`train_labels`, `test` and `test_labels`: a covariance and a label for each trial, in order.
"""

import sys
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score

from bci_online import make_classifier
from bci_online.calibration.fitting.centring import stray_limits
from bci_online.decoding import spd
from bci_online.decoding.recentring import Centre, Scorer
from bci_online.methods import geometry
from bci_online.methods.registry import METHODS

from .table import print_table

_WINDOW_S, _CUE_TO_CUE_S = 4.0, 8.0


def recentred_accuracy(method: str, days: dict[str, np.ndarray]) -> float:
    """Through the live scorer, whose reference has seen only earlier trials and no labels."""
    mean = geometry.mean(days["train"])
    whitened = spd.congruence(spd.powm(mean, -0.5), days["train"])
    classifier = make_classifier(method).fit(whitened, days["train_labels"])
    centre = Centre((np.arange(len(mean)),), (mean,), *stray_limits(whitened))
    scorer = Scorer(classifier.model_, centre, _WINDOW_S, adapt=True)
    scores = [scorer.score(cov, _CUE_TO_CUE_S * at).scores for at, cov in enumerate(days["test"])]
    return float(np.mean(classifier.classes_[np.argmax(scores, axis=1)] == days["test_labels"]))


def report(folder: Path) -> None:
    people = [dict(np.load(path)) for path in sorted(folder.glob("A0?_left_right.npz"))]
    if not people:
        sys.exit(f"error: {folder} has no A0?_left_right.npz.\n\n{__doc__}")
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
        means = (f"{100 * np.mean(own):.1f}" for own in (plain, recentred))
        return [f"`{method}`", *means, f"{kappa:.2f}", f"{fit_s:.1f}"]

    print_table(["Method", "Left/right, %", "Re-centred, %", "A09 κ", "Fit, s"], map(row, METHODS))
