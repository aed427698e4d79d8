"""The live loop: decode the headset's blocks, and keep clients informed while there are none."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from bci_online.decoding.decoder import Decoder
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.headset.wanted import Wanted
from bci_online.live.connection import Connection
from bci_online.live.controls import Controls
from bci_online.live.loaded import Loaded
from bci_online.live.outputs import Output
from bci_online.live.status import Reporter
from bci_online.messages import Command, Message, Prediction, to_frame
from bci_online.requests import Answered
from bci_online.transport.access import Curve
from bci_online.transport.publisher import Publisher
from bci_online.transport.responder import Responder

PULL_TIMEOUT_S = 0.125  # just over the usual hop, so that a hop costs one wake-up
_REQUESTS_KEPT = 10_000  # until the outputs have them: several seconds of a flood


class Service:
    """One thread calls `run`. Any may call `controls.obey` and `stop`.

    `outputs` get each message after ZeroMQ does, and each request that came over the socket.
    `taps` get each block of signal once it is decoded. Neither may block.

    A caller that reads the headset itself calls `take`, `switch_to` and `close` instead of `run`.
    """

    def __init__(
        self,
        loaded: Loaded,
        wanted: Wanted,
        publisher: Publisher,
        outputs: Sequence[Output] = (),
        taps: Sequence[Callable[[Block, Link], None]] = (),
        *,
        armed: bool = True,
    ) -> None:
        self.controls = Controls(loaded.decoder, armed=armed)
        self.outputs, self.taps = list(outputs), list(taps)
        self._loaded = loaded
        self._wanted, self._publisher = wanted, publisher
        self._reporter = Reporter(loaded, self._settings, self._publish)
        self._connection: Connection | None = None
        self._responder: Responder | None = None
        self._answered: deque[Answered] = deque(maxlen=_REQUESTS_KEPT)
        self._first_seq, self._next_seq = Counter[str](), Counter[str]()
        self._stopping = False

    def take_requests(self, endpoint: str, curve: Curve | None = None) -> Responder:
        """Open the control socket. Use the result in a `with` around `run`."""
        self._responder = Responder(endpoint, curve, self.controls.obey, self._note)
        return self._responder

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        """Until `stop` or an exception, KeyboardInterrupt included. Clients then hear `stopped`."""
        channels = self._loaded.calibration.channels
        wanted = replace(self._wanted, channels=channels, check_rate=self._check_rate)
        with Headset(wanted, only_fresh=True) as headset, closing(self):
            while not self._stopping:
                self.take(headset, headset.read(PULL_TIMEOUT_S, self.samples_needed))

    @property
    def samples_needed(self) -> int:
        """How many more complete the current hop."""
        return self._loaded.decoder.samples_needed

    def take(self, headset: Headset, block: Block | None) -> None:
        """Publish what a read has brought. The headset may have more channels than are needed."""
        self._decode(headset, block)
        self._keep_clients_informed()

    def switch_to(self, loaded: Loaded) -> None:
        """Decode with a calibration that fits the headset, after a warm-up. The arming stands."""
        before = self._connection
        with self.controls.lock:
            self._loaded, self._connection = loaded, None
            self.controls.hand_over(loaded.decoder)
        self._first_seq = self._next_seq.copy()
        self._reporter.describe(loaded)
        if before:
            self._connect(before.link).carry_on_from(before)

    def close(self) -> None:
        with self.controls.lock:
            self.controls.trials.interrupt("stopped")
            self._send_news(math.inf)
            self._reporter.stream_figures = dict
            self._reporter.enter("stopped", "the service has ended.")

    def _check_rate(self, rate: float) -> None:
        Decoder(self._loaded.calibration, rate=rate)

    def _connect(self, link: Link) -> Connection:
        loaded, controls = self._loaded, self.controls
        self._connection = Connection(link, loaded, controls, self._reporter, self._renumber)
        self._reporter.stream_figures = self._connection.figures
        return self._connection

    def _decode(self, headset: Headset, block: Block | None) -> None:
        if (link := headset.link) is None:
            self._connection, self._reporter.stream_figures = None, dict
            with self.controls.lock:
                self.controls.trials.interrupt("no signal")
            self._reporter.enter(
                "searching", headset.trouble, needs_the_user=headset.needs_the_user
            )
            return
        connection = self._connection
        if connection is None or connection.link is not link:
            connection = self._connect(link)
        try:
            connection.take(block)
        finally:  # so that Ctrl-C leaves no decoded signal out of a recording
            if block:
                for tap in self.taps:
                    tap(block, link)

    def _keep_clients_informed(self) -> None:
        if self._responder:
            self._responder.check()
        with self.controls.lock:
            self._send_news(time.monotonic())
        if self._publisher.has_newcomer():
            self._reporter.send()
        else:
            self._reporter.beat()

    def _send_news(self, now: float) -> None:
        while self._answered:
            self._pass_on(self._answered.popleft())
        for decision in self.controls.trials.overdue(now):
            self._publish(decision)

    def _note(self, answered: Answered) -> None:
        with self.controls.lock:  # so that even refusals wait for a prediction
            connection = self._connection
            answered.stream_time = connection.present_stamp() if connection else None
            self._answered.append(answered)

    def _settings(self) -> dict[str, Any]:
        loaded = self._loaded
        threshold = loaded.decoder.threshold if loaded.calibration.self_paced else None
        return {"armed": self.controls.armed, "threshold": threshold}

    def _renumber(self, message: Message) -> None:
        """Each decoder counts from 0, which a client would take for a restart."""
        if isinstance(message, Prediction | Command):
            if first := self._first_seq[message.topic]:
                message = message.model_copy(update={"seq": first + message.seq})
            self._next_seq[message.topic] = message.seq + 1
        self._publish(message)

    def _publish(self, message: Message) -> None:
        self._publisher.send(to_frame(message))
        self._pass_on(message)

    def _pass_on(self, message: Message | Answered) -> None:
        for output in self.outputs:
            output(message)
