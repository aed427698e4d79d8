"""Finding and opening the headset's stream in a thread, so that the heartbeat never waits."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bci_online.eeg.columns import Column
from bci_online.errors import InputError, listing
from bci_online.headset.requirements import StreamRequirements
from bci_online.transport.discovery import (
    POLL_S,
    SEARCH_S,
    NoStream,
    Stream,
    StreamWatcher,
    choose_stream,
    waiting_for,
)
from bci_online.transport.inlet import Inlet, StreamLost

_SAME_NAME_WAIT_S = 0.3  # streams of one name answer the same query, within milliseconds
_RETRY_S = 0.5
# A duplicate must be listed this long to count as another headset. A restarting sender may briefly
# overlap with itself, and a dead stream stays listed for a while.
_HANDOVER_S = 4.0


@dataclass
class OpenStream:
    """The result of a search: an open inlet on a stream that meets the requirements."""

    inlet: Inlet
    columns: tuple[Column, ...]  # under the user's names
    positions: list[int]  # the column of each needed channel
    opened: float  # by time.monotonic()
    # The search goes on only for a stream with no stable source id, to notice duplicates of it.
    watcher: StreamWatcher | None
    _first_seen: dict[str, float] = field(default_factory=dict)

    def duplicate_uids(self, now: float) -> set[str]:
        """The uids of streams that look like this one but run beside it, so are other headsets.

        A reconnection must not switch to one of them. Call this only while samples flow.
        """
        ours = self.inlet.stream
        streams = self.watcher.streams() if self.watcher else []
        self._first_seen = {
            other.uid: self._first_seen.get(other.uid, now)
            for other in streams
            if other.identity == ours.identity and other.uid != ours.uid
        }
        return {uid for uid, since in self._first_seen.items() if now - since >= _HANDOVER_S}

    def close(self) -> None:
        self.inlet.close()
        self.watcher = None


class _Match(NamedTuple):
    """A stream that fits, but whose samples have not been asked for yet."""

    inlet: Inlet
    columns: tuple[Column, ...]
    positions: list[int]


class StreamSearch(threading.Thread):
    """A thread that searches until it has opened a fitting stream, or is cancelled.

    `previous` is the stream that was in use, if any; then only the same headset is accepted.
    Streams in `excluded_uids` are passed over. Meanwhile `detail` tells the user how it stands.
    """

    def __init__(
        self,
        requirements: StreamRequirements,
        previous: Stream | None,
        excluded_uids: frozenset[str],
    ) -> None:
        super().__init__(name="bci-online search", daemon=True)
        self.detail = (
            _waiting_for_return(previous, []) if previous else waiting_for(requirements.stream)
        )
        self.needs_the_user = False
        self.refusal: str | None = None  # why a stream that is surely the one meant does not fit
        self._requirements = requirements
        self._previous = previous
        self._excluded_uids = excluded_uids
        self._cancelled = threading.Event()
        self._outcome: OpenStream | Exception | None = None
        self._fitting: dict[Stream, _Match] = {}
        self._refused: dict[Stream, tuple[str, float]] = {}  # the reason, and when to retry
        self.start()

    def result(self) -> OpenStream | None:
        """The opened stream, or None so far. Raises any error that ended the search."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def cancel(self) -> None:
        self._cancelled.set()

    def run(self) -> None:
        try:
            # Keep a reference until the result is stored, since destroying a watcher takes time.
            watcher = StreamWatcher()
            self._outcome = self._find(watcher)
        except Exception as error:  # raised again by `result`, in the thread that waits
            self._outcome = error
        self._fitting.clear()

    def _find(self, watcher: StreamWatcher) -> OpenStream | None:
        decide_at = math.inf
        while not self._cancelled.wait(POLL_S):
            streams = watcher.streams()
            self._examine([stream for stream in streams if self._is_candidate(stream)])
            now = time.monotonic()
            decide_at = min(decide_at, now + self._settling_s()) if self._fitting else math.inf
            if not self._fitting:
                self._explain(streams)
                continue
            self.refusal = None
            if now >= decide_at and (source := self._open(watcher)):
                return source
        return None

    def _is_candidate(self, stream: Stream) -> bool:
        if self._previous is None:
            return stream.answers_to(self._requirements.stream)
        return stream.identity == self._previous.identity and stream.uid not in self._excluded_uids

    def _settling_s(self) -> float:
        """How long to wait after the first match, in case a second stream matches too."""
        if self._previous:
            return 0.0
        return SEARCH_S if self._requirements.stream is None else _SAME_NAME_WAIT_S

    def _examine(self, candidates: list[Stream]) -> None:
        """Sort the candidates into fitting and refused, and forget streams that have gone."""
        now = time.monotonic()
        self._fitting = {
            stream: match for stream, match in self._fitting.items() if stream in candidates
        }
        self._refused = {
            stream: refusal for stream, refusal in self._refused.items() if stream in candidates
        }
        for stream in candidates:
            _, retry_at = self._refused.get(stream, ("", now))
            if stream not in self._fitting and now >= retry_at:
                self._attempt(stream, self._describe)

    def _describe(self, stream: Stream) -> None:
        self._requirements.check_kind(stream)
        inlet = Inlet(stream)
        columns = self._requirements.named(stream, inlet.columns)
        self._fitting[stream] = _Match(
            inlet, columns, self._requirements.positions(stream, columns)
        )

    def _attempt(self, stream: Stream, step: Callable[[Stream], None]) -> bool:
        """Run a step, and return whether it worked. A lost stream is retried, a misfit never."""
        try:
            step(stream)
        except (InputError, StreamLost) as error:
            wait_s = _RETRY_S if isinstance(error, StreamLost) else math.inf
            self._refused[stream] = str(error), time.monotonic() + wait_s
            self._fitting.pop(stream, None)
            return False
        self._refused.pop(stream, None)
        return True

    def _open(self, watcher: StreamWatcher) -> OpenStream | None:
        # A stream with every channel that is needed comes before one that must do without some.
        needed = len(self._requirements.channels)
        complete = [
            stream for stream, match in self._fitting.items() if len(match.positions) >= needed
        ]
        try:
            stream = choose_stream(complete or list(self._fitting), self._requirements.stream)
        except NoStream as several:
            self.detail, self.needs_the_user = str(several), True
            return None
        inlet, columns, positions = self._fitting[stream]
        if not self._attempt(stream, lambda _: inlet.open()):
            return None
        kept_watcher = None if stream.stable_source_id else watcher
        return OpenStream(inlet, columns, positions, time.monotonic(), kept_watcher)

    def _explain(self, streams: list[Stream]) -> None:
        """Tell the user why no stream fits yet."""
        misfits = {
            stream: reason
            for stream, (reason, retry_at) in self._refused.items()
            if retry_at == math.inf
        }
        refusals = [
            reason
            for stream, reason in misfits.items()
            if stream.is_eeg or self._requirements.stream or self._previous
        ]
        self.needs_the_user = bool(misfits)
        self.refusal = " Also, ".join(refusals) or None
        if self.refusal:
            self.detail = self.refusal
        elif misfits:
            self.detail = f"{waiting_for(None, streams)} But {' Also, '.join(misfits.values())}"
        elif self._previous:
            self.detail = _waiting_for_return(self._previous, streams)
        elif self._refused:
            self.detail = "; ".join(reason for reason, _ in self._refused.values()) + "."
        else:
            self.detail = waiting_for(self._requirements.stream, streams)


def _waiting_for_return(previous: Stream, visible: list[Stream]) -> str:
    others = [
        stream
        for stream in visible
        if stream.name == previous.name and stream.identity != previous.identity
    ]
    hint = f" To change to another headset, {listing(others)}, start again."
    return f"waiting for {previous} to return." + (hint if others else "")
