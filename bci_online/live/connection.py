"""One link to the headset, from its blocks to decisions and to the service's state."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bci_online.decoding.decoder import Hop
from bci_online.decoding.loudness import LOUD
from bci_online.eeg.channels import find_channels
from bci_online.errors import listing
from bci_online.headset.flow import LATE_S
from bci_online.headset.link import Block, Gap, Link
from bci_online.live.controls import Controls
from bci_online.live.loaded import Loaded
from bci_online.live.status import Reporter
from bci_online.messages import Message, Prediction
from bci_online.transport.lsl import local_clock

_GIVE_WAY_S = 0.001  # ZeroMQ's thread may need this very core to send what was just published
_CREDIBLE_AGE_S = 5.0  # stamps that are older, or from the future, are not LSL time
_LASTING_S = 2.0  # a window or two are loud after every effort, which is not worth a word
_LOUD = (
    "nothing moves while the signal is louder than usual. Keep the eyes open, and relax the jaw "
    "and the shoulders."
)
_TOO_FAST = "commands are withheld while samples come faster than the declared rate."


class Connection:
    def __init__(
        self,
        link: Link,
        loaded: Loaded,
        controls: Controls,
        reporter: Reporter,
        publish: Callable[[Message], None],
    ) -> None:
        self.link, self._stream = link, link.stream
        self._decoder, self._reporter, self._publish = loaded.decoder, reporter, publish
        places = find_channels(loaded.calibration.channels, link.channels)
        self._columns = np.array([0 if at is None else at for at in places])
        self._missing = [own for own, at in enumerate(places) if at is None]
        self._last_quiet = 0  # the sample at which a window was last not loud
        self._clock_offset_s: float | None = None
        self._latest_stamp: float | None = None
        self._last: Prediction | None = None  # since the window last started afresh
        self._why_warming = f"connected to {link.stream} at {link.stream.rate:g} Hz."
        self._controls, self._samples = controls, 0
        with controls.lock:
            controls.trials.interrupt("no signal")
            self._decoder.reconnect(link.stream.rate)

    def carry_on_from(self, earlier: "Connection") -> None:
        """Take over the same link from another calibration."""
        self._samples = earlier._samples
        self._decoder.interrupt(self._samples)
        self._why_warming = "another calibration was taken up."

    def take(self, block: Block | None) -> None:
        """Publish what a read has brought."""
        with self._controls.lock:
            if self.link.is_stalled:
                self._controls.trials.interrupt("no signal")
            elif self.link.rate_fault or self.link.meter.may_be_fast:
                self._controls.trials.interrupt("wrong rate")
            if block:
                self._decode(block)
            self.show_state()
        if block and len(block.stamps) and not self.link.has_waiting(self._decoder.samples_needed):
            time.sleep(_GIVE_WAY_S)
            self._decoder.settle()

    def show_state(self) -> None:
        if trouble := self.link.trouble:
            self._reporter.enter("stalled" if self.link.is_stalled else "poor_signal", trouble)
        elif self._last is None:
            self._reporter.enter("warming_up", self._why_warming)
        elif self._last.label is None:
            self._reporter.enter("poor_signal", self._warning() or "")
        else:
            good = f'the signal of "{self._stream.name}" is good.'
            self._reporter.enter("decoding", self._warning() or good)

    def _warning(self) -> str | None:
        if (last := self._last) is None:
            return None
        if last.label is None:
            return f"predictions are withheld. {self._finding()}"
        if self.link.meter.may_be_fast:
            return _TOO_FAST
        if last.sample - self._last_quiet > _LASTING_S * self._stream.rate:
            return _LOUD
        if last.bypassed:
            return f"decoding goes on without {listing(last.bypassed)}. {self._finding()}"
        return None

    def _finding(self) -> str:
        finding = self._decoder.finding
        return f"{finding.cause(self._decoder.calibration.channels)}. {finding.remedy()}"

    def present_stamp(self) -> float | None:
        """A stream time well inside the hop that is filling. Call it while holding the lock."""
        if self._latest_stamp is None:
            return None
        return self._latest_stamp + (self._decoder.samples_needed + 1) / 2 / self._stream.rate

    def figures(self) -> dict[str, Any]:
        """The fields of a status that describe this stream."""
        self._clock_offset_s = self.link.inlet.clock_offset_s()
        stalled, delivered = self.link.is_stalled, self.link.meter.delivered()
        return {
            "stream": self._stream.name,
            "declared_rate": self._stream.rate,
            "delivered_rate": 0.0 if stalled else delivered and round(delivered, 1),
            "channels": {} if stalled or not self._last else self._decoder.channel_quality(),
            "bypassed": () if stalled or not self._last else self._last.bypassed,
            "warning": None if stalled else self._warning(),
        }

    def _decode(self, block: Block) -> None:
        if block.gap:
            self._restart(block.gap)
        self._samples += len(block.stamps)
        start = 0
        while start < len(block.stamps):
            # A hop at a time, so that each status describes the window that caused it.
            hop = slice(start, start + self._decoder.samples_needed)
            stamps = block.stamps[hop]
            self._controls.end_lapsed_lease()
            samples = block.samples[hop].take(self._columns, 1)
            if self._missing:
                samples = samples.astype(float)
                samples[:, self._missing] = np.nan
            for decoded in self._decoder.hops(samples, stamps):
                if time.monotonic() - block.pulled <= LATE_S:
                    self._announce(decoded, block.pulled)
                else:  # paused just now: skipping follows
                    self._controls.trials.interrupt("gap")
            if self._controls.awaits_signal():
                self._controls.reached(time.monotonic() - self._age_s(stamps[-1], block.pulled))
            start, self._latest_stamp = hop.stop, stamps.item(-1)

    def _announce(self, hop: Hop, pulled: float) -> None:
        may_move, message = self._controls.armed and not self.link.meter.may_be_fast, hop.prediction
        if message.effort and not may_move:
            message = message.model_copy(update={"effort": None})
        self._publish(message)
        self._reporter.latencies_s.append(self._age_s(message.stream_time, pulled))
        if message.doubt != LOUD or self._last is None:
            self._last_quiet = message.sample
        self._last = message
        for decision in self._controls.trials.add(hop):
            self._publish(decision)
        self.show_state()
        if hop.command and may_move:
            self._publish(hop.command)

    def _age_s(self, stamp: float, pulled: float) -> float:
        if self._clock_offset_s is not None:
            age_s = local_clock() - stamp - self._clock_offset_s
            if 0 <= age_s < _CREDIBLE_AGE_S:
                return age_s
        return time.monotonic() - pulled

    def _restart(self, gap: Gap) -> None:
        self._decoder.interrupt(gap.skipped)
        self._controls.trials.interrupt("gap")
        self._samples += gap.skipped
        self._reporter.dropped_samples += gap.lost + gap.skipped
        self._last, self._why_warming = None, gap.reason
        self.show_state()
