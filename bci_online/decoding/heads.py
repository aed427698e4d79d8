"""Frozen classifiers in plain arrays. Each maps (..., features) to (..., classes) scores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd


class Head(Protocol):
    def __call__(self, features: FloatArray) -> FloatArray: ...


def squared_distances(features: FloatArray, points: FloatArray) -> FloatArray:
    """Euclidean, of shape (..., points), from (..., features) and (points, features)."""
    lengths: FloatArray = np.vecdot(features, features)[..., None] + np.vecdot(points, points)
    return lengths - 2 * features @ points.T


@dataclass(frozen=True, eq=False)
class Linear:
    weights: FloatArray  # (features, outputs)
    bias: FloatArray  # (outputs,)

    def __call__(self, features: FloatArray) -> FloatArray:
        return features @ self.weights + self.bias


@dataclass(frozen=True, eq=False)
class RbfSvm:
    """A support vector machine with a Gaussian kernel."""

    support: FloatArray  # (support vectors, features)
    gamma: float
    output: Linear

    def __call__(self, features: FloatArray) -> FloatArray:
        return self.output(np.exp(-self.gamma * squared_distances(features, self.support)))


@dataclass(frozen=True, eq=False)
class ConcatenatedHeads:
    """Gives each head its own slice of the features, and joins their outputs."""

    heads: tuple[Head, ...]
    cuts: IntArray  # where each head's features end and the next head's begin

    def __call__(self, features: FloatArray) -> FloatArray:
        slices = np.split(features, self.cuts, axis=-1)
        outputs = [head(part) for head, part in zip(self.heads, slices, strict=True)]
        return np.concatenate(outputs, axis=-1)


@dataclass(frozen=True, eq=False)
class PairwiseVote:
    """A soft vote among pairs of classes (Price et al. 1994).

    The score of class i is -log Σⱼ exp(mⱼᵢ), where mⱼᵢ is the log odds of class j against i. So a
    pair that holds neither of the two likeliest classes cannot sway the result.
    """

    margins: Head  # one log odds a pair
    rivals: FloatArray  # (classes, classes, pairs): the sign of the margin of column over row

    def __call__(self, features: FloatArray) -> FloatArray:
        return _vote(self.rivals, self.margins(features))


@dataclass(frozen=True, eq=False)
class PairwiseVoteWithExtras:
    """A `PairwiseVote` on the first outputs of `margins`, followed by its other outputs unchanged.

    Those are the further models' scores, which the readout's `Blend` weighs.
    """

    margins: Linear
    rivals: FloatArray

    def __call__(self, features: FloatArray) -> FloatArray:
        margins, pairs = self.margins(features), self.rivals.shape[-1]
        scores = _vote(self.rivals, margins[..., :pairs])
        return np.concatenate((scores, margins[..., pairs:]), axis=-1)


def _vote(rivals: FloatArray, margins: FloatArray) -> FloatArray:
    """From (..., pairs) log odds to (..., classes) scores."""
    against = np.vecdot(rivals, margins[..., None, None, :])
    scores: FloatArray = -np.logaddexp.reduce(against, axis=-1)
    return scores


def sigmoid(values: FloatArray) -> FloatArray:
    odds: FloatArray = np.exp(-np.maximum(values, -700))  # exp overflows past 709
    return 1 / (1 + odds)


@dataclass(frozen=True, eq=False)
class ExtremeLearningMachine:
    """A random hidden layer of sigmoids, and a fitted linear output (Zhang et al. 2021)."""

    hidden: Linear
    output: Linear

    def __call__(self, features: FloatArray) -> FloatArray:
        return self.output(sigmoid(self.hidden(features)))


@dataclass(frozen=True, eq=False)
class GeodesicFilterMdm:
    """FgMDM (Barachant et al. 2010): minimum distance to the mean, after geodesic filtering.

    A tangent vector is projected on the discriminant directions and mapped back to a matrix. Each
    class's score falls with the squared Riemannian distance from that matrix to the class's mean.
    """

    basis: FloatArray  # (directions, features), orthonormal
    whiteners: FloatArray  # (classes, c, c): inverse square roots of the class means
    scale: float

    def __call__(self, features: FloatArray) -> FloatArray:
        filtered = spd.expm(spd.from_vectors(features @ self.basis.T @ self.basis))
        whitened = spd.congruence(self.whiteners, filtered[..., None, :, :])
        return -self.scale * spd.squared_norm(whitened)


@dataclass(frozen=True, eq=False)
class KernelDiscriminant:
    """The embedding of SJGDA (Guan et al. 2019).

    It gives the polynomial-kernel discriminants of the chosen `columns`, then those columns.
    """

    columns: IntArray
    support: FloatArray
    gamma: float
    degree: int
    output: Linear

    def __call__(self, features: FloatArray) -> FloatArray:
        chosen = features[..., self.columns]
        kernel = (self.gamma * chosen @ self.support.T + 1) ** self.degree
        return np.concatenate((self.output(kernel), chosen), axis=-1)


@dataclass(frozen=True, eq=False)
class NearestNeighbours:
    """k-NN: a class's score is the log of its votes among the `count` nearest training windows."""

    embedding: KernelDiscriminant
    points: FloatArray
    votes: FloatArray  # (points, classes)
    count: int

    def __call__(self, features: FloatArray) -> FloatArray:
        distances = squared_distances(self.embedding(features), self.points)
        nearest = np.argsort(distances, axis=-1, kind="stable")[..., : self.count]
        weights = np.linspace(1.01, 1, self.count)  # a tie goes to the nearer neighbours
        result: FloatArray = np.log(weights @ self.votes[nearest] + 0.5)
        return result


@dataclass(frozen=True, eq=False)
class DecisionTree:
    """Nodes that each split off one class, then a last one for all classes (Guan et al. 2019).

    A class's score is its best path's weakest margin, so only the class that the tree
    reaches scores above zero.
    """

    split_off: IntArray
    nodes: tuple[Head, ...]  # each scores the other classes, then the one that it splits off
    last: Head

    def __call__(self, features: FloatArray) -> FloatArray:
        last = self.last(features)
        scores = last - np.sort(last, axis=-1)[..., -2:].mean(axis=-1, keepdims=True)
        for label, node in reversed(list(zip(self.split_off, self.nodes, strict=True))):
            margin = np.diff(node(features), axis=-1) / 2
            split_score = np.maximum(scores[..., label], margin[..., 0])
            scores = np.minimum(scores, -margin)
            scores[..., label] = split_score
        result: FloatArray = scores
        return result


# A calibration whose method is an estimator from `make_classifier` is saved by skops, which names
# these classes in the file. Released files have these names, so they must stay.
Radial = RbfSvm
SideBySide = ConcatenatedHeads
Vote = PairwiseVote
Advised = PairwiseVoteWithExtras
HiddenLayer = ExtremeLearningMachine
GeodesicMeans = GeodesicFilterMdm
Neighbours = NearestNeighbours
Tree = DecisionTree
