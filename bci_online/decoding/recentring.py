"""Scoring windows against a reference that follows the stream, without labels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.model import Model
from bci_online.decoding.sliding import SlidingFeatures
from bci_online.decoding.windows import Window

PRIOR_S = 10.0  # the weight of the calibration's mean, in seconds of new signal
MEMORY_S = 90.0  # several trials long, so that the mean holds every class
# Windows learned from in that time. All of them are worth a point or two of accuracy, but with
# many channels each costs as much as ten hops.
_UPDATES, _UPDATES_WHEN_LARGE, _LARGE_CHANNELS = 45, 12, 32
_GOLDEN_RATIO = 0.618034
_SETTLED_S = 8.0  # a reference learned from nothing is too noisy for commands until this old
_FIRST_LOOK_S = 5.0  # of a stream, before its loudness and the reference can be judged
_AMPLIFIER_GAIN = 1.0  # in log power: closed eyes add less than this, a doubled gain more


@dataclass(frozen=True, eq=False)
class Centre:
    """The calibration's mean covariance in each view, and how far windows strayed from it."""

    views: tuple[IntArray, ...]  # rows of the window's covariance; the first has all the EEG
    means: tuple[FloatArray, ...]
    scale_limit: float  # on the mean of a whitened window's log eigenvalues
    shape_limit: float  # on their variance


def view(covariances: FloatArray, rows: IntArray) -> FloatArray:
    """Those rows and columns, which are in rising order."""
    if rows[-1] == len(rows) - 1:
        return covariances[..., : len(rows), : len(rows)]
    return covariances.take(rows, axis=-2).take(rows, axis=-1)


class RunningMean:
    """A covariance and its whitener, which move along geodesics."""

    def __init__(self, mean: FloatArray) -> None:
        self._set(mean)

    def _set(self, mean: FloatArray) -> None:
        values, vectors = np.linalg.eigh(mean)
        self.mean = mean
        self.whitener: FloatArray = (vectors / np.sqrt(values)) @ vectors.T

    def direction(self, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Log eigenvalues and eigenvectors of the whitened covariance."""
        values, vectors = np.linalg.eigh(spd.congruence(self.whitener, covariance))
        return np.log(values), vectors

    def move(self, logs: FloatArray, vectors: FloatArray) -> None:
        root = self.mean @ self.whitener @ (vectors * np.exp(logs / 2))
        self._set(root @ root.T)


class Scored(NamedTuple):
    scores: list[float]
    drift: list[float]  # how far re-centring has moved the scores of the calibration's mean
    recent_drift: list[float]  # the part of that from the last minutes
    loudness: float  # the log of the window's whitened power, less its running mean
    settled: bool  # False while the reference does not fit the signal


class Scorer:
    """Scores each window, then learns from some that do not overlap.

    Learning waits for `settle`, or for the next window, so that it never delays a message.
    """

    def __init__(self, model: Model, centre: Centre, window_s: float, *, adapt: bool) -> None:
        self._frozen, self._centre, self._window_s = model, centre, window_s
        self._means = [RunningMean(mean) for mean in centre.means]
        self._model = model.after([mean.whitener for mean in self._means])
        self._anchor = centre.means
        self._undrifted = self._model.scores(self._anchor)
        self._drift = self._recent_drift = [0.0] * len(self._undrifted)
        self._old_drift = np.zeros(len(self._undrifted))
        self._age_s = PRIOR_S if adapt else math.inf
        self._next_update_s = -math.inf if adapt else math.inf
        self._pending: Window | None = None
        self._last_s = self._phase = 0.0
        self._strange = False
        self._fresh = True
        large = len(centre.views[0]) > _LARGE_CHANNELS
        self._updates = _UPDATES_WHEN_LARGE if large else _UPDATES
        self._features = SlidingFeatures(self._model.banks, centre.views, self._means[0].whitener)
        self._usual_power = self._heard_s = 0.0

    def score(self, window: Window, end_s: float) -> Scored:
        self.settle()
        features, power = self._features(window)
        # Whatever made the gate withhold a whole window may have changed the signal too.
        elapsed_s, self._last_s = end_s - self._last_s, end_s
        resumed = elapsed_s >= self._window_s
        if end_s >= self._next_update_s or (resumed and self._age_s < math.inf):
            self._pending = window
        loudness = self._loudness(power, elapsed_s)
        settled = self._age_s >= _SETTLED_S and self._heard_s >= _FIRST_LOOK_S and not self._strange
        scores = self._model.head(features).tolist()
        return Scored(scores, self._drift, self._recent_drift, loudness, settled)

    def _loudness(self, power: float, elapsed_s: float) -> float:
        weight_s = min(abs(elapsed_s), self._window_s) or self._window_s
        self._heard_s = min(self._heard_s + weight_s, MEMORY_S)
        log_power = math.log(max(power, 1e-300))
        self._usual_power += (log_power - self._usual_power) * weight_s / self._heard_s
        return log_power - self._usual_power

    def reconnect(self) -> None:
        """The clock restarts, and the cap may have moved."""
        self.settle()
        self._fresh, self._heard_s = True, 0.0
        if self._next_update_s < math.inf:
            self._next_update_s = -math.inf

    def settle(self) -> None:
        if self._pending is None:
            return
        window, self._pending = self._pending, None
        covariance = window.covariance()
        views = [view(covariance, rows) for rows in self._centre.views]
        directions = [mean.direction(own) for mean, own in zip(self._means, views, strict=True)]
        log_gain = self._review(directions[0][0])
        weight_s = self._next_interval_s()
        self._next_update_s = self._last_s + 0.99 * weight_s
        self._age_s = min(self._age_s + weight_s, MEMORY_S)
        step = weight_s / self._age_s
        for mean, (logs, vectors) in zip(self._means, directions, strict=True):
            mean.move(log_gain + step * (logs - log_gain), vectors)
        self._model = self._frozen.after([mean.whitener for mean in self._means])
        self._features.use(self._model.banks, window)
        if log_gain:
            self._anchor = tuple(math.exp(log_gain) * anchor for anchor in self._anchor)
        drift = self._model.scores(self._anchor) - self._undrifted
        # A reference that starts anew has no past to be checked against.
        ageing = 1.0 if self._age_s < PRIOR_S else weight_s / MEMORY_S
        self._old_drift += ageing * (drift - self._old_drift)
        self._drift, self._recent_drift = drift.tolist(), (drift - self._old_drift).tolist()

    def _next_interval_s(self) -> float:
        """Updates thin out as the reference firms up, unevenly so as not to lock on to trials."""
        if self._strange:
            return self._window_s
        self._phase = (self._phase + _GOLDEN_RATIO) % 1
        return max(self._window_s, (0.6 + 0.8 * self._phase) * self._age_s / self._updates)

    def _review(self, logs: FloatArray) -> float:
        """Notice a jump in gain or cap position. Returns the log gain to adopt at once.

        One strange window may be a twitch, and only holds commands back. Two in a row, or the
        first of a connection, show that the reference is wrong.
        """
        scale = float(logs.mean())
        rescaled = abs(scale) > self._centre.scale_limit
        reshaped = self._age_s >= _SETTLED_S and bool(logs.var() > self._centre.shape_limit)
        believed = self._fresh or self._strange
        self._strange, self._fresh = (rescaled or reshaped) and not believed, False
        if believed and reshaped:
            self._age_s = 0.0
        if believed and (reshaped or abs(scale) > _AMPLIFIER_GAIN):
            self._heard_s = 0.0
        return scale if believed and rescaled else 0.0
