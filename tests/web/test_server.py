import asyncio
import json
import socket
import subprocess
import sys
from contextlib import closing, contextmanager

import aiohttp
import pytest

from bci_online.errors import InputError
from bci_online.transport.subscriber import Subscriber
from bci_online.web import hub, server
from bci_online.web.access import parse_origin
from bci_online.web.server import serve_console
from tests.rigs import PATIENCE_S, Announcer, free_endpoint, websocket_reply
from tests.support import assert_refused, cli, free_port, started

GAME = "http://localhost:3000"


@contextmanager
def console(endpoint):
    with (
        Subscriber(endpoint, max_age_s=None) as subscriber,
        serve_console(subscriber, port=0, cue_port=free_port(), game_origins=[GAME]) as serving,
    ):
        yield serving.address


@pytest.fixture(scope="module")
def url():
    with console(free_endpoint()) as url:
        yield url


def ask(url, **headers):
    """The response to a request, which asks for a WebSocket where the route is one."""
    if "/ws" in url or url.endswith("/feed"):
        key = {"Sec-WebSocket-Key": "A" * 22 + "==", "Sec-WebSocket-Version": "13"}
        headers |= {"Connection": "Upgrade", "Upgrade": "websocket", **key}

    async def get():
        async with aiohttp.ClientSession() as client, client.get(url, headers=headers) as response:
            return response

    return asyncio.run(get())


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("", {}, 200),
        ("", {"Host": "localhost:9000"}, 200),
        ("", {"Host": "rebound.invalid"}, 403),
        ("", {"Host": "127.0.0.1.rebound.invalid"}, 403),
        ("ws", {}, 101),
        ("ws", {"Origin": GAME}, 101),
        ("ws", {"Origin": "http://localhost:3001"}, 403),
        ("ws", {"Origin": "null"}, 403),
        ("ws", {"Host": "rebound.invalid", "Origin": "http://rebound.invalid"}, 403),
        ("ws?topic=commands", {}, 400),
        ("page/feed", {"Origin": GAME}, 403),
        ("page/..%2fserver.py", {}, 404),
    ],
)
def test_only_the_page_and_allowed_games_get_in(url, path, headers, status):
    assert ask(url + path, **headers).status == status


def test_the_page_may_load_nothing_from_elsewhere(url):
    policy = ask(url).headers["Content-Security-Policy"]
    sources = {word for rule in policy.split(";") for word in rule.split()[1:]}
    assert policy.startswith("default-src 'none'")
    assert sources == {"'none'", "'self'", "'script'"}


@pytest.mark.parametrize("typed", ["*", "null", "localhost:3000", "http://a/b", "http://a:x"])
def test_what_is_not_one_origin_is_refused(typed):
    with pytest.raises(InputError, match="not an origin"):
        parse_origin(typed)


def test_an_origin_is_spelt_as_browsers_do():
    assert parse_origin("HTTPS://Game.invalid:443/") == "https://game.invalid"


def test_a_game_gets_the_services_json_for_the_topics_it_asks_for():
    async def play(url, service):
        async with (
            aiohttp.ClientSession() as client,
            client.ws_connect(f"{url}ws") as everything,
            client.ws_connect(f"{url}ws?topic=command") as commands,
        ):
            sent = [service.status(), service.command("left")]
            expected = [json.loads(message.model_dump_json()) for message in sent]
            assert [await everything.receive_json(timeout=PATIENCE_S) for _ in sent] == expected
            assert await commands.receive_json(timeout=PATIENCE_S) == expected[1]

    with Announcer() as service, console(service.endpoint) as url:
        assert service.publisher.has_new_subscriber(PATIENCE_S)
        asyncio.run(play(url, service))


def test_a_request_is_told_that_the_socket_is_read_only(url):
    reply = websocket_reply(f"{url}ws", {"request": "arm", "ref": 7})
    assert (reply["ok"], reply["ref"]) == (False, 7) and "read-only" in reply["error"]


def test_a_slow_client_is_sent_no_old_message(monkeypatch):
    monkeypatch.setattr(hub, "_MAX_AGE_S", 0.2)

    async def fall_behind():
        mailbox = hub.Mailbox({"command"})
        for _ in range(1000):
            mailbox.put("command", "old")
        await asyncio.sleep(0.3)
        mailbox.put("command", "new")
        return await mailbox.take()

    assert asyncio.run(fall_behind()) == "new"


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        done = cli("console", "--port", holder.getsockname()[1], "--connect", free_endpoint())
    assert_refused(done, "in use", "--port")


def test_it_ends_quietly_with_a_client_still_connected():
    async def hold(url, process):
        async with aiohttp.ClientSession() as client, client.ws_connect(f"{url}ws"):
            with pytest.raises(aiohttp.ClientError):
                await client.get(url.replace("http", "https"))
            process.terminate()
            return process.communicate(timeout=PATIENCE_S)[1]

    words = ["--port", 0, "--connect", free_endpoint(), "--cue-port", free_port()]
    with started("console", *words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        log = asyncio.run(hold(process.stdout.readline().strip(), process))
    assert process.returncode == 0
    assert "Traceback" not in log


def test_the_console_loads_no_numerics_and_no_lsl():
    probe = "import sys, bci_online.web.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"mne", "numpy", "pylsl"} & set(loaded)


def test_a_job_that_fails_ends_the_wait_with_its_cause():
    async def job():
        raise ValueError("broken")

    with (
        server.listen(0) as listener,
        closing(server.new_loop()) as loop,
        server.serving_app(aiohttp.web.Application(), [job()], listener, loop) as serving,
        pytest.raises(OSError, match="broken"),
    ):
        serving.wait(PATIENCE_S)
