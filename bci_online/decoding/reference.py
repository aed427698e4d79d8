"""The reference is the Riemannian mean of the recent covariances, learned without labels.

Each window is whitened by it before it is scored. This is the re-centring of Zanini et al. 2018,
done on a running mean.

A "view" is a subset of the rows of a window's covariance, such as all the EEG or the motor
channels with their delayed copies. A model may use several, and each has a mean of its own.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.power import PowerLimits, mean_log_eigenvalue

PRIOR_S = 10.0  # the weight of the calibration's mean, in seconds of new signal
MEMORY_S = 90.0  # several trials long, so that the mean holds every class
# How many windows are learned from in that time. Using every one gains a point or two of accuracy,
# but with many channels an update costs as much as ten hops, so there are fewer.
_UPDATES = 45
_UPDATES_WHEN_LARGE = 12
_LARGE_CHANNELS = 32
# A run of strong imagery can lower the log power by this much, so a smaller fall is not gain.
_LEAST_LOG_GAIN = 0.6
_SETTLED_S = 8.0  # a reference learned from nothing is too noisy for commands until this old


@dataclass(frozen=True, eq=False)
class Centre:
    """The calibration's mean covariance in each view, and how far windows strayed from it."""

    views: tuple[IntArray, ...]  # rows of the window's covariance; the first has all the EEG
    means: tuple[FloatArray, ...]
    shape_limit: float  # the variance of a whitened window's log eigenvalues that is an outlier
    frequency_hz: float = 0.0  # typical of the whitened EEG; unknown before format 3
    power_limits: PowerLimits = field(default_factory=PowerLimits)  # from format 4


def submatrix(covariances: FloatArray, rows: IntArray) -> FloatArray:
    """Those rows and columns of (..., n, n) matrices. `rows` must be in rising order."""
    if len(rows) and rows[-1] == len(rows) - 1:
        return covariances[..., : len(rows), : len(rows)]
    return covariances.take(rows, axis=-2).take(rows, axis=-1)


class ChannelRepair(NamedTuple):
    """Replaces the lost rows of a covariance by their linear regression on the other rows.

    The regression's residual variance is added back, since missing power would pass for imagery.
    """

    mixing: FloatArray  # (rows, rows)
    noise: FloatArray  # (lost rows, rows); noiseᵀ noise is the residual covariance

    @classmethod
    def fit(cls, mean: FloatArray, lost: BoolArray) -> "ChannelRepair":
        """From the reference, (rows, rows), and a mask of the lost rows."""
        cross = mean[~lost][:, lost]
        weights = np.linalg.solve(mean[~lost][:, ~lost], cross).T
        mixing, noise = np.diag(np.where(lost, 0.0, 1.0)), np.zeros((len(weights), len(mean)))
        mixing[np.ix_(lost, ~lost)] = weights
        noise[:, lost] = spd.powm(mean[lost][:, lost] - weights @ cross, 0.5)
        return cls(mixing, noise)

    def __call__(self, covariance: FloatArray) -> FloatArray:
        return spd.congruence(self.mixing, covariance) + self.noise.T @ self.noise


class RunningMean:
    """A mean covariance M and its whitener M^(-1/2). Each update moves M along a geodesic."""

    def __init__(self, mean: FloatArray) -> None:
        self._set(mean)

    def _set(self, mean: FloatArray) -> None:
        values, vectors = np.linalg.eigh(mean)
        self.mean = mean
        self.whitener: FloatArray = (vectors / np.sqrt(values)) @ vectors.T

    def direction(self, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The geodesic to C, as the log eigenvalues and eigenvectors of M^(-1/2) C M^(-1/2)."""
        values, vectors = np.linalg.eigh(spd.congruence(self.whitener, covariance))
        return np.log(values), vectors

    def scale(self, factor: float) -> None:
        self.mean, self.whitener = factor * self.mean, self.whitener / math.sqrt(factor)

    def move(self, logs: FloatArray, vectors: FloatArray) -> None:
        """Go to M^(1/2) V exp(logs) Vᵀ M^(1/2). A share of a `direction` goes that share of it."""
        root = self.mean @ self.whitener @ (vectors * np.exp(logs / 2))
        self._set(root @ root.T)


class Reference:
    """A running mean for each view, learned from windows that do not overlap."""

    def __init__(self, centre: Centre) -> None:
        self.means = [RunningMean(mean) for mean in centre.means]
        self.due_s = -math.inf  # when the next window is to be learned from
        # The part of its log power that came from steps in gain, and not from learning.
        self.log_gain = 0.0
        self._centre, self._age_s = centre, PRIOR_S
        self._saw_outlier, self._is_fresh = False, True
        large = len(centre.views[0]) > _LARGE_CHANNELS
        self._updates = _UPDATES_WHEN_LARGE if large else _UPDATES

    @property
    def whiteners(self) -> list[FloatArray]:
        return [mean.whitener for mean in self.means]

    @property
    def is_settled(self) -> bool:
        return self._age_s >= _SETTLED_S and not self._saw_outlier

    def refresh(self) -> None:
        """The cap may have been changed, so restart at once if the next window is an outlier."""
        self._is_fresh, self.due_s = True, -math.inf

    def rescale(self, log_gain: float) -> None:
        """Scale to this log power over the calibration's, and learn as fast as on a new day."""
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
        """Move towards one window's covariance in each view. Gives whether the mean restarted.

        A window is an outlier if the cap has `moved`, or if its whitened covariance is far from a
        multiple of the identity. One outlier may be a twitch, so it only leaves the reference
        unsettled. Two in a row, or one at the start of a connection, restart the mean. A window
        that is not sound can restart the mean, but is otherwise not learned from.
        """
        pairs = zip(self.means, views, strict=True)
        directions = [mean.direction(covariance) for mean, covariance in pairs]
        logs = directions[0][0]
        is_outlier = self._age_s >= _SETTLED_S and (moved or logs.var() > self._centre.shape_limit)
        restarts = bool(is_outlier and (self._is_fresh or self._saw_outlier))
        self._saw_outlier = bool(is_outlier and not restarts)
        if not restarts and (is_outlier or not is_sound):
            self.due_s = end_s + 0.99 * window_s
            return False
        if restarts:
            self._age_s = 0.0
        # An older mean is updated less often, and each window then stands for more time.
        weight_s = max(window_s, self._age_s / self._updates)
        self.due_s, self._is_fresh = end_s + 0.99 * weight_s, False
        self._age_s = min(self._age_s + weight_s, MEMORY_S)
        for mean, (logs, vectors) in zip(self.means, directions, strict=True):
            mean.move(weight_s / self._age_s * logs, vectors)
        if restarts:
            self.log_gain = self._present_log_gain()
        return restarts

    def _present_log_gain(self) -> float:
        return mean_log_eigenvalue(self.means[0].mean) - mean_log_eigenvalue(self._centre.means[0])
