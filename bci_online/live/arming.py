"""Whether anything may move: one state machine, for `run` and for a session.

    halted --release, or the operator's Arm--> disarmed --arm--> armed

A disarm, the end of a lease or a device's fault leads from armed to disarmed, and a halt leads
from anywhere to halted. In a session, a device's fault, a closed page and leaving the Use step
are halts too, and only the operator can end one. A refused request changes nothing.
"""

import hashlib
import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from bci_online.errors import InputError
from bci_online.messages import StopCause
from bci_online.requests import Arm, ArmingRequest, Disarm, Halt, Release

log = logging.getLogger(__name__)

# A session halts if its page is not confirmed open for this long. It confirms that twice a second,
# unless it hangs.
ATTENDED_S = 3.0
_MAX_LOCKS = 1000
# Stands for all the locks beyond that number. No text has this digest, so it cannot be released.
_OVERFLOW_LOCK = b""
_NOT_IN_USE = "the session is not at its Use step."


class Arming:
    """The state machine that says whether outputs may move. Any thread may use it.

    The decoding thread holds `mutex` from decoding a hop until that hop is published. So nothing
    moves after the reply to a disarm, and a request waits for a prediction instead of racing with
    it. That thread lock is unrelated to a halt's *locks*, which are texts that clients choose.

    `has_operator` is true in a session. Times are those of `clock`.
    """

    def __init__(
        self,
        clock: Callable[[], float],
        start: Literal["armed", "disarmed", "halted"] = "halted",
        *,
        has_operator: bool = False,
    ) -> None:
        self.mutex = threading.RLock()
        self.listeners: list[Callable[[], None]] = []  # called after each change, under the mutex
        self.faults: dict[object, str] = {}  # by device; nothing is armed while there is one
        self.since = -math.inf  # when it last became armed
        self._clock, self._has_operator = clock, has_operator
        self._stop_cause: StopCause | None = None if start == "armed" else "start"
        self._lease_s = self._lease_ends = math.inf
        self._has_plain_halt = start == "halted"  # a halt without a lock
        self._lock_digests: set[bytes] = set()  # of the halts' locks, whose texts are never kept
        self._is_in_use = not has_operator
        self._attended_until = -math.inf if has_operator else math.inf

    @property
    def armed(self) -> bool:
        return self.stop_cause is None

    @property
    def halted(self) -> bool:
        self._apply_timeouts()
        return self._has_plain_halt or bool(self._lock_digests)

    @property
    def locks(self) -> int:
        """The number of locks on the halt."""
        return len(self._lock_digests)

    @property
    def stop_cause(self) -> StopCause | None:
        """Why it is not armed, or None while it is armed."""
        self._apply_timeouts()
        return self._stop_cause

    def describe(self) -> dict[str, Any]:
        """The fields of a status message that describe the arming."""
        with self.mutex:
            stopped_by = self.stop_cause
            return {
                "armed": stopped_by is None,
                "stopped_by": stopped_by,
                "halted": self.halted,
                "locks": self.locks,
                "warning": " ".join(self.faults.values()),
            }

    def obey(self, request: ArmingRequest) -> None:
        """Carry out a client program's request, or raise InputError to refuse it."""
        with self._changing():
            match request:
                case Arm():
                    self._arm_for_a_program(request)
                case Disarm():
                    self._disarm("program")
                case Halt(lock=None):
                    self._halt("program")
                case Halt(lock=str(text)):
                    self._halt_with_lock(text)
                case Release():
                    self._release(request.lock)

    def arm_for_the_operator(self) -> None:
        """End a halt that has no lock, and arm. Raises InputError unless both are possible."""
        with self._changing():
            self.refuse_unless_in_use()
            if self._clock() >= self._attended_until:
                raise InputError("the session's page is not open, so nobody could disarm it.")
            self._refuse_if_locked()
            self._refuse_if_faulty()
            self._has_plain_halt = False
            self._arm(math.inf)

    def halt(self, cause: StopCause) -> None:
        with self._changing():
            self._halt(cause)

    def attend(self, is_attended: bool) -> None:
        """Report whether the operator's page is open. Without a new report in time, it halts."""
        with self._changing():
            self._attended_until = self._clock() + ATTENDED_S if is_attended else -math.inf

    def set_in_use(self, is_in_use: bool) -> None:
        """Report that a session has entered or left its Use step. Leaving it halts."""
        with self._changing():
            self._is_in_use = is_in_use
            if not is_in_use:
                self._halt("session")

    def report(self, device: object, fault: str | None) -> None:
        """Report a device's fault, which stops everything, or None for its recovery.

        A recovery does not arm again.
        """
        with self._changing():
            self.faults.pop(device, None)
            if fault:
                self.faults[device] = f"{fault} Nothing can be armed until it is back."
                log.warning("%s", self.faults[device])
                if self._has_operator:
                    self._halt("device")
                else:
                    self._disarm("device")

    def refuse_unless_in_use(self) -> None:
        if not self._is_in_use:
            raise InputError(_NOT_IN_USE)

    def refuse_if_halted(self) -> None:
        self._refuse_if_locked()
        if self.halted and self._has_operator:
            raise InputError("the session is halted until its operator presses Arm.")
        if self.halted:
            raise InputError("the service is halted. Whoever halted it must release it first.")

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Wrap a change: take the mutex, apply time-outs before and after, and tell listeners."""
        with self.mutex:
            self._apply_timeouts()
            yield
            self._apply_timeouts()
            for listener in self.listeners:
                listener()

    def _apply_timeouts(self) -> None:
        """Stop if a lease or the page has timed out. The stop holds even if they come back."""
        with self.mutex:
            now = self._clock()
            if now >= self._lease_ends:
                self._disarm("lease")
            if now >= self._attended_until:
                self._halt("page")

    def _arm_for_a_program(self, request: Arm) -> None:
        self.refuse_unless_in_use()
        self.refuse_if_halted()
        self._refuse_if_faulty()
        if request.renew and not self.armed:
            raise InputError("the service is not armed, and a renewal never arms.")
        keeps_length = request.renew and math.isinf(request.seconds)
        self._arm(self._lease_s if keeps_length else request.seconds)

    def _arm(self, seconds: float) -> None:
        now = self._clock()
        if self._stop_cause:  # if it is armed already, `since` and the evidence so far stand
            self._stop_cause = None
            self.since = now
        self._lease_s, self._lease_ends = seconds, now + seconds

    def _disarm(self, cause: StopCause) -> None:
        self._stop_cause = self._stop_cause or cause
        self._lease_ends = math.inf

    def _halt(self, cause: StopCause) -> None:
        if not (self._has_plain_halt or self._lock_digests):
            self._stop_cause = cause
        self._has_plain_halt = True
        self._lease_ends = math.inf

    def _halt_with_lock(self, text: str) -> None:
        # In a session the halt outlasts the lock, so that the operator has the last word.
        has_plain_halt = self._has_plain_halt or self._has_operator
        self._halt("program")
        self._has_plain_halt = has_plain_halt
        digest = _digest(text)
        has_room = digest in self._lock_digests or len(self._lock_digests) < _MAX_LOCKS
        self._lock_digests.add(digest if has_room else _OVERFLOW_LOCK)

    def _release(self, text: str | None) -> None:
        if text is not None:
            if _digest(text) not in self._lock_digests:
                raise InputError("no such lock is on. Give the very text that its halt had.")
            self._lock_digests.remove(_digest(text))
        elif self._has_operator:
            raise InputError("in a session, only the operator's Arm releases a halt.")
        elif self._has_plain_halt:
            self._has_plain_halt = False
        else:
            self._refuse_if_locked()

    def _refuse_if_locked(self) -> None:
        if _OVERFLOW_LOCK in self._lock_digests:
            raise InputError(f"it was halted with over {_MAX_LOCKS} locks. Start it again.")
        if count := len(self._lock_digests):
            locks = "a lock" if count == 1 else f"{count} locks"
            raise InputError(f"it is halted with {locks}. Each holder must release theirs first.")

    def _refuse_if_faulty(self) -> None:
        if self.faults:
            raise InputError(" ".join(self.faults.values()))


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
