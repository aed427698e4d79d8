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

_LONGEST_GAP_S = 60.0  # no link survives such a silence, so a larger jump is the clock's
_RECENT_S = 2.0  # of signal is kept, to judge the electrodes and the sender's clock
# After a stall or a jump, stamps that are this far off no longer follow the LSL clock.
_CLOCK_SLIP_S = 0.5


@dataclass(frozen=True)
class Gap:
    """Why a block does not follow on from the one before."""

    reason: str
    lost: int = 0  # samples that never came
    skipped: int = 0  # samples that came, and were passed over
    jump_s: float = 0.0  # the size of the break in the timestamps


@dataclass(frozen=True)
class Block:
    """A run of consecutive samples. A block with no samples only reports a gap."""

    samples: NDArray[Any]  # (samples, channels) in µV, in the order of `Link.channels`
    stamps: FloatArray  # on the sender's clock
    as_sent: NDArray[Any]  # every column of the stream, unscaled
    pulled: float  # when it was pulled, by time.monotonic()
    gap: Gap | None = None
    held_s: float = 0.0  # how long its last sample had waited before that, for a gap to be judged


class Link:
    """One connection to the headset's stream, which turns raw pulls into blocks.

    It picks the EEG columns, scales them to microvolts, marks gaps, and watches for stalls and for
    a wrong sample rate. With `only_fresh`, samples that come late or at a wrong rate are skipped
    and reported as a gap. `microvolts` is the size of one unit of the stream, if the user gave it.
    """

    def __init__(self, source: OpenStream, microvolts: float | None, *, only_fresh: bool) -> None:
        self.inlet = source.inlet
        self.stream = source.inlet.stream
        self.inlet.has_clock()  # the first call starts LSL's measurement of the clock offset
        self.meter = RateMeter(self.stream.rate, is_replay=self.stream.is_from_this_package)
        self.is_stalled = False
        self._flow = FlowMonitor(self.stream.rate, source.opened)
        self._gaps = GapFinder(self.stream.rate)
        self._positions = np.array(source.positions)
        eeg_columns = [source.columns[position] for position in source.positions]
        self.channels = tuple(tidy_name(column.label) for column in eeg_columns)
        self.columns = tuple(
            replace(column, microvolts=microvolts or column.microvolts) for column in source.columns
        )
        self._scale = UnitScaler(eeg_columns, self.stream.rate, microvolts)
        self._emg_and_eog = {
            position: name
            for position, column in enumerate(self.columns)
            if position not in source.positions and (name := _emg_or_eog_name(column))
        }
        self._recent: deque[Block] = deque()
        self._recent_count = 0
        self._has_stalled = False  # since the last block
        # How far LSL's clock offset may disagree with the times of arrival, and still be used.
        self._clock_tolerance_s = (
            _CLOCK_SLIP_S if self.stream.is_from_this_package else OTHER_CLOCK_S
        )
        self.only_fresh = only_fresh
        self._unscaled: list[Segment] = []  # held back until the unit is known
        self._has_held_samples = False  # whether the gap finder has more to release
        self._skipped = 0  # samples skipped since the last block that had any

    def read(self, timeout_s: float, count: int | None = None) -> Block | None:
        """Return the next block, or None if there is none yet. Raises StreamLost.

        Waits for `count` samples, or for at least one if `count` is None.
        """
        if count:
            count = min(MAX_PULL, max(count, self.inlet.queued()))
        samples, stamps = self.inlet.pull(0.0 if self._has_held_samples else timeout_s, count)
        now = time.monotonic()
        lateness = self._flow.lateness(len(stamps), self.inlet.queued(), now)
        if len(stamps):
            self.meter.add(len(stamps), now, stamps.item(-1))
        self.is_stalled = self._flow.is_stalled(now) and not self._has_held_samples
        self._has_held_samples = False
        if self.is_stalled:
            if self._recent:  # before the first sample, no clock can have slipped
                self._clock_tolerance_s = _CLOCK_SLIP_S
                self._has_stalled = True
            return None
        if self.only_fresh and self.rate_fault:
            return self._skip(samples, stamps, now, "the stream keeps to its rate again.")
        if self.only_fresh and lateness:
            return self._skip(samples, stamps, now, f"{lateness}; any backlog is skipped.")
        self._gaps.put(samples, stamps, now)
        # Take one segment for each read, so that a long burst does not hold up the caller.
        segment = self._gaps.take(now)
        if segment is None:
            return None
        self._has_held_samples = not self._gaps.is_empty
        return self._make_block(segment, now)

    def has_waiting(self, count: int) -> bool:
        """Whether a `read` of `count` samples would return at once."""
        return self._has_held_samples or self.inlet.queued() >= count

    def electrodes(self) -> dict[str, ElectrodeCheck]:
        """Each channel's state over the last two seconds; none while there is too little signal."""
        if self.is_stalled or self._recent_count < self.stream.rate / 2 or self._recent_count < 8:
            return {}
        samples = np.concatenate([block.samples for block in self._recent], dtype=float)
        checks = judge_electrodes(samples / self._scale.guessed_reduction, self.stream.rate)
        return dict(zip(self.channels, checks, strict=True))

    @property
    def emg_and_eog(self) -> tuple[str, ...]:
        """The names of the EMG and EOG columns. They are for display, and never in `channels`."""
        return tuple(self._emg_and_eog.values())

    def emg_and_eog_uv(self, block: Block) -> FloatArray:
        """The block's EMG and EOG in µV, with shape (samples, columns).

        A column shares the EEG's scale unless it declares another unit.
        """
        eeg_unit = self.columns[self._positions[0]].microvolts
        eeg_scale = self._scale.to_microvolts(np.ones(len(self._positions)))[0]
        units = (self.columns[position].microvolts for position in self._emg_and_eog)
        scales = [eeg_scale if unit in (None, eeg_unit) else unit for unit in units]
        with np.errstate(over="ignore"):
            return np.asarray(block.as_sent[:, [*self._emg_and_eog]] * np.array(scales, float))

    def stamp_of(self, local_time: float | None = None) -> float:
        """Convert a recent time on this machine's LSL clock, by default now, to the sender's clock.

        Normally LSL's measured offset does that. If the sender stamps by some other clock, the
        offset comes instead from the recent block that arrived with the least delay. So at least
        one block must have been read.
        """
        now = local_clock()
        offset_s = self.inlet.clock_offset_s()
        if self.stream.is_from_this_package and local_time is not None and offset_s is not None:
            return local_time - offset_s  # a fast replay's markers run ahead with its samples
        now_by_lsl = math.inf if offset_s is None else now - offset_s
        now_by_arrival = time.monotonic() + max(
            block.stamps.item(-1) - block.pulled for block in self._recent
        )
        stamp = (
            now_by_lsl
            if abs(now_by_lsl - now_by_arrival) < self._clock_tolerance_s
            else now_by_arrival
        )
        # A `local_time` that is far from now is on yet another clock, so now is the best guess.
        if local_time is None or abs(local_time - now) > _LONGEST_GAP_S:
            return stamp
        return stamp + local_time - now

    @property
    def trouble(self) -> str | None:
        """A sentence about a stall or a wrong rate, or None if the stream is healthy."""
        if self.is_stalled:
            return f'stream "{self.stream.name}" sends no samples.'
        return self.rate_fault

    @property
    def rate_fault(self) -> str | None:
        """A sentence about a wrong sample rate or timestamp unit, or None."""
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

    def _make_block(self, segment: Segment, now: float) -> Block | None:
        """Scale a segment to microvolts. While the unit is unknown, hold the segment back."""
        if self._skipped:
            log.warning("skipped %.1f s of signal.", self._skipped / self.stream.rate)
            self._skipped = 0
        if abs(segment.jump_s) > _CLOCK_SLIP_S:
            self._clock_tolerance_s = _CLOCK_SLIP_S
        gap = self._gap_from_jump(segment.jump_s) if segment.jump_s else None
        as_sent = segment.samples
        stamps = segment.stamps
        knew_unit = self._scale.ready
        eeg = as_sent.take(self._positions, axis=1)
        if self._scale.review(eeg) and knew_unit:
            gap = gap or Gap("the stream's unit was corrected.")
        if not knew_unit:
            self._unscaled.append(segment)
            if not self._scale.ready:
                return self._gap_only_block(gap, as_sent, now) if gap else None
            held, self._unscaled = self._unscaled, []
            as_sent = np.concatenate([part.samples for part in held])
            stamps = np.concatenate([part.stamps for part in held])
            eeg = as_sent.take(self._positions, axis=1)
        block = Block(
            self._scale.to_microvolts(eeg), stamps, as_sent, now, gap, now - segment.arrived
        )
        self._keep_recent(block)
        return block

    def _keep_recent(self, block: Block) -> None:
        # Stamps from a sample counter show no gap after a stall, so a stall must clear these too.
        if block.gap or self._has_stalled:
            self._recent.clear()
            self._recent_count = 0
            self._has_stalled = False
        self._recent.append(block)
        self._recent_count += len(block.stamps)
        while self._recent_count - len(self._recent[0].stamps) >= _RECENT_S * self.stream.rate:
            self._recent_count -= len(self._recent.popleft().stamps)

    def _skip(self, samples: NDArray[Any], stamps: FloatArray, now: float, reason: str) -> Block:
        """Discard a pull, and return the empty block that reports it."""
        count, jump_s = self._gaps.discard(stamps) if len(stamps) else (0, 0.0)
        self._skipped += count
        gap = self._gap_from_jump(jump_s)
        return self._gap_only_block(
            replace(gap, reason=reason, skipped=gap.skipped + count), samples, now
        )

    def _gap_from_jump(self, jump_s: float) -> Gap:
        """Describe a jump in the stamps, and discard samples that still wait for their unit."""
        skipped = sum(len(part.stamps) for part in self._unscaled)
        self._unscaled.clear()
        if not 0 < jump_s <= _LONGEST_GAP_S:
            return Gap(f"the stream's clock jumped by {jump_s:+.1f} s.", 0, skipped, jump_s)
        lost = round(jump_s * self.stream.rate)
        return Gap(f"a gap in the stream lost {lost} samples.", lost, skipped, jump_s)

    def _gap_only_block(self, gap: Gap, as_sent: NDArray[Any], now: float) -> Block:
        return Block(np.empty((0, len(self._positions))), np.empty(0), as_sent[:0], now, gap)


def _emg_or_eog_name(column: Column) -> str | None:
    """An EMG or EOG column's label, plus its type if the label lacks that. Otherwise None."""
    if EMG_OR_EOG.search(column.label):
        return column.label
    kind = EMG_OR_EOG.search(column.type)
    return f"{column.label} {kind[0].upper()}" if kind and column.label else None
