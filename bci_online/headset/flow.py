"""Detecting stalls and backlogs, from the count of samples and this machine's clock.

Timestamps play no part, because senders stamp in too many ways and their clocks jump. Three terms
are used here:

- A *burst* is a group of samples that arrive almost together. Some senders deliver two seconds of
  signal at once and are then silent for two seconds, which is healthy.
- A *stall* is a silence that no burst explains.
- A *backlog* is the old signal that arrives, faster than real time, after a stall or after this
  process was paused. A decoder must skip it.
"""

import math
from collections import deque
from dataclasses import dataclass

# A longer silence, or a longer pause of this process, makes the signal late. With a pull's timeout
# on either side, a stall then shows within a second.
LATE_S = 0.7
_BURST_S = 0.35  # what arrives within this much time is one burst
_SLACK_S = 0.3  # how late the next burst may be
_LONGEST_CHUNK_S = 2.0  # EmotivPRO's largest, at its lowest rate
_SETTLE_S = 0.3  # a backlog that has not shrunk for this long may never come, so decoding resumes
_FORGET_S = 5.0  # after this long it is given up for lost, or a fast crystal would shrink it
_UP_TO_DATE_S = 0.1  # about a hop; a stream that is no further behind counts as up to date


@dataclass
class _Backlog:
    """Old signal that may still be arriving, and why.

    Samples are old while the backlog shrinks. If it stops shrinking, the rest may be lost, or the
    sender may only have paused again. So it is remembered for a while, in case it shrinks further.
    """

    cause: str
    owed_s: float  # the most signal that can still be on its way
    last_shrank: float
    # Progress is measured from the lowest point so far, to which a sender of bursts only returns.
    least_owed_s: float = math.inf

    def add(self, signal_s: float, silence_s: float, now: float) -> None:
        self.owed_s += silence_s - signal_s
        if self.owed_s < self.least_owed_s - _UP_TO_DATE_S:
            self.least_owed_s = self.owed_s
            self.last_shrank = now

    def is_arriving(self, now: float) -> bool:
        return now - self.last_shrank < _SETTLE_S


class FlowMonitor:
    """Tells whether a stream has stalled, and whether the samples just pulled are a backlog.

    Call `lateness` after every pull, empty ones too. A sender may run ahead of real time, or send a
    burst and then keep silent for as long as the burst's signal lasts. After any other silence, the
    samples count as old for as long as they come faster than real time.
    """

    def __init__(self, rate: float, now: float) -> None:
        self._last_arrival = now
        self._rate = rate
        self._last_pull = now
        self._samples_received = 0
        # The pulls of the latest burst: each one's time of arrival, and its seconds of signal.
        self._burst: deque[tuple[float, float]] = deque()
        self._burst_interval_s = 0.0  # the longest silence that a burst has explained
        self._reader_lag_s = 0.0  # how far this process has fallen behind its queue
        self._backlog: _Backlog | None = None

    def is_stalled(self, now: float) -> bool:
        """Whether the stream has been silent for longer than its bursts explain."""
        silence_s = now - self._last_arrival
        return silence_s > LATE_S and silence_s > self._expected_silence_s() + _SLACK_S

    def lateness(self, count: int, queued: int, now: float) -> str | None:
        """Why the `count` samples just pulled are too old, or None. `queued` more are waiting."""
        signal_s = count / self._rate
        silence_s = now - self._last_arrival
        piling_up = queued > _UP_TO_DATE_S * self._rate
        self._check_reader(signal_s, piling_up, now)
        if not count:
            return self._backlog.cause if self._backlog and self._backlog.is_arriving(now) else None
        if self._burst and silence_s > _SLACK_S:
            self._check_silence(silence_s, now)
        self._last_arrival = now
        self._samples_received += count
        self._burst.append((now, signal_s))
        while self._burst[0][0] < now - _BURST_S:
            self._burst.popleft()
        if (backlog := self._backlog) is None:
            return None
        backlog.add(signal_s, silence_s, now)
        is_repaid = backlog.owed_s <= _UP_TO_DATE_S and not piling_up
        if is_repaid or now - backlog.last_shrank > _FORGET_S:
            self._backlog = None
        if not backlog.is_arriving(now):
            return None
        # A backlog looks like one huge burst. Cap it, or it would excuse a further silence as long
        # as itself.
        excused_s = min(self._burst_lead_s(), max(self._burst_interval_s, _LONGEST_CHUNK_S))
        self._burst = deque([(now, excused_s)])
        return backlog.cause

    def _expected_silence_s(self) -> float:
        """How long a healthy sender may stay silent after the latest arrival."""
        if not self._burst:
            return _LONGEST_CHUNK_S
        if self._samples_received <= _LONGEST_CHUNK_S * self._rate:
            return self._burst_lead_s()  # too early to know the sender's interval
        return min(self._burst_interval_s, self._burst_lead_s())

    def _burst_lead_s(self) -> float:
        """The seconds of signal in the latest burst, less the time that it took to arrive."""
        took_s = self._last_arrival - self._burst[0][0]
        return sum(signal_s for _, signal_s in self._burst) - took_s

    def _check_reader(self, signal_s: float, piling_up: bool, now: float) -> None:
        """Open a backlog if this process was paused, or cannot keep up with the stream."""
        since_pull_s = now - self._last_pull
        self._last_pull = now
        if piling_up:
            self._reader_lag_s = max(0.0, self._reader_lag_s + since_pull_s - signal_s)
        else:
            self._reader_lag_s = 0.0
        if since_pull_s > LATE_S:
            self._open_backlog(f"the service was paused for {since_pull_s:.1f} s", now)
        elif self._reader_lag_s > LATE_S:
            self._open_backlog("samples arrive faster than this machine decodes them", now)

    def _check_silence(self, silence_s: float, now: float) -> None:
        """Judge a silence that has just ended: a normal wait between bursts, or a stall."""
        is_explained = silence_s <= self._burst_lead_s() + _SLACK_S
        # Part of a backlog passes for a burst, so a backlog excuses only a familiar silence.
        is_suspect = self._backlog is not None and silence_s > self._burst_interval_s + _SLACK_S
        if is_explained:
            self._burst_interval_s = max(self._burst_interval_s, silence_s)
        if silence_s > LATE_S and (is_suspect or not is_explained):
            self._open_backlog(f"the stream was silent for {silence_s:.1f} s", now)

    def _open_backlog(self, cause: str, now: float) -> None:
        """Add to any earlier backlog, whose cause stands if it is still arriving."""
        earlier = self._backlog
        if earlier and earlier.is_arriving(now):
            cause = earlier.cause
        self._backlog = _Backlog(cause, earlier.owed_s if earlier else 0.0, last_shrank=now)
        self._reader_lag_s = 0.0
