"""Starting and ending a guided session. This process is its web server."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from bci_online.files import check_target
from bci_online.messages import TOPICS
from bci_online.session.guide import Guide
from bci_online.session.personal import remember
from bci_online.session.routes import build_app
from bci_online.session.setup import Setup
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub
from bci_online.web.relay import relay_messages
from bci_online.web.server import RunningServer, listen, new_loop, serving_app


@contextmanager
def guided_session(
    setup: Setup, port: int, game_origins: Iterable[str] = ()
) -> Iterator[RunningServer]:
    """Port 0 takes a free one. The address holds the token. Leaving ends every process."""
    check_target(setup.folder.new_path("rest"), overwrite=False)
    token, games = secrets.token_urlsafe(24), Hub()
    with ExitStack() as stack:
        stack.enter_context(setup.folder.claimed())
        listener = stack.enter_context(listen(port))
        subscriber = stack.enter_context(Subscriber(setup.bind, TOPICS))
        loop = stack.enter_context(closing(new_loop()))
        guide = stack.enter_context(closing(Guide(setup, loop)))
        app = build_app(guide, setup, token, games, game_origins)
        guide.live.await_the_start()
        remember(setup.folder, setup.personal)
        jobs = guide.keep_informed(), relay_messages(subscriber, games, guide.pages.hub)
        serving = stack.enter_context(serving_app(app, jobs, listener, loop))
        yield replace(serving, address=f"{serving.address}#{token}")
