"""A frozen model: spatial filters, features of the filtered covariances, and a head."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.heads import Head

_identity = cache(np.eye)


def _resolvent(covariances: FloatArray) -> FloatArray:
    """(C + I)⁻¹ for (..., n, n) matrices: a stand-in for log C at a third of its cost.

    Near the identity, log C is close to 2I - 4 (C + I)⁻¹, its first Padé approximant. A linear
    head absorbs the constants.
    """
    return np.asarray(np.linalg.inv(covariances + _identity(covariances.shape[-1])))


def over_trace(covariances: FloatArray) -> FloatArray:
    """n C / tr C for (..., n, n) matrices: a mean variance of one, as the identity has."""
    variance = covariances.diagonal(axis1=-2, axis2=-1).mean(axis=-1)
    return np.asarray(covariances / variance[..., None, None])


LOG_VARIANCE, COVARIANCE = "log_variance", "covariance"
# Each takes the covariances of a bank's groups; the log variance takes their diagonals alone.
FEATURES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "tangent": spd.tangent_vectors,
    "resolvent": _resolvent,
    "distance": spd.squared_norm,
    LOG_VARIANCE: np.log,
    COVARIANCE: np.asarray,
}


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Groups of spatial filters on one view, shape (groups, size, rows of the view).

    Any whitening is part of the filters, so a "tangent" vector or squared "distance" is taken
    at the identity.
    """

    feature: str
    filters: FloatArray
    view: int = 0

    def features(self, covariances: FloatArray) -> FloatArray:
        """The feature of F C Fᵀ for each group F in turn: (..., rows, rows) to (..., features)."""
        filters, batch = self.filters, covariances.shape[:-2]
        left_product = filters.reshape(-1, filters.shape[-1]) @ covariances
        left_product = left_product.reshape(batch + filters.shape)
        is_diagonal = self.feature == LOG_VARIANCE
        filtered = np.vecdot(left_product, filters) if is_diagonal else left_product @ filters.mT
        return FEATURES[self.feature](filtered).reshape((*batch, -1))


@dataclass(frozen=True, eq=False)
class Model:
    """The banks' features are joined in order, and the head turns them into class scores."""

    banks: tuple[FilterBank, ...]
    head: Head
    by_trace: bool = False  # whether it divides the covariance by its trace; it then has one view

    def scores(self, views: Sequence[FloatArray]) -> FloatArray:
        """(..., classes) scores, higher for likelier, from each view's whitened covariances."""
        if self.by_trace:
            views = [over_trace(views[0])]
        features = [bank.features(views[bank.view]) for bank in self.banks]
        return self.head(features[0] if len(features) == 1 else np.concatenate(features, axis=-1))

    def whitened_banks(self, whiteners: Sequence[FloatArray]) -> tuple[FilterBank, ...]:
        """The banks with each view's whitener multiplied in, so that no window need be whitened."""
        return tuple(
            FilterBank(bank.feature, bank.filters @ whiteners[bank.view], bank.view)
            for bank in self.banks
        )
