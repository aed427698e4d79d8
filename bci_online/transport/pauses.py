"""Knowing that a request may be old, because the service was paused while it waited."""

import math
import time

from bci_online.errors import InputError
from bci_online.requests import Arm, Release, Request, StartTrial

_LONGEST_PAUSE_S = 1.0  # by then `Controller` has given up on the reply
_BACKLOG_S = 0.5  # for the requests that waited in the system's buffers to come through


class PauseWatch:
    """Call `tick` several times a second, from the thread that takes the requests."""

    def __init__(self) -> None:
        self._ticked = time.monotonic(), time.time()
        self._pause_s, self._suspect_until = 0.0, -math.inf

    def tick(self) -> None:
        # On some systems the monotonic clock stands still while the computer sleeps.
        before, self._ticked = self._ticked, (time.monotonic(), time.time())
        pause_s = max(self._ticked[0] - before[0], self._ticked[1] - before[1])
        if pause_s > _LONGEST_PAUSE_S:
            self._pause_s, self._suspect_until = pause_s, self._ticked[0] + _BACKLOG_S

    def refuse_if_stale(self, request: Request) -> None:
        """Only what could lead to a movement is refused. A stop counts however old it is."""
        self.tick()
        if (
            isinstance(request, Arm | Release | StartTrial)
            and self._ticked[0] < self._suspect_until
        ):
            raise InputError(
                f"the service was paused for {self._pause_s:.0f} s, so this request may be that "
                "old. Send it again if it still holds."
            )
