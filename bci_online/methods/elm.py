"""Extreme learning machines in a tangent space (Zhang et al. 2021)."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.heads import ExtremeLearningMachine, Linear, sigmoid
from bci_online.decoding.model import FilterBank, Model
from bci_online.methods import geometry
from bci_online.methods.base import Count, Examples, Positive, PublishedMethod, Size
from bci_online.methods.embedding import embed, neighbour_graph
from bci_online.methods.learners import LabelledFeatures, inner_folds

_RIDGES = (0.001, 0.1, 1, 3, 10, 30, 100, 300, 1000)  # the first is the paper's
_LOG_ODDS = 5.0  # scales the outputs, so that 1 against 0 becomes a probability over 99 %


def _best_ridge(gram: FloatArray, data: LabelledFeatures) -> float:
    """The ridge penalty with the least cross-validated squared error on the one-hot labels.

    `gram` is H Hᵀ, shape (n, n). One eigendecomposition for each fold serves all the penalties.
    """
    targets, errors = data.one_hot(), np.zeros(len(_RIDGES))
    for test in inner_folds(data):
        values, vectors = np.linalg.eigh(gram[np.ix_(~test, ~test)])
        test_kernel, projected_targets = (
            gram[np.ix_(test, ~test)] @ vectors,
            vectors.T @ targets[~test],
        )
        for index, ridge in enumerate(_RIDGES):
            errors[index] += np.sum(
                (test_kernel / (values + ridge) @ projected_targets - targets[test]) ** 2
            )
    return _RIDGES[errors.argmin()]


@dataclass(repr=False, eq=False)
class TsElm(PublishedMethod):
    """An extreme learning machine (ELM) on the tangent vectors of all channels.

    The hidden layer is random. With its activations H, shape (n, hidden), and the one-hot labels T,
    the output weights are Hᵀ (H Hᵀ + ridge I)⁻¹ T. `ridge` is by default cross-validated.
    """

    hidden: Annotated[int, Field(ge=1, le=20_000)] = 2000
    ridge: Positive | None = None
    seed: Annotated[int, Field(ge=0)] = 0

    def _bank(self, examples: Examples) -> FilterBank:
        return geometry.tangent_bank(examples.covs)

    def fit_model(self, examples: Examples) -> Model:
        bank = self._bank(examples)
        data = examples.features_from(bank)
        draw = np.random.default_rng(self.seed).uniform
        hidden = Linear(
            draw(-1, 1, (data.features.shape[1], self.hidden)), draw(-1, 1, self.hidden)
        )
        activations = sigmoid(hidden(data.features))
        gram = activations @ activations.T
        ridge = self.ridge or _best_ridge(gram, data)
        dual = np.linalg.solve(gram + ridge * np.eye(len(gram)), data.one_hot())
        output = Linear(_LOG_ODDS * activations.T @ dual, np.zeros(examples.classes))
        return Model((bank,), ExtremeLearningMachine(hidden, output))


@dataclass(repr=False, eq=False)
class EtsElm(TsElm):
    """An ELM on a graph embedding of `size` dimensions. Unlabelled windows join the graph."""

    semi_supervised: ClassVar[bool] = True

    size: Size = 10
    neighbours: Count = 40
    sigma: Positive = 1.0
    iterations: Count = 8
    tolerance: Positive = 0.01

    def _bank(self, examples: Examples) -> FilterBank:
        covs, groups = examples.covs, examples.groups
        if examples.unlabelled is not None:
            covs = np.concatenate([covs, examples.unlabelled])
            groups = np.concatenate([groups, -1 - np.arange(len(examples.unlabelled))])
        # The embedding is not affine-invariant: unwhitened, it keeps just the loudest sources.
        whitener = geometry.whitener(covs)
        whitened = spd.congruence(whitener, covs)
        graph = neighbour_graph(whitened, groups, self.neighbours, self.sigma)
        filters = embed(whitened, graph, self.size, self.iterations, self.tolerance)
        return geometry.tangent_bank(covs, filters @ whitener)
