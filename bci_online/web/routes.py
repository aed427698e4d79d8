"""The console's routes. `/` and `/ws` are public; what is under `/page/` belongs to the page."""

import asyncio
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.resources import files
from importlib.resources.abc import Traversable

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_online.errors import unknown
from bci_online.messages import DEFAULT_TOPICS, TOPICS
from bci_online.web.access import add_security_headers, guard
from bci_online.web.hub import Hub, Mailbox

_GAME_PATH = "/ws"
_MAX_INCOMING_BYTES = 1024  # clients have nothing to say
# Not left to `mimetypes`, which on Windows may call JavaScript plain text.
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}


def build_app(games: Hub, pages: Hub, game_origins: Iterable[str]) -> web.Application:
    async def page_socket(request: web.Request) -> web.StreamResponse:
        return await feed(request, pages, {*TOPICS, "prompt", "tick"})

    app = public_app(games, game_origins)
    app.router.add_get("/page/feed", page_socket)
    for name, file in page_files().items():
        app.router.add_get("/" if name == "index.html" else f"/page/{name}", serving(file))
    return app


def public_app(games: Hub, game_origins: Iterable[str]) -> web.Application:
    """The checks on every request, and `/ws`."""

    async def game_socket(request: web.Request) -> web.StreamResponse:
        topics = set(request.query.getall("topic", DEFAULT_TOPICS))
        for name in topics - TOPICS.keys():
            raise web.HTTPBadRequest(text=str(unknown("topic", name, TOPICS)))
        return await feed(request, games, topics)

    app = web.Application(middlewares=[guard(game_origins, _GAME_PATH)])
    app.on_response_prepare.append(add_security_headers)
    app.router.add_get(_GAME_PATH, game_socket)
    return app


def page_files(*folder: str) -> dict[str, Traversable]:
    found = files("bci_online.web").joinpath("page", *folder).iterdir()
    return {file.name: file for file in found if file.name.rpartition(".")[2] in _CONTENT_TYPES}


def serving(file: Traversable) -> Handler:
    body, content_type = file.read_bytes(), _CONTENT_TYPES[file.name.rpartition(".")[2]]

    async def serve(_: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return serve


async def feed(
    request: web.Request,
    hub: Hub,
    topics: Collection[str],
    while_open: AbstractContextManager[None] | None = None,
    heartbeat_s: float | None = None,
) -> web.StreamResponse:
    socket = web.WebSocketResponse(
        max_msg_size=_MAX_INCOMING_BYTES, compress=False, heartbeat=heartbeat_s
    )
    with hub.mailbox(topics) as mailbox:
        await socket.prepare(request)
        sending = asyncio.create_task(_send(mailbox, socket))
        try:
            with while_open or nullcontext():
                async for _ in socket:  # reading is how a close is noticed
                    pass
        finally:
            sending.cancel()
    return socket


async def _send(mailbox: Mailbox, socket: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            await socket.send_str(await mailbox.take())
