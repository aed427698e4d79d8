"""The reference: the mean covariance of the recent signal, which is learned without labels."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.power import PowerLimits, mean_log_eigenvalue

PRIOR_S = 10.0  # the weight of the calibration's mean, in seconds of new signal
MEMORY_S = 90.0  # several trials long, so that the mean holds every class
# Windows learned from in that time. All of them are worth a point or two of accuracy, but with
# many channels each costs as much as ten hops.
_UPDATES, _UPDATES_WHEN_LARGE, _LARGE_CHANNELS = 45, 12, 32
# A smaller fall in log power is what a run of strong imagery gives, so it does not count as gain.
_LEAST_LOG_GAIN = 0.6
_SETTLED_S = 8.0  # a reference learned from nothing is too noisy for commands until this old


@dataclass(frozen=True, eq=False)
class Centre:
    """The calibration's mean covariance in each view, and how far windows strayed from it."""

    views: tuple[IntArray, ...]  # rows of the window's covariance; the first has all the EEG
    means: tuple[FloatArray, ...]
    shape_limit: float  # on the variance of a whitened window's log eigenvalues
    frequency_hz: float = 0.0  # typical of the whitened EEG; unknown before format 3
    power_limits: PowerLimits = field(default_factory=PowerLimits)  # from format 4


def submatrix(covariances: FloatArray, rows: IntArray) -> FloatArray:
    """Those rows and columns, which are in rising order."""
    if len(rows) and rows[-1] == len(rows) - 1:
        return covariances[..., : len(rows), : len(rows)]
    return covariances.take(rows, axis=-2).take(rows, axis=-1)


class ChannelRepair(NamedTuple):
    """Replaces the lost rows of a view by their regression on the others.

    The variance that a regression leaves out is added back, or its lack would pass for imagery.
    """

    mixing: FloatArray  # (rows, rows)
    noise: FloatArray  # (lost rows, rows); its Gram matrix is that variance

    @classmethod
    def of(cls, mean: FloatArray, lost: BoolArray) -> "ChannelRepair":
        cross = mean[~lost][:, lost]
        weights = np.linalg.solve(mean[~lost][:, ~lost], cross).T
        mixing, noise = np.diag(np.where(lost, 0.0, 1.0)), np.zeros((len(weights), len(mean)))
        mixing[np.ix_(lost, ~lost)] = weights
        noise[:, lost] = spd.powm(mean[lost][:, lost] - weights @ cross, 0.5)
        return cls(mixing, noise)

    def __call__(self, covariance: FloatArray) -> FloatArray:
        return spd.congruence(self.mixing, covariance) + self.noise.T @ self.noise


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

    def scale(self, factor: float) -> None:
        self.mean, self.whitener = factor * self.mean, self.whitener / math.sqrt(factor)

    def move(self, logs: FloatArray, vectors: FloatArray) -> None:
        root = self.mean @ self.whitener @ (vectors * np.exp(logs / 2))
        self._set(root @ root.T)


class Reference:
    """A running mean in each view, from windows that do not overlap."""

    def __init__(self, centre: Centre) -> None:
        self.means = [RunningMean(mean) for mean in centre.means]
        self.due_s = -math.inf  # when it wants its next window
        self.log_gain = 0.0  # the part of its power that came in steps, and not by learning
        self._centre, self._age_s = centre, PRIOR_S
        self._is_strange, self._is_fresh = False, True
        large = len(centre.views[0]) > _LARGE_CHANNELS
        self._updates = _UPDATES_WHEN_LARGE if large else _UPDATES

    @property
    def whiteners(self) -> list[FloatArray]:
        return [mean.whitener for mean in self.means]

    @property
    def is_settled(self) -> bool:
        return self._age_s >= _SETTLED_S and not self._is_strange

    def refresh(self) -> None:
        """The cap may be another now, so the next window is believed."""
        self._is_fresh, self.due_s = True, -math.inf

    def rescale(self, log_gain: float) -> None:
        """Take up this log power over the calibration's, and trust the past as on a new day."""
        change = log_gain - self._present_log_gain()
        for mean in self.means:
            mean.scale(math.exp(change))
        stepped = self.log_gain + change
        self.log_gain = 0.0 if -_LEAST_LOG_GAIN < stepped < 0 else stepped
        self._age_s = min(self._age_s, PRIOR_S)
        self.refresh()

    def learn(
        self,
        views: list[FloatArray],
        end_s: float,
        window_s: float,
        *,
        moved: bool = False,
        is_sound: bool = True,
    ) -> bool:
        """Gives whether it has begun anew, for a cap that has `moved` or has a strange shape.

        One strange window may be a twitch, and only unsettles it. Two in a row, or the first of
        a connection, show that it is wrong. A window that is not sound is looked at for that
        alone.
        """
        pairs = zip(self.means, views, strict=True)
        directions = [mean.direction(covariance) for mean, covariance in pairs]
        logs = directions[0][0]
        is_strange = self._age_s >= _SETTLED_S and (moved or logs.var() > self._centre.shape_limit)
        begins_anew = bool(is_strange and (self._is_fresh or self._is_strange))
        self._is_strange = bool(is_strange and not begins_anew)
        if not begins_anew and (is_strange or not is_sound):
            self.due_s = end_s + 0.99 * window_s
            return False
        if begins_anew:
            self._age_s = 0.0
        weight_s = max(window_s, self._age_s / self._updates)  # they thin out as it firms up
        self.due_s, self._is_fresh = end_s + 0.99 * weight_s, False
        self._age_s = min(self._age_s + weight_s, MEMORY_S)
        for mean, (logs, vectors) in zip(self.means, directions, strict=True):
            mean.move(weight_s / self._age_s * logs, vectors)
        if begins_anew:
            self.log_gain = self._present_log_gain()
        return begins_anew

    def _present_log_gain(self) -> float:
        return mean_log_eigenvalue(self.means[0].mean) - mean_log_eigenvalue(self._centre.means[0])
