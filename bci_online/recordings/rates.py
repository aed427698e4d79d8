"""The sampling rate of a file that does not declare one."""

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.timeline import SampleClock

NO_RATE = "it does not say its sampling rate. Give it with --rate."
SECONDS_PER = (1.0, 1e-3, 1e-6, 1e-9)  # the units that times come in

_USUAL_HZ = np.array(
    [100, 120, 160, 200, 220, 240, 300, 400, 600, 1200, 2400, 4800, 5000, 9600, 10_000]
    + [base * 2**doubling for base in (125, 128) for doubling in range(8)]
)
_CLOCK_ERROR = 0.002  # between an amplifier's crystal and the computer that stamps its samples
_LOSS = 0.012  # clock error plus lost packets; less than half the way from 250 to 256 Hz
_UNIX_YEARS_S = (9e8, 4e9)  # 1998 to 2096
_ROUNDING_S = 1e-3  # the coarsest that programs round computed stamps to


def unix_unit(time: float) -> float | None:
    """Seconds per unit if `time` is a Unix time in s, ms, µs or ns; otherwise None."""
    return next((u for u in SECONDS_PER if _UNIX_YEARS_S[0] < time * u < _UNIX_YEARS_S[1]), None)


def rate_from_timestamps(timeline: SampleClock, stamps: FloatArray) -> tuple[float, list[str]]:
    """The rate that the amplifier was most likely set to, with a notice if that is in doubt."""
    if timeline.rate is None:
        raise UnreadableFile(f"its timestamps do not advance, and {NO_RATE}")
    measured = timeline.rate
    step_s = _computed_step_s(np.diff(stamps))
    if step_s and abs(step_s * measured - 1) < 0.1:
        measured = 1 / step_s
        if abs(measured - round(measured)) < 1e-4 * measured:
            return float(round(measured)), []
    nearest = float(_USUAL_HZ[np.abs(_USUAL_HZ / measured - 1).argmin()])
    error = abs(nearest / measured - 1)
    if error < _CLOCK_ERROR:
        return nearest, []
    rate = nearest if error < _LOSS else float(f"{measured:.4g}")
    return rate, [
        f"its rate is uncertain: the timestamps give {measured:.2f} Hz, and it is read at "
        f"{rate:g} Hz. If the amplifier was set to another, give that with --rate."
    ]


def _computed_step_s(steps: FloatArray) -> float | None:
    """The sampling period if the stamps were computed from a sample count; otherwise None.

    Lost samples do not bias this estimate. Once rounded, such stamps have steps of two sizes: at
    256 Hz, nine in ten are 4 ms and the others 3 ms.
    """
    median_step = float(np.median(steps))
    is_ordinary = (steps >= 0) & (steps < 1.75 * median_step)
    # Several equal stamps in a row are a burst that catches up.
    is_ordinary[1:] &= (steps[1:] > 0) | (steps[:-1] > 0)
    repeat_share = np.mean(is_ordinary & (steps == 0))
    # Around 1000 Hz, jitter too gives steps of 0 ms, and then as many of 2 ms.
    if (
        is_ordinary.mean() <= 0.9
        or repeat_share > 0.25
        or 0 < repeat_share < 2 * np.mean(steps >= 1.75 * median_step)
    ):
        return None
    ordinary = steps[is_ordinary]
    low, high = np.quantile(ordinary, (0.002, 0.998))
    is_low_or_high = (
        np.minimum(np.abs(ordinary - low), np.abs(ordinary - high)) < 0.01 * median_step
    )
    is_computed = high - low < 1.01 * _ROUNDING_S and is_low_or_high.mean() > 0.99
    return float(ordinary[is_low_or_high].mean()) if is_computed else None
