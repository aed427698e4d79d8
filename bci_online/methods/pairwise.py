"""One-against-one classification: a model for each pair of classes, and a vote among them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, groupby

import numpy as np
from scipy.linalg import block_diag

from bci_online.arrays import BoolArray, IntArray
from bci_online.decoding.heads import ConcatenatedHeads, Head, Linear, PairwiseVote
from bci_online.decoding.model import FilterBank, Model
from bci_online.methods.base import Examples
from bci_online.methods.learners import LabelledFeatures

Learner = Callable[[LabelledFeatures], Head]  # two classes to one margin


def pairs(classes: int) -> list[tuple[int, int]]:
    return list(combinations(range(classes), 2))


def pair_members(labels: IntArray) -> Iterator[tuple[BoolArray, IntArray]]:
    """For each pair: which examples belong to it, and their labels as 0 and 1."""
    for first, second in pairs(int(labels.max()) + 1):
        members = (labels == first) | (labels == second)
        yield members, (labels[members] == second).astype(np.intp)


def vote(margins: Head, classes: int) -> PairwiseVote:
    """A head that turns pairwise margins into a score for each class.

    `margins` gives, for each pair in order, the log odds of its second class. `rivals[a, b]` picks
    from those the log odds of class b against class a.
    """
    rivals = np.zeros((classes, classes, len(pairs(classes))))
    for index, (first, second) in enumerate(pairs(classes)):
        rivals[first, second, index], rivals[second, first, index] = 1, -1
    return PairwiseVote(margins, rivals)


def side_by_side(heads: Sequence[Linear]) -> Linear:
    """One matrix for linear heads whose features follow one another."""
    weights = block_diag(*(head.weights for head in heads))
    return Linear(weights, np.concatenate([head.bias for head in heads]))


def fit_pairs(examples: Examples, banks: Sequence[FilterBank], learn: Learner) -> Model:
    """Fit each pair's margin on the features of its own bank, then vote."""
    heads, widths = [], []
    for bank, (members, labels) in zip(banks, pair_members(examples.labels), strict=True):
        features = bank.features(examples.covs[members])
        heads.append(learn(LabelledFeatures(features, labels, examples.groups[members])))
        widths.append(features.shape[1])
    linear = [head for head in heads if isinstance(head, Linear)]
    margins = (
        side_by_side(linear) if linear else ConcatenatedHeads(tuple(heads), np.cumsum(widths)[:-1])
    )
    # Neighbouring banks of one size run as a single batch.
    batches = groupby((bank.filters for bank in banks), key=np.shape)
    joined = (FilterBank(banks[0].feature, np.concatenate(list(run))) for _, run in batches)
    return Model(tuple(joined), vote(margins, examples.classes))
