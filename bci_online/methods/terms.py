"""Linear models written as sums of terms, and merging such sums into one fast live model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.heads import Linear
from bci_online.decoding.model import FilterBank

_BATCH = 128  # covariances; filtering all at once would take as much memory again


@dataclass(frozen=True, eq=False)
class Term:
    """A linear function of a covariance: weights · feature(filters C filtersᵀ) + bias.

    `filters` has shape (size, rows of the view), and `feature` names a kind of `FilterBank`.
    """

    feature: str
    filters: FloatArray
    weights: FloatArray
    bias: float = 0.0
    view: int = 0

    def values(self, covs: FloatArray) -> FloatArray:
        """The term's value for each of (n, rows, rows) covariances, shape (n,)."""
        bank, starts = FilterBank(self.feature, self.filters[None]), range(0, len(covs), _BATCH)
        batches = [bank.features(covs[start : start + _BATCH]) @ self.weights for start in starts]
        return np.concatenate(batches) + self.bias

    def times(self, factor: float) -> "Term":
        return replace(self, weights=factor * self.weights, bias=factor * self.bias)

    def mirrored(self, mirrors: Sequence[IntArray]) -> "Term":
        """The same term on the other side of the head."""
        return replace(self, filters=self.filters[:, mirrors[self.view]])


def resolvent_term(filters: FloatArray, weights: FloatArray, bias: float = 0.0) -> Term:
    """The term tr(W log C) + bias, where C is the filtered covariance and W is (size, size).

    log C is replaced by 2I - 4 (C + I)⁻¹, which agrees with it to second order at the identity.
    """
    return Term("resolvent", filters, -4 * weights.ravel(), bias + 2 * float(np.trace(weights)))


def merge(outputs: Sequence[Sequence[Term]]) -> tuple[tuple[FilterBank, ...], Linear]:
    """Filter banks and a linear head whose every output is the sum of its terms.

    Terms that share their filters also share a block of a bank, so those are applied only once.
    """
    # A bank is keyed by (view, feature, filters in a block). It maps the bytes of each block of
    # filters to those filters and their weights, shape (features, outputs).
    blocks: dict[tuple[int, str, int], dict[bytes, tuple[FloatArray, FloatArray]]] = {}
    for output, terms in enumerate(outputs):
        for term in terms:
            # Log variances do not depend on one another, so each filter is a block of its own.
            count = len(term.filters) if term.feature == "log_variance" else 1
            pieces = zip(np.split(term.filters, count), np.split(term.weights, count), strict=True)
            for filters, weights in pieces:
                bank = blocks.setdefault((term.view, term.feature, len(filters)), {})
                empty = filters, np.zeros((len(weights), len(outputs)))
                bank.setdefault(filters.tobytes(), empty)[1][:, output] += weights
    banks = []
    for (view, feature, _), bank in blocks.items():
        filters = np.stack([block for block, _ in bank.values()])
        banks.append(
            FilterBank(feature, filters.swapaxes(0, 1) if filters.shape[1] == 1 else filters, view)
        )
    weights = np.concatenate([rows for bank in blocks.values() for _, rows in bank.values()])
    bias = np.array([sum(term.bias for term in terms) for terms in outputs], dtype=float)
    return tuple(banks), Linear(weights, bias)
