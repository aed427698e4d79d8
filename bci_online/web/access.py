"""Who may talk to the console.

Any web page that the operator has open can reach 127.0.0.1 through the browser. Checking Origin
keeps such pages off the WebSocket, and checking Host defeats DNS rebinding.
"""

from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from bci_online.errors import InputError

_LOCAL_NAMES = ("127.0.0.1", "localhost")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def parse_origin(text: str) -> str:
    """An origin as browsers spell it, from what the user typed."""
    try:
        url = urlsplit(text.strip().lower())
        port = url.port
    except ValueError:
        url, port = urlsplit(""), None
    if url.scheme not in _DEFAULT_PORTS or not url.hostname or "*" in text or url.path.strip("/"):
        raise InputError(
            f'"{text}" is not an origin. Give the scheme, host and port that the game is served '
            "from, such as http://localhost:3000."
        )
    host = url.netloc.removesuffix(f":{port}") if port == _DEFAULT_PORTS[url.scheme] else url.netloc
    return f"{url.scheme}://{host}"


def guard(game_origins: Iterable[str], game_path: str) -> Middleware:
    """Admit the console's own page everywhere, and `game_origins` to `game_path` alone."""
    games = {parse_origin(origin) for origin in game_origins}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        name, _, port = host.partition(":")
        # Any port will do, so that the console also works through an SSH tunnel.
        if name not in _LOCAL_NAMES or not (port or "80").isdecimal():
            raise web.HTTPForbidden(text="Open the console as 127.0.0.1 or localhost.")
        allowed = {f"http://{host}"} | (games if request.path == game_path else set())
        origin = request.headers.get("Origin")  # browsers always send it with a WebSocket
        if origin is not None and origin not in allowed:
            raise web.HTTPForbidden(text="This origin is not allowed. See --allow-origin.")
        return await handler(request)

    return check


async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
