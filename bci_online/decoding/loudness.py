"""Imagery weakens rhythms, whereas closed eyes and tense muscles add power."""

from collections import deque
from collections.abc import Callable
from statistics import median

LOUD, RECENTRING = "loud", "re-centring"

_LOUD = 0.3  # in log power, over the median; closed eyes add 0.4 to 1.1
_MEMORY_S = 300
_LOUD_SHARE = 0.25  # of its time that a loud window counts for
_FIRST_LOOK = 4  # windows with open eyes, a second apart, before there is a median to judge by
_SLOW = 0.94  # of the calibration's typical frequency; closed eyes give 0.75 to 0.9
_LONGEST_WAIT_S = 120.0  # for open eyes, so that a slower signal locks nobody out


class Loudness:
    """Compares each window with the median of the last five minutes.

    Loud windows count for little in it, so it does not give way to closed eyes, yet it follows
    a lasting change in the end. Until there is a median, closed eyes show by their slow rhythm.
    """

    def __init__(self, usual_hz: float) -> None:
        self._slow_hz = _SLOW * usual_hz
        self._heard: deque[float] = deque(maxlen=_MEMORY_S)  # one for each second
        self._usual = self._due_s = self._waited_s = 0.0

    def doubt(
        self, log_power: float, elapsed_s: float, frequency_hz: Callable[[], float]
    ) -> str | None:
        """Why this window must not count towards a movement."""
        doubt = LOUD if log_power > self._usual + _LOUD else None
        if len(self._heard) < _FIRST_LOOK:
            self._waited_s += elapsed_s
            if self._waited_s < _LONGEST_WAIT_S and frequency_hz() < self._slow_hz:
                return LOUD
            doubt = RECENTRING
        self._due_s -= elapsed_s * (_LOUD_SHARE if doubt == LOUD else 1)
        if self._due_s <= 0:
            self._heard.append(log_power)
            self._usual, self._due_s = median(self._heard), 1.0
        return doubt
