"""Fitting classifier heads to feature vectors. Every class weighs the same, however many it has.

A margin is a head for two classes. Its one output is the log odds of the second class.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding.heads import Linear, RbfSvm, sigmoid

_LEAST_SHRINKAGE = 1e-3  # keeps the scatter invertible where Ledoit and Wolf give zero
_FEWEST_TRIALS = 4  # with fewer, the Ledoit-Wolf estimate wrongly tends to zero
_SVM_LOG_ODDS = 2.0  # at the margin: about 88 %, as Platt scaling tends to find


class LabelledFeatures(NamedTuple):
    features: FloatArray  # (n, features)
    labels: IntArray  # (n,), numbered from 0
    groups: IntArray  # (n,): the trial of each row

    def subset(self, chosen: BoolArray) -> "LabelledFeatures":
        return LabelledFeatures(self.features[chosen], self.labels[chosen], self.groups[chosen])

    def one_hot(self) -> FloatArray:
        return np.eye(self.labels.max() + 1)[self.labels]


def inner_folds(data: LabelledFeatures, count: int = 5) -> Iterator[BoolArray]:
    """Yield each fold's mask of test rows. A fold holds consecutive whole trials of each class.

    The only trial of a class is never tested, so that every fold can train on every class.
    """
    first = np.unique(data.groups, return_index=True)[1]
    fold_of_trial = np.empty(len(first), dtype=int)
    for label in np.unique(data.labels):
        trials = np.flatnonzero(data.labels[first] == label)
        fold_of_trial[trials] = (
            np.arange(len(trials)) * count // len(trials) if len(trials) > 1 else -1
        )
    folds = fold_of_trial[np.searchsorted(data.groups[first], data.groups)]
    return (folds == fold for fold in np.unique(folds[folds >= 0]))


def lda(data: LabelledFeatures, shrinkage: float | None = None) -> Linear:
    """Linear discriminant analysis, with weights of shape (features, classes).

    The features are standardised within classes, and their correlation R is shrunk to (1 -
    shrinkage) R + shrinkage I. That is inverted through the SVD of the residuals, which is quick
    when features outnumber examples.
    """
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


def _ledoit_wolf(residuals: LabelledFeatures) -> float:
    """Ledoit and Wolf's estimate of the best shrinkage, averaged over the classes."""
    from sklearn.covariance import ledoit_wolf_shrinkage  # slow to import, so only on demand

    # Overlapping windows would pass for independent ones, so count one a trial.
    first = np.unique(residuals.groups, return_index=True)[1]
    features, labels = residuals.features[first], residuals.labels[first]
    estimates = [
        ledoit_wolf_shrinkage(rows, assume_centered=True) if len(rows) >= _FEWEST_TRIALS else 1.0
        for rows in (features[labels == label] for label in np.unique(labels))
    ]
    return float(np.clip(np.mean(estimates), _LEAST_SHRINKAGE, 1))


def lda_margin(data: LabelledFeatures, shrinkage: float | None) -> Linear:
    both = lda(data, shrinkage)
    return Linear(np.diff(both.weights), np.diff(both.bias))


def logistic_margin(data: LabelledFeatures, c: float) -> Linear:
    """L2-regularised logistic regression on two classes, by L-BFGS.

    It minimises Σ w_i log(1 + exp(-y_i (x_i·β + b))) + |β|² / (2 c n), where each class's weights w
    add up to a half. That is scikit-learn's `LogisticRegression` with balanced classes, whose input
    checks alone take longer than these small fits.
    """
    features, signs = data.features, 2.0 * data.labels - 1
    row_weights, penalty = 0.5 / np.bincount(data.labels)[data.labels], 1 / (c * len(signs))
    feature_means = features.mean(axis=0)  # centring the features makes the descent converge sooner

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        weights = parameters[:-1]
        margins = signs * (features @ weights + (parameters[-1] - feature_means @ weights))
        slopes = -signs * row_weights * sigmoid(-margins)
        gradient = slopes @ features - slopes.sum() * feature_means + penalty * weights
        value = row_weights @ np.logaddexp(0, -margins) + penalty / 2 * (weights @ weights)
        return value, np.append(gradient, slopes.sum())

    start, options = np.zeros(features.shape[1] + 1), {"gtol": 1e-4, "ftol": 1e-14, "maxiter": 1000}
    parameters = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    return Linear(parameters[:-1, None], parameters[-1:] - feature_means @ parameters[:-1])


def svm_margin(data: LabelledFeatures, c: float, gamma: float | None) -> RbfSvm:
    """A Gaussian-kernel SVM on two classes. `gamma` defaults to 1 / the total variance."""
    from sklearn.svm import SVC  # slow to import, so only on demand

    gamma = gamma or 1 / max(float(data.features.var(axis=0).sum()), 1e-12)
    model = SVC(C=c, gamma=gamma, class_weight="balanced").fit(data.features, data.labels)
    output = Linear(_SVM_LOG_ODDS * model.dual_coef_.T, _SVM_LOG_ODDS * model.intercept_)
    return RbfSvm(model.support_vectors_, gamma, output)
