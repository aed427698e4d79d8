"""Detecting lost samples and clock jumps in a live stream, while tolerating timestamp jitter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.eeg.stamps import COUNTED_S, ON_GRID_S

_JITTER_S = 0.2  # senders that stamp on arrival stay within this, even on a busy machine
_HOLD_S = 0.5  # a late burst has caught up by then; a real gap never does
_MAX_STAMP_S = 1e12  # beyond any clock, and far from overflow


@dataclass(frozen=True)
class Segment:
    """Consecutive samples. `jump_s` is the length of the gap before them, or 0 if there is none."""

    samples: NDArray[Any]
    stamps: FloatArray
    jump_s: float
    arrived: float  # when they were put in, which is earlier than now if they were held back


class GapFinder:
    """Cuts a regularly sampled stream into unbroken segments, going by its raw timestamps.

    If the stamps are computed from a sample counter, one missing sample is a gap. Otherwise a jump
    may only be a late burst that was stamped on arrival, so the samples after a jump are held back
    until the stamps either catch up or have had time to. No sample is lost or reordered.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._last_stamp: float | None = None
        self._exact_steps = 0  # how many steps in a row were exactly one period long
        # The chunks not yet released: their samples, their stamps and when they arrived.
        self._held: list[tuple[NDArray[Any], FloatArray, float]] = []

    @property
    def is_empty(self) -> bool:
        return not self._held

    def put(self, samples: NDArray[Any], stamps: FloatArray, now: float) -> None:
        if len(stamps):
            self._held.append((samples, _without_wild_stamps(stamps), now))

    def take(self, now: float) -> Segment | None:
        """The next segment, or None while in doubt. It is never longer than a chunk put in."""
        jump_s = self._jump_before_held_s(now) if self._held else None
        return None if jump_s is None else self._release(jump_s)

    def discard(self, stamps: FloatArray) -> tuple[int, float]:
        """Drop a new chunk and all held samples. Returns their count, and the time that jumped."""
        dropped = np.concatenate(
            [*(held for _, held, _ in self._held), _without_wild_stamps(stamps)]
        )
        previous = self._last_stamp
        self._last_stamp = dropped.item(-1)
        self._held = []
        jump_s = (
            0.0 if previous is None else self._last_stamp - previous - len(dropped) / self._rate
        )
        return len(dropped), jump_s if abs(jump_s) > _JITTER_S else 0.0

    def _jump_before_held_s(self, now: float) -> float | None:
        """The gap before the first held sample: 0 if there is none, and None while in doubt."""
        _, stamps, arrived = self._held[0]
        if self._last_stamp is None:
            return 0.0
        jump_s = stamps.item(0) - self._last_stamp - 1 / self._rate
        if self._skips_a_count(jump_s):
            return jump_s
        if abs(jump_s) <= _JITTER_S or self._catches_up(self._last_stamp, jump_s):
            self._count_step(jump_s)
            return 0.0
        return jump_s if now - arrived >= _HOLD_S else None

    def _release(self, jump_s: float) -> Segment:
        """Hand out the first held chunk, up to the next step that may be a gap."""
        samples, stamps, arrived = self._held.pop(0)
        times = stamps.tolist()
        period_s = 1 / self._rate
        for index in range(1, len(times)):
            error_s = times[index] - times[index - 1] - period_s
            if -ON_GRID_S < error_s < ON_GRID_S:
                self._exact_steps += 1
            elif abs(error_s) > _JITTER_S or self._skips_a_count(error_s):
                self._held.insert(0, (samples[index:], stamps[index:], arrived))
                samples, stamps = samples[:index], stamps[:index]
                break
            else:
                self._exact_steps = 0
        self._last_stamp = stamps.item(-1)
        return Segment(samples, stamps, jump_s, arrived)

    def _count_step(self, error_s: float) -> None:
        self._exact_steps = self._exact_steps + 1 if abs(error_s) < ON_GRID_S else 0

    def _skips_a_count(self, error_s: float) -> bool:
        """Whether stamps that come from a sample counter are late by a whole number of samples."""
        missing = round(error_s * self._rate)
        is_counted = self._exact_steps >= COUNTED_S * self._rate
        return is_counted and missing > 0 and abs(error_s - missing / self._rate) < ON_GRID_S

    def _catches_up(self, last: float, jump_s: float) -> bool:
        """Whether any held stamp is back where it would be without the jump after `last`."""
        stamps = np.concatenate([stamps for _, stamps, _ in self._held])
        if jump_s < 0:  # a long chunk is stamped backwards from its arrival
            return bool((abs(stamps - last) <= _JITTER_S).any())
        due = last + np.arange(1, len(stamps) + 1) / self._rate
        return bool((abs(stamps - due) <= _JITTER_S).any())


def _without_wild_stamps(stamps: FloatArray) -> FloatArray:
    """Replace NaN and absurdly large stamps by 0. The sum is a quick test for the usual case."""
    if abs(sum(stamps.tolist())) < _MAX_STAMP_S * len(stamps):
        return stamps
    return np.where(abs(stamps) < _MAX_STAMP_S, stamps, 0.0)
