"""The methods as scikit-learn classifiers.

Calibration does not use this module, because scikit-learn is slow to import.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_online.arrays import FloatArray
from bci_online.errors import InputError
from bci_online.methods.base import Examples, Method
from bci_online.methods.registry import METHODS, default_method, with_parameters
from bci_online.methods.user_classifier import UserClassifier

# This share of the mean variance is added to each diagonal. It makes a singular matrix usable, and
# outweighs single-precision rounding.
_LOADING = 1e-6


class CovarianceClassifier(Method, ClassifierMixin, BaseEstimator):
    """Gives a method `fit`, `predict` and `predict_proba` on covariance matrices."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        unlabelled: ArrayLike | None = None,
    ) -> Self:
        """Fit on (n, c, c) covariances. `groups` names each one's trial, if trials give several."""
        self.check_parameters()
        covs = _checked(X)
        trials = np.arange(len(covs)) if groups is None else np.asarray(groups)
        if np.shape(y) != (len(covs),) or trials.shape != (len(covs),):
            raise InputError(f"{len(covs)} matrices need as many labels, and groups if given.")
        classes, labels, counts = np.unique(np.asarray(y), return_inverse=True, return_counts=True)
        if len(classes) < 2 or counts.min() < 2:
            raise InputError("fitting needs at least two classes, with two examples of each.")
        if unlabelled is not None and not self.semi_supervised:
            raise InputError("only ets-elm and ssdt-knn learn from unlabelled data.")
        extra = None if unlabelled is None else _checked(unlabelled, covs.shape[-1])
        numbered = np.unique(trials, return_inverse=True)[1]
        self.model_ = self.train(Examples((covs,), labels, numbered, extra))
        self.classes_, self.n_channels_ = classes, covs.shape[-1]
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        # One at a time, as live, so that no result depends on its batch even by rounding.
        scores = [self.model_.scores([cov]) for cov in _checked(X, self.n_channels_)]
        probabilities: FloatArray = softmax(scores, axis=1)
        return probabilities

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[best]
        return labels


# One estimator class for each method. Each is put in this module under the name of its method's
# class, which is where pickle will look for it.
_ESTIMATORS = {
    kind: type(kind.__name__, (kind, CovarianceClassifier), {"__doc__": kind.__doc__})
    for kind in (*METHODS.values(), UserClassifier)
}
globals().update({estimator.__name__: estimator for estimator in _ESTIMATORS.values()})


def make_classifier(name: str = "ensemble", **parameters: Any) -> CovarianceClassifier:
    """A scikit-learn classifier of (n, channels, channels) covariance matrices."""
    method = with_parameters(default_method(name), parameters, name)
    classifier: CovarianceClassifier = _ESTIMATORS[type(method)](**vars(method))
    return classifier


def _checked(matrices: ArrayLike, channels: int | None = None) -> FloatArray:
    """Check that these are (n, channels, channels) covariances, and load their diagonals."""
    covs = np.asarray(matrices, dtype=float)
    size = channels or (covs.shape[-1] if covs.ndim else 0)
    if covs.ndim != 3 or covs.shape[1:] != (size, size) or not len(covs) or size < 2:
        side = channels or "channels"
        raise InputError(f"expected covariances of shape (n, {side}, {side}), not {covs.shape}.")
    if not np.isfinite(covs).all():
        raise InputError("the covariances hold NaN or infinity. Leave those trials out.")
    variance = np.trace(covs, axis1=1, axis2=2)[:, None, None] / size
    loaded: FloatArray = covs + _LOADING * variance * np.eye(size)
    if (np.abs(covs - covs.mT) > 1e-4 * variance).any() or np.linalg.eigvalsh(loaded).min() <= 0:
        raise InputError("expected covariances, but a matrix is not symmetric positive definite.")
    return loaded
