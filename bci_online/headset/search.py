"""Finding and opening the headset's stream in a thread, so that the heartbeat never waits."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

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

_NAMESAKE_WAIT_S = 0.3  # streams of one name answer the same query, within milliseconds
_RETRY_S = 0.5
_HANDOVER_S = 4.0  # a restarting sender may overlap with itself, and a dead stream stays listed


@dataclass
class OpenStream:
    """An open stream that fits."""

    inlet: Inlet
    columns: tuple[Column, ...]  # under the user's names
    positions: list[int]  # of the channels wanted
    opened: float
    watcher: StreamWatcher | None  # kept only where no source id tells this headset from its like
    _first_seen: dict[str, float] = field(default_factory=dict)

    def lookalikes(self, now: float) -> set[str]:
        """Streams that seem to be this headset but run beside it. Call it while samples flow."""
        own = self.inlet.stream
        streams = self.watcher.streams() if self.watcher else []
        self._first_seen = {
            other.uid: self._first_seen.get(other.uid, now)
            for other in streams
            if other.headset == own.headset and other.uid != own.uid
        }
        return {uid for uid, since in self._first_seen.items() if now - since >= _HANDOVER_S}

    def close(self) -> None:
        self.inlet.close()
        self.watcher = None


class StreamSearch(threading.Thread):
    """Runs until it has a source or is cancelled.

    `last` is the stream that was in use: only its headset will do. `shunned` holds the uids of
    streams to pass over.
    """

    def __init__(
        self, wanted: StreamRequirements, last: Stream | None, shunned: frozenset[str]
    ) -> None:
        super().__init__(name="bci-online search", daemon=True)
        self.detail = _waiting_for_return(last, []) if last else waiting_for(wanted.stream)
        self.needs_the_user = False
        self.refusal: str | None = None  # why a stream that is surely the one meant does not fit
        self._wanted, self._last, self._shunned = wanted, last, shunned
        self._cancelled = threading.Event()
        self._outcome: OpenStream | Exception | None = None
        self._fitting: dict[Stream, tuple[Inlet, tuple[Column, ...], list[int]]] = {}
        self._refused: dict[Stream, tuple[str, float]] = {}  # why, and until when
        self.start()

    def result(self) -> OpenStream | None:
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def cancel(self) -> None:
        self._cancelled.set()

    def run(self) -> None:
        try:
            watcher = StreamWatcher()  # outlives the next line, as its end would delay the result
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
        if self._last is None:
            return stream.answers_to(self._wanted.stream)
        return stream.headset == self._last.headset and stream.uid not in self._shunned

    def _settling_s(self) -> float:
        """Time for any rival to answer too."""
        if self._last:
            return 0.0
        return SEARCH_S if self._wanted.stream is None else _NAMESAKE_WAIT_S

    def _examine(self, candidates: list[Stream]) -> None:
        now = time.monotonic()
        self._fitting = {s: fit for s, fit in self._fitting.items() if s in candidates}
        self._refused = {s: no for s, no in self._refused.items() if s in candidates}
        for stream in candidates:
            _, retry_at = self._refused.get(stream, ("", now))
            if stream not in self._fitting and now >= retry_at:
                self._attempt(stream, self._describe)

    def _describe(self, stream: Stream) -> None:
        self._wanted.check_kind(stream)
        inlet = Inlet(stream)
        columns = self._wanted.named(stream, inlet.columns)
        self._fitting[stream] = inlet, columns, self._wanted.positions(stream, columns)

    def _attempt(self, stream: Stream, step: Callable[[Stream], None]) -> bool:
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
        needed = len(self._wanted.channels)
        whole = [stream for stream, fit in self._fitting.items() if len(fit[2]) >= needed]
        try:
            stream = choose_stream(whole or list(self._fitting), self._wanted.stream)
        except NoStream as several:
            self.detail, self.needs_the_user = str(several), True
            return None
        inlet, columns, positions = self._fitting[stream]
        if not self._attempt(stream, lambda _: inlet.open()):
            return None
        kept = None if stream.lasting_id else watcher
        return OpenStream(inlet, columns, positions, time.monotonic(), kept)

    def _explain(self, streams: list[Stream]) -> None:
        misfits = {s: why for s, (why, retry_at) in self._refused.items() if retry_at == math.inf}
        meant = [why for s, why in misfits.items() if s.is_eeg or self._wanted.stream or self._last]
        self.needs_the_user, self.refusal = bool(misfits), " Also, ".join(meant) or None
        if self.refusal:
            self.detail = self.refusal
        elif misfits:
            self.detail = f"{waiting_for(None, streams)} But {' Also, '.join(misfits.values())}"
        elif self._last:
            self.detail = _waiting_for_return(self._last, streams)
        elif self._refused:
            self.detail = "; ".join(why for why, _ in self._refused.values()) + "."
        else:
            self.detail = waiting_for(self._wanted.stream, streams)


def _waiting_for_return(last: Stream, in_sight: list[Stream]) -> str:
    others = [s for s in in_sight if s.name == last.name and s.headset != last.headset]
    hint = f" To change to another headset, {listing(others)}, start again."
    return f"waiting for {last} to return." + (hint if others else "")
