"""The page that asks who is being seen. It is a plain form, so its token is in the query."""

import asyncio
import secrets
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from jinja2 import Environment, PackageLoader, StrictUndefined

from bci_online.errors import InputError
from bci_online.web.access import add_security_headers, guard
from bci_online.web.routes import page_files, serving

_LONGEST_START_S = 120.0
_HEADERS = {
    # A browser also holds the redirect after a form to this, and the session has another port.
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; "
        "form-action 'self' http://127.0.0.1:*; frame-ancestors 'none'"
    ),
    # Under `no-referrer` a form's Origin would be "null", which the guard refuses.
    "Referrer-Policy": "same-origin",
}


@dataclass(frozen=True)
class Visit:
    name: str
    serial: str  # the device's port, or empty
    # Of the session once it has started, or else the InputError that refused it.
    address: Future[str] = field(default_factory=Future, compare=False)

    @property
    def was_refused(self) -> bool:
        return self.address.done() and self.address.exception() is not None


def build_launcher(
    people: Path, token: str, begin: Callable[[Visit], None], end: Callable[[], None]
) -> web.Application:
    """`people` has a folder for each person. Neither `begin` nor `end` may wait."""
    loader = PackageLoader("bci_online.web", "page/launcher")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    template = environment.get_template("launcher.html")
    latest: Visit | None = None
    refused: dict[str, str] = {}  # why, and what was typed; shown once

    def current() -> Visit | None:
        return None if latest is None or latest.was_refused else latest

    def page(**shown: object) -> web.Response:
        text = template.render(
            token=token,
            folder=people,
            people=_known_people(people),
            ports=_serial_ports(),
            visit=current(),
            **{"refusal": "", "known": "", "new": "", "serial": "", "has_ended": False} | shown,
        )
        body = text.encode(errors="replace")  # a folder's name need not be valid Unicode
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    @web.middleware
    async def need_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.query.get("token", "").encode(errors="replace")
        if request.path.startswith("/page/") or secrets.compare_digest(given, token.encode()):
            return await handler(request)
        raise web.HTTPForbidden(text="Open the whole address that bci-online printed.")

    async def ask(_: web.Request) -> web.StreamResponse:
        response = page(**refused)
        refused.clear()
        return response

    async def open_session(request: web.Request) -> web.StreamResponse:
        nonlocal latest
        form = await request.post()
        known, new, serial = (str(form.get(key, "")).strip() for key in ("known", "new", "serial"))
        try:
            wanted, visit = Visit(_chosen_name(known, new), serial), current()
            if visit is None:
                latest = visit = wanted
                begin(visit)
            elif visit != wanted:  # an equal one is a second click, or the way back
                raise InputError(f"the session of {visit.name} is still open. End it first.")
            address = await _address_of(visit)
        except InputError as refusal:
            # A redirect too, or the browser's Back button would offer to send the form again.
            refused.update(refusal=refusal.cause, known=known, new=new, serial=serial)
            address = f"/?token={token}"
        raise web.HTTPSeeOther(address)

    async def end_program(request: web.Request) -> web.StreamResponse:
        response = page(has_ended=True)
        await response.prepare(request)
        await response.write_eof()  # first, since `end` also ends this server
        end()
        return response

    app = web.Application(middlewares=[guard((), game_path=""), need_token])
    app.on_response_prepare.append(add_security_headers)
    app.router.add_get("/", ask)
    app.router.add_post("/", open_session)
    app.router.add_post("/end", end_program)
    files = page_files() | page_files("launcher")
    for name in ("icon.svg", "console.css", "launcher.css"):
        app.router.add_get(f"/page/{name}", serving(files[name]))
    return app


def _serial_ports() -> list[str]:
    try:
        from serial.tools.list_ports import comports
    except AttributeError:  # Wine 8 lacks a function that pyserial looks up on import
        return []
    return sorted(port.device for port in comports())


def _known_people(folder: Path) -> list[str]:
    names = (path.name for path in folder.glob("*/") if not path.name.startswith("."))
    return sorted(names, key=str.casefold)


def _chosen_name(known: str, new: str) -> str:
    if known and new:
        raise InputError(f"{known} is chosen, and {new} is typed. Keep one of them.")
    if not (known or new):
        raise InputError("choose a person, or type a code for someone new.")
    return known or new


async def _address_of(visit: Visit) -> str:
    # Shielded, or a browser that gives up would cancel the start for every other.
    starting = asyncio.shield(asyncio.wrap_future(visit.address))
    try:
        return await asyncio.wait_for(starting, _LONGEST_START_S)
    except TimeoutError:
        raise InputError("the session is taking long to start. Try it again.") from None
