"""A recording, whatever format it came from."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import find_channels
from bci_online.errors import InputError, listing


@dataclass(frozen=True)
class Cue:
    """An event in a recording. `onset_s` is its position in the samples, divided by the rate."""

    onset_s: float
    duration_s: float  # 0 where the file does not say
    name: str


@dataclass(frozen=True)
class MarkerSource:
    """A stream, channel or column that holds cues."""

    name: str
    cues: tuple[Cue, ...]
    is_used: bool = True


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous EEG in microvolts, with its cues and what is known of its gaps and faults."""

    name: str
    samples: FloatArray  # (samples, channels), µV; may hold NaN
    rate: float
    channels: tuple[str, ...]
    cues: tuple[Cue, ...] = ()  # in order of onset
    ignored: tuple[str, ...] = ()  # columns left out as not EEG
    breaks: tuple[int, ...] = ()  # the first sample after each gap or join of epochs
    notices: tuple[str, ...] = ()  # what the reader guessed or corrected
    events: Mapping[str, str] = field(default_factory=dict)  # cue to class, where the format says
    rest: str | None = None  # the rest cue, where the format says
    sha256: str = ""
    bad_spans: tuple[tuple[float, float], ...] = ()  # start_s, stop_s marked bad: not for fitting
    marker_sources: tuple[MarkerSource, ...] = ()  # what `ReadOptions.markers` can choose from

    def segments(self) -> list[tuple[int, int]]:
        """Start and stop of each unbroken stretch."""
        return list(pairwise(sorted({0, *self.breaks, len(self.samples)})))

    def pick(
        self,
        wanted: Sequence[str],
        remedy: str,
        may_lack: Callable[[list[str]], bool] | None = None,
    ) -> "Recording":
        """The recording with only the wanted channels, in that order and spelling.

        Missing channels raise InputError with `remedy`, unless `may_lack` accepts the list of them,
        in which case they are filled with NaN.
        """
        positions = find_channels(wanted, self.channels)
        missing = [
            name for name, position in zip(wanted, positions, strict=True) if position is None
        ]
        if missing and not (may_lack and may_lack(missing)):
            raise InputError(
                f"{self.name} lacks {listing(missing)}. It has {listing(self.channels)}.", remedy
            )
        columns = [-1 if position is None else position for position in positions]
        unchanged = columns == list(range(len(self.channels)))
        samples = self.samples if unchanged else self.samples[:, columns]
        if missing:
            samples[:, [position is None for position in positions]] = math.nan
        return replace(self, samples=samples, channels=tuple(wanted))
