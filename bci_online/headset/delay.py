"""How old a stream's samples are when they arrive, as far as their stamps can tell."""

import math

MAX_DELAY_S = 1.0  # well beyond what an amplifier and its radio link add
OTHER_CLOCK_S = 10.0  # no amplifier's delay is this long, so such stamps are on another clock
# A delay must last this long to count. The start of a long chunk is old too, but its end follows at
# once.
_LASTING_S = 0.25
# How fast stamps may fall behind with nothing late, in seconds per second. Amplifiers are seen to
# miss their rate by 0.1 %. Stamps on another clock may be counted by a program that sleeps between
# samples, so they may be as slow as the `RateMeter` allows.
_MAX_DRIFT = 0.005
_MAX_DRIFT_OF_OTHER_CLOCK = 0.18
# Another clock may have been set back, or be a count that went on after lost samples. Either looks
# like a delay that never ends, so a delay on such a clock is believed for only this long.
_LONGEST_DELAY_OF_OTHER_CLOCK_S = 10.0


class DelayMeter:
    """Detects a stream whose samples arrive late, from the age of their timestamps.

    Call `add` with the newest stamp of each block. All times are on this machine's LSL clock.

    The delay is a stamp's age less the usual age. On the LSL clock the usual age starts at zero, so
    a stream can be late from its start. Stamps that begin far from that clock, or jump far from it,
    are on another clock. Their usual age starts at the first one seen, so only a rise shows.
    """

    def __init__(self, max_delay_s: float = MAX_DELAY_S) -> None:
        self.late_by_s: float | None = None  # the delay when the stream became late, or None
        self._max_delay_s = max_delay_s
        self._is_lsl_time = False
        self._last_stamp = math.inf
        self._last_arrival = 0.0
        self._old_since = math.inf
        self._usual_age_s = 0.0

    def age_s(self, stamp: float, now: float) -> float | None:
        """The age of a sample with this stamp, or None if the stamp is on another clock."""
        is_late_by_lsl = self._is_lsl_time and self.late_by_s is not None
        return now - stamp if is_late_by_lsl or 0 <= now - stamp < OTHER_CLOCK_S else None

    def add(self, stamp: float, now: float) -> None:
        age_s = now - stamp
        self._identify_clock(stamp, now)
        if not self._is_lsl_time and now - self._old_since > _LONGEST_DELAY_OF_OTHER_CLOCK_S:
            self._usual_age_s = age_s
        if (delay_s := age_s - self._usual_age_s) > self._max_delay_s:
            self._old_since = min(self._old_since, now)
            if self.late_by_s is None and now - self._old_since >= _LASTING_S:
                self.late_by_s = delay_s
        else:
            self.late_by_s, self._old_since = None, math.inf
            self._follow_drift(age_s, now - self._last_arrival)
        self._last_stamp, self._last_arrival = stamp, now

    def _identify_clock(self, stamp: float, now: float) -> None:
        """Decide which clock the stamps are on, at the first one and after each jump."""
        age_s, step_s = now - stamp, stamp - self._last_stamp
        # After a long silence the stamps take a long step too, but no longer than the silence.
        if not -OTHER_CLOCK_S <= step_s <= now - self._last_arrival + OTHER_CLOCK_S:
            self._is_lsl_time = abs(age_s) < OTHER_CLOCK_S
            self._usual_age_s = 0.0 if self._is_lsl_time else age_s
            self._last_arrival = now
        elif abs(age_s) < MAX_DELAY_S and not self._is_lsl_time:  # it began with a long backlog
            self._is_lsl_time, self._usual_age_s = True, 0.0

    def _follow_drift(self, age_s: float, elapsed_s: float) -> None:
        """Move the usual age towards this one, no faster than a sample clock could drift.

        So a fast replay, which runs far ahead, may pause until that lead is used up.
        """
        if self._is_lsl_time:
            self._usual_age_s = max(0.0, min(age_s, self._usual_age_s + _MAX_DRIFT * elapsed_s))
        else:  # at this rate a stall would excuse much of its own delay, so it counts as brief
            most_s = _MAX_DRIFT_OF_OTHER_CLOCK * min(elapsed_s, _LASTING_S)
            self._usual_age_s += max(-most_s, min(age_s - self._usual_age_s, most_s))
