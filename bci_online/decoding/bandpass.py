"""A causal Butterworth band-pass that filters a whole hop in one matrix product.

SciPy's filter design is not used because `scipy.signal` takes longer to import than the rest
of the service; a test holds the two equal.
"""

from functools import lru_cache

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.errors import InputError

ORDER = 4
_STATES = 2 * ORDER
# The product's cost grows with the square of its length, so long hops go through in pieces.
_PIECE_SAMPLES = 128


def check_band(band_hz: tuple[float, float], rate: float) -> None:
    if band_hz[1] >= rate / 2:
        raise InputError(
            f"the band reaches {band_hz[1]:g} Hz, but a signal at {rate:g} Hz holds nothing from "
            f"{rate / 2:g} Hz (Nyquist) up.",
            "Choose a lower --band, or record at a higher rate.",
        )


def butterworth_sections(band_hz: tuple[float, float], rate: float) -> FloatArray:
    """Second-order sections, shape (ORDER, 6), in SciPy's `sos` layout.

    The analog low-pass prototype's poles are moved to the pre-warped band, and then through the
    bilinear transform, as in `scipy.signal.butter`.
    """
    low, high = np.tan(np.pi * np.array(band_hz) / rate)
    prototype = -np.exp(1j * np.pi * np.arange(1, ORDER, 2) / (2 * ORDER)) * (high - low) / 2
    spread = np.sqrt(prototype**2 - low * high)
    analog = np.concatenate([prototype + spread, prototype - spread])
    poles = (1 + analog) / (1 - analog)
    gains = (high - low) / np.abs(1 - analog) ** 2
    return np.column_stack(
        [gains, np.zeros(ORDER), -gains, np.ones(ORDER), -2 * poles.real, np.abs(poles) ** 2]
    )


@lru_cache(maxsize=32)
def _block_matrix(
    band_hz: tuple[float, float], rate: float, length: int, stride: int
) -> FloatArray:
    """The matrix that maps [state; `length` inputs] to [next state; every `stride`th output].

    The filter is linear, so this is found by running it (in direct form II transposed) on the
    unit vectors. Its shape is (states + length / stride, states + length).
    """
    sections = butterworth_sections(band_hz, rate)
    matrix = np.eye(_STATES + length)
    for row in range(_STATES, len(matrix)):
        value = matrix[row].copy()
        for index, (b0, b1, b2, _, a1, a2) in enumerate(sections):
            first, second = matrix[2 * index], matrix[2 * index + 1]
            output = b0 * value + first
            first[:] = b1 * value - a1 * output + second
            second[:] = b2 * value - a2 * output
            value = output
        matrix[row] = value
    return np.concatenate([matrix[:_STATES], matrix[_STATES + stride - 1 :: stride]])


class BandPass:
    """Filters (samples, channels) blocks, carrying its state from one to the next.

    It computes only the last output of every `stride`, which must divide each block's length.
    """

    def __init__(
        self, band_hz: tuple[float, float], rate: float, channels: int, stride: int = 1
    ) -> None:
        check_band(band_hz, rate)
        self._band_hz, self._rate, self._stride = band_hz, rate, stride
        self._piece = max(1, _PIECE_SAMPLES // stride) * stride
        self._work = np.zeros((_STATES + self._piece, channels))
        # The state after a constant input of 1. The first section blocks DC, so the rest are zero.
        self._steady = np.zeros((_STATES, 1))
        self._steady[:2] = -butterworth_sections(band_hz, rate)[0, 0]
        self._restarting: BoolArray | None = np.ones(channels, dtype=bool)

    def restart(self, channels: BoolArray) -> None:
        """Forget the past of these channels."""
        self._restarting = channels if self._restarting is None else self._restarting | channels

    def __call__(self, block: FloatArray) -> FloatArray:
        if len(block) > self._piece:
            starts = range(0, len(block), self._piece)
            return np.concatenate([self(block[at : at + self._piece]) for at in starts])
        work = self._work[: _STATES + len(block)]
        if self._restarting is not None:
            # Start as if the first sample had always been there, or a DC level would ring.
            work[:_STATES, self._restarting] = self._steady * block[0, self._restarting]
            self._restarting = None
        work[_STATES:] = block
        matrix = _block_matrix(self._band_hz, self._rate, len(block), self._stride)
        result: FloatArray = np.dot(matrix, work)
        work[:_STATES] = result[:_STATES]
        return result[_STATES:]
