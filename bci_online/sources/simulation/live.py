"""The synthetic headset as LSL streams: its EEG, and markers that say what it is imagining."""

import math
from collections.abc import Iterator
from typing import Self

from bci_online.cues.protocol import marker_description
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import TRIAL_S
from bci_online.transport.outlet import EegOutlet, MarkerOutlet
from bci_online.transport.pacing import Pacer

_UNCHUNKED_HZ = 128  # an Epoc sends each sample as it comes; faster amplifiers send chunks


class LiveHeadset:
    """Streams a synthetic headset in real time, with a marker at each change of imagery.

    It takes the next of `cues` every few seconds, unless `step` is told what to imagine.
    """

    def __init__(
        self, headset: SyntheticHeadset, name: str, cues: Iterator[str], speed: float = 1.0
    ) -> None:
        self.cue: str | None = None
        self.cue_stamp = 0.0  # LSL time of the cue's first sample
        self._headset, self._cues = headset, cues
        self._eeg = EegOutlet(name, headset.channels, headset.rate)
        description = {"bci_online": marker_description(headset.classes)}
        self._markers = MarkerOutlet(f"{name}-markers", description)
        self._pacer = Pacer(headset.rate, speed)
        is_unchunked = headset.rate <= _UNCHUNKED_HZ
        # At a higher speed the chunks grow, so that the number of pushes a second stays the same.
        self._chunk_samples = math.ceil(speed) if is_unchunked else self._pacer.chunk_samples
        self._samples_left = 0  # of the present cue, if that came from `cues`

    def step(self, imposed_cue: str | None = None) -> bool:
        """Send the next chunk once it is due. Returns whether a new cue began with it."""
        count = self._chunk_samples
        if imposed_cue is not None:
            cue = imposed_cue
            began = imposed_cue != self.cue
            self._samples_left = 0
        else:
            began = not self._samples_left
            if began:
                self._samples_left = round(TRIAL_S * self._headset.rate)
            cue = next(self._cues) if began or self.cue is None else self.cue
            count = min(count, self._samples_left)
            self._samples_left -= count
        samples = self._headset.read(count, cue)
        stamps = self._pacer.wait(count)
        if began:
            self.cue, self.cue_stamp = cue, float(stamps[0])
            self._markers.push(cue, self.cue_stamp)
        self._eeg.push(samples, stamps)
        return began

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._markers.close()
        self._eeg.close()
