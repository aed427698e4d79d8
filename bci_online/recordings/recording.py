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
    """`onset_s` is the position in `Recording.samples` divided by the rate."""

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
    name: str
    samples: FloatArray  # (samples, channels), µV; may hold NaN
    rate: float
    channels: tuple[str, ...]
    cues: tuple[Cue, ...] = ()  # in order of onset
    ignored: tuple[str, ...] = ()  # columns left out as not EEG
    breaks: tuple[int, ...] = ()  # samples that do not follow the one before: gaps, cut trials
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
        """Only the wanted channels, in that order and spelling. Those that it may lack are NaN."""
        positions = find_channels(wanted, self.channels)
        missing = [name for name, at in zip(wanted, positions, strict=True) if at is None]
        if missing and not (may_lack and may_lack(missing)):
            raise InputError(
                f"{self.name} lacks {listing(missing)}. It has {listing(self.channels)}.", remedy
            )
        columns = [-1 if at is None else at for at in positions]
        unchanged = columns == list(range(len(self.channels)))
        samples = self.samples if unchanged else self.samples[:, columns]
        if missing:
            samples[:, [at is None for at in positions]] = math.nan
        return replace(self, samples=samples, channels=tuple(wanted))
