"""The live loop: search, decode until the stream is lost, and search again."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.headset.search import Search, Source
from bci_online.headset.wanted import Wanted
from bci_online.messages import Message, to_frame
from bci_online.service.connection import Connection
from bci_online.service.status import Reporter
from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import StreamLost
from bci_online.transport.publisher import Publisher

_SEARCH_POLL_S = 0.02
_GIVE_UP_S = 15.0  # a broken network link raises no error, so a silent inlet is made anew
_LOOK_AROUND_S = 1.0
_EXIT_WAIT_S = 0.2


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
        self._decoder, self._wanted = (
            decoder,
            replace(
                wanted,
                channels=calibration.channels,
                check_rate=lambda rate: Decoder(calibration, rate=rate),
            ),
        )
        self._publisher, self._outputs = publisher, outputs
        self._reporter = Reporter(calibration, decoder.threshold, self._publish)
        self._search: Search | None = None
        self._last: Stream | None = None
        self._lookalikes: set[str] = set()
        self._ending: list[threading.Thread] = []

    def run(self) -> None:
        """Until an exception, KeyboardInterrupt included, which clients learn of as `stopped`."""
        try:
            source = self._wait_for_source()
            while True:
                source = self._follow(source) or self._wait_for_source()
        finally:
            self._reporter.enter("stopped", "the service has ended.")
            self._cancel_search()
            deadline = time.monotonic() + _EXIT_WAIT_S
            for thread in self._ending:  # liblsl may abort if the process exits under them
                thread.join(max(0.0, deadline - time.monotonic()))

    def _wait_for_source(self) -> Source:
        search = self._search = Search(self._wanted, self._last, frozenset(self._lookalikes))
        while (source := search.result()) is None:
            self._reporter.enter("searching", search.detail, needs_the_user=search.needs_the_user)
            self._keep_clients_informed(_SEARCH_POLL_S)
        self._cancel_search()
        return source

    def _follow(self, source: Source) -> Source | None:
        """Decode until the stream ends. Gives its successor, if one was found meanwhile."""
        connection = Connection(
            source, self._wanted.microvolts, self._decoder, self._reporter, self._publish
        )
        self._last, self._reporter.stream_figures = connection.stream, connection.figures
        try:
            connection.show_state()
            return self._decode(connection)
        except StreamLost:
            return None
        finally:
            self._reporter.stream_figures = dict
            self._cancel_search()
            closing = threading.Thread(target=source.close, daemon=True)  # it may take its time
            closing.start()
            self._let_end(closing)

    def _decode(self, connection: Connection) -> Source | None:
        looked_around = flowing = time.monotonic()
        while True:
            connection.step()
            self._keep_clients_informed()
            now = time.monotonic()
            if connection.flow.is_stalled(now):
                successor = self._look_for_successor(connection.stream)
                if successor or now - flowing > _GIVE_UP_S:
                    return successor
                continue
            flowing = now
            self._cancel_search()
            if now - looked_around >= _LOOK_AROUND_S:
                self._lookalikes |= connection.source.lookalikes(now)
                looked_around = now

    def _look_for_successor(self, silent: Stream) -> Source | None:
        """A sender that hangs may be started again while its old outlet is still there."""
        if self._search is None:
            self._search = Search(self._wanted, silent, frozenset({silent.uid, *self._lookalikes}))
        return self._search.result()

    def _cancel_search(self) -> None:
        if self._search:
            self._search.cancel()
            self._let_end(self._search)
            self._search = None

    def _let_end(self, thread: threading.Thread) -> None:
        self._ending = [*filter(threading.Thread.is_alive, self._ending), thread]

    def _keep_clients_informed(self, wait_s: float = 0.0) -> None:
        if self._publisher.has_newcomer(wait_s):
            self._reporter.send()
        else:
            self._reporter.beat()

    def _publish(self, message: Message) -> None:
        self._publisher.send(to_frame(message))
        for output in self._outputs:
            output(message)
