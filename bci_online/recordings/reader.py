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
    cues: tuple[str, ...]
    options: ReadOptions

    def cue_files(self, recordings: int) -> Sequence[str | None]:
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
        """The recordings, each paired with its --cues file."""
        from bci_online.recordings.read import read_recording

        cue_files = self.cue_files(len(paths)) if with_cues else [None] * len(paths)
        markers, recordings = self.options.markers if with_cues else None, []
        for path, cues in zip(paths, cue_files, strict=True):
            options = replace(self.options, cues=cues, keep=tuple(keep), markers=markers)
            if not with_cues:
                options = replace(options, trigger_mask=None)
            recordings.append(recording := read_recording(path, options))
            for notice in recording.notices:
                notify(f"{recording.name}: {notice}")
        return recordings
