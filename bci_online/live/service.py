"""The decoder as clients meet it: its messages out, and their requests in."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from bci_online.decoding.attempt import CAUTIOUS_NOTICE
from bci_online.decoding.decoder import DecodedWindow
from bci_online.decoding.paced import PacedTrials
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
    """Any thread may call `obey` and `note`; the rest is for the live loop's.

    `outputs` get each message after ZeroMQ does, and each request that came over the socket.
    `device_outputs` get the messages too, but with no `move` from an attempt whose cue asked for
    something else. All are called under the arming's lock, and must not block.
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
        self._reporter = StatusReporter(loaded, self._settings, self._publish)
        self._connection: StreamDecoder | None = None
        self._sequence_numbers = sequence_numbers or SequenceNumbers()
        self._has_warned_of_limit = False
        arming.listeners.append(self._tell_of_change)

    @property
    def samples_needed(self) -> int:
        """How many more complete the current hop."""
        return self.loaded.decoder.samples_needed

    @property
    def latest_stamp(self) -> float | None:
        """Of the last sample that has been decoded on the present connection."""
        return self._connection.latest_stamp if self._connection else None

    def obey(self, request: Request) -> None:
        """Raises InputError if it cannot."""
        with self.arming.lock:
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
                    asked = request.seconds, request.classes, request.id, request.sure
                    now, cue, attempt = time.monotonic(), request.cue, request.attempt
                    self.trials.begin(*asked, now=now, cue=cue, attempt=attempt)
                    if attempt:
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
        with self.arming.lock:
            connection = self._connection
            answered.stream_time = connection.present_stamp() if connection else None
            for output in self.outputs:
                output(answered)

    def take(self, headset: Headset, block: Block | None) -> None:
        """Publish what a read has brought. The headset may have more channels than are needed."""
        with self.arming.lock:
            if (link := headset.link) is None:
                self._connection, self._reporter.stream_figures = None, dict
                self.trials.interrupt("no signal")
                trouble, needs_the_user = headset.trouble, headset.needs_the_user
                self._reporter.enter("searching", trouble, needs_the_user=needs_the_user)
            else:
                if (connection := self._connection) is None or connection.link is not link:
                    self.trials.interrupt("no signal")
                    connection = self._connect(link)
                connection.take(block)
            self._end_broken_trials(time.monotonic())
            if self._publisher.has_newcomer():
                self._reporter.send()
            else:
                self._reporter.beat()
        if self._connection and block:
            self._connection.use_the_wait(block)

    def switch_to(self, loaded: LoadedDecoder, lead_in: Sequence[Block] = ()) -> None:
        """Decode with a calibration that fits the headset. The arming stands.

        It needs a warm-up, unless `lead_in` gives it the latest unbroken signal.
        """
        with self.arming.lock:
            before, self.loaded = self._connection, loaded
            if not lead_in:
                self.trials.interrupt("calibration changed")
            self.trials.hand_over(loaded.decoder)
            self._reporter.describe(loaded)
            if before:
                self._connect(before.link).carry_on_from(before, lead_in)

    def warm_up(self, link: Link, lead_in: Sequence[Block]) -> None:
        """Before the first `take`, so that the first window is decoded without a wait."""
        with self.arming.lock:
            self._connect(link).warm_up(lead_in)

    def make_way(self, cause: str = "calibration changed") -> None:
        """End its trials, and leave the socket to whatever publishes next."""
        with self.arming.lock:
            self.arming.listeners.remove(self._tell_of_change)
            self.trials.interrupt(cause)
            self._end_broken_trials(math.inf)

    def close(self) -> None:
        with self.arming.lock:
            self.make_way("stopped")
            self._reporter.stream_figures = dict
            self._reporter.enter("stopped", "the service has ended.")

    def _connect(self, link: Link) -> StreamDecoder:
        parts = self.loaded.decoder, self.arming, self.trials, self._reporter
        self._connection = StreamDecoder(link, *parts, self._announce, self._max_delay_s)
        self._reporter.stream_figures = self._connection.figures
        return self._connection

    def _announce(self, hop: DecodedWindow) -> None:
        """All that could move a device leaves here, so this is where the arming has its say."""
        is_armed = self.arming.armed
        if not is_armed:
            still = hop.prediction.model_copy(update={"effort": None})
            hop = hop._replace(prediction=still, may_move=False)
        if self.arming.halted:
            self.trials.cancel("halted")
        decisions = self.trials.add(hop)
        self._publish(prediction := self.trials.with_move(hop.prediction))
        for decision in decisions:
            self._publish(decision)
        if self._connection:
            self._connection.show_state(prediction)
        if hop.command and is_armed:
            self._publish(hop.command)
        self.on_window(hop)

    def _tell_of_change(self) -> None:
        """Before the request is answered, so that every output has stopped by then."""
        self._reporter.send_if_changed()
        self._end_broken_trials(time.monotonic())

    def _end_broken_trials(self, now: float) -> None:
        if self.arming.halted:
            self.trials.cancel("halted")
        for decision in self.trials.overdue(now):
            self._publish(decision)

    def _settings(self) -> dict[str, Any]:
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
        if isinstance(message, Prediction) and message.move:
            return message.model_copy(update={"move": self.trials.device_move})
        return message
