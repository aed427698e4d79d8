"""The console's web server, on 127.0.0.1 and in a thread of its own."""

import asyncio
import logging
import os
import socket
import threading
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bci_online.errors import InputError
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub
from bci_online.web.relay import relay_messages, relay_prompts
from bci_online.web.routes import build_app

_CLOSE_S = 0.05  # WebSockets never end of themselves, so there is nothing to wait for


@contextmanager
def serve_console(
    subscriber: Subscriber, *, port: int, cue_port: int, game_origins: Iterable[str] = ()
) -> Iterator[str]:
    """Serve until the block is left, and give the page's address. Port 0 takes a free one."""
    games, pages = Hub(), Hub()
    app = build_app(games, pages, game_origins)
    with listen(port) as listener, closing(new_loop()) as loop:
        relays = relay_messages(subscriber, games, pages), relay_prompts(cue_port, pages)
        with serving_app(app, relays, listener, loop) as url:
            yield url


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop()  # ZeroMQ cannot use Windows' default loop


@contextmanager
def serving_app(
    app: web.Application,
    jobs: Iterable[Coroutine[Any, Any, None]],
    listener: socket.socket,
    loop: asyncio.AbstractEventLoop,
) -> Iterator[str]:
    """Run `loop` in a thread, with `jobs` beside the app, until the block is left."""
    # aiohttp logs a traceback for each malformed request, such as https:// typed by mistake.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSE_S)
    stop = asyncio.Event()

    async def serve() -> None:
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(job) for job in jobs]
                await stop.wait()
                for task in tasks:
                    task.cancel()
        finally:
            await runner.cleanup()

    url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    thread = threading.Thread(target=loop.run_until_complete, args=[serve()], daemon=True)
    thread.start()
    try:
        yield url
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"cannot serve the console on port {port}: {os.strerror(error.errno or 0).lower()}. "
            "Stop the program that holds it, or choose another with --port."
        ) from error


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
