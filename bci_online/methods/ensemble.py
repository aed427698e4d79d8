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
from bci_online.methods.learners import Labelled, logistic_margin
from bci_online.methods.pairwise import pair_members, pairs, vote
from bci_online.methods.terms import Term, merge, resolvent_term

_MOTOR = re.compile(r"(fc|c|cp)[1-6z]")
_FEWEST_MOTOR = 6  # fewer cannot separate sources
_MOST_FOCUSED = 24  # more would make the delayed view slow, and too large for a few dozen trials
_DISTILLED = 10  # filters kept of the full tangent model
_PRIOR_FILTERS = 24  # kept of a population's contrast: half as many lose two points
_UNTILTED_TRIALS = 8  # the weight of the belief that an opinion is centred as it stands


def _focus(channels: Sequence[str]) -> IntArray:
    """The channels over the motor cortex; failing that all, or an even spread of them."""
    motor = np.flatnonzero([bool(_MOTOR.fullmatch(channel_key(name))) for name in channels])
    if len(motor) >= _FEWEST_MOTOR:
        return motor
    return np.linspace(0, len(channels) - 1, min(len(channels), _MOST_FOCUSED)).astype(np.intp)


@dataclass(repr=False, eq=False)
class Ensemble(Method):
    """Averages the margins of logistic regressions, for each pair of classes.

    Given bare covariances there is one view; calibration adds the other.
    """

    takes_prior: ClassVar[bool] = True

    size: Size = 6
    c: Positive = 1.0

    def layout(self, channels: Sequence[str]) -> Layout:
        focus = _focus(channels)
        with_delayed = np.concatenate([focus, len(channels) + np.arange(len(focus))])
        return Layout((np.arange(len(channels)), with_delayed), delayed=focus)

    def freeze(self, examples: Examples) -> Model:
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
            for terms, (own, labels) in zip(margins.values(), members, strict=True):
                data = Labelled(tangents[own], labels, examples.groups[own])
                found = self._members(covs[own], data, with_channels=view == 0)
                terms += [replace(term, view=view) for term in found]
        for pair, terms in margins.items():
            margins[pair] = [term.times(1 / len(terms)) for term in terms]
        opinions = list(_opinions(examples.prior, examples, margins)) if examples.prior else []
        banks, linear = merge([*margins.values(), *opinions])
        head = vote(linear, examples.classes)
        model = Model(banks, PairwiseVoteWithExtras(linear, head.rivals) if opinions else head)
        return Model(model.whitened_banks(whiteners), model.head) if whiteners else model

    def _members(self, covs: FloatArray, data: Labelled, with_channels: bool) -> Iterator[Term]:
        """The margins between two classes, from their whitened covariances and tangent vectors."""
        yield self._bsml(covs, data)
        yield self._distilled(covs, data)
        if with_channels:
            # Whitening sharpens each channel much as a Laplacian does, with no filter to overfit.
            powers = np.log(covs.diagonal(axis1=1, axis2=2))
            yield Term("log_variance", np.eye(covs.shape[-1]), *self._regress(powers, data))

    def _regress(self, features: FloatArray, data: Labelled) -> tuple[FloatArray, float]:
        margin = logistic_margin(data._replace(features=features), self.c)
        return margin.weights[:, 0], float(margin.bias[0])

    def _bsml(self, covs: FloatArray, data: Labelled) -> Term:
        # On whitened data, averaging logarithms comes close to the Riemannian mean.
        means = [data.features[data.labels == side].mean(axis=0) for side in (0, 1)]
        _, filters = decompose(*spd.expm(spd.from_vectors(np.stack(means))))
        filters = np.sqrt(2) * filters[: self.size]
        identity = np.eye(len(filters))
        resolvents = FilterBank("resolvent", filters[None]).features(covs)
        weights, bias = self._regress(2 * identity.ravel() - 4 * resolvents, data)
        return resolvent_term(filters, weights.reshape(identity.shape), bias)

    def _distilled(self, covs: FloatArray, data: Labelled) -> Term:
        """The full-size tangent model, without its matrix logarithm.

        Its margin is tr(B log C), which is close to the log variances along B's eigenvectors
        weighted by the eigenvalues.
        """
        full = spd.from_vectors(self._regress(data.features, data)[0])
        term = Term("log_variance", *_strongest(full, _DISTILLED))
        values = term.values(covs)
        return replace(term, bias=-sum(values[data.labels == k].mean() for k in (0, 1)) / 2)


def _strongest(weights: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The eigenvectors that matter most to a symmetric matrix, as rows, and their eigenvalues."""
    values, directions = np.linalg.eigh(weights)
    kept = np.argsort(-np.abs(values))[:count]
    return directions.T[kept], values[kept]


def _opinions(
    prior: Prior, examples: Examples, margins: dict[tuple[int, int], list[Term]]
) -> Iterator[list[Term]]:
    """The scores that `Blend` weighs: the population's, then the mirror image of the own."""
    parts = (_strongest(contrast, _PRIOR_FILTERS) for contrast in prior.contrasts)
    terms = [resolvent_term(filters, np.diag(values)) for filters, values in parts]
    imagery = np.isin(examples.labels, prior.classes)
    spread = np.sqrt(np.mean([term.values(examples.covs)[imagery] ** 2 for term in terms]))
    yield []  # the first class is the origin
    for term in terms:
        yield _centred([term.times(1 / max(spread, 1e-9))], examples, prior.classes)
    if prior.hands:
        first, second = sorted(prior.hands)
        mirrored = [term.mirrored(prior.mirrors) for term in margins[first, second]]
        mirrored = _centred(mirrored, examples, prior.hands)
        # In the mirror, what speaks for one hand speaks for the other.
        signs = {first: 0.5, second: -0.5}
        for own in prior.classes:
            yield [term.times(signs[own]) for term in mirrored] if own in signs else []


def _centred(terms: list[Term], examples: Examples, classes: Sequence[int]) -> list[Term]:
    """Moved towards zero midway between the classes, since imagery of any kind may tilt it."""
    among = np.isin(examples.labels, classes)
    values = np.sum([term.values(examples.views[term.view])[among] for term in terms], axis=0)
    middle = np.mean([values[examples.labels[among] == own].mean() for own in classes])
    trials = len(np.unique(examples.groups[among]))
    shift = float(middle) * trials / (trials + _UNTILTED_TRIALS)
    return [replace(terms[0], bias=terms[0].bias - shift), *terms[1:]]
