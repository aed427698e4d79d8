"""Following another program's cues, in a thread so that the samples never wait for a search."""

import logging
import threading
from collections.abc import Collection
from contextlib import closing, suppress
from typing import Self

from bci_online.cues.protocol import PAUSES
from bci_online.errors import listing
from bci_online.headset.marker_reader import MarkerReader
from bci_online.imagery import IDLE, REST
from bci_online.transport.discovery import POLL_S, Stream, StreamWatcher
from bci_online.transport.inlet import StreamLost

log = logging.getLogger(__name__)

_EXIT_WAIT_S = 0.5


class CueFollower:
    """Listens to a marker stream, to tell the synthetic person what to imagine.

    `cue` is the class that the stream asks for, or rest. It is None while there is no such stream.
    """

    def __init__(self, stream_name: str, classes: Collection[str]) -> None:
        self.cue: str | None = None
        self._stream_name, self._classes = stream_name, classes
        self._understood = {*classes, REST, IDLE, *PAUSES}
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(_EXIT_WAIT_S)

    def _run(self) -> None:
        watcher = StreamWatcher()
        while not self._stopped.wait(POLL_S):
            for stream in watcher.streams():
                if stream.answers_to(self._stream_name):
                    with suppress(StreamLost):
                        self._follow(stream)
                    self.cue = None

    def _follow(self, stream: Stream) -> None:
        with closing(MarkerReader(stream)) as reader:
            log.info('following the cues of "%s".', stream.name)
            self.cue = REST
            while not self._stopped.is_set():
                for received in reader.pull(POLL_S):
                    marker = received.names[0]
                    self.cue = marker if marker in self._classes else REST
                    if marker not in self._understood:
                        self._understood.add(marker)
                        log.warning(
                            "resting at marker %r: the classes are %s. See --classes.",
                            marker,
                            listing(self._classes),
                        )
