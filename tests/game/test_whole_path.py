"""The example game in Chromium, on the real service and the synthetic headset."""

import os
import re
import shutil
import subprocess
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
from playwright.sync_api import expect

from bci_online.demo.game import PRACTISED_PLAYER, game_folder
from bci_online.demo.guided import STREAM, streaming_headset
from bci_online.sources.simulation.headset import SyntheticHeadset
from tests.rigs import PATIENCE_S, Listener, free_endpoint
from tests.support import assert_refused, cli, free_port, started

SPEED = 12
SLOW_MS = 4000 * PATIENCE_S  # for a level or a fit, on a busy machine
MANUAL = Path(__file__).parents[2] / "docs/game.md"


def press(page, words):
    page.get_by_role("button", name=words).click(timeout=SLOW_MS)


def run_the_manuals_client(node, port, folder):
    (client,) = re.findall(r"```js\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (folder / "package.json").write_text('{"type": "module"}')
    (folder / "client.js").write_text(client.replace("8765", str(port)))
    shutil.copy(game_folder() / "bci-online.js", folder)
    words = node, "client.js"
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_new_player_finishes_a_level_and_a_kill_loses_no_trial(page, node, tmp_path):
    bind, port = free_endpoint(), free_port()
    words = "serve", "--players", tmp_path / "players", "--game", game_folder(), "--port", port
    words += "--bind", bind, "--control", free_endpoint(), "--stream", STREAM
    page.emulate_media(reduced_motion="reduce")
    with streaming_headset(SyntheticHeadset(6), STREAM, SPEED), ExitStack() as stack:
        heard = stack.enter_context(closing(Listener(bind)))
        service = stack.enter_context(started(*words, stdout=subprocess.PIPE))
        page.goto(service.stdout.readline())
        page.get_by_label("Your name").fill("../ada")
        press(page, "Begin")
        expect(page.locator(".refusal")).to_contain_text("cannot hold '/'")
        page.get_by_label("Your name").fill("ada")
        press(page, "Begin")
        expect(page.locator(".electrodes .ok")).to_have_count(6)
        press(page, "Go on")
        press(page, "Set off")
        expect(page.locator("h1")).to_have_text("Through The Spring", timeout=SLOW_MS)
        heard.next("player", learning=True)
        learned = heard.next("player", learning=False)
        assert min(learned["trials"]["left"], learned["trials"]["right"]) >= 5
        assert "unseen trials" in learned["verdict"]

        press(page, "Go on")
        press(page, "Set off")
        total = Counter(learned["trials"]).total()
        heard.next("player", lambda player: Counter(player["trials"]).total() >= total + 2)
        for process in [*psutil.Process(service.pid).children(), service]:
            process.kill()
        expect(page.locator("#trouble")).to_contain_text("does not answer")
        heard.poll("no such topic")  # takes in all that was sent before the kill
        finished = Counter(heard.of("player")[-1]["trials"])

        stack.enter_context(started(*words, stdout=subprocess.DEVNULL))
        loaded = heard.next("player", name="ada")  # the page has chosen her again by itself
        kept = Counter(loaded["trials"])
        # One more may have been written, and not yet announced.
        assert finished <= kept and kept.total() <= finished.total() + 1
        heard.next("player", lambda player: Counter(player["trials"]) > kept)

        page.keyboard.press("Escape")
        press(page, "Leave this reach")
        printed = run_the_manuals_client(node, port, tmp_path)
        assert re.fullmatch("(practise|paced)\n(left|right|null)\n", printed)


def test_the_demo_lets_a_visitor_steer_and_stays_on_loopback(page, tmp_path):
    page.emulate_media(reduced_motion="reduce")
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with started("demo", "--game", stdout=subprocess.PIPE, **options) as demo:
        assert "synthetic" in demo.stdout.readline()
        address = demo.stdout.readline().removeprefix("Game: ").strip()
        page.goto(address)
        expect(page.locator("#synthetic")).to_be_visible()
        press(page, PRACTISED_PLAYER)
        press(page, "Go on")
        press(page, "Steer freely")
        page.keyboard.press("ArrowLeft")
        # One command in ten is wrong or false, so test_advice.py checks which way the boat turns.
        expect(page.locator("#tally")).to_contain_text("Forks left: 4")

        processes = [psutil.Process(demo.pid), *psutil.Process(demo.pid).children()]
        links = [link for process in processes for link in process.net_connections()]
        assert {link.raddr.ip for link in links if link.raddr} == {"127.0.0.1"}
        demo.terminate()
        assert demo.wait(PATIENCE_S) == 0
    assert not list(tmp_path.iterdir())


def test_the_demo_refuses_what_the_game_cannot_do():
    assert_refused(cli("demo", "--game", "--console"), "one of them")
    assert_refused(cli("demo", "--game", "--classes", "feet"), "left and right")
