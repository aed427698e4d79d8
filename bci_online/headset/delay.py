"""How old a stream's samples are when they arrive, as far as their stamps can tell."""

import math

MAX_DELAY_S = 1.0  # well beyond what an amplifier and its radio link add
OTHER_CLOCK_S = 10.0  # no amplifier's delay is this long
_LASTING_S = 0.25  # the start of a long chunk is old too, but its end follows at once
_DRIFT = 0.005  # seconds a second; amplifiers are seen to miss their declared rate by 0.1 %


class DelayMeter:
    """Tell it of the newest stamp of each block. All times are on this machine's LSL clock.

    Stamps that begin far from that clock, or jump far from it, are on another clock, and give no
    age. Nor do stamps from the future, such as those of a fast replay.
    """

    def __init__(self, max_delay_s: float = MAX_DELAY_S) -> None:
        self.late_by_s: float | None = None  # as it was when the stream became late
        self._max_delay_s = max_delay_s
        self._is_lsl_time = False
        self._stamp, self._heard, self._old_since = math.inf, 0.0, math.inf
        self._drift_s = 0.0

    def age_s(self, stamp: float, now: float) -> float | None:
        """None if the stamp does not tell it."""
        is_credible = self.late_by_s is not None or 0 <= now - stamp < OTHER_CLOCK_S
        return now - stamp if is_credible else None

    def add(self, stamp: float, now: float) -> None:
        age_s = now - stamp
        if abs(stamp - self._stamp) > OTHER_CLOCK_S:
            self._is_lsl_time, self._drift_s, self._heard = abs(age_s) < OTHER_CLOCK_S, 0.0, now
        elif abs(age_s) < MAX_DELAY_S:  # it only began with a long backlog
            self._is_lsl_time = True
        if self._is_lsl_time and age_s - self._drift_s > self._max_delay_s:
            self._old_since = min(self._old_since, now)
            if self.late_by_s is None and now - self._old_since >= _LASTING_S:
                self.late_by_s = age_s
        else:
            self.late_by_s, self._old_since = None, math.inf
            # Stamps that are counted from a slow crystal fall behind although nothing is late.
            self._drift_s = max(0.0, min(age_s, self._drift_s + _DRIFT * (now - self._heard)))
        self._stamp, self._heard = stamp, now
