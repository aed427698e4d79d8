"""Telling lost samples and clock jumps from stamps that are merely uneven, as they arrive."""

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
    """Samples that follow one another. `jump_s` is the break before them, or 0 for none."""

    samples: NDArray[Any]
    stamps: FloatArray
    jump_s: float = 0.0


class GapFinder:
    """Cuts a regular stream into unbroken stretches, by its raw stamps.

    Where stamps come from a sample counter, one missing sample is a gap. Elsewhere a jump may be
    a burst stamped on arrival, so what follows it is held until the stamps either come back into
    line or have had time to. No sample is lost or reordered.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._last: float | None = None
        self._on_grid = 0  # steps in a row of exactly one period
        self._held: list[tuple[NDArray[Any], FloatArray, float]] = []

    @property
    def is_empty(self) -> bool:
        return not self._held

    def put(self, samples: NDArray[Any], stamps: FloatArray, now: float) -> None:
        if len(stamps):
            self._held.append((samples, _finite(stamps), now))

    def take(self, now: float) -> Segment | None:
        """The next stretch, if it is certain by `now`. It is never longer than a chunk put in."""
        jump_s = self._opening_jump_s(now) if self._held else None
        return None if jump_s is None else self._release(jump_s)

    def discard(self, stamps: FloatArray) -> tuple[int, float]:
        """Pass over a chunk and all that is held. Gives their count, and the jumps among them."""
        passed = np.concatenate([*(held for _, held, _ in self._held), _finite(stamps)])
        last, self._last, self._held = self._last, passed.item(-1), []
        jump_s = 0.0 if last is None else self._last - last - len(passed) / self._rate
        return len(passed), jump_s if abs(jump_s) > _JITTER_S else 0.0

    def _opening_jump_s(self, now: float) -> float | None:
        """The break before the first held sample: 0 for none, None while in doubt."""
        _, stamps, arrived = self._held[0]
        if self._last is None:
            return 0.0
        jump_s = stamps.item(0) - self._last - 1 / self._rate
        if self._skips_a_count(jump_s):
            return jump_s
        if abs(jump_s) <= _JITTER_S or self._comes_back(self._last, jump_s):
            self._count_step(jump_s)
            return 0.0
        return jump_s if now - arrived >= _HOLD_S else None

    def _release(self, jump_s: float) -> Segment:
        """The first held chunk, up to the next step that needs judging."""
        samples, stamps, arrived = self._held.pop(0)
        times, period_s = stamps.tolist(), 1 / self._rate
        for index in range(1, len(times)):
            error_s = times[index] - times[index - 1] - period_s
            if -ON_GRID_S < error_s < ON_GRID_S:
                self._on_grid += 1
            elif abs(error_s) > _JITTER_S or self._skips_a_count(error_s):
                self._held.insert(0, (samples[index:], stamps[index:], arrived))
                samples, stamps = samples[:index], stamps[:index]
                break
            else:
                self._on_grid = 0
        self._last = stamps.item(-1)
        return Segment(samples, stamps, jump_s)

    def _count_step(self, error_s: float) -> None:
        self._on_grid = self._on_grid + 1 if abs(error_s) < ON_GRID_S else 0

    def _skips_a_count(self, error_s: float) -> bool:
        missing = round(error_s * self._rate)
        counted = self._on_grid >= COUNTED_S * self._rate
        return counted and missing > 0 and abs(error_s - missing / self._rate) < ON_GRID_S

    def _comes_back(self, last: float, jump_s: float) -> bool:
        stamps = np.concatenate([stamps for _, stamps, _ in self._held])
        if jump_s < 0:  # a long chunk is stamped backwards from its arrival
            return bool((abs(stamps - last) <= _JITTER_S).any())
        due = last + np.arange(1, len(stamps) + 1) / self._rate
        return bool((abs(stamps - due) <= _JITTER_S).any())


def _finite(stamps: FloatArray) -> FloatArray:
    if abs(sum(stamps.tolist())) < _MAX_STAMP_S * len(stamps):
        return stamps
    return np.where(abs(stamps) < _MAX_STAMP_S, stamps, 0.0)
