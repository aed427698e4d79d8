"""Reading a person's folder. What has been read is kept until its file changes."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bci_online.calibration.fitting import epoching
from bci_online.calibration.trials.runs import unlabelled_run
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.session.folder import (
    Folder,
    FolderEntry,
    RecordingHeader,
    read_header,
    saved_decoders,
)


@dataclass(frozen=True)
class SignalQuality:
    """How much of a recording is usable, and which electrodes were dead in it."""

    usable_s: float  # the time in which any electrode works
    dead: Collection[str]


@dataclass(eq=False)
class RecordingFile:
    """A rest, a block of practice or a block of passive therapy, read when it is first needed."""

    entry: FolderEntry
    options: ReadOptions
    damage: str | None = None
    cached: Recording | None = field(default=None, init=False)

    @cached_property
    def header(self) -> RecordingHeader | None:
        return read_header(self.entry.path)

    @property
    def recording(self) -> Recording | None:
        if self.cached is None and self.damage is None:
            try:
                self.cached = read_recording(self.entry.path, self.options)
            except InputError as error:
                self.damage = error.cause
        return self.cached

    @cached_property
    def quality(self) -> SignalQuality:
        assert self.recording is not None
        run = unlabelled_run(self.recording)
        settings = Settings()
        seen = epoching.channel_statistics(
            run, epoching.bare_front_end(len(run.recording.channels), settings)
        )
        if not seen.has_signal:
            return SignalQuality(0.0, ())
        usable_s = settings.window_s + settings.hop_s * int((~seen.broken.all(axis=1)).sum())
        return SignalQuality(usable_s, set(epoching.dead_channels([run], [seen], settings)))

    def forget(self) -> None:
        """Drop the signal, since a whole folder of recordings may not fit in memory."""
        self.cached = None


class RecordingHistory:
    """The recordings and decoders in a folder that concern these classes."""

    def __init__(self, folder: Folder, classes: Collection[str], options: ReadOptions) -> None:
        self._folder = folder
        self._classes = set(classes)
        self._options = options
        self._files: dict[tuple[Path, int], RecordingFile] = {}

    def files(self, before: int | None = None) -> list[RecordingFile]:
        """Every rest, and the blocks of practice or passive therapy that have these classes."""
        known = self._files
        self._files = {}
        for entry in self._folder.entries("rest", "block", "therapy"):
            if before is not None and entry.number >= before:
                continue
            key = entry.path, entry.size
            self._files[key] = known.get(key) or RecordingFile(entry, self._options)
            self._files[key].entry = entry  # the operator may have left it out since
        return [file for file in self._files.values() if self._is_relevant(file)]

    def decoders(
        self, before: FolderEntry | None = None
    ) -> Iterator[tuple[FolderEntry, Calibration]]:
        return saved_decoders(self._folder, self._classes, before)

    def _is_relevant(self, file: RecordingFile) -> bool:
        if file.entry.kind == "therapy" and not (file.header and file.header.mode == "passive"):
            return False
        is_rest = file.entry.kind == "rest"
        return is_rest or file.header is None or set(file.header.classes) >= self._classes
