"""What a subscriber has received and not yet handed over, and what it has noticed."""

import math
from collections import deque
from collections.abc import Collection

from bci_online.messages import Message, Player, Status
from bci_online.transport.freshness import SenderClock

_CAPACITY = 10_000  # a quarter of an hour of messages
_SILENCE_S = 1.5  # the protocol promises a status every second


class Inbox:
    """Times are the caller's monotonic clock. Not thread-safe."""

    def __init__(self, topics: Collection[str], max_age_s: float, latest_only: bool) -> None:
        self.missed = self.stale = self.restarts = 0
        self._topics, self._max_age_s, self._latest_only = topics, max_age_s, latest_only
        self._clock = SenderClock()
        self._waiting: deque[tuple[Message, float]] = deque()
        self._next_seq: dict[str, int] = {}
        self._session: str | None = None
        self._status: Status | None = None
        self._status_sent = -math.inf
        self._player: Player | None = None

    def put(self, message: Message, now: float) -> None:
        sent = self._clock.local_time(message.time, now)
        self._follow(message)
        if isinstance(message, Status):
            self._status, self._status_sent, self._session = message, sent, message.session
        elif isinstance(message, Player):
            self._player = message
        if message.topic not in self._topics:
            return
        if self._latest_only:
            self._waiting = deque(old for old in self._waiting if old[0].topic != message.topic)
        self._waiting.append((message, sent))
        if len(self._waiting) > _CAPACITY:
            self._waiting.popleft()
            self.stale += 1

    def take(self, now: float) -> Message | None:
        """The oldest message that is still fresh."""
        while self._waiting:
            message, sent = self._waiting.popleft()
            # A player's message holds until the next, however old it is.
            if now - sent <= self._max_age_s or isinstance(message, Player):
                return message
            self.stale += 1
        return None

    def status(self, now: float) -> Status | None:
        return self._status if now - self._status_sent <= _SILENCE_S else None

    def player(self, now: float) -> Player | None:
        status, player = self.status(now), self._player
        return player if status and player and player.session == status.session else None

    def _follow(self, message: Message) -> None:
        other_session = isinstance(message, Status) and self._session not in (None, message.session)
        if other_session or message.seq < self._next_seq.get(message.topic, 0):
            self.restarts += 1
            self._next_seq, self._session = {}, None
        self.missed += message.seq - self._next_seq.get(message.topic, message.seq)
        self._next_seq[message.topic] = message.seq + 1
