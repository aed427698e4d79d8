"""Bilinear sub-manifold learning, and the three classifiers on it (Xie et al. 2017)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.heads import Linear
from bci_online.decoding.model import FilterBank, Model
from bci_online.methods import geometry
from bci_online.methods.base import Examples, Positive, Published, Share, Size
from bci_online.methods.learners import lda_margin, svm_margin
from bci_online.methods.pairwise import Learner, fit_pairs, pair_members, pairs

# At 64 channels sampling noise flattens the loss curve, and its elbow lies at 15 or so, where the
# extra components cost time and gain nothing.
LARGEST_ELBOW = 6


def decompose(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues, and filters as rows, that separate two class means; the best come first."""
    values, vectors = eigh(first, first + second)
    order = np.argsort(-np.abs(values - 0.5), kind="stable")
    return values[order].clip(1e-12, 1 - 1e-12), vectors.T[order]


def distance_loss(eigenvalues: FloatArray) -> FloatArray:
    """The fraction of the distance between the two means that 1, 2, ... filters miss (eq. 19)."""
    kept = np.cumsum(np.log(eigenvalues / (1 - eigenvalues)) ** 2)
    loss: FloatArray = 1 - np.sqrt(kept / max(kept[-1], 1e-300))
    return loss


def elbow(loss: FloatArray) -> int:
    """The number of filters at which the loss lies farthest below its chord; at least 2."""
    chord = np.linspace(loss[0], loss[-1], len(loss))
    return max(2, int(np.argmax(chord - loss)) + 1)


def pair_filters(means: FloatArray, size: int | None) -> list[FloatArray]:
    """For each pair of class means its `size` best filters, or as many as its elbow says."""
    parts = (decompose(means[first], means[second]) for first, second in pairs(len(means)))
    return [
        filters[: size or min(LARGEST_ELBOW, elbow(distance_loss(eigenvalues)))]
        for eigenvalues, filters in parts
    ]


def _sub_manifolds(
    examples: Examples, size: int | None
) -> Iterator[tuple[FloatArray, FloatArray, IntArray]]:
    """For each pair: its filters, its covariances and their labels."""
    filters = pair_filters(geometry.class_means(examples.covs, examples.labels), size)
    for own, (members, labels) in zip(filters, pair_members(examples.labels), strict=True):
        yield own, examples.covs[members], labels


def _fit_tangent(examples: Examples, size: int | None, learn: Learner) -> Model:
    banks = [geometry.tangent_bank(covs, own) for own, covs, _ in _sub_manifolds(examples, size)]
    return fit_pairs(examples, banks, learn)


@dataclass(repr=False, eq=False)
class Mdsm(Published):
    """The nearest class mean on the sub-manifold. `size` is M; by default the elbow."""

    size: Size | None = None

    def freeze(self, examples: Examples) -> Model:
        banks = []
        for filters, covs, labels in _sub_manifolds(examples, self.size):
            means = geometry.class_means(spd.congruence(filters, covs), labels)
            banks.append(FilterBank("distance", spd.powm(means, -0.5) @ filters))
        nearer = Linear(np.array([[1.0], [-1.0]]), np.zeros(1))
        return fit_pairs(examples, banks, lambda _: nearer)


@dataclass(repr=False, eq=False)
class TssmLda(Published):
    """LDA in the sub-manifold's tangent space. `shrinkage` defaults to Ledoit and Wolf's."""

    size: Size | None = None
    shrinkage: Share | None = None

    def freeze(self, examples: Examples) -> Model:
        return _fit_tangent(examples, self.size, partial(lda_margin, shrinkage=self.shrinkage))


@dataclass(repr=False, eq=False)
class TssmSvm(Published):
    """A Gaussian-kernel SVM in the sub-manifold's tangent space."""

    size: Size | None = None
    c: Positive = 0.8
    gamma: Positive | None = None

    def freeze(self, examples: Examples) -> Model:
        return _fit_tangent(examples, self.size, partial(svm_margin, c=self.c, gamma=self.gamma))
