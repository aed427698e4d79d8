"""The client library for control software. It loads neither NumPy nor pylsl."""

import asyncio
import logging
import math
import threading
import time
import weakref
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import suppress
from typing import Self

import zmq

from bci_online.errors import InputError, unknown
from bci_online.messages import (
    DEFAULT_ENDPOINT,
    DEFAULT_TOPICS,
    TOPICS,
    Message,
    Player,
    Status,
    from_frame,
)
from bci_online.transport.access import checked_endpoint
from bci_online.transport.inbox import Inbox
from bci_online.transport.sockets import KeyPath, connect, curve_options

log = logging.getLogger(__name__)

_POLL_S = 0.1  # how soon close() and, on Windows, Ctrl-C take effect
_RECONNECT_MS = 25
# A pulled cable closes no socket. An unanswered ping does, and ZeroMQ then reconnects.
_PING_INTERVAL_MS = 2000
_PING_TIMEOUT_MS = 15_000


class Subscriber:
    """Receives the messages of a service, and never hands over a stale one.

    It connects in the background, and again whenever the service restarts.

    Args:
        endpoint: Where the service publishes.
        topics: One or more of "prediction", "command", "decision", "status" and "player".
            Default: "prediction", "command" and "status".
        max_age_s: Older messages are dropped; the two machines' clocks need not agree.
            None keeps them.
        latest_only: Keep only the newest unread message of each topic.
        key: This client's .key_secret file, for a service that runs with --key.
        server_key: That service's .key file.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: str | Iterable[str] | None = None,
        *,
        max_age_s: float | None = 0.5,
        latest_only: bool = False,
        key: KeyPath | None = None,
        server_key: KeyPath | None = None,
    ) -> None:
        if max_age_s is not None and not max_age_s > 0:
            raise InputError(f"the maximum age must be above 0 s, not {max_age_s}.")
        topic_names = _checked_topics(topics)
        self._inbox = Inbox(topic_names, max_age_s or math.inf, latest_only)
        socket = _connect(checked_endpoint(endpoint), topic_names, curve_options(key, server_key))
        self._reader = _Reader(socket, self._inbox)
        self._reader.start()
        self._finalizer = weakref.finalize(self, self._reader.stop)

    def receive(self, timeout: float | None = None) -> Message | None:
        """The next fresh message; None after `timeout` seconds, or once closed."""
        deadline = _deadline(timeout)
        with self._reader.changed:
            while (message := self._take()) is None and (wait_s := self._wait_s(deadline)):
                self._reader.changed.wait(wait_s)
        return message

    async def receive_async(self, timeout: float | None = None) -> Message | None:
        """`receive` for asyncio. Cancelling it loses no message."""
        deadline = _deadline(timeout)
        loop = asyncio.get_running_loop()
        arrived = asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(arrived.set)

        self._reader.listeners.append(wake)
        try:
            while (message := self._take()) is None and (wait_s := self._wait_s(deadline)):
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await arrived.wait()
                arrived.clear()
        finally:
            self._reader.listeners.remove(wake)
        return message

    @property
    def status(self) -> Status | None:
        """The service's present status, whatever the topics. None means silence: stop."""
        with self._reader.changed:
            return None if self._reader.stopped else self._inbox.status(time.monotonic())

    @property
    def player(self) -> Player | None:
        """Who is playing under `serve`, whatever the topics. None if nobody is, or on silence."""
        with self._reader.changed:
            return None if self._reader.stopped else self._inbox.player(time.monotonic())

    @property
    def missed(self) -> int:
        """Messages that never arrived, counted from gaps in `seq`."""
        return self._inbox.missed

    @property
    def stale(self) -> int:
        """Messages that arrived but were dropped for their age."""
        return self._inbox.stale

    @property
    def restarts(self) -> int:
        """How often the service has restarted since its first message arrived."""
        return self._inbox.restarts

    def close(self) -> None:
        """Disconnect, and end any iteration. Any thread may call it."""
        self._finalizer()
        self._reader.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Message]:
        while (message := self.receive()) is not None:
            yield message

    async def __aiter__(self) -> AsyncIterator[Message]:
        while (message := await self.receive_async()) is not None:
            yield message

    def _take(self) -> Message | None:
        with self._reader.changed:
            return None if self._reader.stopped else self._inbox.take(time.monotonic())

    def _wait_s(self, deadline: float) -> float:
        """How long to wait before looking again; 0 once the deadline has passed, or if closed."""
        left_s = 0.0 if self._reader.stopped else deadline - time.monotonic()
        return max(0.0, min(left_s, _POLL_S))


class _Reader(threading.Thread):
    """A thread that empties the socket at once, so each message's time of arrival is known."""

    def __init__(self, socket: "zmq.Socket[bytes]", inbox: Inbox) -> None:
        super().__init__(name="bci-online subscriber", daemon=True)
        self.changed = threading.Condition()  # also guards the inbox
        self.listeners: list[Callable[[], None]] = []
        self.stopped = False
        self._socket, self._inbox = socket, inbox
        self._warned = False

    def stop(self) -> None:
        self.stopped = True

    def run(self) -> None:
        with self._socket.context, self._socket:
            while not self.stopped:
                with suppress(zmq.Again):
                    self._deliver(self._socket.recv())

    def _deliver(self, frame: bytes) -> None:
        try:
            message = from_frame(frame)
        except ValueError:
            if not self._warned:
                log.warning("ignoring frames that are not protocol version 1: %r", frame[:80])
            self._warned = True
            return
        with self.changed:
            self._inbox.put(message, time.monotonic())
            self.changed.notify_all()
        for wake in self.listeners.copy():
            wake()


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def _checked_topics(topics: str | Iterable[str] | None) -> frozenset[str]:
    names = frozenset([topics] if isinstance(topics, str) else topics or DEFAULT_TOPICS)
    for name in names - TOPICS.keys():
        raise unknown("topic", name, TOPICS)
    return names


def _connect(endpoint: str, topics: frozenset[str], curve: dict[int, bytes]) -> "zmq.Socket[bytes]":
    socket = zmq.Context().socket(zmq.SUB)
    options: dict[int, int | bytes] = {
        zmq.RCVTIMEO: round(_POLL_S * 1000),
        zmq.RECONNECT_IVL: _RECONNECT_MS,
        zmq.HEARTBEAT_IVL: _PING_INTERVAL_MS,
        zmq.HEARTBEAT_TIMEOUT: _PING_TIMEOUT_MS,
    }
    # Subscribe to status last. The service answers that subscription with a status, so a client
    # that has had one knows that its other subscriptions are in place.
    for topic in (*{*topics, "player"} - {"status"}, "status"):
        socket.subscribe(f"{topic} ")
    try:
        connect(socket, endpoint, options | curve, DEFAULT_ENDPOINT)
    except InputError:
        socket.context.term()
        raise
    return socket
