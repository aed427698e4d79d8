"""A frozen model that is given each window's samples, in place of its covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.heads import Head
from bci_online.decoding.reference import ChannelRepair
from bci_online.decoding.windows import Window

Windows = NDArray[np.float32]  # (windows, channels, samples)

_LOBES = 6  # of the Lanczos kernel


def window_samples(window: Window, channels: int, count: int) -> FloatArray:
    """The window's first `channels` rows, which are its EEG, as (channels, count) in µV.

    A stream at another rate than the calibration's is interpolated to `count` samples.
    """
    signal = window.signal()[:, :channels]
    return (signal if len(signal) == count else _resampling(len(signal), count) @ signal).T


@lru_cache(maxsize=8)
def _resampling(given: int, wanted: int) -> FloatArray:
    """The Lanczos matrix, (wanted, given), that resamples a window.

    It needs no low-pass, since the band-pass has removed whatever could alias.
    """
    times = (np.arange(1, wanted + 1) * given / wanted - 1).clip(0)  # the last samples coincide
    distances = times[:, None] - np.arange(given)
    weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class WindowModel:
    head: Head  # from `Windows` to (windows, classes)
    is_aligned: bool  # whether each window is first multiplied by the reference's whitener
    channels: int
    samples: int
    band: tuple[float, float]  # in cycles a sample

    def score(
        self, window: Window, whitener: FloatArray, repair: ChannelRepair | None
    ) -> FloatArray:
        """One score a class, the higher the likelier."""
        signal = window_samples(window, self.channels, self.samples)
        if repair:
            signal = repair.mixing @ signal + repair.noise.T @ self._noise[: len(repair.noise)]
        return self._scored(whitener @ signal if self.is_aligned else signal)

    def scores(self, views: Sequence[FloatArray]) -> FloatArray:
        """The counterpart of `Model.scores`: it scores synthetic noise with this covariance."""
        return self._scored(spd.powm(views[0], 0.5) @ self._noise)

    def _scored(self, signal: FloatArray) -> FloatArray:
        return np.asarray(self.head(np.ascontiguousarray(signal[None], dtype=np.float32))[0])

    @cached_property
    def _noise(self) -> FloatArray:
        """Band-limited noise of unit variance, (channels, samples); the same on any machine."""
        white = np.random.RandomState(0).standard_normal((self.channels, self.samples))
        frequencies, half_step = np.fft.rfftfreq(self.samples), 0.5 / self.samples
        inside = (frequencies >= self.band[0] - half_step) & (
            frequencies <= self.band[1] + half_step
        )
        noise = np.fft.irfft(np.fft.rfft(white) * inside, self.samples)
        return np.asarray(noise / np.sqrt(np.mean(noise**2, axis=1, keepdims=True)))
