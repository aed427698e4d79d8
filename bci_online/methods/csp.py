"""Common spatial patterns, the classic baseline."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bci_online.decoding.model import FilterBank, Model
from bci_online.methods.base import Examples, Positive, PublishedMethod, Share, Size
from bci_online.methods.bsml import pair_filters
from bci_online.methods.learners import lda_margin, svm_margin
from bci_online.methods.pairwise import Learner, fit_pairs


def _fit(examples: Examples, size: int, learn: Learner) -> Model:
    """Fit `learn` to the log variances of each pair's `size` CSP filters.

    CSP solves the same eigenproblem as BSML, but between the classes' arithmetic means.
    """
    means = [
        examples.covs[examples.labels == label].mean(axis=0) for label in range(examples.classes)
    ]
    banks = [
        FilterBank("log_variance", filters[None]) for filters in pair_filters(np.stack(means), size)
    ]
    return fit_pairs(examples, banks, learn)


@dataclass(repr=False, eq=False)
class CspLda(PublishedMethod):
    """LDA on the log variances of `size` filters for each pair of classes."""

    size: Size = 8
    shrinkage: Share | None = None

    def fit_model(self, examples: Examples) -> Model:
        return _fit(examples, self.size, partial(lda_margin, shrinkage=self.shrinkage))


@dataclass(repr=False, eq=False)
class CspSvm(PublishedMethod):
    """A Gaussian-kernel SVM on the same features."""

    size: Size = 8
    c: Positive = 1.0
    gamma: Positive | None = None

    def fit_model(self, examples: Examples) -> Model:
        return _fit(examples, self.size, partial(svm_margin, c=self.c, gamma=self.gamma))
