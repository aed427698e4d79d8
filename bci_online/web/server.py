"""The web server of the console, a session and `serve`: on 127.0.0.1, in a separate thread."""

import asyncio
import errno
import logging
import math
import os
import socket
import threading
import time
from collections.abc import Coroutine, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bci_online.errors import InputError
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub, PageHub
from bci_online.web.relay import relay_messages, relay_prompts, send_ticks
from bci_online.web.routes import build_app

_CLOSE_S = 0.05  # WebSockets never end of themselves, so there is nothing to wait for
_POLL_S = 0.2  # on Windows, Ctrl-C takes effect only between waits
_WSAEACCES = 10013  # a port that is held exclusively, or that Hyper-V has reserved
_BIND_FAULTS: dict[int | None, str] = {
    errno.EADDRINUSE: "address already in use",
    _WSAEACCES: "it is in use, or Windows has reserved it",
}


@dataclass(frozen=True)
class RunningServer:
    """A server that is running in its thread, and the address to open."""

    address: str
    _failed: Future[None]

    def wait(self, seconds: float = math.inf) -> None:
        """Until the time is up, or Ctrl-C. Raises OSError if the server or a job has failed."""
        end = time.monotonic() + seconds
        while time.monotonic() < end and not self._failed.done():
            time.sleep(_POLL_S)
        if self._failed.done() and (error := self._failed.exception()):
            raise error if isinstance(error, OSError) else OSError(f"the page has ended: {error!r}")


@contextmanager
def serve_console(
    subscriber: Subscriber, *, port: int, cue_port: int, game_origins: Iterable[str] = ()
) -> Iterator[RunningServer]:
    """Serve until the block is left. Port 0 takes a free one."""
    games, pages = Hub(), PageHub()
    app = build_app(games, pages, game_origins)
    with listen(port) as listener, closing(new_loop()) as loop:
        relays = relay_messages(subscriber, games, pages), relay_prompts(cue_port, pages)
        with serving_app(app, [*relays, send_ticks(pages)], listener, loop) as serving:
            yield serving


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop()  # ZeroMQ cannot use Windows' default loop


@contextmanager
def serving_app(
    app: web.Application,
    jobs: Iterable[Coroutine[Any, Any, None]],
    listener: socket.socket,
    loop: asyncio.AbstractEventLoop,
) -> Iterator[RunningServer]:
    """Run `loop` in a thread, with `jobs` beside the app, until the block is left."""
    # aiohttp logs a traceback for each malformed request, such as https:// typed by mistake.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSE_S)
    stop = asyncio.Event()
    ended = Future[None]()

    async def serve() -> None:
        try:
            await runner.setup()
            await web.SockSite(runner, listener).start()
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(job) for job in jobs]
                await stop.wait()
                for task in tasks:
                    task.cancel()
        except Exception as error:
            ended.set_exception(error.exceptions[0] if isinstance(error, ExceptionGroup) else error)
        finally:
            await runner.cleanup()

    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    thread = threading.Thread(target=loop.run_until_complete, args=[serve()], daemon=True)
    thread.start()
    try:
        yield RunningServer(url, ended)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        # Windows has numbers of its own for the faults of sockets, and `strerror` lacks them.
        cause = _BIND_FAULTS.get(error.errno) or os.strerror(error.errno or 0).lower()
        raise InputError(
            f"cannot serve the console on port {port}: {cause}. "
            "Stop the program that holds it, or choose another with --port."
        ) from error


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
