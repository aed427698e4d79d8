"""The console's routes. `/` and `/ws` are public; what is under `/page/` belongs to the page."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_online.errors import unknown
from bci_online.messages import DEFAULT_TOPICS, TOPICS
from bci_online.requests import split_ref
from bci_online.web.access import add_security_headers, guard
from bci_online.web.hub import Hub, Mailbox

Answer = Callable[[bytes, Hashable], Awaitable[dict[str, Any]]]

_GAME_PATH = "/ws"
_MAX_INCOMING_BYTES = 2**16  # a client that sends more is cut off without a reply
_READ_ONLY = "this WebSocket is read-only. Only that of `bci-online serve` takes requests."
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


async def _refuse(body: bytes, _client: Hashable) -> dict[str, Any]:
    return {"ok": False, "error": _READ_ONLY} | split_ref(body)[1]


def public_app(
    games: Hub,
    game_origins: Iterable[str],
    answer: Answer = _refuse,
    default_topics: Collection[str] = DEFAULT_TOPICS,
) -> web.Application:
    """An app with the access checks and `/ws`. `answer` replies to what a client sends there."""

    async def game_socket(request: web.Request) -> web.StreamResponse:
        topics = set(request.query.getall("topic", default_topics))
        for name in topics - TOPICS.keys():
            raise web.HTTPBadRequest(text=str(unknown("topic", name, TOPICS)))
        return await feed(request, games, topics, answer=answer)

    app = web.Application(middlewares=[guard(game_origins, _GAME_PATH)])
    app.on_response_prepare.append(add_security_headers)
    app.router.add_get(_GAME_PATH, game_socket)
    return app


def add_game_files(app: web.Application, folder: Path) -> None:
    """Serve a game's folder at `/`, but no hidden files, and no links that lead out of it."""
    root = folder.resolve()

    async def game_file(request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"] or "index.html"
        with suppress(OSError, ValueError):
            path = (root / name).resolve()
            is_hidden = any(part.startswith(".") for part in path.relative_to(root).parts)
            if path.is_file() and not is_hidden:
                # The console's policy would forbid what engines' exports do, such as inline code.
                headers = {"Content-Security-Policy": "frame-ancestors 'self'"}
                if content_type := _CONTENT_TYPES.get(path.suffix[1:].replace("mjs", "js")):
                    headers["Content-Type"] = f"{content_type}; charset=utf-8"
                return web.FileResponse(path, headers=headers)
        raise web.HTTPNotFound

    app.router.add_get("/{name:.*}", game_file)


def page_files(*folder: str) -> dict[str, Traversable]:
    entries = files("bci_online.web").joinpath("page", *folder).iterdir()
    return {file.name: file for file in entries if file.name.rpartition(".")[2] in _CONTENT_TYPES}


def serving(file: Traversable) -> Handler:
    """A handler that serves this file from memory."""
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
    answer: Answer = _refuse,
) -> web.StreamResponse:
    """Open a WebSocket that is sent these topics. `while_open` is held until it closes."""
    socket = web.WebSocketResponse(
        max_msg_size=_MAX_INCOMING_BYTES, compress=False, heartbeat=heartbeat_s
    )
    with hub.mailbox(topics) as mailbox:
        await socket.prepare(request)
        sending = asyncio.create_task(_send(mailbox, socket))
        try:
            with while_open or nullcontext():
                await _answer_each(socket, answer)  # reading is also how a close is noticed
        finally:
            sending.cancel()
    return socket


async def _answer_each(socket: web.WebSocketResponse, answer: Answer) -> None:
    client = object()
    with suppress(ConnectionError):
        async for frame in socket:
            if isinstance(frame.data, str | bytes):
                body = frame.data.encode() if isinstance(frame.data, str) else frame.data
                await socket.send_json(await answer(body, client))
                await asyncio.sleep(0)  # a flood's backlog must not keep the loop from the others


async def _send(mailbox: Mailbox, socket: web.WebSocketResponse) -> None:
    with suppress(ConnectionError):
        while True:
            await socket.send_str(await mailbox.take())
