"""A check of the cap that needs no calibration: each electrode's state, and what to do about it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.units import band_rms

ElectrodeState = Literal["ok", "not_finite", "flat", "artifact"]

# Against the median electrode. Sound ones lie within a factor of about three of it; a loose one
# picks up mains hum many times larger.
_NOISY_RATIO = 6.0
_FLAT_RATIO = 0.01
# Against EEG, which is 2 to 20 µV between 8 and 30 Hz, and 50 µV under a strong alpha rhythm.
_QUIETEST_UV = 0.2
_LOUDEST_UV = 100.0
_MOST_HUM_UV = 500.0  # unfiltered amplifiers show up to a few hundred on a head
# The mean correlation from 8 to 30 Hz. Noise gives 0.12, and three labs' EEG 0.19 or more.
_LEAST_CORRELATION = 0.15
_FEWEST_TO_COMPARE, _SHORTEST_TO_COMPARE_S = 5, 1.5
_MAINS_HZ = (50, 60)


@dataclass(frozen=True)
class ElectrodeCheck:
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
    """One verdict for each column of (samples, channels), from a second or two."""
    with np.errstate(all="ignore"):
        activity = np.diff(samples_uv, axis=0).std(axis=0)  # differences leave out drift and blinks
        rhythms = band_rms(samples_uv, rate, 8, 30)
        # Sampling folds the mains below half the rate.
        folded = (abs(hz - rate * round(hz / rate)) for hz in _MAINS_HZ)
        hum = np.max([band_rms(samples_uv, rate, hz - 2, hz + 2) for hz in folded], axis=0)
    unlike_eeg = (rhythms > _LOUDEST_UV) | (hum > _MOST_HUM_UV)
    live = np.isfinite(activity) & (activity > 0) & (rhythms >= _QUIETEST_UV)
    sound = activity[live & ~unlike_eeg]
    typical = float(np.median(sound)) if sound.size else 0.0

    is_cap_off = _share_nothing(samples_uv[:, live], rate)

    def verdict(at: int) -> ElectrodeCheck:
        if not np.isfinite(activity[at]):
            return _NO_DATA
        if not live[at] or activity[at] < _FLAT_RATIO * typical:
            return _FLAT
        if not sound.size:
            return _NO_EEG
        if is_cap_off:
            return UNSHARED
        if unlike_eeg[at] or activity[at] > _NOISY_RATIO * typical:
            return _HUM if hum[at] > 2 * rhythms[at] else _NOISY
        return ElectrodeCheck()

    return [verdict(at) for at in range(len(activity))]


def _share_nothing(samples_uv: FloatArray, rate: float) -> bool:
    """On a head every source reaches many electrodes. Off it, they are alike only by chance."""
    count, channels = samples_uv.shape
    if channels < _FEWEST_TO_COMPARE or count < _SHORTEST_TO_COMPARE_S * rate:
        return False
    frequencies = np.fft.rfftfreq(count, 1 / rate)
    centred = (samples_uv - samples_uv.mean(axis=0)) * np.hanning(count)[:, None]
    spectrum = np.fft.rfft(centred, axis=0)[(frequencies >= 8) & (frequencies <= 30)]
    spectrum /= np.linalg.norm(spectrum, axis=0)
    correlations = np.abs((spectrum.conj().T @ spectrum).real)
    return bool(correlations[np.triu_indices(channels, 1)].mean() < _LEAST_CORRELATION)
