"""The day's rest trials of therapy, which keep the limit for attempts true."""

import logging
from pathlib import Path

from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.session.folder import Folder, is_left_out
from bci_online.session.therapy_file import TherapyBlock, read_block

log = logging.getLogger(__name__)


class TodaysRestTrials:
    """Begins with the blocks that the folder holds, so that a restart loses none."""

    def __init__(self, folder: Folder) -> None:
        self._blocks: dict[Path, TherapyBlock] = {}
        for entry in folder.entries("therapy"):
            try:
                if entry.day == folder.day and (block := read_block(entry.path)):
                    self._blocks[entry.path] = block
            except InputError as error:
                log.warning("%s Until then, its rest trials do not count for the limit.", error)

    def keep(self, recording: Path, block: TherapyBlock) -> None:
        """It replaces what was known of that block, so a discarded trial stops counting."""
        self._blocks[recording] = block

    def peaks(self, decoder: str | None, classes: list[str]) -> list[list[float]]:
        """A row for each rest trial, and a column for each movement among `classes`.

        `decoder` is a file's name. Another decoder's evidence is on another scale.
        """
        movements, rows = [name for name in classes if name != REST], []
        blocks = (
            block
            for recording, block in self._blocks.items()
            if block.decoder == decoder and not is_left_out(recording)
        )
        for trial in (trial for block in blocks for trial in block.trials if trial.cue == REST):
            attempts = (trial.attempts.get(name) for name in movements)
            row = [attempt.peak for attempt in attempts if attempt and attempt.peak is not None]
            if len(row) == len(movements):
                rows.append(row)
        return rows
