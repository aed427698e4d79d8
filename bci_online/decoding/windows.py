"""Filters a stream and cuts it into sliding windows. Calibration and live decoding share this."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding.bandpass import BandPass
from bci_online.decoding.delay import DelayLine
from bci_online.decoding.quality import QualityGate, QualityLimits

# The samples kept for each cycle at the top of the band. More add nothing to a covariance.
OVERSAMPLING = 3.2
EVERY_SAMPLE = 1e9  # an oversampling so high that no sample is skipped
_OVERSAMPLING_TO_INTERPOLATE = 8.0  # for a delay that falls between samples


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """How a signal is filtered and cut. Lengths are in seconds, so they suit any sampling rate.

    A window's covariance has a row for each channel, then one for each delayed copy.
    """

    channels: int
    band_hz: tuple[float, float]
    window_s: float
    hop_s: float
    shrinkage: float  # the share of the mean variance that is added to a covariance's diagonal
    delayed: IntArray  # the channels that get a delayed copy
    delay_s: float
    unmixing: FloatArray | None  # (channels, channels); takes EOG out of the EEG
    limits: QualityLimits | None
    oversampling: float = _OVERSAMPLING_TO_INTERPOLATE  # as in format 1


class Window(NamedTuple):
    """One window of filtered signal. Successive windows share the arrays of their hops."""

    end: int  # samples taken so far
    partial_hop: FloatArray | None  # the samples before `hops`, if a window begins within a hop
    hops: tuple[FloatArray, ...]  # the filtered signal, each (samples, rows)
    shrinkage: float
    hop_power: FloatArray  # of each channel in the last hop
    faults: BoolArray | None  # (fault, channel); None when the gate found nothing

    def signal(self) -> FloatArray:
        """Shape (samples, rows)."""
        return np.concatenate(
            self.hops if self.partial_hop is None else (self.partial_hop, *self.hops)
        )

    def covariance(self, lost: BoolArray | None = None) -> FloatArray:
        """XᵀX / samples, of shape (rows, rows), with shrinkage to keep it positive definite.

        The shrinkage is a share of the mean variance of the rows that are not `lost`.
        """
        signal = self.signal()
        covariance: FloatArray = signal.T @ signal / len(signal)
        diagonal = covariance.ravel()[:: len(covariance) + 1]
        diagonal += self.shrinkage * (diagonal if lost is None else diagonal[~lost]).mean()
        return covariance


def _stride(front: FrontEnd, rate: float, common: int) -> int:
    """The largest decimation factor that divides `common` samples and keeps the oversampling."""
    cycle = rate / front.band_hz[1]
    for stride in range(int(cycle / front.oversampling), 1, -1):
        delay = front.delay_s * rate / stride
        is_whole = abs(delay - round(delay)) < 1e-6
        if common % stride == 0 and (is_whole or stride * _OVERSAMPLING_TO_INTERPOLATE <= cycle):
            return stride
    return 1


class WindowStream:
    """Works in whole hops, so the output is the same bit for bit however samples are chunked."""

    def __init__(self, front: FrontEnd, rate: float) -> None:
        self._front, self._rate = front, rate
        # These three count samples.
        self.hop = max(1, round(front.hop_s * rate))
        self.window = max(self.hop, round(front.window_s * rate))
        self.stride = _stride(front, rate, math.gcd(self.hop, self.window))
        self._partial_hop_length = self.window % self.hop // self.stride
        self._pending = np.empty((self.hop, front.channels))
        self._filled = self._end = 0
        window_hops = -(-self.window // self.hop)
        self._gate = QualityGate(front.channels, front.limits, self.hop / rate, window_hops)
        self.restart()

    @property
    def samples_needed(self) -> int:
        return self._block_length - self._filled

    @property
    def samples_taken(self) -> int:
        return self._end + self._filled

    def restart(self, skipped: int = 0) -> None:
        """Begin again after a gap, so that no later window holds an earlier sample."""
        front, stride = self._front, self.stride
        self._end, self._filled = self.samples_taken + skipped, 0
        self._first_window_end = self._end + self.window
        # A short first block makes the first window end on a hop.
        self._block_length = self.window % self.hop or self.hop
        self._filter = BandPass(front.band_hz, self._rate, front.channels, stride)
        self._delay = DelayLine(front.delayed, front.delay_s * self._rate / stride)
        self._hops: deque[FloatArray] = deque(maxlen=self.window // self.hop)
        self._partial_hop: FloatArray | None = None
        self._gate.restart()

    def set_gain(self, gain: float) -> None:
        self._gate.set_gain(gain)

    def push(self, chunk: FloatArray) -> Iterator[Window]:
        """The windows that `chunk`, of shape (samples, channels), completes."""
        taken = 0
        while taken < len(chunk):
            piece = chunk[taken : taken + self._block_length - self._filled]
            taken += len(piece)
            self._pending[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            if self._filled == self._block_length and (window := self._advance()):
                yield window

    def _advance(self) -> Window | None:
        """Check and filter the hop that has just filled. None until there is a whole window."""
        front, block = self._front, self._pending[: self._filled]
        self._end += len(block)
        self._filled, self._block_length = 0, self.hop
        corrupt = self._gate.check_raw(block)
        if corrupt is None:
            rows = self._filter(block)
        else:
            block[:, corrupt] = 0
            self._filter.restart(corrupt)
            rows = self._filter(block)
            self._filter.restart(corrupt)  # or the step back from zero to its DC level would ring
        if front.unmixing is not None:
            rows = rows @ front.unmixing
        power = np.vecdot(rows.T, rows.T) / len(rows)
        self._gate.check_power(power)
        if self._partial_hop_length and len(self._hops) == self._hops.maxlen:
            self._partial_hop = self._hops[0][-self._partial_hop_length :]
        self._hops.append(self._delay(rows) if len(front.delayed) else rows)
        if self._end < self._first_window_end:
            return None
        faults = self._gate.faults()
        return Window(
            self._end, self._partial_hop, tuple(self._hops), front.shrinkage, power, faults
        )
