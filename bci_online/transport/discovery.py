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
SOURCE_ID_PREFIX = "bci-online:"  # begins the source id of every stream that this package sends
_SLOWEST_EEG_HZ = 60.0  # slower streams are summaries, such as contact quality
# A stream is forgotten after this long without an answer. At its slowest defaults, liblsl sends a
# query every 1.75 s.
_FORGET_S = 3.0
# For a sender that gives no source id, pylsl generates one from Python's hash(). Such an id differs
# each time the sender starts.
_GENERATED_ID = re.compile(r"-?\d{16,19}")


class NoStream(InputError):
    """At present no stream matches, or several do."""


@dataclass(frozen=True)
class Stream:
    """An LSL stream as a search reports it. Its channel names and samples need an `Inlet`."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str  # new each time the outlet is created
    rate: float  # 0 for an irregular stream
    channel_count: int
    numeric: bool
    # LSL's name for the channel format.
    value_type: str = "float32"
    handle: Any = field(default=None, compare=False, repr=False)  # pylsl's StreamInfo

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
    def stable_source_id(self) -> str:
        """The source id, or an empty text if it would not survive a restart of the sender."""
        return "" if _GENERATED_ID.fullmatch(self.source_id) else self.source_id

    @property
    def is_eeg(self) -> bool:
        """Whether the stream's declared type is EEG."""
        return is_eeg_type(self.type)

    @property
    def is_from_this_package(self) -> bool:
        """Whether this package sends it, as `replay` and `simulate` do."""
        return self.source_id.startswith(SOURCE_ID_PREFIX)

    @property
    def identity(self) -> tuple[str, str, str]:
        """The fields that stay the same when a headset drops out and returns."""
        return self.name, self.stable_source_id, self.host

    def answers_to(self, selector: str | None) -> bool:
        """Whether `selector` is this stream's name, source id or NAME@HOST.

        A selector of None matches any stream that may be EEG.
        """
        if selector is None:
            may_be_eeg = may_be_eeg_type(self.type) and self.rate >= _SLOWEST_EEG_HZ
            return self.numeric and self.rate > 0 and (self.is_eeg or may_be_eeg)
        return selector in (self.name, self.source_id, f"{self.name}@{self.host}")

    def __str__(self) -> str:
        source = f"source id {self.source_id}, " if self.source_id else ""
        return f'"{self.name}" ({source}on {self.host})'


class StreamWatcher:
    """A continuous search for streams. It runs in liblsl's thread, so `streams` never blocks."""

    def __init__(self) -> None:
        self._resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)

    def streams(self) -> list[Stream]:
        streams = map(Stream.from_info, self._resolver.results())
        return sorted(streams, key=lambda stream: (stream.name, stream.source_id, stream.uid))


def find_streams(wait_s: float = SEARCH_S) -> list[Stream]:
    """Every stream that answers within `wait_s`."""
    watcher = StreamWatcher()
    time.sleep(wait_s)
    return watcher.streams()


def choose_stream(streams: Sequence[Stream], selector: str | None) -> Stream:
    """The one stream that answers to `selector`. Raises NoStream if there are none or several."""
    candidates = [stream for stream in streams if stream.answers_to(selector)]
    if selector is None:
        candidates = [stream for stream in candidates if stream.is_eeg] or candidates
    if len(candidates) > 1:
        raise NoStream(
            f"several streams could be the headset: {listing(candidates, most=20)}.",
            "Choose one with --stream, by name, source id or NAME@HOST.",
        )
    if not candidates:
        raise NoStream(waiting_for(selector, streams))
    return candidates[0]


def waiting_for(selector: str | None, visible: Sequence[Stream] = ()) -> str:
    """The sentence that tells the user which stream is awaited, and which are visible."""
    sought = "an EEG stream" if selector is None else f'stream "{selector}"'
    if not visible:
        return f"waiting for {sought}."
    if selector is not None:
        names = listing(f'"{stream.name}"' for stream in visible)
        return f"waiting for {sought}. Streams in sight: {names}."
    described = listing(map(_with_type_and_rate, visible))
    return (
        f"waiting for {sought}. Streams in sight: {described}. "
        "If one of them is the headset, name it with --stream."
    )


def _with_type_and_rate(stream: Stream) -> str:
    rate = f"{stream.rate:g} Hz" if stream.rate else "irregular"
    return f'"{stream.name}" (typed "{stream.type}", {rate})'


def wait_for(choose: Callable[[list[Stream]], _Chosen]) -> _Chosen:
    """Call `choose` on the visible streams until it stops raising NoStream, logging each reason."""
    watcher = StreamWatcher()
    last_logged = ""
    while True:
        time.sleep(SEARCH_S)
        try:
            return choose(watcher.streams())
        except NoStream as reason:
            if str(reason) != last_logged:
                last_logged = str(reason)
                log.info("%s", last_logged)
