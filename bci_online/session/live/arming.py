"""When the service may be armed: only in use, and only while an operator's page is open."""

import math
import threading
import time

from bci_online.errors import InputError
from bci_online.live.controls import Controls
from bci_online.requests import Disarm, Request

_ATTENDED_S = 3.0  # the web server says so twice a second, so this ends only if it hangs


class ArmingGuard:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._controls: Controls | None = None
        self._attended_until = -math.inf

    def open(self, controls: Controls) -> None:
        self._controls = controls

    def close(self) -> None:
        with self._lock:
            self.obey(Disarm())
            self._controls = None

    def attend(self, is_attended: bool) -> None:
        self._attended_until = time.monotonic() + _ATTENDED_S if is_attended else -math.inf
        self.check()

    def check(self) -> None:
        if time.monotonic() >= self._attended_until:
            self.obey(Disarm())

    def obey(self, request: Request) -> None:
        """Raises InputError if it may not, or cannot."""
        with self._lock:
            if not isinstance(request, Disarm):
                if self._controls is None:
                    raise InputError("the session is not at its Use step.")
                if time.monotonic() >= self._attended_until:
                    raise InputError("the session's page is not open, so nobody could disarm it.")
            if self._controls:
                self._controls.obey(request)
