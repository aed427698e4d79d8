"""Whether samples are arriving on time, judged by their count and our own clock.

Stamps play no part: senders stamp in too many ways, and their clocks jump.
"""

from collections import deque
from dataclasses import dataclass

LATE_S = 0.7  # with a pull's timeout on either side, a stall shows within a second
_BURST_S = 0.35  # what arrives within this much time is one burst
_SLACK_S = 0.3  # how late the next burst may be
_LONGEST_CHUNK_S = 2.0  # EmotivPRO's largest, at its lowest rate
_PROBE_S = 0.3  # long enough to see whether samples still come too fast
_CATCHING_UP = 1.15  # times the declared rate
_LEVEL_S = 0.1  # about a hop: no further behind than this is up to date


@dataclass
class _Backlog:
    cause: str
    owed_s: float  # the most signal that can still be on its way
    probe_began: float | None = None
    probe_signal_s: float = 0.0

    def has_slowed(self, signal_s: float, now: float) -> bool:
        """Whether samples come at their own pace again, so that what is owed is lost for good."""
        if self.probe_began is None:
            self.probe_began = now
        elif (span_s := now - self.probe_began) >= _PROBE_S:
            if self.probe_signal_s < _CATCHING_UP * span_s:
                return True
            self.probe_began, self.probe_signal_s = now, 0.0
        self.probe_signal_s += signal_s
        return False


class FlowMonitor:
    """Tell it of every pull, empty ones too.

    A sender may run ahead of real time, or send a burst and then keep silent for as long as the
    burst lasts. After any other silence, what comes is old for as long as it comes too fast.
    """

    def __init__(self, rate: float, now: float) -> None:
        self._heard = now
        self._rate = rate
        self._polled = now
        self._received = 0
        self._burst: deque[tuple[float, float]] = deque()  # arrival, and seconds of signal
        self._rhythm_s = 0.0  # the longest silence that a burst has accounted for
        self._behind_s = 0.0
        self._backlog: _Backlog | None = None

    def is_stalled(self, now: float) -> bool:
        silence_s = now - self._heard
        return silence_s > LATE_S and silence_s > self._expected_silence_s() + _SLACK_S

    def lateness(self, count: int, queued: int, now: float) -> str | None:
        """Why the `count` samples just pulled are too old, or None. `queued` more are waiting."""
        signal_s, silence_s = count / self._rate, now - self._heard
        piling_up = queued > _LEVEL_S * self._rate
        self._judge_ourselves(signal_s, piling_up, now)
        if not count:
            return self._backlog.cause if self._backlog else None
        if self._burst and silence_s > _SLACK_S:
            self._judge_silence(silence_s)
        self._heard, self._received = now, self._received + count
        self._burst.append((now, signal_s))
        while self._burst[0][0] < now - _BURST_S:
            self._burst.popleft()
        if (backlog := self._backlog) is None:
            return None
        backlog.owed_s += silence_s - signal_s
        if backlog.has_slowed(signal_s, now) or (backlog.owed_s <= _LEVEL_S and not piling_up):
            # A backlog must not excuse a silence as long as itself.
            excused_s = min(self._ahead_s(), max(self._rhythm_s, _LONGEST_CHUNK_S))
            self._backlog, self._burst = None, deque([(now, excused_s)])
        return backlog.cause

    def _expected_silence_s(self) -> float:
        if not self._burst:
            return _LONGEST_CHUNK_S
        too_soon_to_know = self._received <= _LONGEST_CHUNK_S * self._rate
        return self._ahead_s() if too_soon_to_know else min(self._rhythm_s, self._ahead_s())

    def _ahead_s(self) -> float:
        """How far the last burst reaches beyond the time that it took to arrive."""
        return sum(signal_s for _, signal_s in self._burst) - (self._heard - self._burst[0][0])

    def _judge_ourselves(self, signal_s: float, piling_up: bool, now: float) -> None:
        away_s, self._polled = now - self._polled, now
        self._behind_s = max(0.0, self._behind_s + away_s - signal_s) if piling_up else 0.0
        if away_s > LATE_S:
            self._fall_behind(f"the service was paused for {away_s:.1f} s")
        elif self._behind_s > LATE_S:
            self._fall_behind("samples arrive faster than this machine decodes them")

    def _judge_silence(self, silence_s: float) -> None:
        if silence_s <= self._ahead_s() + _SLACK_S:
            self._rhythm_s = max(self._rhythm_s, silence_s)
        elif silence_s > LATE_S:
            self._fall_behind(f"the stream was silent for {silence_s:.1f} s")

    def _fall_behind(self, cause: str) -> None:
        earlier = self._backlog or _Backlog(cause, owed_s=0.0)
        self._backlog, self._behind_s = _Backlog(earlier.cause, earlier.owed_s), 0.0
