"""Keeping the list of streams in sight, in a thread, since each may take seconds to answer."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bci_online.decoding.bandpass import check_band
from bci_online.decoding.settings import Settings
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import InputError
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.visible_streams import VisibleStream, visible_streams
from bci_online.session.orders import Sighted, Tell
from bci_online.transport.discovery import Stream

_FEWEST_CHANNELS = 2


def decodable(wanted: StreamRequirements) -> StreamRequirements:
    return replace(wanted, check_rate=_check_rate)


def _check_rate(rate: float) -> None:
    check_band(Settings().band_hz, rate)


class StreamList:
    def __init__(self, tell: Tell, is_hidden: Callable[[Stream], bool]) -> None:
        self.is_wanted = threading.Event()
        self._tell, self._is_hidden = tell, is_hidden
        self._sightings: list[VisibleStream] = []
        threading.Thread(target=self._look, daemon=True).start()

    def choose(
        self, uid: str, names: tuple[str, ...] | None, wanted: StreamRequirements
    ) -> StreamRequirements:
        """`wanted` for that stream under these names. Raises InputError if it would not fit."""
        sightings = self._sightings
        chosen = next((own for own in sightings if own.stream.uid == uid), None)
        if chosen is None:
            raise InputError("that stream is no longer in sight. Check its program.")
        stream, others = chosen.stream, [own.stream for own in sightings if own is not chosen]
        ways = (stream.name, stream.source_id, f"{stream.name}@{stream.host}")
        way = next((w for w in ways if w and not any(o.answers_to(w) for o in others)), None)
        if way is None:
            raise InputError(f"nothing tells {stream} from another stream. Stop one of the two.")
        wanted = replace(decodable(wanted), stream=way, channel_names=names)
        wanted.check_kind(stream)
        if len(wanted.positions(stream, wanted.named(stream, chosen.columns))) < _FEWEST_CHANNELS:
            raise InputError(f"decoding needs at least {_FEWEST_CHANNELS} electrodes. Name more.")
        return wanted

    def _look(self) -> None:
        while self.is_wanted.wait():
            found = visible_streams(decodable(StreamRequirements()))
            self._sightings = [own for own in found if not self._is_hidden(own.stream)]
            self._tell(Sighted([_described(own) for own in self._sightings]))


def _described(sighting: VisibleStream) -> dict[str, Any]:
    stream, labels = sighting.stream, [column.label for column in sighting.columns]
    return {
        "uid": stream.uid,
        "name": stream.name,
        "host": stream.host,
        "type": stream.type,
        "rate": stream.rate,
        "labels": labels or [""] * stream.channel_count,
        "placed": sum(scalp_position(label) is not None for label in labels),
        "is_signal": stream.numeric and stream.rate > 0,
        "misfit": sighting.error and sighting.error.cause,
    }
