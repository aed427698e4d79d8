"""Fitting the readout, which turns a model's scores into probabilities, to out-of-fold scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.validation.decoded_runs import ScoredRun
from bci_online.decoding.readout import ON_ARRAYS, Blend, Readout
from bci_online.methods.base import Prior

_LEAST_SLOPE = 0.05  # on standardised scores; positive, so that the classes' order never flips
# The ridge penalty on a slope or bias, which keeps a few lucky trials from giving certainty.
_WEAK_PENALTY = 1 / 8
# Before the blend is fitted, the person's model has half of its full weight at
# `_HALF_TRUSTED_TRIALS`, and the population's weight fades to match. The penalty that holds the
# fitted blend near those weights is worth some forty trials.
_HALF_TRUSTED_TRIALS, _BLEND_PENALTY = 20, 6.0


class OutOfFoldScores(NamedTuple):
    """The out-of-fold scores of the windows that lie inside trials, with a row for each window."""

    indices: IntArray  # among the windows of all runs, one run after another
    scores: FloatArray  # (windows, scores)
    labels: IntArray
    weights: FloatArray  # those of one trial add up to 1, or less if some were withheld
    idle: BoolArray  # True in plain rest


def default_readout(
    commands: int, has_rest: bool, evidence_s: float, prior: Prior | None = None, trials: int = 0
) -> Readout:
    """A readout that takes the scores as they are, and blends in any prior with default weights.

    `trials` is the number of the person's trials in the classes that the prior knows.
    """
    if prior is None:
        return Readout(commands, has_rest, evidence_s)
    trust = trials**2 / (trials**2 + _HALF_TRUSTED_TRIALS**2)
    personal, population, mirrored = 0.05 + trust, 1 - 0.9 * trust, 0.3
    weights = (personal, population, mirrored) if prior.hands else (personal, population)
    return Readout(commands, has_rest, evidence_s, blend=Blend(prior.classes, weights))


def fit_readout(scored_runs: Sequence[ScoredRun], initial: Readout) -> Readout:
    """Fit the probabilities in two stages: which class it is, and then imagery against rest."""
    trials = _trial_scores(scored_runs)
    imagery = trials.labels < initial.commands
    if not imagery.any():
        return initial
    readout = fit_classes(trials, initial)
    return readout if imagery.all() else _fit_imagery(scored_runs, trials, readout)


def fit_classes(trials: OutOfFoldScores, readout: Readout) -> Readout:
    """Fit the probability of each command class, given that the window is imagery.

    This is temperature scaling. With a population, it also fits the weights that blend the person's
    model, the population's and the mirrored model.
    """
    scores, imagery, blend = trials.scores, trials.labels < readout.commands, readout.blend
    if readout.commands > 1:
        class_scores = scores[imagery, : readout.commands]
        readout = replace(
            readout,
            class_scale=_inverse_temperature(
                class_scores, trials.labels[imagery], trials.weights[imagery]
            ),
        )
    if blend is None or not (in_blend := np.isin(trials.labels, blend.classes)).any():
        return readout
    by_source = _scores_by_source(blend, scores[in_blend])
    labels, weights = (
        np.searchsorted(blend.classes, trials.labels[in_blend]),
        trials.weights[in_blend],
    )
    default_mix = np.array(blend.weights)
    mix = _fit_softmax(
        by_source, labels, weights, default_mix, _BLEND_PENALTY, [0.0] * len(default_mix)
    )
    # The penalty steadies the proportions of the blend, but would also make a good user's
    # probabilities too timid. So the overall scale is fitted again, with a weak penalty.
    mix[0] = max(mix[0], _LEAST_SLOPE)
    mix *= _inverse_temperature(by_source @ mix, labels, weights)
    return replace(readout, blend=replace(blend, weights=tuple(mix.tolist())))


def population_share(scored_runs: Sequence[ScoredRun], blend: Blend) -> float:
    """The population's share, from 0 to 1, of the weighted spreads of the scores in the blend."""
    by_source = _scores_by_source(blend, _trial_scores(scored_runs).scores)
    spreads = blend.weights * np.sqrt(by_source.var(axis=1).mean(axis=0))
    return float(spreads[1] / max(spreads.sum(), 1e-12))


def _scores_by_source(blend: Blend, scores: FloatArray) -> FloatArray:
    """Rearrange (windows, scores) as (windows, classes, sources), the person's model first."""
    return np.moveaxis(np.array(blend.opinions(list(scores.T))), -1, 0)


def _imagery_log_odds(readout: Readout, scored_runs: Sequence[ScoredRun]) -> FloatArray:
    """The unscaled log odds of imagery against rest, for every window of every run."""
    return np.concatenate(
        [
            readout.imagery_lead(list(scored_run.scores.T), list(scored_run.drift.T), ON_ARRAYS)
            for scored_run in scored_runs
        ]
    )


def _fit_imagery(
    scored_runs: Sequence[ScoredRun], trials: OutOfFoldScores, readout: Readout
) -> Readout:
    """Fit the probability of imagery against rest: a logistic regression on the raw log odds."""
    imagery = trials.labels < readout.commands
    # Live, the reference starts as the mean of a cued session, and a long rest moves it to the mean
    # of rest. That raises the log odds of imagery by `idle_lead`, which the readout may subtract.
    log_odds = _imagery_log_odds(readout, scored_runs)
    session = log_odds[
        np.concatenate(
            [scored_run.usable & ~scored_run.timeline.idle for scored_run in scored_runs]
        )
    ]
    log_odds = log_odds[trials.indices]
    cued_rest = ~imagery & ~trials.idle
    at_rest = log_odds[cued_rest if cued_rest.any() else ~imagery].mean()
    idle_lead = (
        np.mean(session) - at_rest if cued_rest.any() else log_odds[imagery].mean() - at_rest
    )
    readout = replace(readout, idle_lead=max(0.0, float(idle_lead)))

    log_odds = _imagery_log_odds(readout, scored_runs)[trials.indices]
    middle = float(log_odds[imagery].mean() + log_odds[~imagery].mean()) / 2
    spread = _rms(log_odds - middle)
    design = np.column_stack([(log_odds - middle) / spread, np.ones(len(log_odds))])
    # Rest and imagery count equally, whatever their shares of the calibration.
    totals = np.where(imagery, trials.weights[imagery].sum(), trials.weights[~imagery].sum())
    slope, bias = _fit_softmax(
        np.stack([np.zeros_like(design), design], axis=1),
        imagery.astype(np.intp),
        trials.weights * trials.weights.sum() / (2 * totals),
        np.zeros(2),
        _WEAK_PENALTY,
        [_LEAST_SLOPE, None],
    ).tolist()
    return replace(
        readout, imagery_scale=slope / spread, imagery_bias=bias - slope * middle / spread
    )


def _trial_scores(scored_runs: Sequence[ScoredRun]) -> OutOfFoldScores:
    parts, first = [], 0
    for scored_run in scored_runs:
        rows = [
            (window, trial.label, 1 / len(windows), trial.idle)
            for trial, windows in scored_run.timeline.trial_windows
            for window in windows[scored_run.usable[windows]].tolist()
        ]
        indices, labels, weights, idle = np.reshape(rows, (-1, 4)).T
        indices, labels = indices.astype(np.intp), labels.astype(np.intp)
        scores = scored_run.scores[indices]
        parts.append(OutOfFoldScores(first + indices, scores, labels, weights, idle.astype(bool)))
        first += len(scored_run.usable)
    return OutOfFoldScores(*map(np.concatenate, zip(*parts, strict=True)))


def _inverse_temperature(scores: FloatArray, labels: IntArray, weights: FloatArray) -> float:
    """The factor a for which softmax(a * scores) best predicts the labels.

    `scores` has shape (windows, classes), and `labels` and `weights` have shape (windows,).
    """
    relative = scores - scores.mean(axis=1, keepdims=True)
    spread = _rms(relative)
    standard = (relative / spread)[..., None]
    slope = _fit_softmax(standard, labels, weights, np.zeros(1), _WEAK_PENALTY, [_LEAST_SLOPE])
    return float(slope[0]) / spread


def _rms(values: FloatArray) -> float:
    return max(float(np.sqrt(np.mean(values**2))), 1e-9)


def _fit_softmax(
    terms: FloatArray,
    labels: IntArray,
    weights: FloatArray,
    prior_mean: FloatArray,
    penalty: float,
    lower_bounds: Sequence[float | None],
) -> FloatArray:
    """The parameters p that minimise the weighted cross-entropy + penalty * |p - prior_mean|².

    `terms` has shape (windows, classes, parameters), and the logits are `terms @ p`.
    """
    relative = terms - terms[np.arange(len(labels)), labels, None]

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        logits, offset = relative @ parameters, parameters - prior_mean
        losses = np.logaddexp.reduce(logits, axis=1)
        shares = weights[:, None] * np.exp(logits - losses[:, None])
        gradient = 2 * penalty * offset + np.tensordot(shares, relative, 2)
        return float(penalty * offset @ offset + weights @ losses), gradient

    bounds = [(low, None) for low in lower_bounds]
    return np.asarray(minimize(loss, np.full(len(prior_mean), 0.5), jac=True, bounds=bounds).x)
