"""What `inspect` reports about a recording."""

from collections import Counter
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.recordings.recording import Recording

_BAND_HZ = (8, 30)
_PIECE_S = 4.0
_CHANNELS_AT_ONCE = 32  # a spectrum takes several copies of what it is given
_MOST_PIECES = 150  # spread over the recording, so that an hour takes no longer than ten minutes


def summarise(recording: Recording) -> dict[str, Any]:
    """The object that `inspect --json` prints."""
    return {
        "file": recording.name,
        "rate": int(recording.rate) if recording.rate % 1 == 0 else recording.rate,
        "samples": len(recording.samples),
        "duration_s": round(len(recording.samples) / recording.rate, 3),
        "channels": list(recording.channels),
        "ignored": list(recording.ignored),
        "cues": dict(Counter(cue.name for cue in recording.cues)),
        "marker_sources": [
            {
                "name": source.name,
                "used": source.is_used,
                "cues": dict(Counter(cue.name for cue in source.cues)),
            }
            for source in recording.marker_sources
        ],
        "events": dict(recording.events),
        "rest": recording.rest,
        "breaks": len(recording.breaks),
        "median_rms_uv": median_rms_uv(recording),
        "notices": list(recording.notices),
        "sha256": recording.sha256,
    }


def median_rms_uv(recording: Recording) -> float | None:
    """The 8-30 Hz RMS amplitude by Welch's method, as the median over channels.

    None if the recording is too short or its rate too low.
    """
    segments = recording.segments()
    length = min(round(_PIECE_S * recording.rate), max(stop - start for start, stop in segments))
    frequencies = np.fft.rfftfreq(max(length, 1), 1 / recording.rate)
    band = (frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1])
    if length < 8 or not band.any():
        return None
    starts = [start for segment in segments for start in _piece_starts(*segment, length)]
    stride = ceil(len(starts) / _MOST_PIECES)
    taper = np.hanning(length)[:, None]
    powers = []
    with np.errstate(all="ignore"):
        for start in starts[::stride]:
            piece = recording.samples[start : start + length]
            groups = np.hsplit(piece, range(_CHANNELS_AT_ONCE, piece.shape[1], _CHANNELS_AT_ONCE))
            powers.append(np.concatenate([_band_power(group, taper, band) for group in groups]))
        by_channel = np.ma.masked_invalid(powers).mean(axis=0).compressed()
    return float(f"{np.sqrt(np.median(by_channel)):.4g}") if by_channel.size else None


def _band_power(samples: FloatArray, taper: FloatArray, band: NDArray[np.bool_]) -> FloatArray:
    """The power of each channel of (samples, channels), in the frequency bins that `band` marks."""
    spectrum = np.fft.rfft((samples - samples.mean(axis=0)) * taper, axis=0)[band]
    return np.asarray(2 * (np.abs(spectrum) ** 2).sum(axis=0) / (len(taper) * (taper**2).sum()))


def _piece_starts(start: int, stop: int, length: int) -> range:
    return range(start, stop - length + 1, length // 4)  # overlapping, so all samples weigh alike
