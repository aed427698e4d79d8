"""Starting and ending a guided session, and the routes of its web server.

Every route under `/session/` needs the token. The pages themselves hold no data.
"""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_online.errors import InputError
from bci_online.files import check_target
from bci_online.messages import TOPICS
from bci_online.session.actions import parse_action
from bci_online.session.controller import SessionController
from bci_online.session.person_settings import save_settings
from bci_online.session.setup import Setup
from bci_online.transport.subscriber import Subscriber
from bci_online.web.hub import Hub
from bci_online.web.relay import relay_messages
from bci_online.web.routes import feed, page_files, public_app, serving
from bci_online.web.server import RunningServer, listen, new_loop, serving_app

_PRIVATE = "/session/"
_HEARTBEAT_S = 4.0  # a browser that answers no ping in half of this has gone
_TOPICS = {
    "operator": {"guide", "headset", "display", "status", "prediction", "command", "decision"},
    "person": {"display"},
    "signal": {"signal"},
}
_PAGES = {"operator.html": "/", "person.html": "/person"}
# A report carries its styles inline. The sandbox keeps it from running scripts, and from acting as
# this origin.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@contextmanager
def guided_session(
    setup: Setup, port: int, game_origins: Iterable[str] = ()
) -> Iterator[RunningServer]:
    """Run a session until the block is left, which ends all its processes.

    Port 0 takes a free one. The server's address holds the token.
    """
    check_target(setup.folder.new_path("rest"), overwrite=False)
    token = secrets.token_urlsafe(24)
    games = Hub()
    with ExitStack() as stack:
        stack.enter_context(setup.folder.claimed())
        listener = stack.enter_context(listen(port))
        subscriber = stack.enter_context(Subscriber(setup.bind, TOPICS))
        loop = stack.enter_context(closing(new_loop()))
        controller = stack.enter_context(closing(SessionController(setup, loop)))
        app = build_app(controller, setup, token, games, game_origins)
        controller.live.wait_until_started()
        save_settings(setup.folder, setup.settings)
        jobs = controller.send_heartbeats(), relay_messages(subscriber, games, controller.pages.hub)
        serving = stack.enter_context(serving_app(app, jobs, listener, loop))
        yield replace(serving, address=f"{serving.address}#{token}")


def build_app(
    controller: SessionController, setup: Setup, token: str, games: Hub, game_origins: Iterable[str]
) -> web.Application:
    settings = setup.settings
    pictures = settings.pictures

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
            remark = await controller.act(parse_action(await request.read()))
        except InputError as refusal:
            return web.json_response({"ok": False, "error": refusal.cause})
        return web.json_response({"ok": True} | ({"said": remark} if remark else {}))

    async def window(request: web.Request) -> web.StreamResponse:
        role = request.match_info["role"]
        return await feed(
            request, controller.pages.hub, _TOPICS[role], controller.window(role), _HEARTBEAT_S
        )

    async def report(_: web.Request) -> web.StreamResponse:
        if (path := controller.learner.report) is None:
            raise web.HTTPNotFound(text="There is no report yet.")
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(body=path.read_bytes(), content_type="text/html", headers=headers)

    async def visits(_: web.Request) -> web.StreamResponse:
        try:
            page = await controller.visits_report()
        except InputError as refusal:
            raise web.HTTPConflict(text=f"The report cannot be made: {refusal.cause}") from None
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(text=page, content_type="text/html", headers=headers)

    async def look(_: web.Request) -> web.StreamResponse:
        described = {"words": setup.words.table, "pictures": [*pictures], "tone": settings.tone}
        return web.json_response(described)

    async def picture(request: web.Request) -> web.StreamResponse:
        if (image := pictures.get(request.query.get("class", ""))) is None:
            raise web.HTTPNotFound(text="That class has no picture.")
        return web.Response(body=image.content, content_type=image.media_type)

    async def check(_: web.Request) -> web.StreamResponse:
        return web.Response(status=204)

    app = public_app(games, game_origins)
    app.middlewares.append(need_token)
    app.router.add_post(f"{_PRIVATE}act", act)
    app.router.add_get(f"{_PRIVATE}feed/{{role:{'|'.join(_TOPICS)}}}", window)
    for handler in (report, visits, look, picture, check):  # each is served under its name
        app.router.add_get(f"{_PRIVATE}{handler.__name__}", handler)
    for name, file in page_files().items():
        if name != "index.html":
            app.router.add_get(f"/page/{name}", serving(file))
    for name, file in page_files("guided").items():
        app.router.add_get(_PAGES.get(name, f"/page/guided/{name}"), serving(file))
    return app
