"""The limits that every request must pass, whichever socket it came by."""

import time
from collections import Counter
from collections.abc import Hashable, Sequence

from bci_online.errors import InputError
from bci_online.requests import MAX_REQUEST_BYTES, Request, Stop, parse_request
from bci_online.transport.pauses import PauseWatch

MAX_REQUESTS_A_SECOND = 1500  # from one client


class RequestLimiter:
    """For one thread, which calls `tick` several times a second."""

    def __init__(self) -> None:
        self._pauses = PauseWatch()
        self._second, self._counts = 0, Counter[Hashable]()
        self.tick = self._pauses.tick

    @property
    def is_flooded(self) -> bool:
        """By all clients together."""
        return self._counts.total() > MAX_REQUESTS_A_SECOND

    def admit(self, frames: Sequence[bytes | memoryview], client: Hashable) -> Request:
        """Raises InputError with what to tell the client."""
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
