"""Publishes the decoder's messages, and carries out its clients' requests."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from bci_online.decoding.decoder import DecodedWindow
from bci_online.decoding.paced import PacedTrials
from bci_online.decoding.scores import CAUTIOUS_NOTICE
from bci_online.errors import InputError
from bci_online.headset.delay import MAX_DELAY_S
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder
from bci_online.live.numbering import SequenceNumbers
from bci_online.live.outputs import Output
from bci_online.live.status import StatusReporter
from bci_online.live.stream_decoder import StreamDecoder
from bci_online.messages import Message, Prediction, to_frame
from bci_online.requests import (
    AnsweredRequest,
    ChoosePlayer,
    Discard,
    Learn,
    ListPlayers,
    Mark,
    Request,
    StartTrial,
    Threshold,
)
from bci_online.transport.publisher import Publisher

log = logging.getLogger(__name__)

MAX_TRIALS_AT_ONCE = 32


def refuse_if_crowded(trials: int) -> None:
    if trials >= MAX_TRIALS_AT_ONCE:
        raise InputError(f"{MAX_TRIALS_AT_ONCE} trials are under way. Wait for their decisions.")


class Service:
    """A running decoder, with its paced trials, its status and its outputs.

    Any thread may call `obey` and `note`. The other methods are for the live loop's thread.

    `outputs` get each message after ZeroMQ does, and each request that came over the socket.
    `device_outputs` get the messages too, but with no `move` from an attempt whose cue asked for
    something else. All are called under the arming's mutex, and must not block.
    """

    def __init__(
        self,
        loaded: LoadedDecoder,
        publisher: Publisher,
        arming: Arming,
        outputs: Sequence[Output] = (),
        *,
        max_delay_s: float = MAX_DELAY_S,
        sequence_numbers: SequenceNumbers | None = None,
    ) -> None:
        """Nothing moves while the stream's stamps are more than `max_delay_s` old on arrival."""
        self.loaded, self.outputs = loaded, list(outputs)
        self.device_outputs: list[Output] = []
        self.trials = PacedTrials(loaded.decoder)
        self.on_window: Callable[[DecodedWindow], None] = lambda _: None
        self.recording_fault: Callable[[], str | None] = lambda: None
        self._publisher, self.arming, self._max_delay_s = publisher, arming, max_delay_s
        self._reporter = StatusReporter(loaded, self._control_fields, self._publish)
        self._stream_decoder: StreamDecoder | None = None
        self._sequence_numbers = sequence_numbers or SequenceNumbers()
        self._has_warned_of_limit = False
        arming.listeners.append(self._publish_arming_change)

    @property
    def samples_needed(self) -> int:
        """How many more samples complete the current hop."""
        return self.loaded.decoder.samples_needed

    @property
    def latest_stamp(self) -> float | None:
        """The timestamp of the last sample that has been decoded on the present link."""
        return self._stream_decoder.latest_stamp if self._stream_decoder else None

    def obey(self, request: Request) -> None:
        """Carry out a client's request, or raise InputError with why not."""
        with self.arming.mutex:
            match request:
                case Threshold():
                    self.loaded.decoder.threshold = request.value
                case ListPlayers() | ChoosePlayer() | Discard() | Learn():
                    raise InputError(f"only `bci-online serve` takes `{request.request}`.")
                case StartTrial() if request.learn or request.player:
                    raise InputError("only `bci-online serve` has players, and learns from trials.")
                case StartTrial():
                    self.arming.refuse_if_halted()
                    refuse_if_crowded(len(self.trials))
                    self.trials.begin(
                        request.seconds,
                        request.classes,
                        request.id,
                        request.sure,
                        now=time.monotonic(),
                        cue=request.cue,
                        attempt=request.attempt,
                    )
                    if request.attempt:
                        self.warn_of_cautious_limit()
                case Mark():
                    pass  # `note` keeps it, as it keeps every request
                case _:
                    self.arming.obey(request)

    def warn_of_cautious_limit(self) -> None:
        """Log it once, if attempts have no limit from this person's rest trials."""
        if self.loaded.decoder.attempt_limits.is_cautious and not self._has_warned_of_limit:
            self._has_warned_of_limit = True
            log.warning(CAUTIOUS_NOTICE)

    def note(self, answered: AnsweredRequest) -> None:
        """Pass a request and its reply to the outputs, so that logs and recordings keep them."""
        with self.arming.mutex:
            stream_decoder = self._stream_decoder
            answered.stream_time = stream_decoder.present_stamp() if stream_decoder else None
            for output in self.outputs:
                output(answered)

    def take(self, headset: Headset, block: Block | None) -> None:
        """Publish what a read has brought. The headset may have more channels than are needed."""
        with self.arming.mutex:
            if (link := headset.link) is None:
                self._stream_decoder = None
                self._reporter.stream_fields = None
                self.trials.interrupt("no signal")
                trouble, needs_the_user = headset.trouble, headset.needs_the_user
                self._reporter.enter("searching", trouble, needs_the_user=needs_the_user)
            else:
                stream_decoder = self._stream_decoder
                if stream_decoder is None or stream_decoder.link is not link:
                    self.trials.interrupt("no signal")
                    stream_decoder = self._connect(link)
                stream_decoder.take(block)
            self._end_broken_trials(time.monotonic())
            if self._publisher.has_new_subscriber():
                self._reporter.send()
            else:
                self._reporter.send_if_due()
        if self._stream_decoder and block:
            self._stream_decoder.recentre_while_idle(block)

    def switch_to(self, loaded: LoadedDecoder, lead_in: Sequence[Block] = ()) -> None:
        """Decode with a calibration that fits the headset. The arming stands.

        It needs a warm-up, unless `lead_in` gives it the latest unbroken signal.
        """
        with self.arming.mutex:
            before, self.loaded = self._stream_decoder, loaded
            if not lead_in:
                self.trials.interrupt("calibration changed")
            self.trials.hand_over(loaded.decoder)
            self._reporter.describe(loaded)
            if before:
                self._connect(before.link).carry_on_from(before, lead_in)

    def warm_up(self, link: Link, lead_in: Sequence[Block]) -> None:
        """Call it before the first `take`, to decode the first window without a wait."""
        with self.arming.mutex:
            self._connect(link).warm_up(lead_in)

    def make_way(self, cause: str = "calibration changed") -> None:
        """End the trials, and leave the socket open for whatever publishes next."""
        with self.arming.mutex:
            self.arming.listeners.remove(self._publish_arming_change)
            self.trials.interrupt(cause)
            self._end_broken_trials(math.inf)

    def close(self) -> None:
        with self.arming.mutex:
            self.make_way("stopped")
            self._reporter.stream_fields = None
            self._reporter.enter("stopped", "the service has ended.")

    def _connect(self, link: Link) -> StreamDecoder:
        parts = self.loaded.decoder, self.arming, self.trials, self._reporter
        self._stream_decoder = StreamDecoder(link, *parts, self._publish_window, self._max_delay_s)
        self._reporter.stream_fields = self._stream_decoder.status_fields
        return self._stream_decoder

    def _publish_window(self, decoded: DecodedWindow) -> None:
        """Everything that could move a device leaves here, so the arming is checked here."""
        is_armed = self.arming.armed
        if not is_armed:
            still = decoded.prediction.model_copy(update={"effort": None})
            decoded = decoded._replace(prediction=still, may_move=False)
        if self.arming.halted:
            self.trials.cancel("halted")
        decisions = self.trials.add(decoded)
        self._publish(prediction := self.trials.with_move(decoded.prediction))
        for decision in decisions:
            self._publish(decision)
        if self._stream_decoder:
            self._stream_decoder.show_state(prediction)
        if decoded.command and is_armed:
            self._publish(decoded.command)
        self.on_window(decoded)

    def _publish_arming_change(self) -> None:
        """This runs before the request is answered, so every output has stopped by then."""
        self._reporter.send_if_changed()
        self._end_broken_trials(time.monotonic())

    def _end_broken_trials(self, now: float) -> None:
        if self.arming.halted:
            self.trials.cancel("halted")
        for decision in self.trials.overdue(now):
            self._publish(decision)

    def _control_fields(self) -> dict[str, Any]:
        loaded = self.loaded
        threshold = loaded.decoder.threshold if loaded.calibration.self_paced else None
        arming = self.arming.describe()
        warning = " ".join(filter(None, [arming["warning"], self.recording_fault()]))
        return arming | {"threshold": threshold, "warning": warning}

    def _publish(self, message: Message) -> None:
        message = self._sequence_numbers(message)
        self._publisher.send(to_frame(message))
        for output in self.device_outputs:
            output(self._for_devices(message))
        for output in self.outputs:
            output(message)

    def _for_devices(self, message: Message) -> Message:
        """An attempt with another cue reports its `move` to clients, but moves no device."""
        if isinstance(message, Prediction) and message.move:
            return message.model_copy(update={"move": self.trials.device_move})
        return message
