"""Finding a whole recording's gaps and true sampling rate from its timestamps.

As in a live stream (see `gaps`), a gap is a delay that never catches up. With the whole recording
at hand, we can look further ahead to see whether it does.
"""

import numpy as np

from bci_online.arrays import FloatArray

ON_GRID_S = 1e-6  # stamps computed from a sample counter are exact to rounding
COUNTED_S = 0.5  # exact stamps for this long show that they come from a counter

_GAP_S = 0.1  # losing less, such as one radio packet, hardly changes a window
_MOST_JITTER_S = 0.3  # a lasting delay of this much is a loss on any link
_CATCH_UP_S = 10.0  # a radio link may run late for several seconds
_LONGEST_DELAY_S = 1.0  # a longer jump is a gap even where too little follows it to be sure
_PAUSE_S = 0.25  # longer than the wait between the packets of nearly every amplifier
_BLOCK_S = 2.0  # jitter is measured in blocks this long, which hold a few bursts
_STATED_RATE_TOLERANCE = (
    0.1  # a stated rate that is further than this share from the stamps' is ignored
)


def gaps_and_rate(
    elapsed: FloatArray, stated: float | None, *, is_stream: bool = False
) -> tuple[list[int], float | None]:
    """The index of the first sample after each gap, and the sampling rate between gaps.

    `elapsed` is each sample's time in seconds, and `stated` the rate that the file declares. The
    rate returned is None if the stamps do not advance. With `is_stream`, a single sample missing
    from stamps that come from a counter is a gap, as it is in a live stream.
    """
    gaps: list[int] = []
    counter_gaps = _counted_gaps(elapsed, stated) if is_stream and stated else []
    rate = _rough_rate(elapsed)
    if rate and stated and abs(stated / rate - 1) < _STATED_RATE_TOLERANCE:
        rate = stated
    for _ in range(2):  # finding gaps needs the rate, and the exact rate needs the gaps
        if rate:
            gaps = sorted({*counter_gaps, *_lasting_jumps(elapsed, rate)})
            rate = _fitted_rate(elapsed, gaps)
    return gaps, rate


def _counted_gaps(elapsed: FloatArray, rate: float) -> list[int]:
    """The gaps at which stamps that come from a sample counter skip whole samples."""
    errors = np.diff(elapsed) - 1 / rate
    off_grid = np.flatnonzero(np.abs(errors) >= ON_GRID_S)
    missing = np.rint(errors[off_grid] * rate)
    skips = (missing > 0) & (np.abs(errors[off_grid] - missing / rate) < ON_GRID_S)
    last_uneven = np.maximum.accumulate(np.where(skips, -1, off_grid))
    is_counted = off_grid - last_uneven - 1 >= COUNTED_S * rate
    return [int(step) + 1 for step in off_grid[skips & is_counted]]


def _rough_rate(elapsed: FloatArray) -> float | None:
    """The mean rate over the steps that are not pauses, as a first estimate."""
    steps = np.diff(elapsed)
    pauses = np.flatnonzero(steps > _GAP_S)
    longest_step_s = _PAUSE_S
    burst_lengths_s = elapsed[pauses[1:]] - elapsed[pauses[:-1] + 1]
    # Pauses this frequent are the waits between packets, and count as ordinary steps.
    if len(pauses) > 2 and np.median(np.abs(burst_lengths_s)) < 2 * _PAUSE_S:
        usual_pause_s = float(np.median(steps[pauses]))
        longest_step_s = max(1.75 * usual_pause_s, usual_pause_s + _MOST_JITTER_S)
    ordinary = steps[np.abs(steps) <= longest_step_s]
    return len(ordinary) / float(ordinary.sum()) if ordinary.sum() > 0 else None


def _lasting_jumps(elapsed: FloatArray, rate: float) -> list[int]:
    """The samples at which the stamps jump for good. After a mere delay they catch up again."""
    steps = np.diff(elapsed)
    usual_step_s = float(np.median(steps[steps > 0]))
    jumps = (
        np.flatnonzero((steps > max(_GAP_S + 1 / rate, 1.5 * usual_step_s)) | (steps < -_GAP_S)) + 1
    )
    if not len(jumps):
        return []
    lateness = elapsed - np.arange(len(elapsed)) / rate
    shortest_gap_s = float(np.clip(_jitter_s(lateness, rate), _GAP_S, _MOST_JITTER_S))
    reach = max(1, round(rate * _CATCH_UP_S))
    gaps = [0]
    for jump in jumps:
        step = steps[jump - 1]
        lateness_before = lateness[max(gaps[-1], jump - reach) : jump].min()
        # Look ahead only as far as the next jump back, which would hide this jump.
        jumps_back = np.flatnonzero(
            steps[jump : jump + reach] < -max(2 * shortest_gap_s, _PAUSE_S, abs(step) / 2)
        )
        shift = (
            lateness[jump : jump + 1 + (jumps_back[0] if len(jumps_back) else reach)].min()
            - lateness_before
        )
        # On an uneven link, too little lies beyond a jump near either end to tell it from a delay.
        in_doubt = shortest_gap_s > _GAP_S and not _BLOCK_S * rate < jump < len(elapsed) - reach / 2
        lasts = abs(shift) > (_LONGEST_DELAY_S if in_doubt else shortest_gap_s)
        if lasts and step / shift > (0 if step > 0 else 0.5):
            gaps.append(int(jump))
    return gaps[1:]


def _jitter_s(lateness: FloatArray, rate: float) -> float:
    """How far the stamps stray within an ordinary couple of seconds."""
    size = max(1, min(len(lateness), round(_BLOCK_S * rate)))
    blocks = lateness[: len(lateness) // size * size].reshape(-1, size)
    return float(np.quantile(np.ptp(blocks, axis=1), 0.25)) if len(blocks) > 1 else 0.0


def _fitted_rate(elapsed: FloatArray, breaks: list[int]) -> float | None:
    """The rate from a least-squares line through each unbroken stretch, all with one slope."""
    spread = covariation = 0.0
    for stretch in np.split(elapsed, breaks):
        positions = np.arange(len(stretch)) - (len(stretch) - 1) / 2
        spread += float(positions @ positions)
        covariation += float(positions @ (stretch - stretch[0]))
    return spread / covariation if covariation > 0 else None
