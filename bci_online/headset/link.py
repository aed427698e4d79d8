"""One open stream, as blocks in microvolts with their gaps marked."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import tidy_name
from bci_online.eeg.columns import EMG_OR_EOG, Column
from bci_online.eeg.electrodes import ElectrodeCheck, judge_electrodes
from bci_online.eeg.gaps import GapFinder, Segment
from bci_online.eeg.scale import UnitScaler
from bci_online.headset.delay import OTHER_CLOCK_S
from bci_online.headset.flow import FlowMonitor
from bci_online.headset.rate import RateMeter
from bci_online.headset.search import OpenStream
from bci_online.transport.inlet import MAX_PULL
from bci_online.transport.lsl import local_clock

log = logging.getLogger(__name__)

_LONGEST_GAP_S = 60.0  # no link outlasts such a silence, so it was the clock that jumped
_RECENT_S = 2.0
_SLIPPED_S = 0.5  # after a stall or a jump, stamps this far off have left the LSL clock


@dataclass(frozen=True)
class Gap:
    """Why a block does not follow on from the one before."""

    reason: str
    lost: int = 0  # samples that never came
    skipped: int = 0  # samples that came, and were passed over
    jump_s: float = 0.0  # in the stamps


@dataclass(frozen=True)
class Block:
    """Samples that follow one another. It is empty when there is only a gap to tell of."""

    samples: NDArray[Any]  # (samples, channels) in µV, in the order of `Link.channels`
    stamps: FloatArray  # the sender's own
    as_sent: NDArray[Any]  # every column of the stream, unscaled
    pulled: float  # by time.monotonic()
    gap: Gap | None = None


class Link:
    """With `only_fresh`, samples that come late or at a wrong rate are skipped."""

    def __init__(self, source: OpenStream, microvolts: float | None, *, only_fresh: bool) -> None:
        self.inlet, self.stream = source.inlet, source.inlet.stream
        self.inlet.has_clock()  # the first call starts the measurement
        self.meter = RateMeter(self.stream.rate, is_replay=self.stream.is_ours)
        self.is_stalled = False
        self._flow = FlowMonitor(self.stream.rate, source.opened)
        self._gaps = GapFinder(self.stream.rate)
        self._positions = np.array(source.positions)
        chosen = [source.columns[at] for at in source.positions]
        self.channels = tuple(tidy_name(column.label) for column in chosen)
        self.columns = tuple(
            replace(column, microvolts=microvolts or column.microvolts) for column in source.columns
        )
        self._scale = UnitScaler(chosen, self.stream.rate, microvolts)
        self._emg_and_eog = {
            at: name
            for at, column in enumerate(self.columns)
            if at not in source.positions and (name := _emg_or_eog_name(column))
        }
        self._recent: deque[Block] = deque()
        self._recent_count = 0
        self._has_stalled = False  # since the last block
        self._credible_delay_s = _SLIPPED_S if self.stream.is_ours else OTHER_CLOCK_S
        self.only_fresh = only_fresh
        self._unscaled: list[Segment] = []  # until the unit is known
        self._more_to_take = False
        self._skipped = 0  # since the last samples that were given

    def read(self, timeout_s: float, count: int | None = None) -> Block | None:
        """Waits for `count` samples, or without it for any. Raises StreamLost."""
        count = count and min(MAX_PULL, max(count, self.inlet.queued()))
        samples, stamps = self.inlet.pull(0.0 if self._more_to_take else timeout_s, count)
        now = time.monotonic()
        lateness = self._flow.lateness(len(stamps), self.inlet.queued(), now)
        if len(stamps):
            self.meter.add(len(stamps), now, stamps.item(-1))
        self.is_stalled = self._flow.is_stalled(now) and not self._more_to_take
        self._more_to_take = False
        if self.is_stalled:
            if self._recent:  # before the first sample, no clock can have slipped
                self._credible_delay_s, self._has_stalled = _SLIPPED_S, True
            return None
        if self.only_fresh and self.rate_fault:
            return self._skip(samples, stamps, now, "the stream keeps to its rate again.")
        if self.only_fresh and lateness:
            return self._skip(samples, stamps, now, f"{lateness}; any backlog is skipped.")
        self._gaps.put(samples, stamps, now)
        stretch = self._gaps.take(now)  # one at a time, so that a long burst holds nobody up
        if stretch is None:
            return None
        self._more_to_take = not self._gaps.is_empty
        return self._take(stretch, now)

    def has_waiting(self, count: int) -> bool:
        """Whether a `read` of `count` samples would return at once."""
        return self._more_to_take or self.inlet.queued() >= count

    def electrodes(self) -> dict[str, ElectrodeCheck]:
        """Each channel's state over the last two seconds; none while there is too little signal."""
        if self.is_stalled or self._recent_count < self.stream.rate / 2 or self._recent_count < 8:
            return {}
        samples = np.concatenate([block.samples for block in self._recent], dtype=float)
        verdicts = judge_electrodes(samples / self._scale.shrinkage, self.stream.rate)
        return dict(zip(self.channels, verdicts, strict=True))

    @property
    def emg_and_eog(self) -> tuple[str, ...]:
        """The names of those columns. They are for the eye, and are never among `channels`."""
        return tuple(self._emg_and_eog.values())

    def emg_and_eog_uv(self, block: Block) -> FloatArray:
        """(samples, columns). A column shares the EEG's scale unless it declares another unit."""
        eeg_unit = self.columns[self._positions[0]].microvolts
        eeg_scale = self._scale.to_microvolts(np.ones(len(self._positions)))[0]
        units = (self.columns[at].microvolts for at in self._emg_and_eog)
        scales = [eeg_scale if unit in (None, eeg_unit) else unit for unit in units]
        with np.errstate(over="ignore"):
            return np.asarray(block.as_sent[:, [*self._emg_and_eog]] * np.array(scales, float))

    def stamp_of(self, local_time: float | None = None) -> float:
        """A recent time on this machine's LSL clock, or else now, on the clock of the stamps.

        LSL measures the offset between the two. Where a sender stamps by some other clock, the
        block that arrived soonest gives it instead, so there must have been one.
        """
        now, offset_s = local_clock(), self.inlet.clock_offset_s()
        if self.stream.is_ours and local_time is not None and offset_s is not None:
            return local_time - offset_s  # a fast replay's markers run ahead with its samples
        by_lsl = math.inf if offset_s is None else now - offset_s
        by_arrival = time.monotonic() + max(b.stamps.item(-1) - b.pulled for b in self._recent)
        stamp = by_lsl if abs(by_lsl - by_arrival) < self._credible_delay_s else by_arrival
        if local_time is None or abs(local_time - now) > _LONGEST_GAP_S:  # on yet another clock
            return stamp
        return stamp + local_time - now

    @property
    def trouble(self) -> str | None:
        if self.is_stalled:
            return f'stream "{self.stream.name}" sends no samples.'
        return self.rate_fault

    @property
    def rate_fault(self) -> str | None:
        if pace := self.meter.stamp_pace():
            return (
                f'the timestamps of stream "{self.stream.name}" are {round(pace, -2):.0f} times '
                "too far apart, as if in milliseconds. Its program must stamp in seconds."
            )
        if not (self.meter.too_slow or self.meter.too_fast):
            return None
        return (
            f'stream "{self.stream.name}" declares {self.stream.rate:g} Hz and delivers '
            f"{self.meter.delivered():.0f} Hz. Check the link, and the rate set in its software."
        )

    def _take(self, stretch: Segment, now: float) -> Block | None:
        if self._skipped:
            log.warning("skipped %.1f s of signal.", self._skipped / self.stream.rate)
            self._skipped = 0
        if abs(stretch.jump_s) > _SLIPPED_S:
            self._credible_delay_s = _SLIPPED_S
        gap = self._gap(stretch.jump_s) if stretch.jump_s else None
        as_sent, stamps, was_ready = stretch.samples, stretch.stamps, self._scale.ready
        chosen = as_sent.take(self._positions, axis=1)
        if self._scale.review(chosen) and was_ready:
            gap = gap or Gap("the stream's unit was corrected.")
        if not was_ready:
            self._unscaled.append(stretch)
            if not self._scale.ready:
                return self._only(gap, as_sent, now) if gap else None
            held, self._unscaled = self._unscaled, []
            as_sent = np.concatenate([part.samples for part in held])
            stamps = np.concatenate([part.stamps for part in held])
            chosen = as_sent.take(self._positions, axis=1)
        block = Block(self._scale.to_microvolts(chosen), stamps, as_sent, now, gap)
        self._remember(block)
        return block

    def _remember(self, block: Block) -> None:
        if block.gap or self._has_stalled:  # counted stamps go on as if there had been no stall
            self._recent.clear()
            self._recent_count, self._has_stalled = 0, False
        self._recent.append(block)
        self._recent_count += len(block.stamps)
        while self._recent_count - len(self._recent[0].stamps) >= _RECENT_S * self.stream.rate:
            self._recent_count -= len(self._recent.popleft().stamps)

    def _skip(self, samples: NDArray[Any], stamps: FloatArray, now: float, why: str) -> Block:
        count, jump_s = self._gaps.discard(stamps) if len(stamps) else (0, 0.0)
        self._skipped += count
        gap = self._gap(jump_s)
        return self._only(replace(gap, reason=why, skipped=gap.skipped + count), samples, now)

    def _gap(self, jump_s: float) -> Gap:
        """What a jump in the stamps has cost. Samples that still wait for their unit go too."""
        skipped = sum(len(part.stamps) for part in self._unscaled)
        self._unscaled.clear()
        if not 0 < jump_s <= _LONGEST_GAP_S:
            return Gap(f"the stream's clock jumped by {jump_s:+.1f} s.", 0, skipped, jump_s)
        lost = round(jump_s * self.stream.rate)
        return Gap(f"a gap in the stream lost {lost} samples.", lost, skipped, jump_s)

    def _only(self, gap: Gap, as_sent: NDArray[Any], now: float) -> Block:
        return Block(np.empty((0, len(self._positions))), np.empty(0), as_sent[:0], now, gap)


def _emg_or_eog_name(column: Column) -> str | None:
    """Its label, with its type where the label does not tell. None for any other column."""
    if EMG_OR_EOG.search(column.label):
        return column.label
    kind = EMG_OR_EOG.search(column.type)
    return f"{column.label} {kind[0].upper()}" if kind and column.label else None
