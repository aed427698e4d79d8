"""The live loop: decode the headset's blocks, and keep clients informed while there are none."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.headset.headset import Headset
from bci_online.headset.wanted import Wanted
from bci_online.messages import Message, to_frame
from bci_online.service.connection import Connection
from bci_online.service.status import Reporter
from bci_online.transport.publisher import Publisher

_PULL_TIMEOUT_S = 0.125  # just over the usual hop, so that a hop costs one wake-up


class Service:
    """`outputs` get each message after ZeroMQ does, and must not block."""

    def __init__(
        self,
        calibration: Calibration,
        wanted: Wanted,
        decoder: Decoder,
        publisher: Publisher,
        outputs: Sequence[Callable[[Message], None]] = (),
    ) -> None:
        self._wanted = replace(
            wanted,
            channels=calibration.channels,
            check_rate=lambda rate: Decoder(calibration, rate=rate),
        )
        self._decoder, self._publisher, self._outputs = decoder, publisher, outputs
        self._reporter = Reporter(calibration, decoder.threshold, self._publish)
        self._connection: Connection | None = None

    def run(self) -> None:
        """Until an exception, KeyboardInterrupt included, which clients learn of as `stopped`."""
        with Headset(self._wanted, only_fresh=True) as headset:
            try:
                while True:
                    self._step(headset)
                    self._keep_clients_informed()
            finally:
                self._reporter.stream_figures = dict
                self._reporter.enter("stopped", "the service has ended.")

    def _step(self, headset: Headset) -> None:
        """Wait for the end of a hop, and publish what it brings."""
        block = headset.read(_PULL_TIMEOUT_S, self._decoder.samples_needed)
        if (link := headset.link) is None:
            self._connection, self._reporter.stream_figures = None, dict
            self._reporter.enter(
                "searching", headset.trouble, needs_the_user=headset.needs_the_user
            )
            return
        if self._connection is None or self._connection.link is not link:
            self._connection = Connection(link, self._decoder, self._reporter, self._publish)
            self._reporter.stream_figures = self._connection.figures
        if block:
            self._connection.take(block)
        self._connection.show_state()

    def _keep_clients_informed(self) -> None:
        if self._publisher.has_newcomer():
            self._reporter.send()
        else:
            self._reporter.beat()

    def _publish(self, message: Message) -> None:
        self._publisher.send(to_frame(message))
        for output in self._outputs:
            output(message)
