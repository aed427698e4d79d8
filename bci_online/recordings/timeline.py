"""Placing cues among a file's samples, by timestamps that may repeat, jump or come in bursts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_online.arrays import FloatArray
from bci_online.eeg.stamps import gaps_and_rate
from bci_online.recordings.recording import Cue

_RESET_S = 2.0  # a cue this much earlier than the one before is on a clock that started again
_LONGEST_EXCURSION_S = 60.0
_STEADY_BLOCKS = 7  # a link that runs late and catches up is back within half of these
_SMOOTHING_S = 2.0  # averages out bursts, yet follows a drifting clock
_EARLY_S = 0.25  # a cue this shortly before a stretch of signal still belongs to it


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Knots of the smoothed line from time to sample position."""

    times: FloatArray
    positions: FloatArray

    def holds(self, time_s: float) -> bool:
        return bool(self.times[0] - _EARLY_S <= time_s < self.times[-1])

    def position(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times, self.positions))


class SampleClock:
    """`stamps` has one finite time in seconds for each sample, and `stated` is the file's rate."""

    def __init__(
        self, stamps: FloatArray, stated: float | None = None, *, is_stream: bool = False
    ) -> None:
        self.start_s = float(stamps[0])
        elapsed = stamps - self.start_s
        self.breaks, self.rate = gaps_and_rate(elapsed, stated, is_stream=is_stream)
        self.stamps = self._without_excursions(stamps)
        elapsed = self.stamps - self.start_s
        edges = pairwise([0, *self.breaks, len(stamps)])
        self._stretches = [_smooth(elapsed, *edge, self.rate) for edge in edges if self.rate]

    def _without_excursions(self, stamps: FloatArray) -> FloatArray:
        """Stamps that jump away and soon jump back lost no time, and only they were wrong."""
        mended = stamps
        for away, back in pairwise(self.breaks if self.rate else ()):
            jump_s, return_s = (mended[at] - mended[at - 1] for at in (away, back))
            is_brief = stamps[back - 1] - stamps[away] < _LONGEST_EXCURSION_S
            if is_brief and abs(jump_s) > 1 and abs(jump_s + return_s) < _EARLY_S:
                mended = stamps.copy() if mended is stamps else mended
                mended[away:back] -= (jump_s - return_s) / 2
        return mended

    def place(self, stamped: Sequence[Cue], rate: float) -> list[Cue]:
        """Cues in the order written, from this clock to position / `rate`; none in a gap."""
        placed, current = [], 0
        previous_s = -np.inf
        for cue in stamped:
            time_s = cue.onset_s - self.start_s
            # After a clock reset, two stretches hold the same time: the cues' order decides.
            first = current + (time_s < previous_s - _RESET_S)
            order = [*range(first, len(self._stretches)), *range(first)]
            found = next((i for i in order if self._stretches[i].holds(time_s)), None)
            if found is not None:
                current, previous_s = found, time_s
                start = self._stretches[found].position(time_s)
                stop = self._stretches[found].position(time_s + cue.duration_s)
                placed.append(Cue(start / rate, (stop - start) / rate, cue.name))
        return placed


def _smooth(elapsed: FloatArray, start: int, stop: int, rate: float) -> _Stretch:
    blocks = int(np.clip((stop - start) / (rate * _SMOOTHING_S), 1, stop - start))
    edges = np.linspace(start, stop, blocks + 1).astype(int)
    positions = (edges[:-1] + edges[1:] - 1) / 2
    times = np.array([elapsed[a:b].mean() for a, b in pairwise(edges)])
    lateness = np.pad(times - positions / rate, _STEADY_BLOCKS // 2, mode="edge")
    times = positions / rate + np.median(sliding_window_view(lateness, _STEADY_BLOCKS), axis=1)
    first = times[0] - (positions[0] - start) / rate
    last = times[-1] + (stop - positions[-1]) / rate
    return _Stretch(
        np.maximum.accumulate([first, *times, last]), np.array([start, *positions, stop])
    )
