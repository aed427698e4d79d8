"""Bringing a signal to microvolts when its declared unit is missing or wrong."""

import re

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import InputError, unknown

MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
CYTON_UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # a 4.5 V reference, the default gain, and 24 bits

_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"} | dict.fromkeys(
    ("u", "µ", "μ", "micro"), "uV"
)
# Scalp EEG between 8 and 30 Hz is 2 to 20 µV; these bounds leave room for odd gains and noise.
_TYPICAL_RMS_UV = 6.0
_BELIEVABLE_RMS_UV = (0.1, 1000.0)
_SEGMENTS = 60
_ALL_CHANNELS = slice(None)
_MULTIPLE = re.compile(r"(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)


def declared_scale(unit: str | None) -> float | None:
    """Microvolts per unit for spellings such as `uV`, `µV`, `microvolts`; None if unknown."""
    text = (unit or "").strip().lower()
    for stem in ("volts", "volt", "v"):
        if text.endswith(stem) and (prefix := text.removesuffix(stem).strip()) in _PREFIXES:
            return MICROVOLTS_PER[_PREFIXES[prefix]]
    return None


def given_scale(unit: str | None) -> float | None:
    """Microvolts per unit for --unit, which also takes the size of a count, as in `0.1uV`.

    An unknown spelling raises InputError.
    """
    if unit is None:
        return None
    if unit.strip().casefold() == "cyton":
        return CYTON_UV_PER_COUNT
    if multiple := _MULTIPLE.fullmatch(unit.strip()):
        size = float(multiple[1].replace(",", ".")) * (declared_scale(multiple[2]) or 0.0)
        if not 0 < size < np.inf:
            raise InputError(
                f'the unit "{unit}" is no voltage above zero. Give the size of one count with its '
                "unit, such as 0.1uV."
            )
        return size
    if (scale := declared_scale(unit)) is None:
        raise unknown("unit", unit, [*MICROVOLTS_PER, "cyton"])
    return scale


def band_rms(samples: FloatArray, rate: float, low_hz: float, high_hz: float) -> FloatArray:
    """Each channel's RMS amplitude in a band, from a Hann-windowed periodogram.

    `samples` is (..., samples, channels), and the result is (..., channels).
    """
    length = samples.shape[-2]
    frequencies, taper = np.fft.rfftfreq(length, 1 / rate), np.hanning(length)
    with np.errstate(all="ignore"):
        centred = samples.astype(float) - samples[..., :1, :]
        centred -= centred.mean(axis=-2, keepdims=True)
        spectrum = np.fft.rfft(centred * taper[:, None], axis=-2)
        power = np.abs(spectrum[..., (frequencies >= low_hz) & (frequencies <= high_hz), :]) ** 2
        return np.asarray(np.sqrt(2 * power.sum(axis=-2) / (length * (taper**2).sum())))


def typical_rms(
    samples: FloatArray, rate: float, channels: list[int] | slice = _ALL_CHANNELS
) -> float:
    """The 8-30 Hz amplitude of (samples, channels), as a median over channels and seconds.

    Flat channels do not count, and the result is zero if there is nothing to measure. Half a second
    of signal is enough. `channels` limits the measurement to those columns.
    """
    length = min(len(samples), max(8, round(rate)))
    if length < 8:
        return 0.0
    count = min(_SEGMENTS, len(samples) // length)
    starts = np.linspace(0, len(samples) - length, count).astype(int)
    # One segment at a time, since a spectrum takes several copies of what it is given.
    segments = (samples[start : start + length, channels] for start in starts)
    rms = np.array([band_rms(segment, rate, 8, 30) for segment in segments])
    rms = rms[np.isfinite(rms) & (rms > 0)]
    return float(np.median(rms)) if rms.size else 0.0


def plausible_scale(rms: float, declared: float | None = None) -> float:
    """Microvolts per unit for a signal whose 8-30 Hz amplitude is `rms` units.

    This is the declared scale if that gives an amplitude that EEG can have. Otherwise it is the
    declared scale times the power of 1000 that comes nearest to typical EEG.
    """
    scale = declared or 1.0
    if rms <= 0 or _BELIEVABLE_RMS_UV[0] <= rms * scale <= _BELIEVABLE_RMS_UV[1]:
        return scale
    return float(scale * 1000.0 ** round(np.log10(_TYPICAL_RMS_UV / (rms * scale)) / 3))
