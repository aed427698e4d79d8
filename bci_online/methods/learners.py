"""Fitting frozen heads to feature vectors, with every class weighing the same.

A margin is for two classes: one output, the log odds of the second.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding.heads import Linear, RbfSvm, sigmoid

_LEAST_SHRINKAGE = 1e-3  # keeps the scatter invertible where Ledoit and Wolf give zero
_FEWEST_TRIALS = 4  # with fewer, their estimate wrongly tends to zero
_SVM_LOG_ODDS = 2.0  # at the margin: about 88 %, as Platt scaling tends to find


class Labelled(NamedTuple):
    features: FloatArray
    labels: IntArray
    groups: IntArray

    def subset(self, chosen: BoolArray) -> "Labelled":
        return Labelled(self.features[chosen], self.labels[chosen], self.groups[chosen])

    def one_hot(self) -> FloatArray:
        return np.eye(self.labels.max() + 1)[self.labels]


def inner_folds(data: Labelled, count: int = 5) -> Iterator[BoolArray]:
    """Test masks of consecutive whole trials, none of which takes away all of a class."""
    first = np.unique(data.groups, return_index=True)[1]
    fold_of_trial = np.empty(len(first), dtype=int)
    for label in np.unique(data.labels):
        own = np.flatnonzero(data.labels[first] == label)
        fold_of_trial[own] = np.arange(len(own)) * count // len(own) if len(own) > 1 else -1
    folds = fold_of_trial[np.searchsorted(data.groups[first], data.groups)]
    return (folds == fold for fold in np.unique(folds[folds >= 0]))


def lda(data: Labelled, shrinkage: float | None = None) -> Linear:
    """LDA shrunk towards the diagonal, solved in the span of the examples for speed."""
    members = data.one_hot()
    means = members.T @ data.features / members.sum(axis=0)[:, None]
    residuals = data.features - means[data.labels]
    spread = np.maximum(residuals.std(axis=0), 1e-6)
    residuals /= spread
    shrinkage = shrinkage or _ledoit_wolf(data._replace(features=residuals))
    _, singular, basis = np.linalg.svd(residuals, full_matrices=False)
    variances = (1 - shrinkage) * singular**2 / len(residuals) + shrinkage
    middle = means.mean(axis=0)
    offsets = (means - middle) / spread
    weights = offsets / shrinkage + (offsets @ basis.T * (1 / variances - 1 / shrinkage)) @ basis
    weights /= spread
    return Linear(weights.T.copy(), -np.vecdot(weights, (means + middle) / 2))


def _ledoit_wolf(residuals: Labelled) -> float:
    from sklearn.covariance import ledoit_wolf_shrinkage  # the default method is spared it

    # Overlapping windows would pass for independent ones, so count one a trial.
    first = np.unique(residuals.groups, return_index=True)[1]
    features, labels = residuals.features[first], residuals.labels[first]
    estimates = [
        ledoit_wolf_shrinkage(own, assume_centered=True) if len(own) >= _FEWEST_TRIALS else 1.0
        for own in (features[labels == label] for label in np.unique(labels))
    ]
    return float(np.clip(np.mean(estimates), _LEAST_SHRINKAGE, 1))


def lda_margin(data: Labelled, shrinkage: float | None) -> Linear:
    both = lda(data, shrinkage)
    return Linear(np.diff(both.weights), np.diff(both.bias))


def logistic_margin(data: Labelled, c: float) -> Linear:
    """As scikit-learn's with balanced classes, whose checks take longer than these small fits."""
    features, signs = data.features, 2.0 * data.labels - 1
    shares, penalty = 0.5 / np.bincount(data.labels)[data.labels], 1 / (c * len(signs))
    middle = features.mean(axis=0)  # taken out, the bias no longer slows the descent

    def loss(line: FloatArray) -> tuple[float, FloatArray]:
        weights = line[:-1]
        margins = signs * (features @ weights + (line[-1] - middle @ weights))
        pulls = -signs * shares * sigmoid(-margins)
        gradient = pulls @ features - pulls.sum() * middle + penalty * weights
        value = shares @ np.logaddexp(0, -margins) + penalty / 2 * (weights @ weights)
        return value, np.append(gradient, pulls.sum())

    start, options = np.zeros(features.shape[1] + 1), {"gtol": 1e-4, "ftol": 1e-14, "maxiter": 1000}
    line = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    return Linear(line[:-1, None], line[-1:] - middle @ line[:-1])


def svm_margin(data: Labelled, c: float, gamma: float | None) -> RbfSvm:
    """With a Gaussian kernel. `gamma` defaults to one over the features' total variance."""
    from sklearn.svm import SVC  # the default method is spared it

    gamma = gamma or 1 / max(float(data.features.var(axis=0).sum()), 1e-12)
    model = SVC(C=c, gamma=gamma, class_weight="balanced").fit(data.features, data.labels)
    output = Linear(_SVM_LOG_ODDS * model.dual_coef_.T, _SVM_LOG_ODDS * model.intercept_)
    return RbfSvm(model.support_vectors_, gamma, output)
