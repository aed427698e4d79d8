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
from bci_online.methods.base import Examples, Positive, PublishedMethod, Share, Size
from bci_online.methods.learners import lda_margin, svm_margin
from bci_online.methods.pairwise import Learner, fit_pairs, pair_members, pairs

# At 64 channels sampling noise flattens the loss curve, and its elbow lies at 15 or so, where the
# extra components cost time and gain nothing.
LARGEST_ELBOW = 6


def decompose(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The spatial filters that best separate two class means A and B (Xie et al. 2017).

    Solves A w = λ (A + B) w for two (channels, channels) matrices. Returns the eigenvalues, shape
    (channels,), and the filters as rows, shape (channels, channels). Those with λ farthest from 0.5
    come first.
    """
    values, vectors = eigh(first, first + second)
    order = np.argsort(-np.abs(values - 0.5), kind="stable")
    return values[order].clip(1e-12, 1 - 1e-12), vectors.T[order]


def distance_loss(eigenvalues: FloatArray) -> FloatArray:
    """The share of the distance between the class means that is lost by keeping 1, 2, ... filters.

    Xie et al. 2017, eq. 19. `eigenvalues` come from `decompose`, and the result has their shape.
    """
    kept = np.cumsum(np.log(eigenvalues / (1 - eigenvalues)) ** 2)
    loss: FloatArray = 1 - np.sqrt(kept / max(kept[-1], 1e-300))
    return loss


def elbow(loss: FloatArray) -> int:
    """The number of filters at which the loss lies farthest below its chord; at least 2."""
    chord = np.linspace(loss[0], loss[-1], len(loss))
    return max(2, int(np.argmax(chord - loss)) + 1)


def pair_filters(means: FloatArray, size: int | None) -> list[FloatArray]:
    """For each pair of the (classes, channels, channels) means, its best filters as rows.

    Each pair keeps `size` filters, or by default as many as the elbow of its loss curve says.
    """
    parts = (decompose(means[first], means[second]) for first, second in pairs(len(means)))
    return [
        filters[: size or min(LARGEST_ELBOW, elbow(distance_loss(eigenvalues)))]
        for eigenvalues, filters in parts
    ]


def _sub_manifolds(
    examples: Examples, size: int | None
) -> Iterator[tuple[FloatArray, FloatArray, IntArray]]:
    """For each pair of classes: its filters, its examples' covariances and their labels, 0 or 1."""
    filters_by_pair = pair_filters(geometry.class_means(examples.covs, examples.labels), size)
    for filters, (members, labels) in zip(
        filters_by_pair, pair_members(examples.labels), strict=True
    ):
        yield filters, examples.covs[members], labels


def _fit_tangent(examples: Examples, size: int | None, learn: Learner) -> Model:
    """TSSM: for each pair, fit `learn` to the tangent vectors of the filtered covariances."""
    banks = [
        geometry.tangent_bank(covs, filters) for filters, covs, _ in _sub_manifolds(examples, size)
    ]
    return fit_pairs(examples, banks, learn)


@dataclass(repr=False, eq=False)
class Mdsm(PublishedMethod):
    """Minimum distance to sub-manifold mean. `size` is the paper's M, by default the elbow."""

    size: Size | None = None

    def fit_model(self, examples: Examples) -> Model:
        banks = []
        for filters, covs, labels in _sub_manifolds(examples, self.size):
            means = geometry.class_means(spd.congruence(filters, covs), labels)
            banks.append(FilterBank("distance", spd.powm(means, -0.5) @ filters))
        nearer = Linear(np.array([[1.0], [-1.0]]), np.zeros(1))
        return fit_pairs(examples, banks, lambda _: nearer)


@dataclass(repr=False, eq=False)
class TssmLda(PublishedMethod):
    """LDA in the sub-manifold's tangent space. `shrinkage` defaults to Ledoit and Wolf's."""

    size: Size | None = None
    shrinkage: Share | None = None

    def fit_model(self, examples: Examples) -> Model:
        return _fit_tangent(examples, self.size, partial(lda_margin, shrinkage=self.shrinkage))


@dataclass(repr=False, eq=False)
class TssmSvm(PublishedMethod):
    """A Gaussian-kernel SVM in the sub-manifold's tangent space."""

    size: Size | None = None
    c: Positive = 0.8
    gamma: Positive | None = None

    def fit_model(self, examples: Examples) -> Model:
        return _fit_tangent(examples, self.size, partial(svm_margin, c=self.c, gamma=self.gamma))
