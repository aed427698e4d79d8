"""The live loop: each block of signal goes to the decoder, then to the taps, then to the cues."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from bci_online.cues.recorder import Recorder
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.live.service import Service

# A tap sees every block of signal, to record or display it. It must not block.
Tap = Callable[[Block, Link], None]

_HOP_WAIT_S = 0.125  # just over the usual hop, so that a hop costs one wake-up
_CUE_WAIT_S = 0.01  # how late a cue can be; its marker has the true time
_IDLE_S = 0.05


@dataclass
class LiveLoop:
    """`run` gives it a service, `record` a recorder, and `session` each in turn, or both."""

    headset: Headset | None = None
    service: Service | None = None
    recorder: Recorder | None = None
    taps: list[Tap] = field(default_factory=list)

    def run(self, goes_on: Callable[[], bool]) -> None:
        """`goes_on` is called between reads, and may change the parts."""
        while goes_on():
            self.step()

    def step(self) -> None:
        headset, service, recorder = self.headset, self.service, self.recorder
        if headset is None:
            time.sleep(_IDLE_S)
            return
        count = service.samples_needed if service else None
        block = headset.read(_HOP_WAIT_S if service and not recorder else _CUE_WAIT_S, count)
        try:
            if service:
                service.take(headset, block)
        finally:  # so that Ctrl-C leaves no decoded signal out of a recording
            if block and headset.link:
                for tap in self.taps:
                    tap(block, headset.link)
        if recorder:
            recorder.take(headset.link, block)
