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
from bci_online.methods.base import Count, Examples, PublishedMethod, Share
from bci_online.methods.full_size import geodesic_means
from bci_online.methods.learners import LabelledFeatures, inner_folds
from bci_online.methods.sjgda import kernel_discriminant, rank_features

_FEATURE_COUNTS = (60, 80, 100)  # the range that the paper found best

_Learner = Callable[[LabelledFeatures], Head]


def _against_others(data: LabelledFeatures, label: int) -> LabelledFeatures:
    return data._replace(labels=(data.labels == label).astype(np.intp))


def _hits(head: Head, data: LabelledFeatures) -> int:
    return int(np.count_nonzero(head(data.features).argmax(axis=1) == data.labels))


def _cross_validated_hits(data: LabelledFeatures, learn: _Learner) -> int:
    return sum(_hits(learn(data.subset(~test)), data.subset(test)) for test in inner_folds(data))


def grow_tree(data: LabelledFeatures, learn: _Learner, rank_with: _Learner) -> Head:
    """Fit a subject-specific decision tree (Guan et al. 2019) to (n, features) examples.

    Classes are ranked by how well `rank_with` tells each from all the others in cross-validation.
    Up to two nodes split off the best ones, and the last node chooses among all classes.
    """
    classes = int(data.labels.max()) + 1
    if classes == 2:
        return learn(data)
    hits = [
        _cross_validated_hits(_against_others(data, label), rank_with) for label in range(classes)
    ]
    split_off = np.argsort(np.negative(hits), kind="stable")[: min(2, classes - 2)]
    nodes = tuple(learn(_against_others(data, label)) for label in split_off)
    return DecisionTree(split_off, nodes, learn(data))


@dataclass(repr=False, eq=False)
class SsdtFgMdm(PublishedMethod):
    """A tree of FgMDM nodes."""

    shrinkage: Share | None = None

    def fit_model(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        learn = partial(geodesic_means, shrinkage=self.shrinkage)
        return Model((bank,), grow_tree(examples.features_from(bank), learn, rank_with=learn))


@dataclass(repr=False, eq=False)
class SsdtKnn(PublishedMethod):
    """A tree of k-NN nodes on SJGDA features. `features` is m; by default cross-validated."""

    semi_supervised: ClassVar[bool] = True

    features: Count | None = None
    neighbours: Count = 5
    degree: Annotated[int, Field(ge=1, le=10)] = 2

    def fit_model(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        unlabelled = None if examples.unlabelled is None else bank.features(examples.unlabelled)
        counts = (self.features,) if self.features else _FEATURE_COUNTS
        learn = partial(self._node, unlabelled=unlabelled, counts=counts)
        quickly = partial(learn, counts=counts[:1])
        return Model((bank,), grow_tree(examples.features_from(bank), learn, rank_with=quickly))

    def _node(
        self, data: LabelledFeatures, unlabelled: FloatArray | None, counts: tuple[int, ...]
    ) -> Head:
        """One k-NN node, with whichever of `counts` features does best in cross-validation."""
        hits = np.zeros(len(counts))
        if len(counts) > 1 and data.features.shape[1] > counts[0]:
            for test in inner_folds(data, 3):
                train = data.subset(~test)
                ranking = rank_features(train, unlabelled, counts[-1])
                hits += [
                    _hits(self._knn(train, ranking[:count]), data.subset(test)) for count in counts
                ]
        return self._knn(data, rank_features(data, unlabelled, counts[hits.argmax()]))

    def _knn(self, data: LabelledFeatures, columns: IntArray) -> Head:
        embedding = kernel_discriminant(data, columns, self.degree)
        count = min(self.neighbours, len(data.labels))
        return NearestNeighbours(embedding, embedding(data.features), data.one_hot(), count)
