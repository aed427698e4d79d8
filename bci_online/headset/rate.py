"""The rate at which a stream really delivers, against the rate that it declares."""

import math
from collections import deque
from typing import NamedTuple

from bci_online.limits import MAX_STAMP_PACE

_SPAN_S = 0.5  # the rate is measured over spans of at least this length
_SPANS_KEPT = 8
_SLOW_RATIO = 0.85  # of the declared rate; any slower shifts the mu rhythm by well over 1 Hz
_SLOW_SPANS = 3  # in a row, since one gap or late burst spoils only one span
_GOOD_SPANS = 2  # in a row, before a slow stream counts as recovered
_FAST_SHARE = 0.75  # of the spans; a radio link that catches up is fast for two seconds at most
# Stamps that advance this many times faster than the clock come from a replay. At a lower pace they
# could come from an amplifier that declares half its true rate.
_REPLAY_PACE = 3.0


class _Span(NamedTuple):
    """What arrived in one stretch of time."""

    samples: int
    seconds: float
    stamped_s: float  # how far the stamps advanced


class RateMeter:
    """Measures a stream's delivered rate, and flags one that is far from the declared rate.

    `may_be_fast` is true from the first sign of a high rate. `too_fast` follows only when that has
    lasted too long to be a backlog. A replay is allowed to be fast.
    """

    def __init__(self, declared: float, *, is_replay: bool = False) -> None:
        self.declared = declared
        self.too_slow = self.too_fast = self.may_be_fast = False
        self._is_replay = is_replay
        self._spans: deque[_Span] = deque(maxlen=_SPANS_KEPT)
        self._span_start: float | None = None
        self._count = 0
        self._stamped_s = 0.0
        self._last_stamp = math.inf

    def add(self, count: int, now: float, last_stamp: float = 0.0) -> None:
        if self._span_start is None:
            self._span_start = now
        elif now - self._span_start >= _SPAN_S:
            # The arrival that closes a span counts towards the next, so no burst is split.
            self._spans.append(_Span(self._count, now - self._span_start, self._stamped_s))
            self._span_start = now
            self._count = 0
            self._stamped_s = 0.0
            self._judge()
        self._count += count
        self._stamped_s += max(0.0, last_stamp - self._last_stamp)
        self._last_stamp = last_stamp

    def delivered(self) -> float | None:
        """The delivered rate in Hz over the last few seconds; None at first."""
        if not self._spans:
            return None
        return sum(span.samples for span in self._spans) / sum(span.seconds for span in self._spans)

    def stamp_pace(self) -> float | None:
        """How many times too far apart the stamps are, if they plainly do not count seconds."""
        spans = [span for span in self._spans if span.samples][-_SLOW_SPANS:]
        paces = [span.stamped_s * self.declared / span.samples for span in spans]
        return min(paces) if len(paces) == _SLOW_SPANS and min(paces) > MAX_STAMP_PACE else None

    def _judge(self) -> None:
        fast_count = sum(map(self._is_fast, self._spans))
        self.too_fast = fast_count >= _FAST_SHARE * _SPANS_KEPT
        self.may_be_fast = self.too_fast or fast_count > len(self._spans) / 2
        slow = [span.samples < _SLOW_RATIO * self.declared * span.seconds for span in self._spans]
        if self.too_slow:
            self.too_slow = any(slow[-_GOOD_SPANS:])
        elif slow[-_SLOW_SPANS:] == [True] * _SLOW_SPANS:
            self.too_slow = True
            # Drop the healthy spans, so that `delivered` reports the slow rate.
            while len(self._spans) > _SLOW_SPANS:
                self._spans.popleft()

    def _is_fast(self, span: _Span) -> bool:
        is_replay = self._is_replay or span.stamped_s > _REPLAY_PACE * span.seconds
        return not is_replay and _SLOW_RATIO * span.samples > self.declared * span.seconds
