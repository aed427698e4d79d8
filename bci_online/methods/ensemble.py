"""The default method: small linear models on several views of the signal, averaged."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.heads import Linear
from bci_online.decoding.model import FilterBank, Model
from bci_online.eeg.channels import channel_key
from bci_online.methods import geometry
from bci_online.methods.base import CovarianceClassifier, Examples, Layout, Positive, Size
from bci_online.methods.bsml import pair_filters
from bci_online.methods.learners import Labelled, logistic_margin
from bci_online.methods.pairwise import pair_members, side_by_side, vote

_MOTOR = re.compile(r"(fc|c|cp)[1-6z]")
_FEWEST_MOTOR = 6  # fewer cannot separate sources
_MOST_FOCUSED = 24  # more would make the delayed view slow, and too large for a few dozen trials
_DISTILLED = 10  # filters kept of the full tangent model

_Member = tuple[FilterBank, Linear]


def _focus(channels: Sequence[str]) -> IntArray:
    """The channels over the motor cortex; failing that all, or an even spread of them."""
    motor = np.flatnonzero([bool(_MOTOR.fullmatch(channel_key(name))) for name in channels])
    if len(motor) >= _FEWEST_MOTOR:
        return motor
    return np.linspace(0, len(channels) - 1, min(len(channels), _MOST_FOCUSED)).astype(np.intp)


@dataclass(repr=False, eq=False)
class Ensemble(CovarianceClassifier):
    """Averages the margins of logistic regressions, for each pair of classes.

    Given bare covariances there is one view; calibration adds the other.
    """

    size: Size = 6
    c: Positive = 1.0

    def layout(self, channels: Sequence[str]) -> Layout:
        focus = _focus(channels)
        with_delayed = np.concatenate([focus, len(channels) + np.arange(len(focus))])
        return Layout((np.arange(len(channels)), with_delayed), delayed=focus)

    def freeze(self, examples: Examples) -> Model:
        banks, heads, whiteners = [], [], []
        for view, covs in enumerate(examples.views):
            whiteners.append(geometry.whitener(covs))
            whitened = replace(examples, views=(spd.congruence(whiteners[-1], covs),))
            logs = spd.logm(whitened.covs)
            small, small_head = self._bsml(whitened, logs)
            powers = [self._distilled(whitened, logs)]
            if view == 0:
                powers.append(self._channel_powers(whitened))
            filters = np.concatenate([np.concatenate(bank.filters) for bank, _ in powers])
            banks += [replace(small, view=view), FilterBank("log_variance", filters[None], view)]
            heads += [small_head, *(head for _, head in powers)]
        average = Linear(
            np.concatenate([head.weights for head in heads]) / len(heads),
            np.mean([head.bias for head in heads], axis=0),
        )
        return Model(tuple(banks), vote(average, examples.classes)).after(whiteners)

    def _regress(self, by_pair: Iterable[FloatArray], examples: Examples) -> list[Linear]:
        members = zip(by_pair, pair_members(examples.labels), strict=False)
        return [
            logistic_margin(Labelled(features[own], labels, examples.groups[own]), self.c)
            for features, (own, labels) in members
        ]

    def _bsml(self, examples: Examples, logs: FloatArray) -> _Member:
        # On whitened data, averaging logarithms comes close to the Riemannian mean.
        means = [logs[examples.labels == label].mean(axis=0) for label in range(examples.classes)]
        filters = np.sqrt(2) * np.stack(pair_filters(spd.expm(np.stack(means)), self.size))
        bank, identity = FilterBank("resolvent", filters), np.eye(filters.shape[1])
        resolvents = bank.features(examples.covs).reshape(len(logs), -1, *identity.shape)
        tangents = (2 * identity - 4 * resolvents).reshape(len(logs), len(filters), -1)
        heads = [
            Linear(-4 * head.weights, head.bias + 2 * identity.ravel() @ head.weights)
            for head in self._regress(tangents.swapaxes(0, 1), examples)
        ]
        return bank, side_by_side(heads)

    def _distilled(self, examples: Examples, logs: FloatArray) -> _Member:
        """The full-size tangent model, without its matrix logarithm.

        Its margin is tr(B log C), which is close to the log variances along B's eigenvectors
        weighted by the eigenvalues.
        """
        blocks, heads = [], []
        margins = self._regress(repeat(spd.to_vectors(logs)), examples)
        for full, (own, labels) in zip(margins, pair_members(examples.labels), strict=True):
            values, directions = np.linalg.eigh(spd.from_vectors(full.weights[:, 0]))
            kept = np.argsort(-np.abs(values))[:_DISTILLED]
            blocks.append(directions.T[kept])
            powers = FilterBank("log_variance", blocks[-1][None]).features(examples.covs[own])
            middle = np.mean([powers[labels == side].mean(axis=0) for side in (0, 1)], axis=0)
            heads.append(Linear(values[kept, None], -middle @ values[kept, None]))
        return FilterBank("log_variance", np.stack(blocks)), side_by_side(heads)

    def _channel_powers(self, examples: Examples) -> _Member:
        """Whitening sharpens each channel much as a Laplacian does, with no filter to overfit."""
        bank = FilterBank("log_variance", np.eye(examples.covs.shape[-1])[None])
        heads = self._regress(repeat(bank.features(examples.covs)), examples)
        weights = np.hstack([head.weights for head in heads])
        return bank, Linear(weights, np.concatenate([head.bias for head in heads]))
