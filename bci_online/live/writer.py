"""Writing from a thread of its own, so that a slow or full disk never holds up decoding."""

import logging
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

_Item = TypeVar("_Item")

_MAX_QUEUED = 5000  # items: several minutes of messages
_EXIT_WAIT_S = 0.15


@contextmanager
def background_writer(
    write: Callable[[_Item], object], exit_wait_s: float = _EXIT_WAIT_S
) -> Iterator[Callable[[_Item], bool]]:
    """Yield a function that queues an item for `write`, and returns False if the queue is full."""
    items: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()

    def drain() -> None:
        while (item := items.get()) is not None:
            write(item)

    def offer(item: _Item) -> bool:
        if has_room := items.qsize() < _MAX_QUEUED:
            items.put(item)
        return has_room

    thread = threading.Thread(target=drain, name="bci-online writer", daemon=True)
    thread.start()
    try:
        yield offer
    finally:
        items.put(None)
        thread.join(exit_wait_s)


class _QueuedHandler(logging.Handler):
    """A log handler that passes each line to a background writer."""

    def __init__(self, offer: Callable[[bytes], bool]) -> None:
        super().__init__()
        self._offer = offer

    def emit(self, record: logging.LogRecord) -> None:
        self._offer(f"{self.format(record)}\n".encode(sys.stderr.encoding, "backslashreplace"))


@contextmanager
def logging_in_background() -> Iterator[None]:
    """Write the package's log from a thread.

    Standard error can block too: on a pipe that nobody reads, or while text is selected in a
    Windows console.
    """
    logger = logging.getLogger("bci_online")
    direct_handlers = logger.handlers
    # Unbuffered, so that a blocked write holds no lock that the interpreter needs for its exit.
    stderr = open(sys.stderr.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115

    def write(line: bytes) -> None:
        with suppress(OSError):
            stderr.write(line)

    with background_writer(write) as offer:
        queued = _QueuedHandler(offer)
        queued.formatter = next((handler.formatter for handler in direct_handlers), None)
        logger.handlers = [queued]
        try:
            yield
        finally:
            logger.handlers = direct_handlers
