"""Who may drive a session, and its first two steps on an amplifier that names no channel."""

import asyncio
import json
import subprocess

import aiohttp
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.rigs import Amplifier, open_outlet, unique, websocket_reply
from tests.session.session_process import fetch, running_session
from tests.support import assert_refused, cli, free_port, started

GAME = "http://localhost:3000"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("session")


@pytest.fixture(scope="module")
def session(root):
    with running_session(root, "--allow-origin", GAME) as session:
        yield session


def handshake(url, **headers):
    async def attempt():
        async with aiohttp.ClientSession() as client:
            try:
                async with client.ws_connect(url, headers=headers):
                    return 101
            except aiohttp.WSServerHandshakeError as refusal:
                return refusal.status

    return asyncio.run(attempt())


@pytest.mark.parametrize("token", ["", "wrong", "%C3%A9", "%FF"])
def test_nothing_changes_and_no_eeg_leaves_without_the_token(session, token):
    assert session.post({"action": "disarm"}, token)[0] == 403
    for route in ("report", "check", "feed/signal", "feed/operator", "feed/person"):
        assert handshake(f"{session.url}session/{route}?token={token}") == 403
        assert fetch(f"{session.url}session/{route}")[0] == 403


def test_the_token_does_not_excuse_another_host_or_origin(session):
    feed = f"{session.url}session/feed/signal?token={session.token}"
    assert handshake(feed) == 101
    assert session.post({"action": "disarm"}) == (200, b'{"ok": true}')
    for headers in ({"Origin": GAME}, {"Origin": "null"}, {"Host": "rebound.example"}):
        assert handshake(feed, **headers) == 403
        assert session.post({"action": "disarm"}, **headers)[0] == 403


def test_the_open_routes_give_games_their_messages_and_nobody_the_token(session):
    assert handshake(f"{session.url}ws", Origin=GAME) == 101
    assert handshake(f"{session.url}ws?topic=signal") == 400
    for route in ("", "person", "page/guided/link.js"):
        status, body = fetch(session.url + route)
        assert status == 200 and session.token.encode() not in body


def test_a_games_request_is_told_that_the_socket_is_read_only(session):
    reply = websocket_reply(f"{session.url}ws", {"request": "arm", "ref": 7})
    assert (reply["ok"], reply["ref"]) == (False, 7) and "read-only" in reply["error"]


def test_a_page_without_the_token_says_so(session, page):
    page.goto(session.url)
    expect(page.locator("#alarm")).to_contain_text("lacks the session's token")
    expect(page.locator("#session")).to_be_hidden()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"\xff", "not an action"),
        ({"action": "format"}, "not an action"),
        ({"action": "threshold", "value": 7}, "less than or equal to 1"),
        ({"action": "connect", "uid": "none"}, "no longer in sight"),
        ({"action": "go", "step": "use"}, "choose a headset"),
        ({"action": "start"}, "Rest and Practice"),
        ({"action": "arm"}, "Use step"),
    ],
)
def test_an_action_that_is_malformed_or_out_of_turn_is_refused(session, body, cause):
    assert cause in json.loads(session.post(body)[1])["error"]


def test_channels_are_named_on_the_page_and_a_flat_one_gets_its_remedy(session, root, page):
    samples = np.random.default_rng(0).normal(0, 10, (2500, 4)) * [1, 0, 1, 1]
    amplifier = Amplifier(unique(), samples.astype("float32"), 250, 4).play()
    slow = open_outlet(unique(), ["C3", "C4"], 20, kind="Quality")
    page.goto(session.address)
    expect(page.locator(".stream", has_text="250 Hz")).to_contain_text("names no electrode")
    expect(page.locator(".stream", has_text="Quality")).to_contain_text("does not fit")
    page.locator(".stream", has_text="250 Hz").click()
    for names, refusal in (("C3, C4", "Give 4 names"), ("C3;C3;Cz;", "several channels called C3")):
        page.get_by_role("textbox", name="Channel names").fill(names)
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_contain_text(refusal)
    for names, verdict in (("C33, Cz, C4, Pz", "called C33"), ("C3\nC4\n\n\n", "2 skipped")):
        page.locator("#names").fill(names)
        expect(page.locator("#naming-count")).to_contain_text(verdict)
    amplifier.close()
    other = Amplifier(unique(), samples.astype("float32"), 200, ["C3", "Cz", "C4", "Pz"]).play()
    expect(page.locator("#naming-count")).to_contain_text("out of sight")
    expect(page.locator(".stream", has_text="200 Hz")).to_be_visible()
    expect(page.get_by_role("radio", checked=True)).to_have_count(0)
    expect(page.locator("#names")).to_have_value("C3\nC4\n\n\n")
    other.close()
    amplifier = Amplifier(unique(), samples.astype("float32"), 250, 4).play()
    page.locator(".stream", has_text="250 Hz").click()
    page.locator("#names").fill("C3\tCz\t\tC4\n")
    page.keyboard.press("Enter")
    expect(page.locator("#remedies")).to_contain_text("■ Flat: Cz. Check that it is plugged in")
    expect(page.locator("#signal-head")).to_contain_text("Good: 2 of 3")
    page.wait_for_function("""() => ["eeg", "spectrum"].every((id) => {
        const pen = document.getElementById(id).getContext("2d");
        return pen.getImageData(0, 0, pen.canvas.width, pen.canvas.height).data.some(Boolean);
    })""")
    (saved,) = root.glob("calibrations/p01/*")
    assert json.loads(saved.read_bytes())["channel_names"] == ["C3", "Cz", "", "C4"]
    amplifier.close()
    del slow


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["../p01"], "cannot hold '/'"),
        (["p01", "--classes", "idle"], "cannot be a class"),
        (["p01", "--imagery", "left=lefd-hand"], 'Did you mean "left-hand"'),
        (["p01", "--bind", "tcp://*:5556"], "this machine only"),
    ],
)
def test_bad_words_are_refused_and_leave_nothing(tmp_path, words, cause):
    assert_refused(cli("session", *words, cwd=tmp_path), cause)
    assert not list(tmp_path.iterdir())


def test_an_endpoint_in_use_is_refused(session, tmp_path):
    done = cli("session", "p02", "--port", free_port(), "--bind", session.endpoint, cwd=tmp_path)
    assert_refused(done, "already in use", "--bind")


def test_the_demo_is_a_session_on_the_synthetic_headset_and_keeps_no_file(
    page, tmp_path, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    words = "demo", "--console", "--layout", 8, "--classes", "grasp", "--seconds", 100
    with started(*words, stdout=subprocess.PIPE, cwd=tmp_path) as demo:
        page.goto(next(line for line in demo.stdout if line.startswith("Console: ")).split()[1])
        expect(page.locator("#instructions-text")).to_contain_text("synthetic")
        page.get_by_role("radio", checked=True).press("Enter")
        expect(page.locator("#summary")).to_contain_text("grasp / rest · Synthetic headset")
        expect(page.locator("#electrode-state")).to_have_text("● 8 electrodes good")
    assert demo.returncode == 0
    assert not list(tmp_path.iterdir())
