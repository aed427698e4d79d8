"""The session's headset: choosing it, describing it, and announcing cues beside it."""

import logging
import math
from dataclasses import asdict
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.cues.protocol import cue_stream_name
from bci_online.eeg.channels import absent_channels
from bci_online.eeg.electrodes import UNSHARED, ElectrodeCheck
from bci_online.errors import listing
from bci_online.headset.delay import DelayMeter
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.loop import LiveLoop
from bci_online.session.folder import Cap
from bci_online.session.live.stream_list import StreamList, decodable
from bci_online.session.orders import Connect, Samples, Tell, Watch, Worn
from bci_online.transport.discovery import Stream
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

SignalTrouble = Literal["lost", "cap off", "no EEG", "late"]

_TRACES_EVERY_S = 0.08  # just under a hop, so that they leave straight after its prediction


class Wearer:
    def __init__(
        self, loop: LiveLoop, wanted: StreamRequirements, tell: Tell, max_delay_s: float
    ) -> None:
        self.link: Link | None = None  # the latest
        self.outlet: MarkerOutlet | None = None
        self._loop, self._wanted, self._tell = loop, wanted, tell
        self._streams = StreamList(tell, self._is_own_stream)
        self._is_traced, self._traced = False, -math.inf
        self._traces: list[FloatArray] = []
        self._traced_link: Link | None = None
        self._max_delay_s, self._delay = max_delay_s, DelayMeter(max_delay_s)
        self.electrodes: dict[str, ElectrodeCheck] = {}
        self._clock_offset_s: float | None = None
        loop.taps += [self._pass_on_traces, self._measure_delay]

    @property
    def has_signal(self) -> bool:
        headset = self._loop.headset
        return bool(headset and headset.state in ("streaming", "wrong_rate"))

    @property
    def trouble(self) -> SignalTrouble | None:
        """As far as can be told with no decoder. It is as fresh as the last `describe`."""
        electrodes = self.electrodes.values()
        if self.link and not self.has_signal:
            return "lost"
        if UNSHARED in electrodes:
            return "cap off"
        if electrodes and all(electrode.state != "ok" for electrode in electrodes):
            return "no EEG"
        return None if self._delay.late_by_s is None else "late"

    def watch(self, order: Watch) -> None:
        """For any thread."""
        (self._streams.is_wanted.set if order.streams else self._streams.is_wanted.clear)()
        self._is_traced = order.traces

    def connect(self, order: Connect) -> None:
        wanted = decodable(self._wanted)
        if order.uid:
            wanted = self._streams.choose(order.uid, order.names, self._wanted)
        self.close()
        self._loop.headset = Headset(wanted)

    def has_just_connected(self) -> bool:
        """True once for each headset that is chosen."""
        link = self._loop.headset and self._loop.headset.link
        is_first, self.link = self.link is None, link or self.link
        if link and is_first:
            self.outlet = MarkerOutlet(cue_stream_name(link.stream.name))
            labels = [column.label for column in link.columns]
            if absent := absent_channels(self._wanted.eog, labels):
                log.warning("the setting eog names %s, which this stream lacks.", listing(absent))
        return bool(link and is_first)

    def announce(self, marker: str) -> None:
        if self.outlet:
            self.outlet.push(marker, local_clock())

    def describe(self) -> Worn:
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
        return Worn(Cap(link.stream.name, link.channels) if link else None, described)

    def close(self) -> None:
        for held in (self._loop.headset, self.outlet):
            if held:
                held.close()
        self._loop.headset = self.link = self._traced_link = self.outlet = None
        self._traces, self.electrodes, self._clock_offset_s = [], {}, None
        self._delay = DelayMeter(self._max_delay_s)

    def _measure_delay(self, block: Block, link: Link) -> None:
        if self._clock_offset_s is not None and len(block.stamps):
            self._delay.add(block.stamps.item(-1) + self._clock_offset_s, local_clock())

    def _pass_on_traces(self, block: Block, link: Link) -> None:
        if not (self._is_traced and len(block.stamps)):
            return
        if link is not self._traced_link:  # a stream may come back with other columns
            self._traces, self._traced_link = [], link
        self._traces.append(np.hstack([block.samples, link.emg_and_eog_uv(block)]))
        if block.pulled - self._traced >= _TRACES_EVERY_S:
            samples = np.concatenate(self._traces)
            self._tell(Samples(link.channels, link.stream.rate, samples, link.emg_and_eog))
            self._traces, self._traced = [], block.pulled

    def _is_own_stream(self, stream: Stream) -> bool:
        link = self.link
        return bool(link and stream.is_ours and stream.name == cue_stream_name(link.stream.name))
