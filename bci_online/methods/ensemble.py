"""The default method: small linear models on several views of the signal, averaged."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.heads import PairwiseVoteWithExtras
from bci_online.decoding.model import FilterBank, Model
from bci_online.eeg.channels import channel_key
from bci_online.methods import geometry
from bci_online.methods.base import Examples, Layout, Method, Positive, Prior, Size
from bci_online.methods.bsml import decompose
from bci_online.methods.learners import LabelledFeatures, logistic_margin
from bci_online.methods.pairwise import pair_members, pairs, vote
from bci_online.methods.terms import Term, merge, resolvent_term

_MOTOR = re.compile(r"(fc|c|cp)[1-6z]")
_FEWEST_MOTOR = 6  # fewer cannot separate sources
_MOST_DELAYED = 24  # more would make the delayed view slow, and too large for a few dozen trials
_TANGENT_FILTERS = 10  # filters kept of the full tangent model
_PRIOR_FILTERS = 24  # kept of a population's contrast: half as many lose two points
_BIAS_PRIOR_TRIALS = 8  # With this many trials, half of a score's measured bias is removed.


def _delayed_channels(channels: Sequence[str]) -> IntArray:
    """The indices of the FC, C and CP channels. If those are too few, of up to 24 spread evenly."""
    motor = np.flatnonzero([bool(_MOTOR.fullmatch(channel_key(name))) for name in channels])
    if len(motor) >= _FEWEST_MOTOR:
        return motor
    return np.linspace(0, len(channels) - 1, min(len(channels), _MOST_DELAYED)).astype(np.intp)


@dataclass(repr=False, eq=False)
class Ensemble(Method):
    """For each pair of classes, the mean of the margins (log odds) of small logistic regressions.

    Calibration gives it two views: all channels, and the motor channels beside their delayed
    copies. As a scikit-learn classifier of covariances, it has only the first. `size` is the number
    of BSML filters, and `c` the inverse of the regularisation.
    """

    takes_prior: ClassVar[bool] = True

    size: Size = 6
    c: Positive = 1.0

    def layout(self, channels: Sequence[str]) -> Layout:
        delayed = _delayed_channels(channels)
        with_delayed = np.concatenate([delayed, len(channels) + np.arange(len(delayed))])
        return Layout((np.arange(len(channels)), with_delayed), delayed=delayed)

    def fit_model(self, examples: Examples) -> Model:
        margins: dict[tuple[int, int], list[Term]] = {pair: [] for pair in pairs(examples.classes)}
        whiteners = []
        for view, covs in enumerate(examples.views):
            if examples.tangents:
                tangents = examples.tangents[view]
            else:
                whiteners.append(geometry.whitener(covs))
                covs = spd.congruence(whiteners[-1], covs)
                tangents = geometry.tangent_vectors(covs)
            members = pair_members(examples.labels)
            for terms, (in_pair, labels) in zip(margins.values(), members, strict=True):
                data = LabelledFeatures(tangents[in_pair], labels, examples.groups[in_pair])
                view_terms = self._members(covs[in_pair], data, with_channels=view == 0)
                terms += [replace(term, view=view) for term in view_terms]
        for pair, terms in margins.items():
            margins[pair] = [term.times(1 / len(terms)) for term in terms]
        extra_scores = (
            list(_population_scores(examples.prior, examples, margins)) if examples.prior else []
        )
        banks, linear = merge([*margins.values(), *extra_scores])
        head = vote(linear, examples.classes)
        model = Model(banks, PairwiseVoteWithExtras(linear, head.rivals) if extra_scores else head)
        return Model(model.whitened_banks(whiteners), model.head) if whiteners else model

    def _members(
        self, covs: FloatArray, data: LabelledFeatures, with_channels: bool
    ) -> Iterator[Term]:
        """Yield the margins between two classes that one view contributes.

        `covs` are whitened, shape (n, rows, rows), and `data` holds their tangent vectors.
        """
        yield self._bsml(covs, data)
        yield self._reduced_tangent(covs, data)
        if with_channels:
            # Whitening sharpens each channel much as a Laplacian does, with no filter to overfit.
            powers = np.log(covs.diagonal(axis1=1, axis2=2))
            yield Term("log_variance", np.eye(covs.shape[-1]), *self._regress(powers, data))

    def _regress(self, features: FloatArray, data: LabelledFeatures) -> tuple[FloatArray, float]:
        margin = logistic_margin(data._replace(features=features), self.c)
        return margin.weights[:, 0], float(margin.bias[0])

    def _bsml(self, covs: FloatArray, data: LabelledFeatures) -> Term:
        """A regression in the tangent space of the pair's BSML sub-manifold (Xie et al. 2017).

        log C is approximated by 2I - 4 (C + I)⁻¹, which needs no eigendecomposition live. The
        filters are scaled by √2, so that the filtered covariances lie around the identity.
        """
        # On whitened data, averaging logarithms comes close to the Riemannian mean.
        means = [data.features[data.labels == side].mean(axis=0) for side in (0, 1)]
        _, filters = decompose(*spd.expm(spd.from_vectors(np.stack(means))))
        filters = np.sqrt(2) * filters[: self.size]
        identity = np.eye(len(filters))
        resolvents = FilterBank("resolvent", filters[None]).features(covs)
        weights, bias = self._regress(2 * identity.ravel() - 4 * resolvents, data)
        return resolvent_term(filters, weights.reshape(identity.shape), bias)

    def _reduced_tangent(self, covs: FloatArray, data: LabelledFeatures) -> Term:
        """A regression in the full tangent space, reduced to need no matrix logarithm live.

        With its weights as a symmetric matrix B, the margin is tr(B log C). That is close to the
        sum of the log variances along B's leading eigenvectors, each weighted by its eigenvalue.
        The bias puts zero midway between the classes.
        """
        weight_matrix = spd.from_vectors(self._regress(data.features, data)[0])
        term = Term("log_variance", *_leading_eigenvectors(weight_matrix, _TANGENT_FILTERS))
        values = term.values(covs)
        return replace(term, bias=-sum(values[data.labels == side].mean() for side in (0, 1)) / 2)


def _leading_eigenvectors(weights: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The `count` eigenvectors of largest absolute eigenvalue, as rows, and their eigenvalues."""
    values, directions = np.linalg.eigh(weights)
    kept = np.argsort(-np.abs(values))[:count]
    return directions.T[kept], values[kept]


def _population_scores(
    prior: Prior, examples: Examples, margins: dict[tuple[int, int], list[Term]]
) -> Iterator[list[Term]]:
    """Yield the terms of each extra score that the readout's `Blend` weighs in.

    First comes the population's score for each class of the prior: tr(contrast log C), scaled to an
    RMS of 1. If both hands are among the classes, a second score for each class follows, from the
    person's model mirrored across the midline.
    """
    parts = (_leading_eigenvectors(contrast, _PRIOR_FILTERS) for contrast in prior.contrasts)
    terms = [resolvent_term(filters, np.diag(values)) for filters, values in parts]
    known = np.isin(examples.labels, prior.classes)
    views = tuple(covs[known] for covs in examples.views)
    examples = Examples(views, examples.labels[known], examples.groups[known])
    spread = np.sqrt(np.mean([term.values(examples.covs) ** 2 for term in terms]))
    yield []  # the contrasts are relative to the first class, which therefore scores zero
    for term in terms:
        yield _without_bias([term.times(1 / max(spread, 1e-9))], examples, prior.classes)
    if prior.hands:
        first, second = sorted(prior.hands)
        mirrored = [term.mirrored(prior.mirrors) for term in margins[first, second]]
        mirrored = _without_bias(mirrored, examples, prior.hands)
        # In the mirror, what speaks for one hand speaks for the other.
        signs = {first: 0.5, second: -0.5}
        for label in prior.classes:
            yield [term.times(signs[label]) for term in mirrored] if label in signs else []


def _without_bias(terms: list[Term], examples: Examples, classes: Sequence[int]) -> list[Term]:
    """Shift the sum of these terms so that it is nearer to zero midway between the classes.

    Imagery of any kind may raise or lower a score that was not fitted to this person. The shift is
    shrunk when there are few trials to measure it from.
    """
    among = np.isin(examples.labels, classes)
    values = np.sum([term.values(examples.views[term.view])[among] for term in terms], axis=0)
    middle = np.mean([values[examples.labels[among] == label].mean() for label in classes])
    trials = len(np.unique(examples.groups[among]))
    shift = float(middle) * trials / (trials + _BIAS_PRIOR_TRIALS)
    return [replace(terms[0], bias=terms[0].bias - shift), *terms[1:]]
