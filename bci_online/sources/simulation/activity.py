"""Endless synthetic brain activity, made of overlapping grains of shaped noise."""

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.sources.simulation.head import HeadModel

_GRAIN_S = 4.0
# Amplitudes are RMS, chosen so that the sum looks like scalp EEG: about 6 µV from 8 to 30 Hz.
_BACKGROUND_UV = 7.0
_ALPHA_UV = 4.0
_MOTOR_UV = 7.0
_SENSOR_NOISE_UV = 0.12  # per root hertz
_DRIFT_UV = 15.0
_BLINK_UV = 150.0  # peak, at the forehead
_BLINK_WIDTH_S = 0.07
_BLINK_CHANCE = 0.4  # per grain: about 12 a minute
_AMPLITUDE_SPREAD = 0.15  # spread of a source's log amplitude from grain to grain


class BrainActivity:
    """Generates background EEG, alpha, blinks and motor rhythms, half a grain at a time.

    The motor rhythms are returned as separate sources, so that imagery can weaken them before they
    are mixed into the scalp signal.
    """

    def __init__(
        self, head: HeadModel, rate: float, mu_hz: float, random: np.random.Generator
    ) -> None:
        self._head, self._rate, self._random = head, rate, random
        self._half_grain = round(_GRAIN_S * rate / 2)
        length = 2 * self._half_grain
        hz = np.fft.rfftfreq(length, 1 / rate).astype(np.float64)
        self._pink = (hz > 0) / np.sqrt((1 + hz) * (1 + (hz / 40) ** 4))
        self._alpha = _gaussian(hz, mu_hz - 0.8, 0.8)
        self._motor = _gaussian(hz, mu_hz, 1.5) + 0.4 * _gaussian(hz, 2 * mu_hz, 3.5)
        # The squares of overlapping sine tapers sum to one, so the variance is steady.
        self._taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)[:, None]
        self._tail = self._grain()[self._half_grain :]

    def next_block(self) -> FloatArray:
        """The scalp signal, then the motor sources: (samples, channels + sources), in µV."""
        grain = self._grain()
        block, self._tail = self._tail + grain[: self._half_grain], grain[self._half_grain :]
        return block

    def _grain(self) -> FloatArray:
        head, random = self._head, self._random
        shape = (len(self._taper), len(head.eyes))
        scalp = self._sources(self._pink, head.background) * _BACKGROUND_UV
        scalp += self._sources(self._alpha, head.alpha) * _ALPHA_UV
        scalp += random.normal(0, _SENSOR_NOISE_UV * np.sqrt(self._rate / 2), shape)
        scalp += self._taper * random.normal(0, _DRIFT_UV, shape[1])
        if random.random() < _BLINK_CHANCE:
            time_s = np.arange(shape[0]) / self._rate
            blink = _gaussian(time_s, _GRAIN_S * random.uniform(0.25, 0.75), _BLINK_WIDTH_S)
            scalp += np.outer(blink, head.eyes * _BLINK_UV)
        motor = self._sources(self._motor, np.eye(len(head.motor))) * _MOTOR_UV
        return np.hstack([scalp, motor]) * self._taper

    def _sources(self, spectrum: FloatArray, patterns: FloatArray) -> FloatArray:
        """Noise with this amplitude spectrum and a variance near 1, through each pattern."""
        length, count = len(self._taper), len(patterns)
        weights = self._random.standard_normal((count, 2 * len(spectrum)))
        scale = (
            length
            / (2 * np.linalg.norm(spectrum))
            * self._random.lognormal(0, _AMPLITUDE_SPREAD, count)
        )
        # Mix before the inverse FFT, since there are fewer channels than sources.
        mixed = (patterns.T * scale) @ weights
        return np.asarray(np.fft.irfft(mixed.view(complex) * spectrum, length).T)


def _gaussian(x: FloatArray, centre: float, width: float) -> FloatArray:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)
