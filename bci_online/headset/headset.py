"""One headset for as long as it is needed: search, read until it is lost, and search again."""

import threading
import time
from typing import Literal, Self

from bci_online.eeg.electrodes import ElectrodeCheck
from bci_online.headset.link import Block, Link
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.search import OpenStream, StreamSearch
from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import StreamLost

HeadsetState = Literal["searching", "stalled", "wrong_rate", "streaming"]

_SEARCH_POLL_S = 0.02
_GIVE_UP_S = 15.0  # a broken network link raises no error, so a silent inlet is made anew
_LOOK_AROUND_S = 1.0
_EXIT_WAIT_S = 0.2


class Headset:
    """Call `read` in a loop, from one thread. No fault of the stream raises.

    `link` is None while searching, and a new object after each reconnection. A decoder asks for
    `only_fresh` samples; a recorder wants them all, however late. The channels never change.
    """

    def __init__(self, wanted: StreamRequirements, *, only_fresh: bool = False) -> None:
        self.link: Link | None = None
        self._wanted, self._only_fresh = wanted, only_fresh
        self._source: OpenStream | None = None
        self._search: StreamSearch | None = StreamSearch(wanted, None, frozenset())
        self._lookalikes: set[str] = set()
        self._ending: list[threading.Thread] = []
        self._flowed = self._looked_around = 0.0

    @property
    def state(self) -> HeadsetState:
        if self.link is None:
            return "searching"
        if self.link.is_stalled:
            return "stalled"
        return "wrong_rate" if self.link.rate_fault else "streaming"

    @property
    def trouble(self) -> str:
        """The state as a sentence; empty while streaming."""
        if self.link is None:
            return self._search.detail if self._search else ""
        return self.link.trouble or ""

    @property
    def needs_the_user(self) -> bool:
        """Whether the search has found only streams that do not fit, or several that do."""
        return self.link is None and self._search is not None and self._search.needs_the_user

    @property
    def refusal(self) -> str | None:
        """Why the stream that was named, or is typed as EEG, does not fit."""
        return self._search.refusal if self._search and self.link is None else None

    def take_only_fresh(self, only_fresh: bool) -> None:
        self._only_fresh = only_fresh
        if self.link:
            self.link.only_fresh = only_fresh

    def electrodes(self) -> dict[str, ElectrodeCheck]:
        return self.link.electrodes() if self.link else {}

    def read(self, timeout_s: float, count: int | None = None) -> Block | None:
        """Waits for `count` samples, or without it for any. A call that changes `link` has none."""
        if self._search:
            if self.link is None:
                self._search.join(min(timeout_s, _SEARCH_POLL_S))
            if source := self._search.result():
                self._connect(source)
                return None
        if self.link is None:
            return None
        try:
            block = self.link.read(timeout_s, count)
        except StreamLost:
            self._search_again(self.link.stream)
            return None
        self._watch(self.link)
        return block

    def close(self) -> None:
        self._disconnect()
        deadline = time.monotonic() + _EXIT_WAIT_S
        for thread in self._ending:  # liblsl may abort if the process exits under them
            thread.join(max(0.0, deadline - time.monotonic()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _watch(self, link: Link) -> None:
        now = time.monotonic()
        if not link.is_stalled:
            self._flowed = now
            self._cancel_search()
            if self._source and now - self._looked_around >= _LOOK_AROUND_S:
                self._lookalikes |= self._source.lookalikes(now)
                self._looked_around = now
        elif now - self._flowed > _GIVE_UP_S:
            self._search_again(link.stream)
        elif self._search is None:
            # A sender that hangs may be started again while its old outlet is still there.
            shunned = frozenset({link.stream.uid, *self._lookalikes})
            self._search = StreamSearch(self._wanted, link.stream, shunned)

    def _connect(self, source: OpenStream) -> None:
        self._disconnect()
        self._source = source
        self.link = Link(source, self._wanted.microvolts, only_fresh=self._only_fresh)
        if not self._wanted.channels:
            self._wanted = self._wanted.like(self.link.stream, self.link.channels)
        self._flowed = self._looked_around = time.monotonic()

    def _search_again(self, last: Stream) -> None:
        self._disconnect()
        self._search = StreamSearch(self._wanted, last, frozenset(self._lookalikes))

    def _disconnect(self) -> None:
        self._cancel_search()
        if self._source:
            closing = threading.Thread(target=self._source.close, daemon=True)  # it may be slow
            closing.start()
            self._let_end(closing)
        self._source = self.link = None

    def _cancel_search(self) -> None:
        if self._search:
            self._search.cancel()
            self._let_end(self._search)
            self._search = None

    def _let_end(self, thread: threading.Thread) -> None:
        self._ending = [*filter(threading.Thread.is_alive, self._ending), thread]
