"""Traces and spectra for the operator's page. The decoder does not use them."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import FloatArray
from bci_online.decoding.bandpass import BandPass

_SHOWN_HZ = 120  # a trace needs no more points than this
_BAND_HZ = (1.0, 40.0)
_SPECTRUM_OF_S = 4
_SPECTRUM_EVERY_S = 0.5
_HIGHEST_HZ = 70  # beyond both kinds of mains
_LARGEST_UV = 1e7  # no amplifier gives this; it keeps every sum finite


class SignalView:
    """Filters and decimates a stream for the traces, and keeps its last seconds for the spectra."""

    def __init__(
        self, channels: tuple[str, ...], rate: float, emg_and_eog: tuple[str, ...] = ()
    ) -> None:
        """EMG and EOG follow the channels. They get a trace, but no spectrum."""
        self.source = channels, rate, emg_and_eog
        columns = len(channels) + len(emg_and_eog)
        self._stride = max(1, int(rate / _SHOWN_HZ))
        self._band_hz = _BAND_HZ[0], min(_BAND_HZ[1], 0.45 * rate)
        self._filter = BandPass(self._band_hz, rate, columns, self._stride)
        self._unfiltered = self._recent = np.empty((0, columns))
        self._since_spectrum = 0

    def add(self, samples_uv: FloatArray) -> dict[str, Any]:
        """New points by channel, in µV, and now and then each channel's spectrum."""
        channels, rate, emg_and_eog = self.source
        samples = np.nan_to_num(samples_uv.astype(float)).clip(-_LARGEST_UV, _LARGEST_UV)
        self._recent = np.concatenate([self._recent, samples])[-round(_SPECTRUM_OF_S * rate) :]
        # The filter takes whole strides, so any samples that are left over wait for the next call.
        waiting = np.concatenate([self._unfiltered, samples])
        whole, self._unfiltered = np.split(waiting, [len(waiting) // self._stride * self._stride])
        points = self._filter(whole) if len(whole) else whole
        message = {
            "channels": channels,
            "emg_and_eog": emg_and_eog,
            "rate": rate / self._stride,
            "band_hz": self._band_hz,
            "points": points.T.round(1).tolist(),
        }
        self._since_spectrum += len(samples)
        if self._since_spectrum >= _SPECTRUM_EVERY_S * rate and len(self._recent) > rate:
            self._since_spectrum = 0
            spectrum = spectrum_db(self._recent[:, : len(channels)], rate)
            message["spectrum_db"] = spectrum.round().astype(int).tolist()
        return message


def spectrum_db(samples_uv: FloatArray, rate: float) -> FloatArray:
    """Welch's estimate, (channels, whole hertz from 0), in dB over 1 µV²/Hz."""
    length = round(rate)
    segments = sliding_window_view(samples_uv.T, length, axis=1)[:, :: length // 2]
    taper = np.hanning(length + 1)[:-1]
    tapered = (segments - segments.mean(axis=2, keepdims=True)) * taper
    power = (abs(np.fft.rfft(tapered)[..., : _HIGHEST_HZ + 1]) ** 2).mean(axis=1)
    return np.asarray(10 * np.log10(np.maximum(2 * power / (rate * (taper @ taper)), 1e-9)))
