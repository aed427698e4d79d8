"""A check of each electrode's signal quality that needs no calibration, with advice on faults."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.units import band_rms

ElectrodeState = Literal["ok", "not_finite", "flat", "artifact"]

# Limits on an electrode's activity, relative to the median electrode's. Good electrodes lie
# within a factor of about three of it; a loose one picks up mains hum many times larger.
_NOISY_RATIO = 6.0
_FLAT_RATIO = 0.01
# Limits on the amplitude at 8-30 Hz, where EEG is 2 to 20 µV, or 50 µV with a strong alpha rhythm.
_QUIETEST_UV = 0.2
_LOUDEST_UV = 100.0
_MOST_HUM_UV = 500.0  # unfiltered amplifiers show up to a few hundred on a head
# Mean correlation between channels at 8-30 Hz. Noise gives 0.12, and three labs' EEG 0.19 or more.
_LEAST_CORRELATION = 0.15
_FEWEST_TO_CORRELATE = 5
_SHORTEST_TO_CORRELATE_S = 1.5
_MAINS_HZ = (50, 60)


@dataclass(frozen=True)
class ElectrodeCheck:
    """The state of one electrode, and what to tell the user if it is faulty."""

    state: ElectrodeState = "ok"
    fault: str = ""  # a word or two
    advice: str = ""


_NO_DATA = ElectrodeCheck(
    "not_finite", "without data", "Check the cable and the amplifier's software."
)
_FLAT = ElectrodeCheck(
    "flat", "flat", "Check that it is plugged in, switched on and touches the skin."
)
_HUM = ElectrodeCheck("artifact", "mains hum", "Part the hair, and add gel or saline.")
_NOISY = ElectrodeCheck("artifact", "noisy", "Check the contact, and relax the jaw and neck.")
_NO_EEG = ElectrodeCheck(
    "artifact",
    "not like EEG",
    "Check that the cap is on, and its reference and ground. If so, the unit may be wrong.",
)
UNSHARED = ElectrodeCheck(
    "artifact", "no shared signal", "Put the cap on, and check its reference and ground."
)


def judge_electrodes(samples_uv: FloatArray, rate: float) -> list[ElectrodeCheck]:
    """Check each electrode, from a second or two of (samples, channels)."""
    with np.errstate(all="ignore"):
        activity = np.diff(samples_uv, axis=0).std(axis=0)  # differences leave out drift and blinks
        band_uv = band_rms(samples_uv, rate, 8, 30)
        # At a low sampling rate, the mains frequency is aliased to below half that rate.
        aliased_hz = (abs(hz - rate * round(hz / rate)) for hz in _MAINS_HZ)
        hum_uv = np.max([band_rms(samples_uv, rate, hz - 2, hz + 2) for hz in aliased_hz], axis=0)
    unlike_eeg = (band_uv > _LOUDEST_UV) | (hum_uv > _MOST_HUM_UV)
    is_live = np.isfinite(activity) & (activity > 0) & (band_uv >= _QUIETEST_UV)
    good_activity = activity[is_live & ~unlike_eeg]
    median_activity = float(np.median(good_activity)) if good_activity.size else 0.0

    is_cap_off = _are_uncorrelated(samples_uv[:, is_live], rate)

    def verdict(channel: int) -> ElectrodeCheck:
        if not np.isfinite(activity[channel]):
            return _NO_DATA
        if not is_live[channel] or activity[channel] < _FLAT_RATIO * median_activity:
            return _FLAT
        if not good_activity.size:
            return _NO_EEG
        if is_cap_off:
            return UNSHARED
        if unlike_eeg[channel] or activity[channel] > _NOISY_RATIO * median_activity:
            return _HUM if hum_uv[channel] > 2 * band_uv[channel] else _NOISY
        return ElectrodeCheck()

    return [verdict(channel) for channel in range(len(activity))]


def _are_uncorrelated(samples_uv: FloatArray, rate: float) -> bool:
    """Whether the channels hardly correlate at 8-30 Hz, which means that the cap is off.

    On a head, volume conduction carries every source to many electrodes.
    """
    n_samples, n_channels = samples_uv.shape
    if n_channels < _FEWEST_TO_CORRELATE or n_samples < _SHORTEST_TO_CORRELATE_S * rate:
        return False
    frequencies = np.fft.rfftfreq(n_samples, 1 / rate)
    centred = (samples_uv - samples_uv.mean(axis=0)) * np.hanning(n_samples)[:, None]
    spectrum = np.fft.rfft(centred, axis=0)[(frequencies >= 8) & (frequencies <= 30)]
    spectrum /= np.linalg.norm(spectrum, axis=0)
    correlations = np.abs((spectrum.conj().T @ spectrum).real)
    return bool(correlations[np.triu_indices(n_channels, 1)].mean() < _LEAST_CORRELATION)
