"""Reading a person's folder: which recordings and decoders serve these classes."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.settings import IDLE, REST
from bci_online.eeg.channels import find_channels
from bci_online.errors import InputError
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Entry, Folder, recorded
from bci_online.session.plan import SHORTEST_REST_S, Plan

log = logging.getLogger(__name__)

_MOST_MOVEMENTS = 100  # the newest; a refit stays quick, and follows a person who is learning
_MOST_RESTS = 3
_LEAST_SHARED = 0.75  # of today's channels; an older recording with fewer is from another cap

Read = tuple[Entry, Recording]


class History:
    """Keeps what it has read. A file that cannot be read is reported once, and left alone."""

    def __init__(self, folder: Folder, plan: Plan, options: ReadOptions) -> None:
        self._folder, self._plan, self._options = folder, plan, options
        self._recordings: dict[Path, Recording] = {}
        self._classes: dict[Path, set[str]] = {}
        self._damaged: set[Path] = set()

    def blocks(self) -> list[Entry]:
        """Of these classes, oldest first."""
        entries = self._folder.entries("block")
        for entry in entries:
            if entry.path not in self._classes:
                header = recorded(entry.path)
                self._classes[entry.path] = set(header.classes if header else self._plan.classes)
        return [entry for entry in entries if self._classes[entry.path] == {*self._plan.classes}]

    def read(self, path: Path) -> Recording | None:
        if path not in self._recordings and path not in self._damaged:
            try:
                self._recordings[path] = read_recording(path, self._options)
            except InputError as error:
                self._report(path, error)
        return self._recordings.get(path)

    def forget(self, path: Path) -> None:
        self._recordings.pop(path, None)

    def rests(self) -> Iterator[Read]:
        """Those that are long enough, newest first."""
        for entry in reversed(self._folder.entries("rest")):
            recording = self.read(entry.path)
            cues = recording.cues if recording else ()
            rest_s = sum(cue.duration_s for cue in cues if cue.name == IDLE)
            if recording and rest_s >= SHORTEST_REST_S - 1:
                yield entry, recording

    def to_learn_from(self) -> tuple[list[Read], list[str]]:
        """The newest blocks and rests, oldest first, and the channels that all of them have."""
        found = [read for _, read in zip(range(_MOST_RESTS), self.rests(), strict=False)]
        movements = 0
        for entry in reversed(self.blocks()):
            if movements < _MOST_MOVEMENTS and (recording := self.read(entry.path)):
                count = sum(cue.name in self._plan.classes for cue in recording.cues)
                movements += count
                found += [(entry, recording)] * bool(count)
        found.sort(key=lambda read: read[0], reverse=True)
        todays = channels = list(found[0][1].channels) if found else []
        kept = []
        for entry, recording in found:
            positions = zip(channels, find_channels(channels, recording.channels), strict=True)
            shared = [name for name, at in positions if at is not None]
            if len(shared) >= _LEAST_SHARED * len(todays):
                kept.append((entry, recording))
                channels = shared
        self._recordings = {entry.path: recording for entry, recording in kept}
        return kept[::-1], channels

    def decoder(
        self, channels: Sequence[str], before: Entry | None = None
    ) -> tuple[Entry, Calibration] | None:
        """The newest for these classes that can decode these channels."""
        for entry in reversed(self._folder.entries("decoder")):
            if entry.path in self._damaged or (before and entry.number > before.number):
                continue
            try:
                calibration = Calibration.load(entry.path)
            except InputError as error:
                self._report(entry.path, error)
                continue
            if calibration.fits(channels) and set(calibration.classes) - {REST} == set(
                self._plan.classes
            ):
                return entry, calibration
        return None

    def _report(self, path: Path, error: InputError) -> None:
        self._damaged.add(path)
        with suppress(OSError):
            if path.stat().st_size:  # an empty one was cut off before its first sample
                log.warning("a file is left out: %s", error)
