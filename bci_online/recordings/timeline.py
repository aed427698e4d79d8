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
# Length of a median filter; a link that runs late catches up within half of this many blocks.
_MEDIAN_BLOCKS = 7
_SMOOTHING_S = 2.0  # averages out bursts, yet follows a drifting clock
_EARLY_S = 0.25  # a cue this shortly before a stretch of signal still belongs to it


@dataclass(frozen=True, eq=False)
class _SegmentClock:
    """A piecewise linear map from time to sample position, for one unbroken stretch of signal."""

    times: FloatArray
    positions: FloatArray

    def covers(self, time_s: float) -> bool:
        return bool(self.times[0] - _EARLY_S <= time_s < self.times[-1])

    def position(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times, self.positions))


class SampleClock:
    """Maps a file's timestamps to sample positions, and finds its gaps and its true rate.

    `stamps` has one finite time in seconds for each sample. `stated` is the rate that the file
    declares, and `is_stream` says that the file is a saved LSL stream.
    """

    def __init__(
        self, stamps: FloatArray, stated: float | None = None, *, is_stream: bool = False
    ) -> None:
        self.start_s = float(stamps[0])
        elapsed = stamps - self.start_s
        self.breaks, self.rate = gaps_and_rate(elapsed, stated, is_stream=is_stream)
        self.stamps = self._without_excursions(stamps)
        elapsed = self.stamps - self.start_s
        edges = pairwise([0, *self.breaks, len(stamps)])
        self._segments = [_fit_segment(elapsed, *edge, self.rate) for edge in edges if self.rate]

    def _without_excursions(self, stamps: FloatArray) -> FloatArray:
        """Correct stamps that jump away and soon jump back, since no time was really lost there."""
        corrected = stamps
        for away, back in pairwise(self.breaks if self.rate else ()):
            jump_s, return_s = (corrected[i] - corrected[i - 1] for i in (away, back))
            is_brief = stamps[back - 1] - stamps[away] < _LONGEST_EXCURSION_S
            if is_brief and abs(jump_s) > 1 and abs(jump_s + return_s) < _EARLY_S:
                corrected = stamps.copy() if corrected is stamps else corrected
                corrected[away:back] -= (jump_s - return_s) / 2
        return corrected

    def place(self, stamped: Sequence[Cue], rate: float) -> list[Cue]:
        """Convert cues from this clock to sample position / `rate`, dropping those in a gap.

        `stamped` must be in the order in which the cues were written.
        """
        placed = []
        current = 0  # the segment of the previous cue
        previous_s = -np.inf
        for cue in stamped:
            time_s = cue.onset_s - self.start_s
            # After a clock reset, two stretches hold the same time: the cues' order decides.
            first = current + (time_s < previous_s - _RESET_S)
            search_order = [*range(first, len(self._segments)), *range(first)]
            segment = next((i for i in search_order if self._segments[i].covers(time_s)), None)
            if segment is not None:
                current, previous_s = segment, time_s
                start = self._segments[segment].position(time_s)
                stop = self._segments[segment].position(time_s + cue.duration_s)
                placed.append(Cue(start / rate, (stop - start) / rate, cue.name))
        return placed


def _fit_segment(elapsed: FloatArray, start: int, stop: int, rate: float) -> _SegmentClock:
    """Smooth the stamps of samples `start` to `stop`: average each block, then take a median."""
    n_blocks = int(np.clip((stop - start) / (rate * _SMOOTHING_S), 1, stop - start))
    edges = np.linspace(start, stop, n_blocks + 1).astype(int)
    positions = (edges[:-1] + edges[1:] - 1) / 2
    times = np.array([elapsed[begin:end].mean() for begin, end in pairwise(edges)])
    lateness = np.pad(times - positions / rate, _MEDIAN_BLOCKS // 2, mode="edge")
    times = positions / rate + np.median(sliding_window_view(lateness, _MEDIAN_BLOCKS), axis=1)
    first = times[0] - (positions[0] - start) / rate
    last = times[-1] + (stop - positions[-1]) / rate
    return _SegmentClock(
        np.maximum.accumulate([first, *times, last]), np.array([start, *positions, stop])
    )
