"""Whether anything may move. Nothing else holds that state."""

import logging
import math
import threading
import time
from collections.abc import Callable

from bci_online.errors import InputError
from bci_online.requests import Arm, ArmingRequest, Disarm, Halt, Release

log = logging.getLogger(__name__)

_HALTED = "the service is halted. Whoever halted it must release it first."


class Arming:
    """Any thread may use it.

    The decoding thread holds `lock` from decoding a hop until it is published. So nothing moves
    after the reply to a disarm, and requests wait for a prediction instead of competing with it.
    """

    def __init__(self, *, armed: bool, why_halted: str = _HALTED) -> None:
        self.lock = threading.RLock()
        self.on_change: Callable[[], None] = lambda: None  # called under the lock
        self.faults: dict[object, str] = {}  # of devices; nothing is armed while there is one
        self.since = -math.inf  # of the present spell, by time.monotonic()
        self._until = math.inf if armed else -math.inf
        self._halts_at, self._why_halted = math.inf, why_halted

    @property
    def armed(self) -> bool:
        return time.monotonic() < min(self._until, self._halts_at)

    @property
    def halted(self) -> bool:
        return time.monotonic() >= self._halts_at

    def obey(self, request: ArmingRequest) -> None:
        """Raises InputError if it may not."""
        with self.lock:
            now = time.monotonic()
            match request:
                case Arm():
                    self.refuse_if_halted()
                    if self.faults:
                        raise InputError(" ".join(self.faults.values()))
                    if not self.armed:  # else the spell goes on, and the evidence stands
                        if request.renew:
                            raise InputError("the service is not armed, and a renewal never arms.")
                        self.since = now
                    self._until = now + request.seconds
                case Disarm():
                    self._until = -math.inf
                case Halt():
                    self._halts_at = -math.inf
                case Release() if self.halted:
                    self._until, self._halts_at = -math.inf, math.inf
            self.on_change()

    def report(self, device: object, fault: str | None) -> None:
        """A device has failed, which disarms, or it is mended, which does not arm."""
        with self.lock:
            self.faults.pop(device, None)
            if fault:
                self.faults[device] = f"{fault} Nothing can be armed until it is back."
                log.warning("%s", self.faults[device])
            self.obey(Disarm())

    def halt_in(self, seconds: float) -> None:
        """A watchdog: it halts then, unless this is called again in time."""
        with self.lock:
            if not self.halted:
                self._halts_at = time.monotonic() + seconds

    def refuse_if_halted(self) -> None:
        if self.halted:
            raise InputError(self._why_halted)
