"""The rate at which a stream really delivers, against the rate that it declares."""

import math
from collections import deque
from typing import NamedTuple

from bci_online.limits import MAX_STAMP_PACE

_SPAN_S = 0.5
_SPANS_KEPT = 8
_SLOW = 0.85  # of the declared rate; lower than this moves the mu rhythm by well over 1 Hz
_SLOW_SPANS = 3  # in a row, as one gap or late burst spoils only one
_GOOD_SPANS = 2
_FAST_SHARE = 0.75  # of the spans; a radio link that catches up is fast for two seconds at most
# Stamps that outrun the clock are a replay's. Up to this pace, they may as well be counted by an
# amplifier that declares half its rate.
_REPLAY_PACE = 3.0


class _Span(NamedTuple):
    samples: int
    seconds: float
    stamped_s: float  # how far the stamps advanced


class RateMeter:
    """`may_be_fast` is true from the first sign, `too_fast` once a backlog is ruled out."""

    def __init__(self, declared: float, *, is_replay: bool = False) -> None:
        self.declared = declared
        self.too_slow = self.too_fast = self.may_be_fast = False
        self._is_replay = is_replay
        self._spans: deque[_Span] = deque(maxlen=_SPANS_KEPT)
        self._began: float | None = None
        self._count, self._stamped_s, self._stamp = 0, 0.0, math.inf

    def add(self, count: int, now: float, last_stamp: float = 0.0) -> None:
        if self._began is None:
            self._began = now
        elif now - self._began >= _SPAN_S:
            # Closed on an arrival that it does not count, a span holds whole bursts only.
            self._spans.append(_Span(self._count, now - self._began, self._stamped_s))
            self._began, self._count, self._stamped_s = now, 0, 0.0
            self._judge()
        self._count += count
        self._stamped_s += max(0.0, last_stamp - self._stamp)
        self._stamp = last_stamp

    def delivered(self) -> float | None:
        """Hz over the last few seconds; None at first."""
        if not self._spans:
            return None
        return sum(span.samples for span in self._spans) / sum(span.seconds for span in self._spans)

    def stamp_pace(self) -> float | None:
        """How many times too far apart the stamps are, if they plainly do not count seconds."""
        spans = [own for own in self._spans if own.samples][-_SLOW_SPANS:]
        paces = [own.stamped_s * self.declared / own.samples for own in spans]
        return min(paces) if len(paces) == _SLOW_SPANS and min(paces) > MAX_STAMP_PACE else None

    def _judge(self) -> None:
        fast = sum(map(self._is_fast, self._spans))
        self.too_fast = fast >= _FAST_SHARE * _SPANS_KEPT
        self.may_be_fast = self.too_fast or fast > len(self._spans) / 2
        slow = [span.samples < _SLOW * self.declared * span.seconds for span in self._spans]
        if self.too_slow:
            self.too_slow = any(slow[-_GOOD_SPANS:])
        elif slow[-_SLOW_SPANS:] == [True] * _SLOW_SPANS:
            self.too_slow = True
            while len(self._spans) > _SLOW_SPANS:  # so that the figure is that of the trouble
                self._spans.popleft()

    def _is_fast(self, span: _Span) -> bool:
        is_replay = self._is_replay or span.stamped_s > _REPLAY_PACE * span.seconds
        return not is_replay and _SLOW * span.samples > self.declared * span.seconds
