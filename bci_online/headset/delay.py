"""How old a stream's samples are when they arrive, as far as their stamps can tell."""

import math

MAX_DELAY_S = 1.0  # well beyond what an amplifier and its radio link add
OTHER_CLOCK_S = 10.0  # no amplifier's delay is this long, so such stamps are on another clock
# A delay must last this long to count. The start of a long chunk is old too, but its end follows at
# once.
_LASTING_S = 0.25
_MAX_DRIFT = 0.005  # seconds per second; amplifiers are seen to miss their rate by 0.1 %


class DelayMeter:
    """Detects a stream whose samples arrive late, from the age of their timestamps.

    Call `add` with the newest stamp of each block. All times are on this machine's LSL clock.

    Stamps that begin far from that clock, or jump far from it, are taken to be on another clock,
    and so tell no age. Nor do stamps from the future, such as those of a fast replay.
    """

    def __init__(self, max_delay_s: float = MAX_DELAY_S) -> None:
        self.late_by_s: float | None = None  # the age when the stream became late, or None
        self._max_delay_s = max_delay_s
        self._is_lsl_time = False
        self._last_stamp = math.inf
        self._last_arrival = 0.0
        self._old_since = math.inf
        self._drift_s = 0.0  # the part of the age that a slow sample clock can explain

    def age_s(self, stamp: float, now: float) -> float | None:
        """The age of a sample with this stamp, or None if the stamp is on another clock."""
        is_credible = self.late_by_s is not None or 0 <= now - stamp < OTHER_CLOCK_S
        return now - stamp if is_credible else None

    def add(self, stamp: float, now: float) -> None:
        age_s = now - stamp
        if abs(stamp - self._last_stamp) > OTHER_CLOCK_S:
            self._is_lsl_time = abs(age_s) < OTHER_CLOCK_S
            self._drift_s = 0.0
            self._last_arrival = now
        elif abs(age_s) < MAX_DELAY_S:  # the clock is ours after all; it began with a long backlog
            self._is_lsl_time = True
        if self._is_lsl_time and age_s - self._drift_s > self._max_delay_s:
            self._old_since = min(self._old_since, now)
            if self.late_by_s is None and now - self._old_since >= _LASTING_S:
                self.late_by_s = age_s
        else:
            self.late_by_s = None
            self._old_since = math.inf
            # Stamps that are counted from a slow crystal fall behind although nothing is late, so a
            # slowly growing age is put down to drift.
            self._drift_s = max(
                0.0, min(age_s, self._drift_s + _MAX_DRIFT * (now - self._last_arrival))
            )
        self._last_stamp, self._last_arrival = stamp, now
