"""A child process that takes orders through one pipe, and sends news through another.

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
from bci_online.session.orders import Ended, News, Notice, Tell
from bci_online.session.setup import Setup

_PARTING_S = 0.5  # for the last news to leave
_POLL_S = 0.1


class Worker:
    """Runs `serve(orders, tell, setup)` of `module`, which the parent need never import.

    `hear` is called in `loop`. One that `must_finish` also ends in order if Windows closes the
    console; any other is then ended at once.
    """

    def __init__(
        self,
        module: str,
        loop: asyncio.AbstractEventLoop,
        hear: Tell,
        setup: Setup,
        *,
        must_finish: bool = False,
    ) -> None:
        spawning = multiprocessing.get_context("spawn")
        their_orders, orders = spawning.Pipe(duplex=False)
        news, their_news = spawning.Pipe(duplex=False)
        self._process = spawning.Process(
            target=_start, args=(module, their_orders, their_news, setup, must_finish), daemon=True
        )
        with deaf_to_ctrl_c():
            self._process.start()
        their_orders.close()
        their_news.close()
        self._orders: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=_send, args=(self._orders, orders), daemon=True).start()
        threading.Thread(target=_listen, args=(news, loop, hear), daemon=True).start()

    def order(self, order: object) -> None:
        """Never waits."""
        self._orders.put(order)

    def close(self, patience_s: float) -> None:
        self._orders.put(None)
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


def _send(orders: "queue.SimpleQueue[object]", pipe: Connection) -> None:
    with suppress(OSError), pipe:
        while (order := orders.get()) is not None:
            pipe.send(order)


def _listen(pipe: Connection, loop: asyncio.AbstractEventLoop, hear: Tell) -> None:
    for news in chain(incoming(pipe), [Ended()]):
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(hear, news)


class _Forward(logging.Handler):
    def __init__(self, tell: Tell) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        """An InputError among the message's arguments keeps its remedy apart."""
        if not (record.args and isinstance(record.args, tuple)):
            self._tell(Notice(record.getMessage()))
            return
        causes = tuple(arg.cause if isinstance(arg, InputError) else arg for arg in record.args)
        remedy = "".join(arg.remedy for arg in record.args if isinstance(arg, InputError))
        self._tell(Notice(str(record.msg) % causes, remedy))


def _start(
    module: str, orders: Connection, news: Connection, setup: Setup, must_finish: bool
) -> None:
    ignore_ctrl_c()
    collect_less_often()

    def send(item: News) -> None:
        with suppress(OSError):
            news.send(item)

    with background_writer(send, _PARTING_S) as tell:
        logging.getLogger("bci_online").addHandler(_Forward(tell))
        receive = _incoming_until_console_close if must_finish else incoming
        import_module(module).serve(receive(orders), tell, setup)
