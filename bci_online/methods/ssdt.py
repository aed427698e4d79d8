"""Subject-specific decision trees over FgMDM or nearest neighbours (Guan et al. 2019)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.heads import DecisionTree, Head, NearestNeighbours
from bci_online.decoding.model import Model
from bci_online.methods import geometry
from bci_online.methods.base import Count, Examples, Published, Share
from bci_online.methods.full_size import geodesic_means
from bci_online.methods.learners import Labelled, inner_folds
from bci_online.methods.sjgda import kernel_discriminant, rank_features

_FEATURE_COUNTS = (60, 80, 100)  # the range that the paper found best

_Learner = Callable[[Labelled], Head]


def _against_others(data: Labelled, label: int) -> Labelled:
    return data._replace(labels=(data.labels == label).astype(np.intp))


def _hits(head: Head, data: Labelled) -> int:
    return int(np.count_nonzero(head(data.features).argmax(axis=1) == data.labels))


def _cross_validated_hits(data: Labelled, learn: _Learner) -> int:
    return sum(_hits(learn(data.subset(~test)), data.subset(test)) for test in inner_folds(data))


def grow_tree(data: Labelled, learn: _Learner, rank_with: _Learner) -> Head:
    """Split off the one or two classes that are easiest to tell from the others."""
    classes = int(data.labels.max()) + 1
    if classes == 2:
        return learn(data)
    hits = [_cross_validated_hits(_against_others(data, k), rank_with) for k in range(classes)]
    split_off = np.argsort(np.negative(hits), kind="stable")[: min(2, classes - 2)]
    nodes = tuple(learn(_against_others(data, label)) for label in split_off)
    return DecisionTree(split_off, nodes, learn(data))


@dataclass(repr=False, eq=False)
class SsdtFgMdm(Published):
    """A tree of FgMDM nodes."""

    shrinkage: Share | None = None

    def freeze(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        learn = partial(geodesic_means, shrinkage=self.shrinkage)
        return Model((bank,), grow_tree(examples.through(bank), learn, rank_with=learn))


@dataclass(repr=False, eq=False)
class SsdtKnn(Published):
    """A tree of k-NN nodes on SJGDA features. `features` is m; by default cross-validated."""

    semi_supervised: ClassVar[bool] = True

    features: Count | None = None
    neighbours: Count = 5
    degree: Annotated[int, Field(ge=1, le=10)] = 2

    def freeze(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        unlabelled = None if examples.unlabelled is None else bank.features(examples.unlabelled)
        counts = (self.features,) if self.features else _FEATURE_COUNTS
        learn = partial(self._node, unlabelled=unlabelled, counts=counts)
        quickly = partial(learn, counts=counts[:1])
        return Model((bank,), grow_tree(examples.through(bank), learn, rank_with=quickly))

    def _node(self, data: Labelled, unlabelled: FloatArray | None, counts: tuple[int, ...]) -> Head:
        hits = np.zeros(len(counts))
        if len(counts) > 1 and data.features.shape[1] > counts[0]:
            for test in inner_folds(data, 3):
                train = data.subset(~test)
                ranking = rank_features(train, unlabelled, counts[-1])
                hits += [_hits(self._knn(train, ranking[:m]), data.subset(test)) for m in counts]
        return self._knn(data, rank_features(data, unlabelled, counts[hits.argmax()]))

    def _knn(self, data: Labelled, columns: IntArray) -> Head:
        embedding = kernel_discriminant(data, columns, self.degree)
        count = min(self.neighbours, len(data.labels))
        return NearestNeighbours(embedding, embedding(data.features), data.one_hot(), count)
