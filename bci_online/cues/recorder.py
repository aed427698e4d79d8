"""Cued trials from a headset into a file, a moment at a time, so that any program can drive it."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import REST, Step
from bci_online.cues.sources import Cueing
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link

POLL_S = 0.01  # how late a cue can be; its marker has the true time
_HICCUP_S = 1.0  # a stall or a gap this short leaves most of a trial's windows whole
_STEADY_S = 1.0  # of signal before the cues go on, which is time for LSL to measure its clock too


class Recorder:
    """Call `poll` in a loop until `is_over`, then `finish`; all from the headset's thread.

    While the headset is lost the cues wait, and the broken trial is given again. The headset
    must have a link, and stays open afterwards. Writing to `file` may raise OSError.
    """

    def __init__(
        self, headset: Headset, file: BinaryIO, classes: Sequence[str], cueing: Cueing
    ) -> None:
        if headset.link is None:
            raise ValueError("the headset has no link yet")
        self.is_paused = False
        self.interruptions = 0  # by the headset
        self._headset, self._link, self._cueing = headset, headset.link, cueing
        self._saved = CuedFile.for_link(file, headset.link, classes)
        self._is_cueing, self._is_stopped = False, False
        self._steady_from: float | None = None  # None while there is no signal
        self._flowed = time.monotonic()

    @property
    def step(self) -> Step:
        """What the person should be shown."""
        step = self._cueing.step
        return Step("end", 0.0, step.trial) if self._is_stopped else step

    @property
    def finished(self) -> Counter[str]:
        """Trials by marker: the classes, rest, and idle."""
        return self._saved.finished

    @property
    def saved(self) -> CuedFile:
        """To look at: its finished trials, and its clock."""
        return self._saved

    @property
    def is_waiting(self) -> bool:
        """Whether the cues wait for the headset. `Headset.trouble` says why."""
        return self.interruptions > 0 and not self._is_steady

    @property
    def is_over(self) -> bool:
        return self._is_stopped or (self.step.phase == "end" and self._saved.caught_up)

    def poll(self) -> Block | None:
        """Save what comes within a moment, and give any cue that is due."""
        block = self._headset.read(POLL_S)
        self.take(block)
        return block

    def take(self, block: Block | None) -> None:
        """As `poll`, for a caller that reads the headset itself."""
        if self._is_stopped:
            return
        link = self._headset.link
        if self._is_broken(link, block) and self._steady_from is not None:
            self._steady_from = None
            self.interruptions += 1
            self._break_off()
        if link and block and len(block.stamps):
            self._link = link
            self._saved.add_block(block, link)
            if self._steady_from is None:
                self._steady_from = block.pulled + (_STEADY_S if self.interruptions else 0.0)
        if self.is_paused or not self._is_steady:
            self._cueing.wait(has_signal=self._steady_from is not None)
        elif self._cueing.step.phase != "end":
            self._is_cueing = True
            self._cueing.advance(self._saved, self._stamp_of)

    def pause(self) -> None:
        """The EEG is still saved. A trial in progress is given again after `resume`."""
        self.is_paused = True
        self._break_off()

    def resume(self) -> None:
        self.is_paused = False

    def discard(self) -> None:
        """Take back the movement being imagined, or else the last one, to be given again."""
        # Until the EEG has reached the marker of rest, the file still holds the imagery open.
        is_closing = self.step.marker == REST and not self._saved.caught_up
        is_imagining = self._is_cueing and (self.step.phase == "imagery" or is_closing)
        self._break_off()
        if not is_imagining and not self.is_over:
            self._cueing.discard(self._saved)

    def stop(self) -> None:
        """End early. Finished trials are kept, and so is plain rest up to now."""
        if self.step.is_idle:
            self._break_off()
        self._is_stopped = True

    def finish(self) -> None:
        self.stop()
        self._saved.finish()

    @property
    def _is_steady(self) -> bool:
        return self._steady_from is not None and time.monotonic() >= self._steady_from

    def _is_broken(self, link: Link | None, block: Block | None) -> bool:
        now = time.monotonic()
        if link is not self._link:
            return True
        if not link.is_stalled:
            self._flowed = now
        jump_s = block.gap.jump_s if block and block.gap else 0.0
        return now - self._flowed > _HICCUP_S or not 0 <= jump_s < _HICCUP_S

    def _break_off(self) -> None:
        if self._is_cueing and not self.is_over:
            self._is_cueing = False
            self._cueing.break_off(self._saved)

    def _stamp_of(self, local_time: float | None) -> float:
        return self._link.stamp_of(local_time) + self._saved.shift_s
