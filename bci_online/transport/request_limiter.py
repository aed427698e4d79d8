"""The limits that every request must pass, whichever socket it came by."""

import math
import time
from collections import Counter
from collections.abc import Hashable, Sequence

from bci_online.errors import InputError
from bci_online.requests import (
    MAX_REQUEST_BYTES,
    Arm,
    Release,
    Request,
    StartTrial,
    Stop,
    parse_request,
)

_LONGEST_PAUSE_S = 1.0  # by then `Controller` has given up on the reply
_BACKLOG_S = 0.5  # time for the requests that waited in the system's buffers to come through
MAX_REQUESTS_A_SECOND = 1500  # from one client


class PauseDetector:
    """Notices that the process was paused, after which a waiting request may be very old.

    Call `tick` several times a second, from the thread that takes the requests.
    """

    def __init__(self) -> None:
        self._monotonic_at_tick = time.monotonic()
        self._wall_time_at_tick = time.time()
        self._pause_s = 0.0
        self._suspect_until = -math.inf

    def tick(self) -> None:
        # Both clocks are read, since on some systems the monotonic one stops during sleep.
        monotonic, wall_time = time.monotonic(), time.time()
        pause_s = max(monotonic - self._monotonic_at_tick, wall_time - self._wall_time_at_tick)
        self._monotonic_at_tick, self._wall_time_at_tick = monotonic, wall_time
        if pause_s > _LONGEST_PAUSE_S:
            self._pause_s = pause_s
            self._suspect_until = monotonic + _BACKLOG_S

    def refuse_if_stale(self, request: Request) -> None:
        """Just after a pause, refuse what could lead to a movement. A stop is never too old."""
        self.tick()
        could_move = isinstance(request, Arm | Release | StartTrial)
        if could_move and self._monotonic_at_tick < self._suspect_until:
            raise InputError(
                f"the service was paused for {self._pause_s:.0f} s, so this request may be that "
                "old. Send it again if it still holds."
            )


class RequestLimiter:
    """Parses requests, and refuses those that are too large, too frequent or possibly stale.

    It is for one thread, which must call `tick` several times a second.
    """

    def __init__(self) -> None:
        self._pauses = PauseDetector()
        self._second = 0
        self._counts = Counter[Hashable]()
        self.tick = self._pauses.tick

    @property
    def is_flooded(self) -> bool:
        """Whether all clients together have exceeded one client's limit in this second."""
        return self._counts.total() > MAX_REQUESTS_A_SECOND

    def admit(self, frames: Sequence[bytes | memoryview], client: Hashable) -> Request:
        """Return the parsed request, or raise InputError with the refusal for the client."""
        if (second := int(time.monotonic())) != self._second:
            self._second, self._counts = second, Counter()
        self._counts[client] += 1
        if len(frames) > 1 or len(frames[0]) > MAX_REQUEST_BYTES:
            raise InputError(f"a request is one frame of at most {MAX_REQUEST_BYTES} bytes.")
        request = parse_request(bytes(frames[0]))
        if self._counts[client] > MAX_REQUESTS_A_SECOND and not isinstance(request, Stop):
            raise InputError(f"too many requests: over {MAX_REQUESTS_A_SECOND} a second.")
        self._pauses.refuse_if_stale(request)
        return request
