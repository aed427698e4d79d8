"""Bringing a signal to microvolts when its declared unit is missing or wrong."""

import numpy as np

from bci_online.arrays import FloatArray

MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"} | dict.fromkeys(
    ("u", "µ", "μ", "micro"), "uV"
)
# Scalp EEG between 8 and 30 Hz is 2 to 20 µV; these bounds leave room for odd gains and noise.
_TYPICAL_RMS_UV = 6.0
_BELIEVABLE_RMS_UV = (0.1, 1000.0)
_SEGMENTS = 60


def declared_scale(unit: str | None) -> float | None:
    """Microvolts per unit for spellings such as `uV`, `µV`, `microvolts`; None if unknown."""
    text = (unit or "").strip().lower()
    for stem in ("volts", "volt", "v"):
        if text.endswith(stem) and (prefix := text.removesuffix(stem).strip()) in _PREFIXES:
            return MICROVOLTS_PER[_PREFIXES[prefix]]
    return None


def typical_rms(samples: FloatArray, rate: float) -> float:
    """8-30 Hz amplitude of (samples, channels): the median over live channels and seconds.

    Zero when there is nothing to measure. Half a second of signal is enough.
    """
    length = min(len(samples), max(8, round(rate)))
    if length < 8:
        return 0.0
    count = min(_SEGMENTS, len(samples) // length)
    starts = np.linspace(0, len(samples) - length, count).astype(int)
    segments = np.stack([samples[start : start + length] for start in starts]).astype(float)
    frequencies, taper = np.fft.rfftfreq(length, 1 / rate), np.hanning(length)
    with np.errstate(all="ignore"):
        segments -= segments[:, :1].copy()
        segments -= segments.mean(axis=1, keepdims=True)
        spectrum = np.fft.rfft(segments * taper[:, None], axis=1)
        power = np.abs(spectrum[:, (frequencies >= 8) & (frequencies <= 30)]) ** 2
        rms = np.sqrt(2 * power.sum(axis=1) / (length * (taper**2).sum()))
    rms = rms[np.isfinite(rms) & (rms > 0)]
    return float(np.median(rms)) if rms.size else 0.0


def plausible_scale(rms: float, declared: float | None = None) -> float:
    """Microvolts per unit: the declared scale if `rms` then looks like EEG, else one that does."""
    scale = declared or 1.0
    if rms <= 0 or _BELIEVABLE_RMS_UV[0] <= rms * scale <= _BELIEVABLE_RMS_UV[1]:
        return scale
    return float(scale * 1000.0 ** round(np.log10(_TYPICAL_RMS_UV / (rms * scale)) / 3))
