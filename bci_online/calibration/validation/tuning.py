"""Fitting the probabilities and the command threshold to out-of-fold streams."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.validation.playback import Playback
from bci_online.decoding.commands import EVIDENCE_S, Readout, leads

# However generous the budget: below 0.6, a large share of commands are for the wrong class.
THRESHOLDS: tuple[float, ...] = tuple(
    np.round([*np.arange(0.6, 0.985, 0.01), 0.99, 0.995, 0.999], 3).tolist()
)
_UNTESTED_THRESHOLD = 0.85
_LEAST_SLOPE = 0.05  # on standardised scores: stays positive, so that no class order flips
_ACTIVE_NOISE = 2.0
_ACTIVE_QUANTILE = 0.75  # of a class's leads: any higher would be reached too rarely to count
_LEAST_ACTIVE_SHARE = 0.01
_IDLE_NOISE = 0.5  # added to the drift seen out of fold: the final model's scores are larger
_LOOK_AHEAD = 20  # thresholds over which false commands are averaged
_UNSEEN = 0.75  # false commands added to the count, since the threshold is picked where it is low


def tune(playbacks: Sequence[Playback], false_rate: float) -> tuple[Readout, float]:
    readout = fit_readout(playbacks)
    return readout, choose_threshold(playbacks, readout, false_rate)


def evidence_can_build(playbacks: Sequence[Playback]) -> bool:
    """False for trials that came cut to little more than one window each."""
    longest_s = max(
        own.timeline.hop_s * np.bincount(np.cumsum(own.timeline.after_gap), minlength=1).max()
        for own in playbacks
    )
    return bool(longest_s >= 2 * EVIDENCE_S)


def plain_readout(commands: int) -> Readout:
    """Takes the scores as they are."""
    return Readout((0.0,) * commands, (1.0,) * commands)


def fit_readout(playbacks: Sequence[Playback]) -> Readout:
    commands = playbacks[0].timeline.commands
    cued, labels, weights = _trial_leads(playbacks)
    imagery = labels < commands
    if not imagery.any():
        return plain_readout(commands)
    usable = [scored for playback in playbacks for scored in playback.scored if scored]
    everywhere = np.array([leads(scored.scores, commands) for scored in usable])
    relative = cued[imagery] - cued[imagery].mean(axis=1, keepdims=True)
    spread = _spread(relative)
    slope, _ = _fit(lambda s, _: s * relative / spread, labels[imagery], weights[imagery])
    readout = Readout(*_activity(cued, labels, everywhere), class_scale=slope / spread)
    if imagery.all():
        return readout

    joint = logsumexp(cued, axis=1)
    at_rest = float(joint[~imagery].mean())
    middle = (float(joint[imagery].mean()) + at_rest) / 2
    spread = _spread(joint - middle)
    standard = ((joint - middle) / spread)[:, None]
    # Rest and imagery count equally, whatever their shares of the calibration.
    totals = np.where(imagery, weights[imagery].sum(), weights[~imagery].sum())
    balanced = weights * weights.sum() / (2 * totals)
    slope, bias = _fit(lambda s, b: (s * standard + b) * [0, 1], imagery.astype(np.intp), balanced)
    idle_lead = max(0.0, float(logsumexp(everywhere, axis=1).mean()) - at_rest)
    return replace(
        readout,
        imagery_scale=slope / spread,
        imagery_bias=bias - slope * middle / spread,
        idle_lead=idle_lead + min(idle_lead, _IDLE_NOISE * readout.lead_noise),
    )


def _activity(
    cued: FloatArray, labels: IntArray, everywhere: FloatArray
) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """Each class's lead for clear imagery, how often it is reached, and the noise of leads."""
    residuals = [cued[labels == k] - cued[labels == k].mean(axis=0) for k in np.unique(labels)]
    noise = _spread(np.concatenate(residuals))
    cuts, shares = [], []
    for label in range(cued.shape[1]):
        own = cued[labels == label, label] if label in labels else cued[:, label]
        # Rest drifts to the overall mean. Clear imagery stands well above that, if it can.
        drifted = everywhere[:, label].mean()
        clear = max(drifted + _ACTIVE_NOISE * noise, (drifted + own.mean()) / 2)
        cuts.append(float(min(clear, np.quantile(own, _ACTIVE_QUANTILE))))
        active = (everywhere[:, label] > cuts[-1]) & (everywhere.argmax(axis=1) == label)
        shares.append(max(_LEAST_ACTIVE_SHARE, float(active.mean())))
    return tuple(cuts), tuple(shares), noise


def choose_threshold(playbacks: Sequence[Playback], readout: Readout, false_rate: float) -> float:
    """The lowest threshold expected to give at most `false_rate` commands a minute of new rest."""
    rest_min = sum(p.timeline.hop_s * float(p.timeline.resting.sum()) for p in playbacks) / 60
    if not rest_min or not evidence_can_build(playbacks):
        return _UNTESTED_THRESHOLD
    false = np.zeros(len(THRESHOLDS))
    for playback in playbacks:
        evidence = playback.believe(readout)[1]
        false += [
            playback.timeline.resting[list(playback.commands(evidence, threshold))].sum()
            for threshold in THRESHOLDS
        ]
    # Counts do not fall steadily, as a higher threshold can turn a hit into a late command.
    ahead = np.array([false[at : at + _LOOK_AHEAD].mean() for at in range(len(false))])
    allowed = false_rate * rest_min
    fitting = np.flatnonzero(np.maximum(false, ahead) <= max(0.0, allowed - _UNSEEN))
    threshold = THRESHOLDS[fitting[0] if len(fitting) else -1]
    # Too little rest to show so low a rate: move towards certainty instead.
    return round(threshold + (1 - threshold) * max(0.0, 1 - allowed / _UNSEEN) / 2, 3)


def _trial_leads(playbacks: Sequence[Playback]) -> tuple[FloatArray, IntArray, FloatArray]:
    """Leads, labels and weights of the windows inside trials; a trial weighs one."""
    commands = playbacks[0].timeline.commands
    rows, labels, weights = [], [], []
    for playback in playbacks:
        for trial, own in playback.timeline.trial_windows():
            usable = [leads(s.scores, commands) for at in own if (s := playback.scored[at])]
            rows += usable
            labels += [trial.label] * len(usable)
            weights += [1 / len(own)] * len(usable)
    return np.reshape(rows, (-1, commands)), np.array(labels, dtype=np.intp), np.array(weights)


def _spread(values: FloatArray) -> float:
    return max(float(np.sqrt(np.mean(values**2))), 1e-9)


def _fit(
    logits: Callable[[float, float], FloatArray], labels: IntArray, weights: FloatArray
) -> tuple[float, float]:
    """The likeliest slope and bias, under a prior that keeps a few lucky trials from certainty."""

    def loss(parameters: FloatArray) -> float:
        chances = log_softmax(logits(*parameters), axis=1)[np.arange(len(labels)), labels]
        return float(parameters @ parameters / 8 - weights @ chances)

    slope, bias = minimize(loss, [1.0, 0.0], bounds=[(_LEAST_SLOPE, None), (None, None)]).x
    return float(slope), float(bias)
