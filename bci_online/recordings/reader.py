"""Reading several recordings with the same options."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bci_online.errors import InputError
from bci_online.recordings.options import ReadOptions

if TYPE_CHECKING:
    from bci_online.recordings.recording import Recording

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RecordingReader:
    """Reads the recordings of one command. `cues` holds its --cues files, one for each of them."""

    cues: tuple[str, ...]
    options: ReadOptions

    def cue_files(self, recordings: int) -> Sequence[str | None]:
        """The --cues file of each of that many recordings, or None for each if none was given."""
        if self.cues and len(self.cues) != recordings:
            raise InputError(
                f"--cues names {len(self.cues)} file(s) for {recordings} recording(s). "
                "Give it once for each recording, in the same order."
            )
        return self.cues or [None] * recordings

    def read(
        self,
        paths: Sequence[str | Path],
        keep: Sequence[str] = (),
        *,
        with_cues: bool = True,
        notify: Callable[[str], object] = logger.warning,
    ) -> list["Recording"]:
        """Read each recording with its --cues file, and pass its notices to `notify`.

        With `with_cues` false, the options that choose cues are ignored.
        """
        from bci_online.recordings.read import read_recording

        cue_files = self.cue_files(len(paths)) if with_cues else [None] * len(paths)
        markers = self.options.markers if with_cues else None
        recordings = []
        for path, cues in zip(paths, cue_files, strict=True):
            options = replace(self.options, cues=cues, keep=tuple(keep), markers=markers)
            if not with_cues:
                options = replace(options, trigger_mask=None)
            recording = read_recording(path, options)
            recordings.append(recording)
            for notice in recording.notices:
                notify(f"{recording.name}: {notice}")
        return recordings
