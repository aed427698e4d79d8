"""A subscriber's queue of unread messages, and the clock that tells their age."""

import math
from collections import deque
from collections.abc import Collection

from bci_online.messages import Message, Player, Status

_MAX_DRIFT = 1e-3  # seconds per second; quartz clocks drift ten times less
_STEADY_S = 0.25  # a backlog that is draining or growing changes the lag by more than this
_CLOCK_STEP_S = 5.0  # a lag that stays steady this long means that a clock was set back
_CAPACITY = 10_000  # a quarter of an hour of messages
_SILENCE_S = 1.5  # the protocol promises a status every second


class SenderClock:
    """Converts a sender's timestamps to our clock, from which they may differ by any amount.

    The message that arrived quickest so far is assumed to have had no delay, which gives the offset
    between the clocks. The offset may creep up to follow drift, and jumps if a clock was set back.
    """

    def __init__(self) -> None:
        self._offset_s = math.inf  # our monotonic clock minus the sender's
        self._last_arrival = 0.0
        self._steady_offset_s = math.inf
        self._steady_since = 0.0

    def local_time(self, sent: float, arrived: float) -> float:
        """When a message stamped `sent` left the sender, on the clock of `arrived`."""
        offset_s = arrived - sent
        if abs(offset_s - self._steady_offset_s) > _STEADY_S:
            self._steady_offset_s, self._steady_since = offset_s, arrived
        self._offset_s = min(offset_s, self._offset_s + _MAX_DRIFT * (arrived - self._last_arrival))
        self._last_arrival = arrived
        steady_for_s = arrived - self._steady_since
        if steady_for_s >= _CLOCK_STEP_S and offset_s - self._offset_s > _STEADY_S:
            self._offset_s = offset_s
        return sent + self._offset_s


class Inbox:
    """Queues messages, drops stale ones, and counts lost messages and restarts of the service.

    Times are on the caller's monotonic clock. It is not thread-safe.
    """

    def __init__(self, topics: Collection[str], max_age_s: float, latest_only: bool) -> None:
        self.missed = self.stale = self.restarts = 0
        self._topics = topics
        self._max_age_s = max_age_s
        self._latest_only = latest_only
        self._clock = SenderClock()
        self._unread: deque[tuple[Message, float]] = deque()  # each with when it was sent
        self._next_seq: dict[str, int] = {}
        self._session: str | None = None
        self._status: Status | None = None
        self._status_sent = -math.inf
        self._player: Player | None = None

    def put(self, message: Message, now: float) -> None:
        sent = self._clock.local_time(message.time, now)
        self._check_sequence(message)
        if isinstance(message, Status):
            self._status = message
            self._status_sent = sent
            self._session = message.session
        elif isinstance(message, Player):
            self._player = message
        if message.topic not in self._topics:
            return
        if self._latest_only:
            self._unread = deque(old for old in self._unread if old[0].topic != message.topic)
        self._unread.append((message, sent))
        if len(self._unread) > _CAPACITY:
            self._unread.popleft()
            self.stale += 1

    def take(self, now: float) -> Message | None:
        """The oldest message that is still fresh."""
        while self._unread:
            message, sent = self._unread.popleft()
            # A player message stays true until the next one, so it is never stale.
            if now - sent <= self._max_age_s or isinstance(message, Player):
                return message
            self.stale += 1
        return None

    def status(self, now: float) -> Status | None:
        """The latest status, or None if the service has fallen silent."""
        return self._status if now - self._status_sent <= _SILENCE_S else None

    def player(self, now: float) -> Player | None:
        """The latest player message, unless the service is silent or has restarted since."""
        status, player = self.status(now), self._player
        return player if status and player and player.session == status.session else None

    def _check_sequence(self, message: Message) -> None:
        """Count a gap in `seq` as a loss, and a lower `seq` or new session as a restart."""
        other_session = isinstance(message, Status) and self._session not in (None, message.session)
        if other_session or message.seq < self._next_seq.get(message.topic, 0):
            self.restarts += 1
            self._next_seq, self._session = {}, None
        self.missed += message.seq - self._next_seq.get(message.topic, message.seq)
        self._next_seq[message.topic] = message.seq + 1
