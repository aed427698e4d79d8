"""The rate at which a stream really delivers, against the rate that it declares."""

from collections import deque

_SPAN_S = 0.5
_SPANS_KEPT = 8
_SLOW = 0.85  # of the declared rate; lower than this moves the mu rhythm by well over 1 Hz
_SLOW_SPANS = 3  # in a row, as one gap or late burst spoils only one
_GOOD_SPANS = 2


class RateMeter:
    def __init__(self, declared: float) -> None:
        self.declared = declared
        self.too_slow = False
        self._spans: deque[tuple[int, float]] = deque(maxlen=_SPANS_KEPT)  # samples, seconds
        self._began: float | None = None
        self._count = 0

    def add(self, count: int, now: float) -> None:
        if self._began is None:
            self._began = now
        elif now - self._began >= _SPAN_S:
            # Closed on an arrival that it does not count, a span holds whole bursts only.
            self._spans.append((self._count, now - self._began))
            self._began, self._count = now, 0
            self._judge()
        self._count += count

    def delivered(self) -> float | None:
        """Hz over the last few seconds; None at first."""
        if not self._spans:
            return None
        return sum(count for count, _ in self._spans) / sum(span_s for _, span_s in self._spans)

    def is_fast(self) -> bool:
        """A sped-up replay, or a stream that declares too low a rate: nothing tells which."""
        return len(self._spans) == _SPANS_KEPT and all(
            _SLOW * count > self.declared * span_s for count, span_s in self._spans
        )

    def _judge(self) -> None:
        slow = [count < _SLOW * self.declared * span_s for count, span_s in self._spans]
        if self.too_slow:
            self.too_slow = any(slow[-_GOOD_SPANS:])
        elif slow[-_SLOW_SPANS:] == [True] * _SLOW_SPANS:
            self.too_slow = True
            while len(self._spans) > _SLOW_SPANS:  # so that the figure is that of the trouble
                self._spans.popleft()
