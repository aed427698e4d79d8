"""What a whole recording's timestamps say about its rate and gaps.

The rule is that of a live stream: a gap is a delay that never catches up. With hindsight it can
wait longer to see.
"""

import numpy as np

from bci_online.arrays import FloatArray

ON_GRID_S = 1e-6  # stamps computed from a sample counter are exact to rounding
COUNTED_S = 0.5  # of such stamps in a row show that they are counted

_GAP_S = 0.1  # losing less, such as one radio packet, hardly changes a window
_MOST_JITTER_S = 0.3  # a lasting delay of this much is a loss on any link
_CATCH_UP_S = 10.0  # a radio link may run late for several seconds
_LONGEST_DELAY_S = 1.0
_PAUSE_S = 0.25  # longer than the wait between the packets of nearly every amplifier
_BLOCK_S = 2.0  # holds a few bursts
_NEAR = 0.1  # a stated rate further than this from the stamps' is no help


def gaps_and_rate(
    elapsed: FloatArray, stated: float | None, *, is_stream: bool = False
) -> tuple[list[int], float | None]:
    """The samples that follow a gap, and the rate between gaps; None if time stands still.

    In a saved stream, as in a live one, a single sample missing from counted stamps is a gap.
    """
    gaps: list[int] = []
    counted = _counted_gaps(elapsed, stated) if is_stream and stated else []
    rate = _rough_rate(elapsed)
    if rate and stated and abs(stated / rate - 1) < _NEAR:
        rate = stated
    for _ in range(2):  # finding gaps needs the rate, and the exact rate needs the gaps
        if rate:
            gaps = sorted({*counted, *_lasting_jumps(elapsed, rate)})
            rate = _fitted_rate(elapsed, gaps)
    return gaps, rate


def _counted_gaps(elapsed: FloatArray, rate: float) -> list[int]:
    """Where stamps that come from a sample counter skip some counts."""
    errors = np.diff(elapsed) - 1 / rate
    off_grid = np.flatnonzero(np.abs(errors) >= ON_GRID_S)
    missing = np.rint(errors[off_grid] * rate)
    skips = (missing > 0) & (np.abs(errors[off_grid] - missing / rate) < ON_GRID_S)
    uneven_before = np.maximum.accumulate(np.where(skips, -1, off_grid))
    counted = off_grid - uneven_before - 1 >= COUNTED_S * rate
    return [int(at) + 1 for at in off_grid[skips & counted]]


def _rough_rate(elapsed: FloatArray) -> float | None:
    steps = np.diff(elapsed)
    pauses = np.flatnonzero(steps > _GAP_S)
    longest = _PAUSE_S
    between = elapsed[pauses[1:]] - elapsed[pauses[:-1] + 1]
    if len(pauses) > 2 and np.median(np.abs(between)) < 2 * _PAUSE_S:  # they are this file's pace
        usual = float(np.median(steps[pauses]))
        longest = max(1.75 * usual, usual + _MOST_JITTER_S)
    ordinary = steps[np.abs(steps) <= longest]
    return len(ordinary) / float(ordinary.sum()) if ordinary.sum() > 0 else None


def _lasting_jumps(elapsed: FloatArray, rate: float) -> list[int]:
    """After a mere delay, the stamps return to where they should have been."""
    steps = np.diff(elapsed)
    usual = float(np.median(steps[steps > 0]))
    jumps = np.flatnonzero((steps > max(_GAP_S + 1 / rate, 1.5 * usual)) | (steps < -_GAP_S)) + 1
    if not len(jumps):
        return []
    lateness = elapsed - np.arange(len(elapsed)) / rate
    least_s = float(np.clip(_jitter_s(lateness, rate), _GAP_S, _MOST_JITTER_S))
    reach, gaps = max(1, round(rate * _CATCH_UP_S)), [0]
    for at in jumps:
        step = steps[at - 1]
        before = lateness[max(gaps[-1], at - reach) : at].min()
        # Only as far as the next jump back, which would hide this one.
        ahead = np.flatnonzero(steps[at : at + reach] < -max(2 * least_s, _PAUSE_S, abs(step) / 2))
        shift = lateness[at : at + 1 + (ahead[0] if len(ahead) else reach)].min() - before
        # On an uneven link, too little lies beyond a jump near either end to tell it from a delay.
        in_doubt = least_s > _GAP_S and not _BLOCK_S * rate < at < len(elapsed) - reach / 2
        lasts = abs(shift) > (_LONGEST_DELAY_S if in_doubt else least_s)
        if lasts and step / shift > (0 if step > 0 else 0.5):
            gaps.append(int(at))
    return gaps[1:]


def _jitter_s(lateness: FloatArray, rate: float) -> float:
    """How far the stamps stray within an ordinary couple of seconds."""
    size = max(1, min(len(lateness), round(_BLOCK_S * rate)))
    blocks = lateness[: len(lateness) // size * size].reshape(-1, size)
    return float(np.quantile(np.ptp(blocks, axis=1), 0.25)) if len(blocks) > 1 else 0.0


def _fitted_rate(elapsed: FloatArray, breaks: list[int]) -> float | None:
    """One least-squares slope through all the unbroken stretches."""
    spread = covariation = 0.0
    for stretch in np.split(elapsed, breaks):
        positions = np.arange(len(stretch)) - (len(stretch) - 1) / 2
        spread += float(positions @ positions)
        covariation += float(positions @ (stretch - stretch[0]))
    return spread / covariation if covariation > 0 else None
