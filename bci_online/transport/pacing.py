"""Releasing samples at the pace of a headset."""

import time

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.transport.lsl import local_clock

_CHUNK_S = 0.02  # as amplifiers commonly send


class Pacer:
    """A sample clock that starts now and does not drift.

    Stamps are always one period apart, so above a `speed` of 1 they run ahead of the LSL clock.
    """

    def __init__(self, rate: float, speed: float = 1.0) -> None:
        self.chunk_samples = max(1, round(rate * speed * _CHUNK_S))
        self._rate, self._speed = rate, speed
        self._start = local_clock()
        self._sent = 0

    def wait(self, count: int) -> FloatArray:
        """Sleep until the next `count` samples are due, and return their stamps."""
        elapsed_s = np.arange(self._sent + 1, self._sent + count + 1) / self._rate
        self._sent += count
        time.sleep(max(0.0, self._start + self._sent / self._rate / self._speed - local_clock()))
        return self._start + elapsed_s

    def skip(self, count: int) -> None:
        """Leave a gap of `count` samples."""
        self._sent += count
