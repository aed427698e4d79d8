"""Starting and ending a guided session. This process is its web server."""

import asyncio
import math
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from bci_online.errors import InputError
from bci_online.files import check_target
from bci_online.messages import TOPICS
from bci_online.session.guide import Guide, Setup
from bci_online.session.processes import GONE
from bci_online.session.routes import build_app
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub
from bci_online.web.relay import relay_messages
from bci_online.web.server import listen, new_loop, serving_app

_POLL_S = 0.2  # on Windows, Ctrl-C takes effect only between waits


@dataclass(frozen=True)
class Running:
    address: str  # with the token
    _guide: Guide

    def wait(self, seconds: float = math.inf) -> None:
        """Until the time is up, or Ctrl-C."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(_POLL_S)
            if self._guide.has_failed:
                raise OSError(GONE)


@contextmanager
def guided_session(setup: Setup, port: int, game_origins: Iterable[str] = ()) -> Iterator[Running]:
    """Port 0 takes a free one. Leaving the block ends every process."""
    check_target(setup.folder.new_path("rest"), overwrite=False)
    token, games = secrets.token_urlsafe(24), Hub()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        subscriber = stack.enter_context(Subscriber(setup.bind, TOPICS))
        loop = stack.enter_context(closing(new_loop()))
        guide = stack.enter_context(closing(Guide(setup, loop)))
        app = build_app(guide, token, games, game_origins)
        while not guide.started.done():
            loop.run_until_complete(asyncio.wait([guide.started], timeout=_POLL_S))
        if refusal := guide.started.result():
            raise InputError(refusal)
        jobs = guide.keep_informed(), relay_messages(subscriber, games, guide.pages)
        url = stack.enter_context(serving_app(app, jobs, listener, loop))
        yield Running(f"{url}#{token}", guide)
