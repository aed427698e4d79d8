"""What control software has asked for: arming, the threshold, and paced trials."""

import math
import threading
import time

from bci_online.decoding.decoder import Decoder
from bci_online.decoding.paced import PacedTrials
from bci_online.errors import InputError
from bci_online.requests import Arm, Disarm, Request, StartTrial, Threshold

MAX_TRIALS_AT_ONCE = 32


class Controls:
    """Any thread may call `obey`. The rest is for the decoding thread, while it holds `lock`.

    That thread holds the lock from decoding a hop until it is published. So no command follows
    the reply to a disarm, and requests wait for a prediction instead of competing with it.
    """

    def __init__(self, decoder: Decoder, *, armed: bool) -> None:
        self.lock = threading.RLock()
        self.trials = PacedTrials(decoder)
        self._decoder, decoder.armed = decoder, armed
        self._armed_since, self._armed_until = -math.inf, math.inf if armed else -math.inf

    @property
    def armed(self) -> bool:
        return time.monotonic() < self._armed_until

    def obey(self, request: Request) -> None:
        """Raises InputError if it cannot."""
        with self.lock:
            now = time.monotonic()
            match request:
                case Arm():
                    if now >= self._armed_until:  # else it renews a lease, and the evidence stands
                        self._decoder.armed, self._armed_since = False, now
                    self._armed_until = now + request.seconds
                case Disarm():
                    self._decoder.armed, self._armed_until = False, -math.inf
                case Threshold():
                    self._decoder.threshold = request.value
                case StartTrial():
                    if len(self.trials) >= MAX_TRIALS_AT_ONCE:
                        raise InputError(
                            f"{MAX_TRIALS_AT_ONCE} trials are under way. Wait for their decisions."
                        )
                    self.trials.begin(
                        request.seconds, request.classes, request.id, request.sure, now=now
                    )

    def end_lapsed_lease(self) -> None:
        if not self.armed:
            self._decoder.armed = False

    def reached(self, captured: float) -> None:
        """The decoder has had the signal up to this moment, by time.monotonic().

        It is armed only once that passes the request, since samples from before may be in transit.
        """
        self._decoder.armed = self.armed and captured > self._armed_since

    def awaits_signal(self) -> bool:
        """Whether `reached` has anything to do."""
        return self.armed and not self._decoder.armed

    def hand_over(self, decoder: Decoder) -> None:
        self.trials.hand_over(decoder)
        self._decoder, decoder.armed = decoder, self._decoder.armed
