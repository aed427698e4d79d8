"""The session's headset: listing the streams, connecting to one, and checking its signal."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.cues.protocol import cue_stream_name
from bci_online.decoding.bandpass import check_band
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import absent_channels
from bci_online.eeg.electrodes import UNSHARED, ElectrodeCheck
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import InputError, listing
from bci_online.headset.delay import DelayMeter
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.visible_streams import VisibleStream, visible_streams
from bci_online.live.loop import LiveLoop
from bci_online.session.commands import Connect, Heartbeat
from bci_online.session.folder import Cap
from bci_online.session.updates import HeadsetState, SendUpdate, SignalSamples, StreamsFound
from bci_online.transport.discovery import Stream
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

SignalTrouble = Literal["lost", "cap off", "no EEG", "late"]

_TRACES_EVERY_S = 0.08  # just under a hop, so the traces leave right after each prediction
_FEWEST_CHANNELS = 2


class HeadsetConnection:
    """The chosen headset, the state of its electrodes, and the marker stream for its cues."""

    def __init__(
        self,
        loop: LiveLoop,
        requirements: StreamRequirements,
        send_update: SendUpdate,
        max_delay_s: float,
    ) -> None:
        self.link: Link | None = None  # the latest, which is kept while the stream is lost
        self.outlet: MarkerOutlet | None = None
        self._loop = loop
        self._requirements = requirements
        self._send_update = send_update
        self._streams = StreamList(send_update, self._is_cue_stream)
        self._wants_traces = False
        self._traces_sent_at = -math.inf
        self._traces: list[FloatArray] = []
        self._traced_link: Link | None = None
        self._max_delay_s = max_delay_s
        self._delay = DelayMeter(max_delay_s)
        self.electrodes: dict[str, ElectrodeCheck] = {}
        self._clock_offset_s: float | None = None
        loop.taps += [self._send_traces, self._measure_delay]

    @property
    def has_signal(self) -> bool:
        headset = self._loop.headset
        return bool(headset and headset.state in ("streaming", "wrong_rate"))

    @property
    def trouble(self) -> SignalTrouble | None:
        """What is wrong with the signal, judged without a decoder, as of the last `describe`."""
        electrodes = self.electrodes.values()
        if self.link and not self.has_signal:
            return "lost"
        if UNSHARED in electrodes:
            return "cap off"
        if electrodes and all(electrode.state != "ok" for electrode in electrodes):
            return "no EEG"
        return None if self._delay.late_by_s is None else "late"

    def set_views(self, heartbeat: Heartbeat) -> None:
        """List streams and send traces only while a page shows them. Any thread may call this."""
        if heartbeat.wants_streams:
            self._streams.is_enabled.set()
        else:
            self._streams.is_enabled.clear()
        self._wants_traces = heartbeat.wants_traces

    def connect(self, command: Connect) -> None:
        requirements = decodable(self._requirements)
        if command.uid:
            requirements = self._streams.choose(command.uid, command.names, self._requirements)
        self.close()
        self._loop.headset = Headset(requirements)

    def has_just_connected(self) -> bool:
        """True once for each headset that is chosen."""
        link = self._loop.headset and self._loop.headset.link
        is_first = self.link is None
        self.link = link or self.link
        if link and is_first:
            self.outlet = MarkerOutlet(cue_stream_name(link.stream.name))
            labels = [column.label for column in link.columns]
            if absent := absent_channels(self._requirements.eog, labels):
                log.warning("the setting eog names %s, which this stream lacks.", listing(absent))
        return bool(link and is_first)

    def push_marker(self, marker: str) -> None:
        if self.outlet:
            self.outlet.push(marker, local_clock())

    def describe(self) -> HeadsetState:
        """Check the electrodes and the clock's offset again, and return the headset's state."""
        headset, link = self._loop.headset, self.link
        self.electrodes = electrodes = headset.electrodes() if headset else {}
        if headset and headset.link:
            self._clock_offset_s = headset.link.inlet.clock_offset_s()
        described = {
            "state": headset and headset.state,
            "trouble": headset and headset.trouble,
            "stream": link and link.stream.name,
            "rate": link and link.stream.rate,
            "electrodes": {name: asdict(verdict) for name, verdict in electrodes.items()},
            "emg_and_eog": link.emg_and_eog if link else (),
        }
        return HeadsetState(Cap(link.stream.name, link.channels) if link else None, described)

    def close(self) -> None:
        for resource in (self._loop.headset, self.outlet):
            if resource:
                resource.close()
        self._loop.headset = self.link = self._traced_link = self.outlet = None
        self._traces = []
        self.electrodes = {}
        self._clock_offset_s = None
        self._delay = DelayMeter(self._max_delay_s)

    def _measure_delay(self, block: Block, link: Link) -> None:
        if self._clock_offset_s is not None and len(block.stamps):
            self._delay.add(block.stamps.item(-1) + self._clock_offset_s, local_clock())

    def _send_traces(self, block: Block, link: Link) -> None:
        if not (self._wants_traces and len(block.stamps)):
            return
        if link is not self._traced_link:  # a stream may come back with other columns
            self._traces = []
            self._traced_link = link
        self._traces.append(np.hstack([block.samples, link.emg_and_eog_uv(block)]))
        if block.pulled - self._traces_sent_at >= _TRACES_EVERY_S:
            samples = np.concatenate(self._traces)
            self._send_update(
                SignalSamples(link.channels, link.stream.rate, samples, link.emg_and_eog)
            )
            self._traces = []
            self._traces_sent_at = block.pulled

    def _is_cue_stream(self, stream: Stream) -> bool:
        link = self.link
        return bool(
            link
            and stream.is_from_this_package
            and stream.name == cue_stream_name(link.stream.name)
        )


def decodable(requirements: StreamRequirements) -> StreamRequirements:
    """The same requirements, and also a sampling rate that is high enough for the default band."""
    return replace(requirements, check_rate=_check_rate)


def _check_rate(rate: float) -> None:
    check_band(Settings().band_hz, rate)


class StreamList:
    """Lists the LSL streams in a thread, since each may take seconds to describe itself."""

    def __init__(self, send_update: SendUpdate, is_hidden: Callable[[Stream], bool]) -> None:
        self.is_enabled = threading.Event()
        self._send_update = send_update
        self._is_hidden = is_hidden
        self._visible: list[VisibleStream] = []
        threading.Thread(target=self._keep_listing, daemon=True).start()

    def choose(
        self, uid: str, names: tuple[str, ...] | None, requirements: StreamRequirements
    ) -> StreamRequirements:
        """The requirements that select this stream, with these names for its channels.

        Raises InputError if the stream cannot be decoded, or cannot be told from another.
        """
        visible = self._visible
        chosen = next((listed for listed in visible if listed.stream.uid == uid), None)
        if chosen is None:
            raise InputError("that stream is no longer in sight. Check its program.")
        stream = chosen.stream
        others = [listed.stream for listed in visible if listed is not chosen]
        # A restarted stream has a new uid, so it is followed by a name that no other answers to.
        selectors = filter(None, (stream.name, stream.source_id, f"{stream.name}@{stream.host}"))
        unique = (name for name in selectors if not any(other.answers_to(name) for other in others))
        selector = next(unique, None)
        if selector is None:
            raise InputError(f"nothing tells {stream} from another stream. Stop one of the two.")
        requirements = replace(decodable(requirements), stream=selector, channel_names=names)
        requirements.check_kind(stream)
        if (
            len(requirements.positions(stream, requirements.named(stream, chosen.columns)))
            < _FEWEST_CHANNELS
        ):
            raise InputError(f"decoding needs at least {_FEWEST_CHANNELS} electrodes. Name more.")
        return requirements

    def _keep_listing(self) -> None:
        while self.is_enabled.wait():
            in_sight = visible_streams(decodable(StreamRequirements()))
            self._visible = [listed for listed in in_sight if not self._is_hidden(listed.stream)]
            self._send_update(StreamsFound([_describe_stream(listed) for listed in self._visible]))


def _describe_stream(visible: VisibleStream) -> dict[str, Any]:
    stream = visible.stream
    labels = [column.label for column in visible.columns]
    return {
        "uid": stream.uid,
        "name": stream.name,
        "host": stream.host,
        "type": stream.type,
        "rate": stream.rate,
        "labels": labels or [""] * stream.channel_count,
        "placed": sum(scalp_position(label) is not None for label in labels),
        "is_signal": stream.numeric and stream.rate > 0,
        "misfit": visible.error and visible.error.cause,
    }
