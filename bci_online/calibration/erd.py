"""Event-related desynchronisation: how much weaker a rhythm is during imagery than at rest.

ERD is in percent, and negative where the rhythm weakens (Pfurtscheller's convention).
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import stdtrit

from bci_online.arrays import FloatArray
from bci_online.eeg.electrodes import UNSHARED, ElectrodeCheck, judge_electrodes
from bci_online.eeg.scalp import scalp_position
from bci_online.recordings.recording import Recording

BANDS_HZ = {"mu": (8, 12), "beta": (13, 30)}  # both ends included
HIGHEST_HZ = 35
_HAND_AREAS = "C3", "C4"
_MAX_DISTANCE = 0.45  # from a hand area, in head radii; the Epoc+'s FC5 is just within it
# A trial with this many times the median trial's power is an artifact.
_ARTIFACT_POWER_RATIO = 25.0
_STEP_S = 0.5  # from one of Welch's windows to the next
# So many spans on each side of one with the cap off are kept only if they are plainly EEG.
_NEIGHBOURS = 2
_CHECKED_S = 2.0  # the signal check's limits are set for this length
# Limits for the quick test in `_is_plainly_eeg`, each well inside a limit of the full signal check.
# One second of independent noise has a mean correlation of 0.17.
_PLAIN_UV, _PLAIN_RANGE, _PLAIN_CORRELATION = (0.5, 50.0), 5.0, 0.25

CAP_OFF, NO_EEG, BROKEN = "the cap was off", "no electrode gave EEG", "the signal broke off"

Span = tuple[float, float]  # from and to, in seconds


class Erd(NamedTuple):
    percent: float
    low: float  # of its 95 % interval
    high: float


def motor_electrodes(channels: Sequence[str]) -> list[str]:
    """The names of the channels nearest to C3 and to C4, if any lie near enough."""
    placed = {name: position for name in channels if (position := scalp_position(name))}
    nearest = []
    for site in filter(None, map(scalp_position, _HAND_AREAS)):
        by_distance = sorted((math.dist(site, position), name) for name, position in placed.items())
        nearest += [name for distance, name in by_distance[:1] if distance <= _MAX_DISTANCE]
    return list(dict.fromkeys(nearest))


def spectra(signal: FloatArray, rate: float, step_s: float = _STEP_S) -> FloatArray:
    """Power spectral density in µV²/Hz of one-second Hann windows, one every `step_s`.

    `signal` has shape (samples, channels). The result has shape (channels, frequencies, windows),
    for each whole hertz from 0 to `HIGHEST_HZ`.
    """
    return np.abs(_fourier(signal, rate, step_s).transpose(1, 2, 0)) ** 2


def _fourier(signal: FloatArray, rate: float, step_s: float) -> NDArray[np.complex128]:
    """Fourier coefficients, shape (windows, channels, frequencies), whose squares are a density."""
    length = round(rate)
    windows = sliding_window_view(signal, length, axis=0)[:: round(step_s * length)]
    return np.asarray((windows @ _fourier_basis(length)).view(complex))


@cache
def _fourier_basis(length: int) -> FloatArray:
    """A matrix that removes a window's mean, applies a Hann taper and takes its Fourier transform.

    Its shape is (length, 2 * frequencies), with real and imaginary parts alternating. Only the
    lowest frequencies are wanted, so this one product is several times quicker than an FFT.
    """
    taper = np.hanning(length + 1)[:-1]
    cycles = np.outer(np.arange(length), np.arange(min(HIGHEST_HZ, length // 2) + 1)) / length
    waves = taper[:, None] * np.exp(-2j * np.pi * cycles) * np.sqrt(2 / length / (taper**2).sum())
    return np.asarray((waves - waves.mean(axis=0)).view(float))


def excerpt(recording: Recording, start_s: float, stop_s: float) -> FloatArray | None:
    """The samples of this span, or None unless it is all there, unbroken and at least 1 s long."""
    start = round(start_s * recording.rate)
    stop = start + round((stop_s - start_s) * recording.rate)
    is_whole = any(first <= start and stop <= last for first, last in recording.segments())
    is_long = stop - start >= round(recording.rate)
    return recording.samples[start:stop] if is_whole and is_long else None


def band_powers(recording: Recording, spans_s: Sequence[Span]) -> FloatArray:
    """Mu and beta power by Welch's method, shape (spans, channels, bands).

    The power is NaN where a span is missing, or a channel is flat or grossly noisy.
    """
    powers = np.full((len(spans_s), len(recording.channels), len(BANDS_HZ)), np.nan)
    for row, span in zip(powers, spans_s, strict=True):
        if (signal := excerpt(recording, *span)) is not None:
            with np.errstate(all="ignore"):
                row[:] = _in_bands(_fourier(signal, recording.rate, _STEP_S))
    return _without_artifacts(powers)


def checked_powers(
    recording: Recording, spans_s: Sequence[Span]
) -> tuple[FloatArray, list[str | None]]:
    """As `band_powers`, but also NaN where the signal check would have faulted an electrode.

    The list has an entry for each span: why none of its electrodes could be measured, or None.
    """
    powers = np.full((len(spans_s), len(recording.channels), len(BANDS_HZ)), np.nan)
    faults: list[str | None] = []
    doubtful: list[bool] = []
    for row, span in zip(powers, spans_s, strict=True):
        if (signal := excerpt(recording, *span)) is None:
            faults.append(BROKEN)
            doubtful.append(False)
            continue
        with np.errstate(all="ignore"):
            coefficients = _fourier(signal, recording.rate, _STEP_S)
            row[:] = _in_bands(coefficients)
            checks = [] if _is_plainly_eeg(coefficients) else _signal_checks(recording, span)
        doubtful.append(bool(checks))
        for electrodes in checks:
            row[[electrode.state != "ok" for electrode in electrodes]] = np.nan
        if any(UNSHARED in electrodes for electrodes in checks):
            faults.append(CAP_OFF)
        else:
            faults.append(NO_EEG if np.isnan(row).all() else None)
    # With few electrodes, noise is sometimes correlated by chance, and a cap may come off in the
    # middle of a span. So doubtful spans next to a cap-off span are dropped too.
    in_time = sorted(range(len(spans_s)), key=spans_s.__getitem__)
    for position in [
        position for position, index in enumerate(in_time) if faults[index] == CAP_OFF
    ]:
        for index in in_time[max(0, position - _NEIGHBOURS) : position + _NEIGHBOURS + 1]:
            if doubtful[index]:
                powers[index], faults[index] = np.nan, CAP_OFF
    return _without_artifacts(powers), faults


def _in_bands(coefficients: NDArray[np.complex128]) -> FloatArray:
    """Average the power over windows and sum it within each band. Returns (channels, bands)."""
    power = (coefficients.real**2 + coefficients.imag**2).mean(axis=0)
    return np.stack([power[:, low : high + 1].sum(axis=1) for low, high in BANDS_HZ.values()], 1)


def _is_plainly_eeg(coefficients: NDArray[np.complex128]) -> bool:
    """Whether every window is so far from any fault that the slower signal check can be skipped.

    That needs ordinary and similar amplitudes on all channels, and correlation between them.
    """
    in_band = np.ascontiguousarray(coefficients[..., BANDS_HZ["mu"][0] : BANDS_HZ["beta"][1] + 1])
    covariances = in_band.view(float) @ in_band.view(float).transpose(0, 2, 1)
    rms_uv, channels = np.sqrt(covariances.diagonal(axis1=1, axis2=2)), covariances.shape[1]
    correlation_sums = (
        np.abs(covariances / rms_uv[:, None] / rms_uv[..., None]).sum(axis=(1, 2)) - channels
    )
    lowest, highest = rms_uv.min(axis=1), rms_uv.max(axis=1)
    is_sound = (lowest > _PLAIN_UV[0]) & (highest < np.minimum(_PLAIN_UV[1], _PLAIN_RANGE * lowest))
    return bool(
        (is_sound & (correlation_sums >= _PLAIN_CORRELATION * channels * (channels - 1))).all()
    )


def _signal_checks(recording: Recording, span: Span) -> list[list[ElectrodeCheck]]:
    """Run the live signal check on as many two-second stretches as cover the span."""
    start, stop = (round(at_s * recording.rate) for at_s in span)
    length = round(_CHECKED_S * recording.rate)
    stops = np.linspace(stop, start + length, math.ceil((stop - start) / length)).astype(int)
    stretches = (recording.samples[max(0, end - length) : end] for end in stops)
    return [judge_electrodes(stretch, recording.rate) for stretch in stretches]


def _without_artifacts(powers: FloatArray) -> FloatArray:
    """Put NaN for each power that is zero, not finite, or far above its channel's median."""
    is_sound = np.isfinite(powers) & (powers >= 1e-12)
    if is_sound.any():
        # A channel with no sound span gets zeros, only to avoid NumPy's warning about all-NaN data.
        sound = np.where(is_sound, powers, np.where(is_sound.any(axis=0), np.nan, 0.0))
        is_sound &= powers <= _ARTIFACT_POWER_RATIO * np.nanmedian(sound, axis=0)
    return np.where(is_sound, powers, np.nan)


def over_rest(powers: FloatArray, is_rest: Sequence[bool]) -> FloatArray:
    """Divide (spans, channels, bands) powers by their mean at rest, so that gains cancel."""
    masked = np.ma.masked_invalid(powers)
    if not any(is_rest):
        return np.full_like(powers, np.nan)
    return np.asarray((masked / masked[np.array(is_rest)].mean(axis=0)).filled(np.nan))


def erd(imagery: FloatArray, rest: FloatArray) -> Erd | None:
    """ERD = 100 (mean imagery power / mean rest power - 1), from one power for each trial.

    The 95 % interval is Student's t on the logarithm of the ratio, whose standard error comes from
    both means by the delta method. Returns None with under two trials of either kind.
    """
    groups = [powers[np.isfinite(powers)] for powers in (imagery, rest)]
    if (fewest := min(map(len, groups))) < 2:
        return None
    ratio = groups[0].mean() / groups[1].mean()
    log_error = math.sqrt(
        sum(trials.var(ddof=1) / trials.mean() ** 2 / len(trials) for trials in groups)
    )
    margin = math.exp(stdtrit(fewest - 1, 0.975) * log_error)
    return Erd(*(float(100 * (share - 1)) for share in (ratio, ratio / margin, ratio * margin)))


def laterality(left: float, right: float) -> float:
    """The laterality index of two ERDs: 1 if only the left hemisphere has one, -1 for the right."""
    return (right - left) / max(abs(left) + abs(right), 1e-9)
