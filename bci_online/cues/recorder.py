"""Recording cued trials from a headset, one read at a time."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import Step
from bci_online.cues.sources import CueSource
from bci_online.headset.link import Block, Link

_TOLERATED_GAP_S = 1.0  # a stall or a gap this short leaves most of a trial's windows whole
_STEADY_S = 1.0  # seconds of unbroken signal, after a loss, before the cues go on


class Recorder:
    """Saves a headset's blocks to a file, and advances the cues while the signal is sound.

    Pass every read to `take` until `is_over`, then call `finish`, all from the headset's thread. No
    file is made or replaced until the headset sends. While the headset is lost the cues wait, and
    the broken trial is given again. A failure to write ends the recording.
    """

    def __init__(
        self,
        path: Path,
        classes: Sequence[str],
        cues: CueSource,
        *,
        overwrite: bool = False,
        mode: str | None = None,
        steady_s: float = _STEADY_S,
    ) -> None:
        self.path, self.cues = path, cues
        # None until the first samples arrive.
        self.cued_file: CuedFile | None = None
        self.failure: str | None = None  # why the file ends early
        self.is_paused = self.is_stopped = False
        self.has_eeg = True  # the owner clears this to make the cues wait, as for a lost headset
        self._classes = classes
        self._overwrite = overwrite
        self._mode = mode
        self._steady_s = steady_s
        self._file: BinaryIO | None = None
        self._link: Link | None = None
        self._is_cueing = self._was_broken = False
        # When the signal counts as steady, by time.monotonic(). None while there is no signal.
        self._steady_from: float | None = None
        self._last_flowing = time.monotonic()

    @property
    def step(self) -> Step:
        """What the person should be shown."""
        step = self.cues.step
        return Step("end", 0.0, step.trial) if self.is_stopped else step

    @property
    def finished(self) -> Counter[str]:
        """The number of finished trials for each marker: the classes, rest, and idle."""
        return self.cued_file.finished if self.cued_file else Counter()

    @property
    def is_waiting(self) -> bool:
        """Whether the cues wait for the headset to return."""
        return self._was_broken and not self._is_steady

    @property
    def is_over(self) -> bool:
        is_saved = self.cued_file is None or self.cued_file.caught_up
        return self.is_stopped or (self.step.phase == "end" and is_saved)

    def take(self, link: Link | None, block: Block | None) -> None:
        """Save what has come, and give any cue that is due."""
        if self.is_stopped:
            return
        with self.writing():
            if self._steady_from is not None and self._is_broken(link, block):
                self._steady_from = None
                self._was_broken = True
                self._break_off()
            if link and block and len(block.stamps):
                self._save(link, block)
            if not (self.cued_file and self._link):
                return
            if self.is_paused or not (self._is_steady and self.has_eeg):
                self.cues.wait(has_signal=self._steady_from is not None)
            elif self.cues.step.phase != "end" and self._link.inlet.has_clock():
                self._is_cueing = True
                self.cues.advance(self.cued_file, self._link)

    def log(self, message: str, stamp: float, marker: str | None) -> None:
        if self.cued_file and not self.failure:
            with self.writing():
                self.cued_file.log(message, stamp, marker)

    def pause(self) -> None:
        """Stop the cues, but keep saving the EEG. A trial under way is repeated after `resume`."""
        self.is_paused = True
        self._break_off()

    def resume(self) -> None:
        self.is_paused = False

    def discard(self) -> int | None:
        """Take back the trial on screen, to be given again. Returns its number, if there is one."""
        trial = self.step.trial
        if self.is_over or self.step.is_idle or not (trial and self.cued_file):
            return None
        self._break_off()
        with self.writing():
            self.cues.discard(self.cued_file)
        return trial

    def stop(self) -> None:
        """End early. Finished trials are kept, and so is plain rest up to now."""
        if self.step.is_idle:
            self._break_off()
        self.is_stopped = True

    def finish(self) -> None:
        """Complete and close the file. A file that stayed empty is removed."""
        self.stop()
        if self._file is None:
            return
        with self.writing(), self._file:
            if self.cued_file and not self.failure:
                self.cued_file.finish()
                os.fsync(self._file.fileno())
        with suppress(OSError):
            if self.path.is_file() and not self.path.stat().st_size:
                self.path.unlink()

    @property
    def _is_steady(self) -> bool:
        return self._steady_from is not None and time.monotonic() >= self._steady_from

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Wrap a write, so that an OSError ends the recording and sets `failure` instead."""
        try:
            yield
        except OSError as error:
            self.failure = self.failure or f"cannot write {self.path}: {error.strerror or error}"
            self.is_stopped = True

    def _save(self, link: Link, block: Block) -> None:
        if self.cued_file is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("wb" if self._overwrite else "xb")
            self.cued_file = CuedFile.for_link(self._file, link, self._classes, self._mode)
        self._link = link
        self.cued_file.add_block(block, link)
        if self._steady_from is None:
            self._steady_from = block.pulled + (self._steady_s if self._was_broken else 0.0)
            self._last_flowing = time.monotonic()

    def _is_broken(self, link: Link | None, block: Block | None) -> bool:
        """Whether the signal was lost, or has stalled or jumped enough to spoil the trial."""
        now = time.monotonic()
        if link is None or link is not self._link or not self.has_eeg:
            return True
        if not link.is_stalled:
            self._last_flowing = now
        jump_s = block.gap.jump_s if block and block.gap else 0.0
        return now - self._last_flowing > _TOLERATED_GAP_S or not 0 <= jump_s < _TOLERATED_GAP_S

    def _break_off(self) -> None:
        if self.cued_file and self._is_cueing and not self.is_over:
            self._is_cueing = False
            with self.writing():
                self.cues.break_off(self.cued_file)
