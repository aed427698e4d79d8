"""The session's routes. All under `/session/` need the token; the pages themselves hold no data."""

import secrets
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_online.errors import InputError
from bci_online.session.actions import parse_action
from bci_online.session.guide import Guide
from bci_online.session.setup import Setup
from bci_online.web.hub import Hub
from bci_online.web.routes import feed, page_files, public_app, serving

_PRIVATE = "/session/"
_HEARTBEAT_S = 4.0  # a browser that answers no ping in half of this has gone
_TOPICS = {
    "operator": {"guide", "headset", "display", "status", "prediction", "command", "decision"},
    "person": {"display"},
    "signal": {"signal"},
}
_PAGES = {"operator.html": "/", "person.html": "/person"}
# It has its styles inside it. The sandbox keeps it from scripts, and from this origin.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def build_app(
    guide: Guide, setup: Setup, token: str, games: Hub, game_origins: Iterable[str]
) -> web.Application:
    personal, pictures = setup.personal, setup.personal.pictures

    @web.middleware
    async def need_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path.startswith(_PRIVATE):
            # A browser can put no header on a WebSocket or a link.
            given = request.query.get("token", "")
            if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
                raise web.HTTPForbidden(text="Open the address that the session printed.")
        return await handler(request)

    async def act(request: web.Request) -> web.StreamResponse:
        try:
            said = await guide.act(parse_action(await request.read()))
        except InputError as refusal:
            return web.json_response({"ok": False, "error": refusal.cause})
        return web.json_response({"ok": True} | ({"said": said} if said else {}))

    async def window(request: web.Request) -> web.StreamResponse:
        role = request.match_info["role"]
        return await feed(request, guide.pages.hub, _TOPICS[role], guide.window(role), _HEARTBEAT_S)

    async def report(_: web.Request) -> web.StreamResponse:
        if (path := guide.learner.report) is None:
            raise web.HTTPNotFound(text="There is no report yet.")
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(body=path.read_bytes(), content_type="text/html", headers=headers)

    async def visits(_: web.Request) -> web.StreamResponse:
        try:
            page = await guide.visits_report()
        except InputError as refusal:
            raise web.HTTPConflict(text=f"The report cannot be made: {refusal.cause}") from None
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(text=page, content_type="text/html", headers=headers)

    async def look(_: web.Request) -> web.StreamResponse:
        described = {"words": setup.words.table, "pictures": [*pictures], "tone": personal.tone}
        return web.json_response(described)

    async def picture(request: web.Request) -> web.StreamResponse:
        if (found := pictures.get(request.query.get("class", ""))) is None:
            raise web.HTTPNotFound(text="That class has no picture.")
        return web.Response(body=found.content, content_type=found.media_type)

    async def check(_: web.Request) -> web.StreamResponse:
        return web.Response(status=204)

    app = public_app(games, game_origins)
    app.middlewares.append(need_token)
    app.router.add_post(f"{_PRIVATE}act", act)
    app.router.add_get(f"{_PRIVATE}feed/{{role:{'|'.join(_TOPICS)}}}", window)
    for handler in (report, visits, look, picture, check):
        app.router.add_get(f"{_PRIVATE}{handler.__name__}", handler)
    for name, file in page_files().items():
        if name != "index.html":
            app.router.add_get(f"/page/{name}", serving(file))
    for name, file in page_files("guided").items():
        app.router.add_get(_PAGES.get(name, f"/page/guided/{name}"), serving(file))
    return app
