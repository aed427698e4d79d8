"""The session's live process, as the web server's loop sees it."""

import asyncio
import itertools

from bci_online.errors import InputError
from bci_online.session.game.orders import GameOrder
from bci_online.session.orders import Ended, LiveOrder, News, Notice, Reply, Tell
from bci_online.session.setup import Setup
from bci_online.session.worker import Worker

_EXIT_S = 2.0  # it has a file to finish
_POLL_S = 0.2  # on Windows, Ctrl-C takes effect only between waits
GONE = "the process that reads the headset has ended. Start the session again."


class LiveProcess:
    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        hear: Tell,
        setup: Setup,
        module: str = "bci_online.session.live.station",
    ) -> None:
        self.has_ended = False
        self.started: asyncio.Future[Reply] = loop.create_future()
        self._loop, self._hear = loop, hear
        self._numbers, self._replies = itertools.count(1), {0: self.started}
        self._worker = Worker(module, loop, self._take, setup, must_finish=True)

    def await_the_start(self) -> None:
        """Before the loop runs. Raises InputError if the process could not start."""
        while not self.started.done():
            self._loop.run_until_complete(asyncio.wait([self.started], timeout=_POLL_S))
        if refusal := self.started.result().refusal:
            raise InputError(refusal)

    def order(self, order: LiveOrder | GameOrder) -> None:
        """Without waiting to hear how it went."""
        self._worker.order((None, order))

    async def ask(self, order: LiveOrder | GameOrder) -> str | None:
        """Once it is done, gives anything to tell the operator. Raises InputError if refused."""
        if self.has_ended:
            raise InputError(GONE)
        number = next(self._numbers)
        self._replies[number] = self._loop.create_future()
        self._worker.order((number, order))
        reply = await asyncio.shield(self._replies[number])
        if reply.refusal:
            raise InputError(reply.refusal)
        return reply.said

    def close(self) -> None:
        self._worker.close(_EXIT_S if self.started.done() else 0.0)

    def _take(self, news: News) -> None:
        match news:
            case Reply(number=int(number)):
                self._replies.pop(number).set_result(news)
            case Reply():
                self._hear(Notice(news.refusal or ""))
            case Ended():
                self.has_ended = True
                while self._replies:
                    self._replies.popitem()[1].set_result(Reply(None, GONE))
            case _:
                self._hear(news)
