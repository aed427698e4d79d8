"""Fitting the probabilities to out-of-fold scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.validation.playback import Playback
from bci_online.decoding.readout import ON_ARRAYS, Blend, Readout
from bci_online.methods.base import Prior

_LEAST_SLOPE = 0.05  # on standardised scores: stays positive, so that no class order flips
_LOOSE = 1 / 8  # the pull on a slope or bias, which keeps a few lucky trials from certainty
# Until the left-out trials say otherwise, the own model has half of its full weight at this many
# trials, and the population's fades to match. The pull towards that is worth some forty trials.
_HALF_TRUSTED_TRIALS, _BLEND_PULL = 20, 6.0


class Cued(NamedTuple):
    """The windows inside trials. A trial weighs one."""

    at: IntArray  # counted through all the playbacks
    scores: FloatArray
    labels: IntArray
    weights: FloatArray
    idle: BoolArray


def plain_readout(
    commands: int, has_rest: bool, evidence_s: float, prior: Prior | None = None, trials: int = 0
) -> Readout:
    """Takes the scores as they are. `trials` counts those of the prior's classes."""
    if prior is None:
        return Readout(commands, has_rest, evidence_s)
    trust = trials**2 / (trials**2 + _HALF_TRUSTED_TRIALS**2)
    own, population, mirrored = 0.05 + trust, 1 - 0.9 * trust, 0.3
    weights = (own, population, mirrored) if prior.hands else (own, population)
    return Readout(commands, has_rest, evidence_s, blend=Blend(prior.classes, weights))


def fit_readout(playbacks: Sequence[Playback], plain: Readout) -> Readout:
    cued = _cued(playbacks)
    imagery = cued.labels < plain.commands
    if not imagery.any():
        return plain
    readout = fit_classes(cued, plain)
    return readout if imagery.all() else _fit_imagery(playbacks, cued, readout)


def fit_classes(cued: Cued, readout: Readout) -> Readout:
    """Which class it is, given that it is imagery."""
    scores, imagery, blend = cued.scores, cued.labels < readout.commands, readout.blend
    if readout.commands > 1:
        own = scores[imagery, : readout.commands]
        readout = replace(
            readout, class_scale=_scale(own, cued.labels[imagery], cued.weights[imagery])
        )
    if blend is None or not (among := np.isin(cued.labels, blend.classes)).any():
        return readout
    opinions = _opinions(blend, scores[among])
    labels, weights = np.searchsorted(blend.classes, cued.labels[among]), cued.weights[among]
    usual = np.array(blend.weights)
    mix = _fit(opinions, labels, weights, usual, _BLEND_PULL, [0.0] * len(usual))
    # The pull that steadies the mix would also blunt a good user, so its scale is fitted alone.
    mix[0] = max(mix[0], _LEAST_SLOPE)
    mix *= _scale(opinions @ mix, labels, weights)
    return replace(readout, blend=replace(blend, weights=tuple(mix.tolist())))


def population_share(playbacks: Sequence[Playback], blend: Blend) -> float:
    """How much of the blended scores' spread comes from the population."""
    opinions = _opinions(blend, _cued(playbacks).scores)
    spreads = blend.weights * np.sqrt(opinions.var(axis=1).mean(axis=0))
    return float(spreads[1] / max(spreads.sum(), 1e-12))


def _opinions(blend: Blend, scores: FloatArray) -> FloatArray:
    """(windows, classes, opinions)."""
    return np.moveaxis(np.array(blend.opinions(list(scores.T))), -1, 0)


def _leads(readout: Readout, playbacks: Sequence[Playback]) -> FloatArray:
    return np.concatenate(
        [
            readout.imagery_lead(list(own.scores.T), list(own.drift.T), ON_ARRAYS)
            for own in playbacks
        ]
    )


def _fit_imagery(playbacks: Sequence[Playback], cued: Cued, readout: Readout) -> Readout:
    """Imagery against rest."""
    imagery = cued.labels < readout.commands
    # In use the reference is the mean of the cued session, until a long rest takes it to rest.
    leads = _leads(readout, playbacks)
    session = leads[np.concatenate([own.usable & ~own.timeline.idle for own in playbacks])]
    leads = leads[cued.at]
    paused = ~imagery & ~cued.idle
    at_rest = leads[paused if paused.any() else ~imagery].mean()
    idle_lead = np.mean(session) - at_rest if paused.any() else leads[imagery].mean() - at_rest
    readout = replace(readout, idle_lead=max(0.0, float(idle_lead)))

    leads = _leads(readout, playbacks)[cued.at]
    middle = float(leads[imagery].mean() + leads[~imagery].mean()) / 2
    spread = _spread(leads - middle)
    line = np.column_stack([(leads - middle) / spread, np.ones(len(leads))])
    # Rest and imagery count equally, whatever their shares of the calibration.
    totals = np.where(imagery, cued.weights[imagery].sum(), cued.weights[~imagery].sum())
    slope, bias = _fit(
        np.stack([np.zeros_like(line), line], axis=1),
        imagery.astype(np.intp),
        cued.weights * cued.weights.sum() / (2 * totals),
        np.zeros(2),
        _LOOSE,
        [_LEAST_SLOPE, None],
    ).tolist()
    return replace(
        readout, imagery_scale=slope / spread, imagery_bias=bias - slope * middle / spread
    )


def _cued(playbacks: Sequence[Playback]) -> Cued:
    parts, first = [], 0
    for playback in playbacks:
        rows = [
            (at, trial.label, 1 / len(own), trial.idle)
            for trial, own in playback.timeline.trial_windows
            for at in own[playback.usable[own]].tolist()
        ]
        places, labels, weights, idle = np.reshape(rows, (-1, 4)).T
        at = places.astype(np.intp)
        windows = first + at, playback.scores[at]
        parts.append(Cued(*windows, labels.astype(np.intp), weights, idle.astype(bool)))
        first += len(playback.usable)
    return Cued(*map(np.concatenate, zip(*parts, strict=True)))


def _scale(scores: FloatArray, labels: IntArray, weights: FloatArray) -> float:
    """The factor that makes these scores the log probabilities of their classes."""
    relative = scores - scores.mean(axis=1, keepdims=True)
    spread = _spread(relative)
    standard = (relative / spread)[..., None]
    slope = _fit(standard, labels, weights, np.zeros(1), _LOOSE, [_LEAST_SLOPE])
    return float(slope[0]) / spread


def _spread(values: FloatArray) -> float:
    return max(float(np.sqrt(np.mean(values**2))), 1e-9)


def _fit(
    terms: FloatArray,
    labels: IntArray,
    weights: FloatArray,
    usual: FloatArray,
    pull: float,
    least: Sequence[float | None],
) -> FloatArray:
    """The likeliest parameters, under a Gaussian prior around `usual`.

    `terms` is (windows, classes, parameters), and the logits are its product with them.
    """
    against = terms - terms[np.arange(len(labels)), labels, None]

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        logits, away = against @ parameters, parameters - usual
        surprise = np.logaddexp.reduce(logits, axis=1)
        shares = weights[:, None] * np.exp(logits - surprise[:, None])
        gradient = 2 * pull * away + np.tensordot(shares, against, 2)
        return float(pull * away @ away + weights @ surprise), gradient

    bounds = [(low, None) for low in least]
    return np.asarray(minimize(loss, np.full(len(usual), 0.5), jac=True, bounds=bounds).x)
