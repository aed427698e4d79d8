"""Delayed copies of some channels, which let a covariance tell frequencies apart.

The idea is that of common spatio-spectral patterns (Lemm et al. 2005).
"""

import numpy as np

from bci_online.arrays import FloatArray, IntArray


class DelayLine:
    """Appends the copies to each (samples, channels) block, as further columns.

    A delay that falls between two samples is interpolated linearly.
    """

    def __init__(self, columns: IntArray, delay_samples: float) -> None:
        self._columns = columns
        whole, self._fraction = divmod(round(delay_samples, 6), 1)
        self._past = np.zeros((int(whole) + 1, len(columns)))

    def __call__(self, block: FloatArray) -> FloatArray:
        history = np.concatenate((self._past, block.take(self._columns, axis=1)))
        self._past = history[len(block) :]
        delayed = history[1 : len(block) + 1]
        if self._fraction:
            delayed = delayed + self._fraction * (history[: len(block)] - delayed)
        return np.concatenate((block, delayed), axis=1)
