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
    """(C + I)⁻¹. Near I, log C is close to 2I - 4 (C + I)⁻¹, at a third of the cost."""
    return np.asarray(np.linalg.inv(covariances + _identity(covariances.shape[-1])))


def over_trace(covariances: FloatArray) -> FloatArray:
    """Scaled to a mean variance of one, which keeps the identity where it is."""
    variance = covariances.diagonal(axis1=-2, axis2=-1).mean(axis=-1)
    return np.asarray(covariances / variance[..., None, None])


LOG_VARIANCE, COVARIANCE = "log_variance", "covariance"
# Each takes the covariances of a bank's blocks; the log variance takes their diagonals alone.
FEATURES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "tangent": spd.tangent_vectors,
    "resolvent": _resolvent,
    "distance": spd.squared_norm,
    LOG_VARIANCE: np.log,
    COVARIANCE: np.asarray,
}


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Blocks of spatial filters on one view, shape (blocks, size, rows of the view).

    Any whitening is part of the filters, so a "tangent" vector or squared "distance" is taken
    at the identity.
    """

    feature: str
    filters: FloatArray
    view: int = 0

    def features(self, covariances: FloatArray) -> FloatArray:
        """(..., rows, rows) to (..., features), block after block."""
        filters, batch = self.filters, covariances.shape[:-2]
        halves = filters.reshape(-1, filters.shape[-1]) @ covariances
        halves = halves.reshape(batch + filters.shape)
        is_diagonal = self.feature == LOG_VARIANCE
        filtered = np.vecdot(halves, filters) if is_diagonal else halves @ filters.mT
        return FEATURES[self.feature](filtered).reshape((*batch, -1))


@dataclass(frozen=True, eq=False)
class Model:
    banks: tuple[FilterBank, ...]
    head: Head
    by_trace: bool = False  # it has one view then, and divides that by its trace

    def scores(self, views: Sequence[FloatArray]) -> FloatArray:
        """One score a class, the higher the likelier, from one covariance a view."""
        if self.by_trace:
            views = [over_trace(views[0])]
        features = [bank.features(views[bank.view]) for bank in self.banks]
        return self.head(features[0] if len(features) == 1 else np.concatenate(features, axis=-1))

    def whitened_banks(self, whiteners: Sequence[FloatArray]) -> tuple[FilterBank, ...]:
        """Its banks for views that have yet to be whitened, at no cost per window."""
        return tuple(
            FilterBank(bank.feature, bank.filters @ whiteners[bank.view], bank.view)
            for bank in self.banks
        )
