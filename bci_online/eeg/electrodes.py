"""A check of the cap that needs no calibration, and no knowledge of the unit."""

from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray

ElectrodeState = Literal["ok", "not_finite", "flat", "artifact"]

# Against the median electrode. Sound ones lie within a factor of about three of it; a loose one
# picks up mains hum many times larger.
_NOISY_RATIO = 6.0
_FLAT_RATIO = 0.01


def judge_electrodes(samples: FloatArray) -> list[ElectrodeState]:
    """One verdict for each column of (samples, channels)."""
    with np.errstate(all="ignore"):
        activity = np.diff(samples, axis=0).std(axis=0)  # differences leave out drift and blinks
    live = activity[np.isfinite(activity) & (activity > 0)]
    typical = float(np.median(live)) if live.size else 1.0
    return [_verdict(level / typical) for level in activity.tolist()]


def _verdict(ratio: float) -> ElectrodeState:
    if not np.isfinite(ratio):
        return "not_finite"
    if ratio < _FLAT_RATIO:
        return "flat"
    return "artifact" if ratio > _NOISY_RATIO else "ok"
