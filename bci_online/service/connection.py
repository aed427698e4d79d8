"""One open stream, from its samples to decisions and to the service's state."""

import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.decoding.decoder import Decoder
from bci_online.eeg.gaps import GapFinder, Stretch
from bci_online.eeg.scale import Scale
from bci_online.headset.flow import LATE_S, Flow
from bci_online.headset.rate import RateMeter
from bci_online.headset.search import Source
from bci_online.messages import Command, Prediction
from bci_online.service.status import Reporter
from bci_online.transport.inlet import MAX_PULL
from bci_online.transport.lsl import local_clock

log = logging.getLogger(__name__)

_PULL_TIMEOUT_S = 0.125  # just over the usual hop, so that a hop costs one wake-up
_GIVE_WAY_S = 0.001  # ZeroMQ's thread may need this very core to send what was just published
_LONGEST_GAP_S = 60.0  # no connection outlasts such a silence, so it was the clock that jumped
_CREDIBLE_AGE_S = 5.0  # stamps that are older, or from the future, are not LSL time
_TOO_FAST = " But it comes faster than its declared rate: unless it is a replay, correct that rate."


class Connection:
    def __init__(
        self,
        source: Source,
        microvolts: float | None,
        decoder: Decoder,
        reporter: Reporter,
        publish: Callable[[Prediction | Command], None],
    ) -> None:
        self.source, self.stream = source, source.inlet.stream
        self.flow = Flow(self.stream.rate, source.opened)
        self._inlet, self._decoder = source.inlet, decoder
        self._reporter, self._publish = reporter, publish
        self._gaps, self._meter = GapFinder(self.stream.rate), RateMeter(self.stream.rate)
        self._positions = np.array(source.positions)
        columns = [self._inlet.columns[at] for at in source.positions]
        self._scale = Scale(columns, self.stream.rate, microvolts)
        self._unscaled: list[tuple[NDArray[Any], FloatArray]] = []
        self._more_to_take = False
        self._skipped = 0  # samples passed over since the last that were decoded
        self._clock_offset_s: float | None = None
        self._last: Prediction | None = None  # since the window last started afresh
        self._why_warming = f"connected to {self.stream} at {self.stream.rate:g} Hz."
        decoder.reconnect(self.stream.rate)

    def step(self) -> None:
        """Wait for the end of a hop, and publish what it brings. Raises StreamLost."""
        count = min(MAX_PULL, max(self._decoder.samples_needed, self._inlet.queued()))
        samples, stamps = self._inlet.pull(0.0 if self._more_to_take else _PULL_TIMEOUT_S, count)
        now = time.monotonic()
        lateness = self.flow.lateness(len(stamps), self._inlet.queued(), now)
        if len(stamps):
            self._meter.add(len(stamps), now)
        busy, self._more_to_take = self._more_to_take, False
        if self.flow.is_stalled(now) and not busy:
            self._reporter.enter("stalled", f'stream "{self.stream.name}" sends no samples.')
        elif self._meter.too_slow:
            self._skip(stamps, "the stream is up to its rate again.")
            self._reporter.enter("poor_signal", self._rates_in_words())
        elif lateness:
            self._skip(stamps, f"{lateness}; any backlog is skipped.")
            self.show_state()
        else:
            self._gaps.put(samples, stamps, now)
            if stretch := self._gaps.take(now):  # one a step, or a long burst stops the heartbeat
                self._take(stretch, now)
                self._more_to_take = not self._gaps.is_empty
                self._settle_if_idle()
            self.show_state()

    def show_state(self) -> None:
        if self._last is None:
            self._reporter.enter("warming_up", self._why_warming)
        elif self._last.label is None:
            self._reporter.enter("poor_signal", f"predictions are withheld. {self._last.quality}.")
        else:
            good = f'the signal of "{self.stream.name}" is good.'
            self._reporter.enter("decoding", good + (_TOO_FAST if self._meter.is_fast() else ""))

    def figures(self) -> dict[str, Any]:
        """The fields of a status that describe this stream."""
        self._clock_offset_s = self._inlet.clock_offset_s()
        stalled, delivered = self.flow.is_stalled(time.monotonic()), self._meter.delivered()
        return {
            "stream": self.stream.name,
            "declared_rate": self.stream.rate,
            "delivered_rate": 0.0 if stalled else delivered and round(delivered, 1),
            "channels": {} if stalled or not self._last else self._decoder.channel_quality(),
        }

    def _settle_if_idle(self) -> None:
        if not self._more_to_take and self._inlet.queued() < self._decoder.samples_needed:
            time.sleep(_GIVE_WAY_S)
            self._decoder.settle()

    def _rates_in_words(self) -> str:
        return (
            f'stream "{self.stream.name}" declares {self.stream.rate:g} Hz and delivers '
            f"{self._meter.delivered():.0f} Hz. Check the link, and the rate set in its software."
        )

    def _take(self, stretch: Stretch, pulled: float) -> None:
        if self._skipped:
            log.warning("skipped %.1f s of signal.", self._skipped / self.stream.rate)
            self._skipped = 0
        if stretch.jump_s:
            self._restart(self._account_for(stretch.jump_s))
            self.show_state()
        samples = stretch.samples.take(self._positions, axis=1)
        if self._scale.ready:
            self._decode(samples, stretch.stamps, pulled)
            poor = self._last is not None and self._last.label is None
            if self._scale.review(samples, signal_is_poor=poor):
                self._restart("the stream's unit was corrected.")
            return
        self._unscaled.append((samples, stretch.stamps))
        self._scale.review(samples)
        while self._scale.ready and self._unscaled:
            self._decode(*self._unscaled.pop(0), pulled)

    def _decode(self, samples: NDArray[Any], stamps: FloatArray, pulled: float) -> None:
        """A hop at a time, so that each status describes the window that caused it."""
        samples, start = self._scale.to_microvolts(samples), 0
        while start < len(stamps):
            hop = slice(start, start + self._decoder.samples_needed)
            for message in self._decoder.push(samples[hop], stamps[hop]):
                if time.monotonic() - pulled <= LATE_S:  # else paused just now: skipping follows
                    self._announce(message, pulled)
            start = hop.stop

    def _announce(self, message: Prediction | Command, pulled: float) -> None:
        self._publish(message)
        if isinstance(message, Prediction):
            self._reporter.latencies_s.append(self._age_s(message, pulled))
            self._last = message
            self.show_state()

    def _age_s(self, prediction: Prediction, pulled: float) -> float:
        if self._clock_offset_s is not None:
            age_s = local_clock() - prediction.stream_time - self._clock_offset_s
            if 0 <= age_s < _CREDIBLE_AGE_S:
                return age_s
        return time.monotonic() - pulled

    def _skip(self, stamps: FloatArray, why: str) -> None:
        count, jump_s = self._gaps.discard(stamps) if len(stamps) else (0, 0.0)
        self._account_for(jump_s)
        self._skipped += count
        self._restart(why, count)

    def _restart(self, why: str, skipped: int = 0) -> None:
        skipped += sum(len(stamps) for _, stamps in self._unscaled)
        self._unscaled.clear()
        self._decoder.interrupt(skipped)
        self._reporter.dropped_samples += skipped
        self._last, self._why_warming = None, why

    def _account_for(self, jump_s: float) -> str:
        """Count what a jump in the stamps has lost, and put it in words."""
        if not 0 < jump_s <= _LONGEST_GAP_S:
            return f"the stream's clock jumped by {jump_s:+.1f} s."
        lost = round(jump_s * self.stream.rate)
        self._reporter.dropped_samples += lost
        return f"a gap in the stream lost {lost} samples."
