"""Handing each message to every WebSocket, so that a slow one holds up no other."""

import asyncio
import math
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

_BACKLOG = 64  # several seconds of messages, all but the last few of them stale
_MAX_AGE_S = 0.5  # as Subscriber's default


class Mailbox:
    """One client's unsent messages. Old ones are dropped, never sent late."""

    def __init__(self, topics: Collection[str]) -> None:
        self._topics = topics
        self._queue: asyncio.Queue[tuple[float, str]] = asyncio.Queue(_BACKLOG)

    def put(self, topic: str, text: str, *, is_lasting: bool = False) -> None:
        if topic in self._topics:
            if self._queue.full():
                self._queue.get_nowait()
            self._queue.put_nowait((math.inf if is_lasting else time.monotonic(), text))

    async def take(self) -> str:
        while True:
            queued_at, text = await self._queue.get()
            if time.monotonic() - queued_at <= _MAX_AGE_S:
                return text


class Hub:
    """Publishes each message to the mailbox of every client that wants its topic."""

    def __init__(self, lasting: Collection[str] = ()) -> None:
        """The latest message of each `lasting` topic never expires, and each new client gets it."""
        self._mailboxes: set[Mailbox] = set()
        self._lasting = lasting
        self._latest: dict[str, str] = {}

    def publish(self, topic: str, text: str) -> None:
        if is_lasting := topic in self._lasting:
            self._latest[topic] = text
        for mailbox in self._mailboxes:
            mailbox.put(topic, text, is_lasting=is_lasting)

    @contextmanager
    def mailbox(self, topics: Collection[str]) -> Iterator[Mailbox]:
        mailbox = Mailbox(topics)
        self._mailboxes.add(mailbox)
        for topic, text in self._latest.items():
            mailbox.put(topic, text, is_lasting=True)
        try:
            yield mailbox
        finally:
            self._mailboxes.remove(mailbox)


class PageHub(Hub):
    """A hub for our pages, which adds the Unix time to each message as `sent`.

    A browser queues the messages of a stalled tab, so the page must be able to tell their age.
    """

    def publish(self, topic: str, text: str) -> None:
        """`text` is a JSON object with at least one field."""
        super().publish(topic, f'{{"sent":{time.time()},{text.removeprefix("{")}')
