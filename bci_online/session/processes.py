"""The session's two child processes, as the web server's loop sees them."""

import asyncio
import itertools
from collections.abc import Callable
from contextlib import suppress

from bci_online.errors import InputError
from bci_online.session.worker import News, Tell, Worker

_LIVE_EXIT_S = 2.0  # it has a file to finish
_LEARNER_EXIT_S = 0.1  # it has nothing to finish
GONE = "the process that reads the headset has ended. Start the session again."


def _in_loop(loop: asyncio.AbstractEventLoop, hear: Tell) -> Tell:
    def pass_on(news: News) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(hear, news)

    return pass_on


class LiveProcess:
    def __init__(self, loop: asyncio.AbstractEventLoop, hear: Tell, *arguments: object) -> None:
        self.has_ended = False
        self._loop, self._hear = loop, hear
        self._numbers = itertools.count()
        self._replies: dict[int, asyncio.Future[str | None]] = {}
        self._worker = Worker(
            "bci_online.session.live.loop", _in_loop(loop, self._take), *arguments
        )

    def order(self, name: str, *arguments: object) -> None:
        """Without waiting to hear how it went."""
        self._worker.order(None, name, *arguments)

    async def ask(self, name: str, *arguments: object) -> None:
        """Returns once it is done. Raises InputError if it was refused."""
        if self.has_ended:
            raise InputError(GONE)
        number = next(self._numbers)
        self._replies[number] = self._loop.create_future()
        self._worker.order(number, name, *arguments)
        if refusal := await asyncio.shield(self._replies[number]):
            raise InputError(refusal)

    def close(self) -> None:
        self._worker.close(_LIVE_EXIT_S)

    def _take(self, news: News) -> None:
        match news:
            case ("reply", None, refusal):
                if refusal:
                    self._hear(("notice", refusal))
                return
            case ("reply", number, refusal):
                self._replies.pop(number).set_result(refusal)
                return
            case ("ended",):
                self.has_ended = True
                while self._replies:
                    self._replies.popitem()[1].set_result(GONE)
        self._hear(news)


class LearnerProcess:
    """Started again by the next order, if it has ended."""

    def __init__(self, loop: asyncio.AbstractEventLoop, hear: Tell, *arguments: object) -> None:
        module, take = "bci_online.session.learning.learner", _in_loop(loop, self._take)
        self._start: Callable[[], Worker] = lambda: Worker(module, take, *arguments)
        self._hear = hear
        self._worker: Worker | None = self._start()

    def order(self, name: str, *arguments: object) -> None:
        self._worker = self._worker or self._start()
        self._worker.order(name, *arguments)

    def close(self) -> None:
        if self._worker:
            self._worker.close(_LEARNER_EXIT_S)

    def _take(self, news: News) -> None:
        if news == ("ended",):
            self.close()
            self._worker = None
        self._hear(news)
