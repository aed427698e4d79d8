"""Feeds one open stream to the decoder, and tells the service's state from how that goes."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.paced import PacedTrials
from bci_online.decoding.power import LOUD
from bci_online.eeg.channels import find_channels
from bci_online.errors import listing
from bci_online.headset.delay import DelayMeter
from bci_online.headset.flow import LATE_S
from bci_online.headset.link import Block, Gap, Link
from bci_online.live.arming import Arming
from bci_online.live.status import StatusReporter
from bci_online.messages import Prediction
from bci_online.transport.lsl import local_clock

_YIELD_S = 0.001  # ZeroMQ's thread may need this very core to send what was just published
_TRANSIT_S = 0.2  # allowed for a sample whose stamp does not tell its age
# A window or two are loud after every effort, which is not worth a warning.
_LOUD_WARNING_AFTER_S = 2.0
_LOUD = (
    "nothing moves while the signal is louder than usual. Keep the eyes open, and relax the jaw "
    "and the shoulders."
)
_TOO_FAST = "commands are withheld while samples come faster than the declared rate."
_LATE = "late"  # the `quality` of a prediction or a decision
_DECODED_FIELDS = ("label", "probabilities", "evidence", "doubt", "effort")


class StreamDecoder:
    """Lasts as long as one link to the headset, and one calibration.

    It gives each decoded window to `publish_window`. It keeps the decoder disarmed while the
    stream is late or too fast, and until its samples were taken after the request to arm.
    Every method but `recentre_while_idle` is called under the arming's mutex.
    """

    def __init__(
        self,
        link: Link,
        decoder: Decoder,
        arming: Arming,
        trials: PacedTrials,
        reporter: StatusReporter,
        publish_window: Callable[[DecodedWindow], None],
        max_delay_s: float,
    ) -> None:
        self.link, self._stream = link, link.stream
        self._decoder, self._arming, self._trials = decoder, arming, trials
        self._reporter, self._publish_window = reporter, publish_window
        columns = find_channels(decoder.calibration.channels, link.channels)
        self._columns = np.array([0 if column is None else column for column in columns])
        self._missing = [channel for channel, column in enumerate(columns) if column is None]
        self._samples = 0  # received on this link
        self._last_not_loud = 0  # the sample at which a window was last not loud
        self._armed_since = -math.inf  # `Arming.since`, when the decoder was last armed
        self._clock_offset_s: float | None = None
        self._delay = DelayMeter(max_delay_s)
        self._latest_stamp: float | None = None
        self._last_prediction: Prediction | None = None  # None while the window fills after a gap
        self._pulled = 0.0
        self._warm_up_reason = f"connected to {link.stream} at {link.stream.rate:g} Hz."
        decoder.reconnect(link.stream.rate)

    def carry_on_from(self, earlier: "StreamDecoder", lead_in: Sequence[Block] = ()) -> None:
        """Take over the same link from another calibration. `lead_in` is as for `warm_up`."""
        self._samples, self._delay = earlier._samples, earlier._delay
        self._warm_up_reason = "another calibration was taken up."
        if lead_in:
            self.warm_up(lead_in, earlier._decoder.samples_needed)
        else:
            self._decoder.interrupt(self._samples)

    def warm_up(self, lead_in: Sequence[Block], samples_needed: int = 0) -> None:
        """Fill the window and re-centre on the latest unbroken signal, and publish none of it.

        The next hop then ends after `samples_needed`, so that trials under way keep their ends.
        """
        decoder = self._decoder
        samples = self._calibrated_columns(np.concatenate([block.samples for block in lead_in]))
        # Dropping up to a hop from the start shifts where the hops end.
        surplus = len(samples) + samples_needed - decoder.samples_needed
        samples = samples[surplus % decoder.hop_samples :]
        self._samples = max(self._samples, len(samples))
        decoder.interrupt(self._samples - len(samples))
        decoder.armed = False
        for decoded in decoder.decode_windows(samples):
            self._last_prediction = decoded.prediction
        self._last_not_loud, self._latest_stamp = self._samples, lead_in[-1].stamps.item(-1)

    def take(self, block: Block | None) -> None:
        """Publish what a read has brought."""
        was_late = self._is_late
        if block and not was_late:
            self._measure_delay(block)
        if self.link.is_stalled:
            self._trials.interrupt("no signal")
        elif self.link.rate_fault or self.link.meter.may_be_fast:
            self._trials.interrupt("wrong rate")
        elif self._is_late:
            self._trials.interrupt(_LATE)
        if block:
            self._decode(block)
        if block and was_late:  # after decoding, since this block begins with old samples
            self._measure_delay(block)
            if not self._is_late:
                self._restart(Gap("the stream has caught up."))
        self.show_state()

    def recentre_while_idle(self, block: Block) -> None:
        """Re-centre, if that is due and no signal is waiting."""
        if len(block.stamps) and not self.link.has_waiting(self._decoder.samples_needed):
            time.sleep(_YIELD_S)
            self._decoder.settle()

    def show_state(self, just_sent: Prediction | None = None) -> None:
        if just_sent:
            age_s = self._age_s(just_sent.stream_time)
            self._reporter.latencies_s.append(self._since_pull_s() if age_s is None else age_s)
            if just_sent.doubt != LOUD or self._last_prediction is None:
                self._last_not_loud = just_sent.sample
            self._last_prediction = just_sent
        if trouble := self.link.trouble or self._lateness():
            self._reporter.enter("stalled" if self.link.is_stalled else "poor_signal", trouble)
        elif self._last_prediction is None:
            self._reporter.enter("warming_up", self._warm_up_reason)
        elif self._last_prediction.label is None:
            self._reporter.enter("poor_signal", self._warning() or "")
        else:
            good = f'the signal of "{self._stream.name}" is good.'
            self._reporter.enter("decoding", self._warning() or good)

    @property
    def _is_late(self) -> bool:
        return self._delay.late_by_s is not None

    def _lateness(self) -> str | None:
        if not self._is_late:
            return None
        return (
            f'stream "{self._stream.name}" arrives {self._delay.late_by_s:.1f} s late by its '
            "timestamps, so nothing moves. Check the network, or restart the headset's program. "
            "If only the timestamps are behind, give a larger --max-delay."
        )

    def _warning(self) -> str | None:
        if self._is_late:
            return self._lateness()
        if (last := self._last_prediction) is None:
            return None
        if last.label is None:
            return f"predictions are withheld. {self._guard_message()}"
        if self.link.meter.may_be_fast:
            return _TOO_FAST
        if last.sample - self._last_not_loud > _LOUD_WARNING_AFTER_S * self._stream.rate:
            return _LOUD
        if last.bypassed:
            return f"decoding goes on without {listing(last.bypassed)}. {self._guard_message()}"
        return None

    def _guard_message(self) -> str:
        guard_result = self._decoder.guard_result
        return f"{guard_result.cause(self._decoder.calibration.channels)}. {guard_result.remedy()}"

    @property
    def latest_stamp(self) -> float | None:
        """The timestamp of the last sample that has been decoded."""
        return self._latest_stamp

    def present_stamp(self) -> float | None:
        """A stream time well inside the hop that is filling."""
        if self._latest_stamp is None:
            return None
        return self._latest_stamp + (self._decoder.samples_needed + 1) / 2 / self._stream.rate

    def status_fields(self) -> dict[str, Any]:
        """The fields of a status that describe this stream."""
        self._clock_offset_s = self.link.inlet.clock_offset_s()
        stalled, delivered = self.link.is_stalled, self.link.meter.delivered()
        latest = None if stalled else self._last_prediction
        return {
            "stream": self._stream.name,
            "declared_rate": self._stream.rate,
            "delivered_rate": 0.0 if stalled else delivered and round(delivered, 1),
            "channels": self._decoder.channel_quality() if latest else {},
            "bypassed": latest.bypassed if latest else (),
            "warning": None if stalled else self._warning(),
        }

    def _decode(self, block: Block) -> None:
        if block.gap:
            self._restart(block.gap)
        self._samples, self._pulled = self._samples + len(block.stamps), block.pulled
        decoder, arming, start = self._decoder, self._arming, 0
        while start < len(block.stamps):
            # A hop at a time, so that each status describes the window that caused it.
            hop = slice(start, start + decoder.samples_needed)
            samples, stamps = self._calibrated_columns(block.samples[hop]), block.stamps[hop]
            may_arm = arming.armed and not (self.link.meter.may_be_fast or self._is_late)
            # A new `since` means that it was disarmed and armed again since the last hop.
            if not may_arm or arming.since != self._armed_since:
                decoder.armed = False
            for decoded in decoder.decode_windows(samples, stamps):
                if time.monotonic() - block.pulled <= LATE_S:
                    self._publish_window(_withheld_as_late(decoded) if self._is_late else decoded)
                else:  # the process was paused during this hop, and the link will skip ahead
                    self._trials.interrupt("gap")
            if may_arm and not decoder.armed:
                self._arm_once_samples_are_fresh(block, start + len(stamps) - 1)
            start, self._latest_stamp = hop.stop, stamps.item(-1)

    def _arm_once_samples_are_fresh(self, block: Block, index: int) -> None:
        """Arm the decoder if this sample of the block was taken after the request to arm.

        Older samples may still be in transit, and what they show must not move anything.
        """
        age_s = self._age_s(block.stamps.item(index))
        if age_s is None:
            later_in_block_s = (len(block.stamps) - 1 - index) / self._stream.rate
            age_s = later_in_block_s + block.held_s + self._since_pull_s() + _TRANSIT_S
        self._decoder.armed = time.monotonic() - age_s > self._arming.since
        self._armed_since = self._arming.since

    def _calibrated_columns(self, samples: NDArray[Any]) -> NDArray[Any]:
        samples = samples.take(self._columns, 1)
        if self._missing:
            samples = samples.astype(float)
            samples[:, self._missing] = np.nan
        return samples

    def _measure_delay(self, block: Block) -> None:
        if self._clock_offset_s is None:  # once known, it is kept up to date with each status
            self._clock_offset_s = self.link.inlet.clock_offset_s()
        if self._clock_offset_s is not None and len(block.stamps):
            self._delay.add(block.stamps.item(-1) + self._clock_offset_s, local_clock())

    def _age_s(self, stamp: float) -> float | None:
        """A sample's age. None if stamps are not LSL time, or the clock's offset is unknown."""
        if self._clock_offset_s is None:
            return None
        return self._delay.age_s(stamp + self._clock_offset_s, local_clock())

    def _since_pull_s(self) -> float:
        return time.monotonic() - self._pulled

    def _restart(self, gap: Gap) -> None:
        self._decoder.interrupt(gap.skipped)
        self._trials.interrupt("gap")
        self._samples += gap.skipped
        self._reporter.dropped_samples += gap.lost + gap.skipped
        self._last_prediction, self._warm_up_reason = None, gap.reason
        self.show_state()


def _withheld_as_late(decoded: DecodedWindow) -> DecodedWindow:
    """The window was still decoded, so that the reference is up to date when the stream is."""
    withheld = dict.fromkeys(_DECODED_FIELDS) | {"quality": _LATE}
    return DecodedWindow(
        decoded.prediction.model_copy(update=withheld), None, Posterior(None, None, _LATE)
    )
