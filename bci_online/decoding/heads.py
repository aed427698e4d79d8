"""Frozen classifiers in plain arrays. Each maps (..., features) to (..., classes) scores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd


class Head(Protocol):
    def __call__(self, features: FloatArray) -> FloatArray: ...


def squared_distances(features: FloatArray, points: FloatArray) -> FloatArray:
    lengths: FloatArray = np.vecdot(features, features)[..., None] + np.vecdot(points, points)
    return lengths - 2 * features @ points.T


@dataclass(frozen=True, eq=False)
class Linear:
    weights: FloatArray
    bias: FloatArray

    def __call__(self, features: FloatArray) -> FloatArray:
        return features @ self.weights + self.bias


@dataclass(frozen=True, eq=False)
class RbfSvm:
    """A support vector machine with a Gaussian kernel."""

    support: FloatArray
    gamma: float
    output: Linear

    def __call__(self, features: FloatArray) -> FloatArray:
        return self.output(np.exp(-self.gamma * squared_distances(features, self.support)))


@dataclass(frozen=True, eq=False)
class ConcatenatedHeads:
    """Gives each head its own slice of the features, and joins their outputs."""

    heads: tuple[Head, ...]
    cuts: IntArray

    def __call__(self, features: FloatArray) -> FloatArray:
        slices = np.split(features, self.cuts, axis=-1)
        outputs = [head(part) for head, part in zip(self.heads, slices, strict=True)]
        return np.concatenate(outputs, axis=-1)


@dataclass(frozen=True, eq=False)
class PairwiseVote:
    """A soft vote among pairs of classes (Price et al. 1994).

    Each class is judged by the odds of its rivals against it, so a pair that holds neither
    front runner cannot sway the result.
    """

    margins: Head  # one log odds a pair
    rivals: FloatArray  # (classes, classes, pairs): the sign of the margin of column over row

    def __call__(self, features: FloatArray) -> FloatArray:
        return _tally(self.rivals, self.margins(features))


@dataclass(frozen=True, eq=False)
class PairwiseVoteWithExtras:
    """A vote on the first of the margins. The others follow its scores, as they are."""

    margins: Linear
    rivals: FloatArray

    def __call__(self, features: FloatArray) -> FloatArray:
        margins, pairs = self.margins(features), self.rivals.shape[-1]
        scores = _tally(self.rivals, margins[..., :pairs])
        return np.concatenate((scores, margins[..., pairs:]), axis=-1)


def _tally(rivals: FloatArray, margins: FloatArray) -> FloatArray:
    against = np.vecdot(rivals, margins[..., None, None, :])
    scores: FloatArray = -np.logaddexp.reduce(against, axis=-1)
    return scores


def sigmoid(values: FloatArray) -> FloatArray:
    odds: FloatArray = np.exp(-np.maximum(values, -700))  # exp overflows past 709
    return 1 / (1 + odds)


@dataclass(frozen=True, eq=False)
class ExtremeLearningMachine:
    """An extreme learning machine."""

    hidden: Linear
    output: Linear

    def __call__(self, features: FloatArray) -> FloatArray:
        return self.output(sigmoid(self.hidden(features)))


@dataclass(frozen=True, eq=False)
class GeodesicFilterMdm:
    """Keeps the discriminant part of a tangent vector, then finds the nearest class mean."""

    basis: FloatArray  # (directions, features), orthonormal
    whiteners: FloatArray  # (classes, c, c): inverse square roots of the class means
    scale: float

    def __call__(self, features: FloatArray) -> FloatArray:
        filtered = spd.expm(spd.from_vectors(features @ self.basis.T @ self.basis))
        whitened = spd.congruence(self.whiteners, filtered[..., None, :, :])
        return -self.scale * spd.squared_norm(whitened)


@dataclass(frozen=True, eq=False)
class KernelDiscriminant:
    """Chosen features to their polynomial-kernel discriminants, followed by themselves."""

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
    """The logarithm of the votes of the nearest training windows."""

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
    """Nodes that each split off one class, then a last node that chooses among all.

    A class's score is its best path's weakest margin, so only the class that the tree
    reaches scores above zero.
    """

    split_off: IntArray
    nodes: tuple[Head, ...]  # two scores each: the other classes, then its own
    last: Head

    def __call__(self, features: FloatArray) -> FloatArray:
        last = self.last(features)
        scores = last - np.sort(last, axis=-1)[..., -2:].mean(axis=-1, keepdims=True)
        for label, node in reversed(list(zip(self.split_off, self.nodes, strict=True))):
            margin = np.diff(node(features), axis=-1) / 2
            own = np.maximum(scores[..., label], margin[..., 0])
            scores = np.minimum(scores, -margin)
            scores[..., label] = own
        result: FloatArray = scores
        return result
