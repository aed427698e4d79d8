"""When the serial line may send: not while a board boots, and no faster than it answers."""

import math
from collections.abc import Callable
from typing import Literal

BOOT_S = 2.0  # opening a port resets an Arduino, and any byte can keep it in its bootloader
ANSWER_S = 0.5  # a device that answers at all must answer each line within this
_MAX_UNANSWERED = 2  # lines that may be sent ahead of their answers
_CATCH_UP_S = 2 * ANSWER_S  # settling for longer than this is reported as a fault
_ANSWERS = (b"ok", b"ok\r")
_KEPT_BYTES = 4  # of an unfinished line: enough to tell that it is longer than an answer


class FlowControl:
    """Flow control for one device, kept through every reopening of its port.

        silent --2 s--> greeting --a `hold` is sent--> settling --> ready

    A device may answer each line with `ok`, or never answer. Settling ends when every line has been
    answered, or the answers have ceased. So before a device is told to move, it is known whether it
    answers, and that it has no backlog. Times are those of `clock`.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._has_ever_answered = self._has_answered_greeting = False
        self._unanswered = 0
        self._waiting_since = -math.inf
        self.note_opening()

    @property
    def is_ready(self) -> bool:
        """Whether the device is listening. Until then it may be sent nothing that moves it."""
        return self._phase == "ready"

    @property
    def may_send(self) -> bool:
        if self.is_ready:
            return not self._has_ever_answered or self._unanswered < _MAX_UNANSWERED
        return self._phase == "greeting"

    @property
    def has_timed_out(self) -> bool:
        """Whether a device that used to answer has stopped answering."""
        return self.is_ready and self._has_ever_answered and self._is_answer_overdue()

    @property
    def is_behind(self) -> bool:
        """Whether the device is still working through lines from before its first answer."""
        return self._phase == "settling" and self._clock() - self._phase_began > _CATCH_UP_S

    def note_opening(self) -> None:
        self._partial_line = b""
        self._begin("silent")

    def note_sent(self, *, is_hold: bool) -> None:
        if not (self._unanswered and self.is_ready):
            self._waiting_since = self._clock()
        self._unanswered += 1
        if self._phase == "greeting" and is_hold:
            self._has_answered_greeting = False
            self._begin("settling")

    def update(self, printed: bytes) -> None:
        """Take what the device has printed since the last update, which may be nothing."""
        *lines, partial_line = (self._partial_line + printed).split(b"\n")
        self._partial_line = partial_line[:_KEPT_BYTES]
        # An `ok` that answers no line, such as one printed at boot, counts for nothing.
        if answers := min(self._unanswered, sum(line in _ANSWERS for line in lines)):
            self._unanswered -= answers
            self._has_ever_answered = self._has_answered_greeting = True
            self._waiting_since = self._clock()
            if self.is_ready and self._unanswered >= _MAX_UNANSWERED:
                self._begin("settling")
        if self._phase == "silent" and self._clock() - self._phase_began >= BOOT_S:
            self._begin("greeting")
        elif self._phase == "settling" and (not self._unanswered or self._is_answer_overdue()):
            self._end_settling()

    def _end_settling(self) -> None:
        if self._has_answered_greeting:
            self._unanswered = 0  # any other lines were lost, as they are while a board boots
            self._begin("ready")
        else:
            self._begin("silent" if self._has_ever_answered else "ready")

    def _is_answer_overdue(self) -> bool:
        return self._unanswered > 0 and self._clock() - self._waiting_since >= ANSWER_S

    def _begin(self, phase: Literal["silent", "greeting", "settling", "ready"]) -> None:
        self._phase, self._phase_began = phase, self._clock()
