"""The console's routes. `/` and `/ws` are public; what is under `/page/` belongs to the page."""

import asyncio
from collections.abc import Collection, Iterable
from contextlib import suppress
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_online.console.access import add_security_headers, guard
from bci_online.console.hub import Hub, Mailbox
from bci_online.errors import unknown
from bci_online.messages import DEFAULT_TOPICS, TOPICS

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
    async def game_socket(request: web.Request) -> web.StreamResponse:
        topics = set(request.query.getall("topic", DEFAULT_TOPICS))
        for name in topics - TOPICS.keys():
            raise web.HTTPBadRequest(text=str(unknown("topic", name, TOPICS)))
        return await _feed(request, games, topics)

    async def page_socket(request: web.Request) -> web.StreamResponse:
        return await _feed(request, pages, {*TOPICS, "prompt"})

    app = web.Application(middlewares=[guard(game_origins, _GAME_PATH)])
    app.on_response_prepare.append(add_security_headers)
    app.router.add_get(_GAME_PATH, game_socket)
    app.router.add_get("/page/feed", page_socket)
    for file in (files(__package__) / "page").iterdir():
        if content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            app.router.add_get(path, _serving(file.read_bytes(), content_type))
    return app


def _serving(body: bytes, content_type: str) -> Handler:
    async def serve(_: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return serve


async def _feed(request: web.Request, hub: Hub, topics: Collection[str]) -> web.StreamResponse:
    socket = web.WebSocketResponse(max_msg_size=_MAX_INCOMING_BYTES, compress=False)
    with hub.mailbox(topics) as mailbox:
        await socket.prepare(request)
        sending = asyncio.create_task(_send(mailbox, socket))
        try:
            async for _ in socket:  # reading is how a close is noticed
                pass
        finally:
            sending.cancel()
    return socket


async def _send(mailbox: Mailbox, socket: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            await socket.send_str(await mailbox.take())
