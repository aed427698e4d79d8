"""Finding LSL streams, and choosing one without guessing."""

import logging
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from bci_online.eeg.columns import is_eeg_type, may_be_eeg_type
from bci_online.errors import InputError, listing
from bci_online.transport.lsl import pylsl

log = logging.getLogger(__name__)

_Chosen = TypeVar("_Chosen")

SEARCH_S = 1.0  # liblsl's advice: a shorter search may hear only some of the streams
POLL_S = 0.05
OWN_ID_PREFIX = "bci-online:"
_SLOWEST_EEG_HZ = 60.0  # slower streams are summaries, such as contact quality
_FORGET_S = 3.0  # above the 1.75 s between liblsl's queries at its slowest defaults
# pylsl makes up an id from Python's hash(), which differs each time the sender starts.
_MADE_UP_ID = re.compile(r"-?\d{16,19}")


class NoStream(InputError):
    """No single stream is the one to use, at present."""


@dataclass(frozen=True)
class Stream:
    """What a search tells of a stream. An `Inlet` reads its channels."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str  # new each time the outlet is created
    rate: float  # 0 for an irregular stream
    channel_count: int
    numeric: bool
    value_type: str = "float32"  # LSL's name for it
    handle: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def from_info(cls, info: Any) -> Self:
        return cls(
            name=info.name(),
            type=info.type(),
            source_id=info.source_id(),
            host=info.hostname(),
            uid=info.uid(),
            rate=info.nominal_srate(),
            channel_count=info.channel_count(),
            numeric=info.channel_format() not in (pylsl.cf_string, pylsl.cf_undefined),
            value_type=pylsl.lib.fmt2string[info.channel_format()],
            handle=info,
        )

    @property
    def lasting_id(self) -> str:
        return "" if _MADE_UP_ID.fullmatch(self.source_id) else self.source_id

    @property
    def is_eeg(self) -> bool:
        """Whether its type says so."""
        return is_eeg_type(self.type)

    @property
    def is_ours(self) -> bool:
        """Whether this package sends it, as `replay` and `simulate` do."""
        return self.source_id.startswith(OWN_ID_PREFIX)

    @property
    def headset(self) -> tuple[str, str, str]:
        """What stays the same when a headset drops and returns."""
        return self.name, self.lasting_id, self.host

    def answers_to(self, wanted: str | None) -> bool:
        """Whether `wanted` is its name, source id or NAME@HOST; given None, if it may be EEG."""
        if wanted is None:
            may_be_eeg = may_be_eeg_type(self.type) and self.rate >= _SLOWEST_EEG_HZ
            return self.numeric and self.rate > 0 and (self.is_eeg or may_be_eeg)
        return wanted in (self.name, self.source_id, f"{self.name}@{self.host}")

    def __str__(self) -> str:
        source = f"source id {self.source_id}, " if self.source_id else ""
        return f'"{self.name}" ({source}on {self.host})'


class StreamWatcher:
    """Searches in liblsl's own thread for as long as it is kept, so asking it never blocks."""

    def __init__(self) -> None:
        self._resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)

    def streams(self) -> list[Stream]:
        found = map(Stream.from_info, self._resolver.results())
        return sorted(found, key=lambda stream: (stream.name, stream.source_id, stream.uid))


def find_streams(wait_s: float = SEARCH_S) -> list[Stream]:
    """Every stream that answers within `wait_s`."""
    watcher = StreamWatcher()
    time.sleep(wait_s)
    return watcher.streams()


def choose_stream(streams: Sequence[Stream], wanted: str | None) -> Stream:
    """The one stream that answers to `wanted`. Raises NoStream if there are none or several."""
    candidates = [stream for stream in streams if stream.answers_to(wanted)]
    if wanted is None:
        candidates = [stream for stream in candidates if stream.is_eeg] or candidates
    if len(candidates) > 1:
        raise NoStream(
            f"several streams could be the headset: {listing(candidates, most=20)}.",
            "Choose one with --stream, by name, source id or NAME@HOST.",
        )
    if not candidates:
        raise NoStream(waiting_for(wanted, streams))
    return candidates[0]


def waiting_for(wanted: str | None, in_sight: Sequence[Stream] = ()) -> str:
    sought = "an EEG stream" if wanted is None else f'stream "{wanted}"'
    if not in_sight:
        return f"waiting for {sought}."
    if wanted is not None:
        names = listing(f'"{stream.name}"' for stream in in_sight)
        return f"waiting for {sought}. Streams in sight: {names}."
    described = listing(
        f'"{s.name}" (typed "{s.type}", {f"{s.rate:g} Hz" if s.rate else "irregular"})'
        for s in in_sight
    )
    return (
        f"waiting for {sought}. Streams in sight: {described}. "
        "If one of them is the headset, name it with --stream."
    )


def wait_for(choose: Callable[[list[Stream]], _Chosen]) -> _Chosen:
    """Block until `choose` finds what it wants among the streams, logging why it does not."""
    watcher, said = StreamWatcher(), ""
    while True:
        time.sleep(SEARCH_S)
        try:
            return choose(watcher.streams())
        except NoStream as reason:
            if str(reason) != said:
                log.info("%s", said := str(reason))
