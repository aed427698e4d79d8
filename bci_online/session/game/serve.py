"""Starting and ending `serve`, and its two ways in: ZeroMQ and the WebSocket."""

import asyncio
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from bci_online.errors import InputError
from bci_online.files import check_target
from bci_online.messages import TOPICS
from bci_online.requests import Reply, Request, split_ref
from bci_online.session.game.controller import ServeController
from bci_online.session.setup import Setup
from bci_online.transport.request_limiter import RequestLimiter
from bci_online.transport.responder import Responder
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub
from bci_online.web.relay import relay_messages
from bci_online.web.routes import add_game_files, public_app
from bci_online.web.server import RunningServer, listen, new_loop, serving_app

_POLL_S = 0.1
_LONGEST_REQUEST_S = 10.0


@contextmanager
def game_service(
    setup: Setup, port: int, origins: Iterable[str] = (), game: Path | None = None
) -> Iterator[RunningServer]:
    """Run the service until the block is left, which ends all its processes.

    Port 0 takes a free one. `game` is a folder of a browser game's files to serve.
    """
    check_target(setup.folder.path.with_name("any player"), overwrite=True)
    games = Hub(lasting={"player"})
    limiter = RequestLimiter()

    async def answer_websocket(body: bytes, client: Hashable) -> dict[str, Any]:
        body, ref = split_ref(body)
        try:
            reply = Reply(
                ok=True, **await controller.handle_request(limiter.admit([body], client), client)
            )
        except InputError as refusal:
            reply = Reply(ok=False, error=str(refusal))
        return reply.model_dump(exclude_none=True) | ref

    def answer_zeromq(request: Request, client: Hashable) -> dict[str, Any]:
        done = asyncio.run_coroutine_threadsafe(controller.handle_request(request, client), loop)
        try:
            return done.result(_LONGEST_REQUEST_S)
        except TimeoutError:
            raise InputError("the service is busy, and may still carry this out.") from None

    async def watch_the_requests() -> None:
        while responder is None or responder.check():
            limiter.tick()
            await asyncio.sleep(_POLL_S)

    app = public_app(games, origins, answer_websocket, default_topics=TOPICS)
    if game:
        add_game_files(app, game)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        subscriber = stack.enter_context(Subscriber(setup.bind, TOPICS))
        loop = stack.enter_context(closing(new_loop()))
        controller = stack.enter_context(closing(ServeController(setup, loop)))
        controller.live.wait_until_started()
        responder = None
        jobs = controller.supervise(), watch_the_requests(), relay_messages(subscriber, games)
        serving = stack.enter_context(serving_app(app, jobs, listener, loop))
        if setup.control:
            responder = stack.enter_context(
                Responder(setup.control, None, answer_zeromq, lambda _: None)
            )
        yield serving
