"""A child process that takes commands through one pipe, and sends updates through another.

It ends when the first pipe closes, which the system does however its parent ends.
"""

import asyncio
import logging
import multiprocessing
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from itertools import chain
from multiprocessing.connection import Connection
from typing import Any

from bci_online.errors import InputError
from bci_online.interrupts import deaf_to_ctrl_c, ignore_ctrl_c, unwind_on_console_close
from bci_online.live.memory import collect_less_often
from bci_online.live.writer import background_writer
from bci_online.session.setup import Setup
from bci_online.session.updates import Notice, ProcessEnded, SendUpdate, Update

_PARTING_S = 0.5  # for the last updates to leave
_POLL_S = 0.1


class Worker:
    """Runs `serve(commands, send_update, setup)` of `module`, which the parent need never import.

    `on_update` is called in `loop`. One that `must_finish` also ends in order if Windows closes the
    console; any other is then ended at once.
    """

    def __init__(
        self,
        module: str,
        loop: asyncio.AbstractEventLoop,
        on_update: SendUpdate,
        setup: Setup,
        *,
        must_finish: bool = False,
    ) -> None:
        spawning = multiprocessing.get_context("spawn")
        their_commands, commands = spawning.Pipe(duplex=False)
        updates, their_updates = spawning.Pipe(duplex=False)
        self._process = spawning.Process(
            target=_start,
            args=(module, their_commands, their_updates, setup, must_finish),
            daemon=True,
        )
        with deaf_to_ctrl_c():
            self._process.start()
        their_commands.close()
        their_updates.close()
        self._commands: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=_send, args=(self._commands, commands), daemon=True).start()
        threading.Thread(target=_listen, args=(updates, loop, on_update), daemon=True).start()

    def send(self, command: object) -> None:
        """Never waits."""
        self._commands.put(command)

    def close(self, patience_s: float) -> None:
        self._commands.put(None)
        self._process.join(patience_s)
        self._process.kill()
        self._process.join()


def incoming(pipe: Connection) -> Iterator[Any]:
    with suppress(EOFError, OSError), pipe:
        while True:
            yield pipe.recv()


def _incoming_until_console_close(pipe: Connection) -> Iterator[Any]:
    """Windows may tell the parent of a closed console only once its children have ended."""
    is_closing = threading.Event()
    unwind_on_console_close(is_closing.set)
    with suppress(EOFError, OSError), pipe:
        while not is_closing.is_set():
            if pipe.poll(_POLL_S):
                yield pipe.recv()


def _send(commands: "queue.SimpleQueue[object]", pipe: Connection) -> None:
    with suppress(OSError), pipe:
        while (command := commands.get()) is not None:
            pipe.send(command)


def _listen(pipe: Connection, loop: asyncio.AbstractEventLoop, on_update: SendUpdate) -> None:
    for update in chain(incoming(pipe), [ProcessEnded()]):
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(on_update, update)


class _Forward(logging.Handler):
    def __init__(self, send_update: SendUpdate) -> None:
        super().__init__(logging.WARNING)
        self._send_update = send_update

    def emit(self, record: logging.LogRecord) -> None:
        """An InputError among the message's arguments keeps its remedy apart."""
        if not (record.args and isinstance(record.args, tuple)):
            self._send_update(Notice(record.getMessage()))
            return
        causes = tuple(arg.cause if isinstance(arg, InputError) else arg for arg in record.args)
        remedy = "".join(arg.remedy for arg in record.args if isinstance(arg, InputError))
        self._send_update(Notice(str(record.msg) % causes, remedy))


def _start(
    module: str, commands: Connection, updates: Connection, setup: Setup, must_finish: bool
) -> None:
    ignore_ctrl_c()
    collect_less_often()

    def send(item: Update) -> None:
        with suppress(OSError):
            updates.send(item)

    with background_writer(send, _PARTING_S) as send_update:
        logging.getLogger("bci_online").addHandler(_Forward(send_update))
        receive = _incoming_until_console_close if must_finish else incoming
        import_module(module).serve(receive(commands), send_update, setup)
