"""Event-related desynchronisation: how much weaker a rhythm is during imagery than at rest.

ERD is in percent, and negative where the rhythm weakens (Pfurtscheller's convention).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bci_online.arrays import FloatArray
from bci_online.eeg.scalp import scalp_position
from bci_online.recordings.recording import Recording

BANDS_HZ = {"mu": (8, 12), "beta": (13, 30)}  # both ends included
HIGHEST_HZ = 35
_HAND_AREAS = "C3", "C4"
_FARTHEST = 0.45  # from a hand area, in head radii; the Epoc+'s FC5 is just within it
_ARTIFACT = 25.0  # times the median trial's power


class Erd(NamedTuple):
    percent: float
    low: float  # of its 95 % interval
    high: float


def motor_electrodes(channels: Sequence[str]) -> list[str]:
    """Those nearest to C3 and to C4."""
    placed = {name: at for name in channels if (at := scalp_position(name))}
    found = []
    for site in filter(None, map(scalp_position, _HAND_AREAS)):
        near = sorted((math.dist(site, at), name) for name, at in placed.items())
        found += [name for distance, name in near[:1] if distance <= _FARTHEST]
    return list(dict.fromkeys(found))


def spectra(signal: FloatArray, rate: float, step_s: float = 0.5) -> FloatArray:
    """Of one-second Hann windows: (channels, whole hertz from 0, windows)."""
    from scipy.signal import spectrogram  # it loads slowly, and a session starts without it

    length = round(rate)
    overlap = length - round(step_s * length)
    power = spectrogram(signal.T, length, "hann", length, overlap)[2]
    return np.asarray(power[:, : HIGHEST_HZ + 1])


def excerpt(recording: Recording, start_s: float, stop_s: float) -> FloatArray | None:
    """None unless it is all there, unbroken, and at least a second long."""
    start = round(start_s * recording.rate)
    stop = start + round((stop_s - start_s) * recording.rate)
    is_whole = any(first <= start and stop <= last for first, last in recording.segments())
    is_long = stop - start >= round(recording.rate)
    return recording.samples[start:stop] if is_whole and is_long else None


def band_powers(recording: Recording, spans_s: Sequence[tuple[float, float]]) -> FloatArray:
    """By Welch's method: (spans, channels, bands). NaN for a flat or grossly noisy channel."""
    powers = np.full((len(spans_s), len(recording.channels), len(BANDS_HZ)), np.nan)
    for row, span in zip(powers, spans_s, strict=True):
        if (signal := excerpt(recording, *span)) is not None:
            with np.errstate(all="ignore"):
                power = spectra(signal, recording.rate).mean(axis=2)
            row.T[:] = [power[:, low : high + 1].sum(axis=1) for low, high in BANDS_HZ.values()]
    sound = np.ma.masked_less(np.ma.masked_invalid(powers), 1e-12)
    if len(powers):
        typical = np.median(sound.filled(np.inf), axis=0)
        sound[(sound > _ARTIFACT * typical).filled(True)] = np.ma.masked
    return np.asarray(sound.filled(np.nan))


def over_rest(powers: FloatArray, is_rest: Sequence[bool]) -> FloatArray:
    """As multiples of the mean at rest, so that recordings of any gain can be pooled."""
    masked = np.ma.masked_invalid(powers)
    if not any(is_rest):
        return np.full_like(powers, np.nan)
    return np.asarray((masked / masked[np.array(is_rest)].mean(axis=0)).filled(np.nan))


def erd(imagery: FloatArray, rest: FloatArray) -> Erd | None:
    """From each trial's power. The interval allows for the uncertainty of both means."""
    groups = [own[np.isfinite(own)] for own in (imagery, rest)]
    if (fewest := min(map(len, groups))) < 2:
        return None
    ratio = groups[0].mean() / groups[1].mean()
    spread = math.sqrt(sum(own.var(ddof=1) / own.mean() ** 2 / len(own) for own in groups))
    margin = math.exp(stdtrit(fewest - 1, 0.975) * spread)
    return Erd(*(float(100 * (own - 1)) for own in (ratio, ratio / margin, ratio * margin)))


def laterality(left: float, right: float) -> float:
    """From the two hemispheres' ERD: 1 if only the left one's rhythm weakens, -1 for the right."""
    return (right - left) / max(abs(left) + abs(right), 1e-9)
