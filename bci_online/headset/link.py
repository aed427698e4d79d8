"""One open stream, as blocks in microvolts with their gaps marked."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.eeg.gaps import GapFinder, Stretch
from bci_online.eeg.scale import Scale
from bci_online.headset.flow import Flow
from bci_online.headset.rate import RateMeter
from bci_online.headset.search import Source
from bci_online.transport.inlet import MAX_PULL

log = logging.getLogger(__name__)

_LONGEST_GAP_S = 60.0  # no link outlasts such a silence, so it was the clock that jumped


@dataclass(frozen=True)
class Gap:
    """Why a block does not follow on from the one before."""

    reason: str
    lost: int = 0  # samples that never came
    skipped: int = 0  # samples that came, and were passed over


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

    def __init__(self, source: Source, microvolts: float | None, *, only_fresh: bool) -> None:
        self.inlet, self.stream = source.inlet, source.inlet.stream
        self.meter = RateMeter(self.stream.rate, is_replay=self.stream.is_ours)
        self.is_stalled = False
        self._flow = Flow(self.stream.rate, source.opened)
        self._gaps = GapFinder(self.stream.rate)
        self._positions = np.array(source.positions)
        columns = [self.inlet.columns[at] for at in source.positions]
        self._scale = Scale(columns, self.stream.rate, microvolts)
        self._only_fresh = only_fresh
        self._unscaled: list[Stretch] = []  # until the unit is known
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
            return None
        if self._only_fresh and self.rate_fault:
            return self._skip(samples, stamps, now, "the stream keeps to its rate again.")
        if self._only_fresh and lateness:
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

    @property
    def rate_fault(self) -> str | None:
        if not (self.meter.too_slow or self.meter.too_fast):
            return None
        return (
            f'stream "{self.stream.name}" declares {self.stream.rate:g} Hz and delivers '
            f"{self.meter.delivered():.0f} Hz. Check the link, and the rate set in its software."
        )

    def _take(self, stretch: Stretch, now: float) -> Block | None:
        if self._skipped:
            log.warning("skipped %.1f s of signal.", self._skipped / self.stream.rate)
            self._skipped = 0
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
        return Block(self._scale.to_microvolts(chosen), stamps, as_sent, now, gap)

    def _skip(self, samples: NDArray[Any], stamps: FloatArray, now: float, why: str) -> Block:
        count, jump_s = self._gaps.discard(stamps) if len(stamps) else (0, 0.0)
        self._skipped += count
        gap = self._gap(jump_s)
        return self._only(Gap(why, gap.lost, gap.skipped + count), samples, now)

    def _gap(self, jump_s: float) -> Gap:
        """What a jump in the stamps has cost. Samples that still wait for their unit go too."""
        skipped = sum(len(part.stamps) for part in self._unscaled)
        self._unscaled.clear()
        if not 0 < jump_s <= _LONGEST_GAP_S:
            return Gap(f"the stream's clock jumped by {jump_s:+.1f} s.", 0, skipped)
        lost = round(jump_s * self.stream.rate)
        return Gap(f"a gap in the stream lost {lost} samples.", lost, skipped)

    def _only(self, gap: Gap, as_sent: NDArray[Any], now: float) -> Block:
        return Block(np.empty((0, len(self._positions))), np.empty(0), as_sent[:0], now, gap)
