"""The controller's side of the live process, which reads, decodes and records the headset."""

import asyncio
import itertools

from bci_online.errors import InputError
from bci_online.session.commands import GameCommand, LiveCommand
from bci_online.session.setup import Setup
from bci_online.session.updates import Notice, ProcessEnded, Reply, SendUpdate, Update
from bci_online.session.worker import Worker

_EXIT_S = 2.0  # the live process has a recording to finish
_POLL_S = 0.2  # on Windows, Ctrl-C takes effect only between waits
LIVE_PROCESS_ENDED = "the process that reads the headset has ended. Start the session again."


class LiveProcessProxy:
    """Starts the live process in `module`, sends it commands, and matches replies to them.

    Every update that is not a reply goes to `on_update`.
    """

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        on_update: SendUpdate,
        setup: Setup,
        module: str = "bci_online.session.live.process",
    ) -> None:
        self.has_ended = False
        self.started: asyncio.Future[Reply] = loop.create_future()
        self._loop = loop
        self._on_update = on_update
        self._numbers = itertools.count(1)
        self._replies = {0: self.started}  # those that are awaited, by their command's number
        self._worker = Worker(module, loop, self._handle_update, setup, must_finish=True)

    def wait_until_started(self) -> None:
        """Call this before the loop runs. Raises InputError if the process could not start."""
        while not self.started.done():
            self._loop.run_until_complete(asyncio.wait([self.started], timeout=_POLL_S))
        if refusal := self.started.result().refusal:
            raise InputError(refusal)

    def send(self, command: LiveCommand | GameCommand) -> None:
        """Send a command without waiting. If it is refused, the refusal arrives as a `Notice`."""
        self._worker.send((None, command))

    async def call(self, command: LiveCommand | GameCommand) -> str | None:
        """Send a command and await its reply. Returns any remark; raises InputError if refused."""
        if self.has_ended:
            raise InputError(LIVE_PROCESS_ENDED)
        number = next(self._numbers)
        self._replies[number] = self._loop.create_future()
        self._worker.send((number, command))
        reply = await asyncio.shield(self._replies[number])
        if reply.refusal:
            raise InputError(reply.refusal)
        return reply.text

    def close(self) -> None:
        self._worker.close(_EXIT_S if self.started.done() else 0.0)

    def _handle_update(self, update: Update) -> None:
        match update:
            case Reply(number=int(number)):
                self._replies.pop(number).set_result(update)
            case Reply():
                self._on_update(Notice(update.refusal or ""))
            case ProcessEnded():
                self.has_ended = True
                while self._replies:
                    _, awaited = self._replies.popitem()
                    awaited.set_result(Reply(None, LIVE_PROCESS_ENDED))
            case _:
                self._on_update(update)
