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
# A broken network link raises no error, so an inlet that is silent this long is replaced.
_GIVE_UP_S = 15.0
_DUPLICATE_CHECK_S = 1.0
_EXIT_WAIT_S = 0.2


class Headset:
    """Reads one headset's stream, and reconnects by itself. No fault of the stream raises.

    Call `read` in a loop, from one thread. `link` is None while searching, and is a new object
    after each reconnection; the channels stay the same. A decoder asks for `only_fresh` samples,
    while a recorder wants them all, however late.
    """

    def __init__(self, requirements: StreamRequirements, *, only_fresh: bool = False) -> None:
        self.link: Link | None = None
        self._requirements = requirements
        self._only_fresh = only_fresh
        self._source: OpenStream | None = None
        self._search: StreamSearch | None = StreamSearch(requirements, None, frozenset())
        self._duplicate_uids: set[str] = set()  # of other headsets that look like this one
        self._ending_threads: list[threading.Thread] = []
        self._last_flowing = self._last_duplicate_check = 0.0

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
        """Why the stream that was named, or whose type is EEG, does not fit; or None."""
        return self._search.refusal if self._search and self.link is None else None

    def take_only_fresh(self, only_fresh: bool) -> None:
        self._only_fresh = only_fresh
        if self.link:
            self.link.only_fresh = only_fresh

    def electrodes(self) -> dict[str, ElectrodeCheck]:
        return self.link.electrodes() if self.link else {}

    def read(self, timeout_s: float, count: int | None = None) -> Block | None:
        """Return the next block, or None if there is none yet.

        Waits for `count` samples, or for at least one if `count` is None. A call that changes
        `link` returns None.
        """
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
        self._supervise(self.link)
        return block

    def close(self) -> None:
        self._disconnect()
        deadline = time.monotonic() + _EXIT_WAIT_S
        for thread in self._ending_threads:  # liblsl may abort if the process exits while they run
            thread.join(max(0.0, deadline - time.monotonic()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _supervise(self, link: Link) -> None:
        """While the link is stalled, search for a replacement, and in the end give the link up."""
        now = time.monotonic()
        if not link.is_stalled:
            self._last_flowing = now
            self._cancel_search()
            if self._source and now - self._last_duplicate_check >= _DUPLICATE_CHECK_S:
                self._duplicate_uids |= self._source.duplicate_uids(now)
                self._last_duplicate_check = now
        elif now - self._last_flowing > _GIVE_UP_S:
            self._search_again(link.stream)
        elif self._search is None:
            # A sender that hangs may be started again while its old outlet is still there.
            excluded_uids = frozenset({link.stream.uid, *self._duplicate_uids})
            self._search = StreamSearch(self._requirements, link.stream, excluded_uids)

    def _connect(self, source: OpenStream) -> None:
        self._disconnect()
        self._source = source
        self.link = Link(source, self._requirements.microvolts, only_fresh=self._only_fresh)
        if not self._requirements.channels:
            self._requirements = self._requirements.for_reconnection(
                self.link.stream, self.link.channels
            )
        self._last_flowing = self._last_duplicate_check = time.monotonic()

    def _search_again(self, last: Stream) -> None:
        self._disconnect()
        self._search = StreamSearch(self._requirements, last, frozenset(self._duplicate_uids))

    def _disconnect(self) -> None:
        self._cancel_search()
        if self._source:
            # Closing an inlet can be slow, so it must not hold up the reading thread.
            closing = threading.Thread(target=self._source.close, daemon=True)
            closing.start()
            self._join_at_close(closing)
        self._source = self.link = None

    def _cancel_search(self) -> None:
        if self._search:
            self._search.cancel()
            self._join_at_close(self._search)
            self._search = None

    def _join_at_close(self, thread: threading.Thread) -> None:
        self._ending_threads = [*filter(threading.Thread.is_alive, self._ending_threads), thread]
