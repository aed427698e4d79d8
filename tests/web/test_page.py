"""The page in a real browser, fed with chosen messages."""

import itertools
import re
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import pytest
from playwright.sync_api import expect

from bci_online.cues.prompter import ConsolePrompter
from bci_online.cues.protocol import Step
from bci_online.messages import (
    TOPICS,
    Command,
    Decision,
    Latency,
    Prediction,
    Status,
    StopCause,
    to_frame,
)
from bci_online.transport.publisher import Publisher
from bci_online.transport.subscriber import Subscriber
from bci_online.web.server import serve_console
from tests.rigs import PATIENCE_S, free_endpoint
from tests.support import free_port

MARKUP = "<img src=x onerror=alert(1)>"
WINDOW = {"sample": 0, "stream_time": 0}


class Rig:
    """A console, with a stand-in service and recorder that repeat what the test sets."""

    def __init__(self, stack):
        self.status = {
            "state": "decoding",
            "detail": "",
            "classes": ("left", "right", "rest"),
            "rest": "rest",
            "threshold": 0.8,
        }
        self.prediction = self.decision = self.step = None
        self.commands = []
        endpoint, cue_port = free_endpoint(), free_port()
        self._publisher = stack.enter_context(Publisher(endpoint))
        self._prompter = stack.enter_context(ConsolePrompter(cue_port, ("left", MARKUP), 40))
        self.server = stack.enter_context(ExitStack())
        subscriber = self.server.enter_context(Subscriber(endpoint, TOPICS, max_age_s=None))
        serving = serve_console(subscriber, port=0, cue_port=cue_port)
        self.url = self.server.enter_context(serving).address
        self._over, self._seq = threading.Event(), itertools.count()
        (thread := threading.Thread(target=self._repeat)).start()
        stack.callback(thread.join)
        stack.callback(self._over.set)

    def _repeat(self):
        while not self._over.wait(0.1):
            self._send(Status, self.status)
            self._send(Prediction, self.prediction and self.prediction | WINDOW)
            self._send(Decision, self.decision and self.decision | WINDOW)
            while self.commands:
                self._send(Command, {"label": self.commands.pop(0), "confidence": 0.9} | WINDOW)
            if step := self.step:
                self._prompter.show(step, {"C3": "ok", "C4": "flat"})

    def _send(self, kind, fields):
        if fields:
            self._publisher.send(to_frame(kind(seq=next(self._seq), time=time.time(), **fields)))


@pytest.fixture
def rig(page):
    with ExitStack() as stack:
        rig = Rig(stack)
        page.goto(rig.url)
        expect(page.get_by_role("alert")).to_have_text("Decoding")
        yield rig


def predicting(**shares):
    label = max(shares, key=shares.get)
    return {"label": label, "probabilities": shares, "quality": "ok", "evidence": shares}


def test_the_live_view_shows_what_the_service_says(page, rig):
    rig.status |= {
        "latency_ms": Latency(p50=1.25, p95=3, p99=7),
        "channels": {"C3": "ok", "C4": "flat", "Cz": "artifact", "Ch9": "ok"},
        "above_chance": False,
    }
    rig.prediction = predicting(left=0.7, right=0.1, rest=0.2)
    rig.commands.append("left")
    expect(page.locator("#lanes .value")).to_have_text(["0.70", "0.10", "0.20"])
    expect(page.get_by_role("meter", name="left")).to_have_attribute("aria-valuenow", "0.7")
    expect(page.locator("#threshold")).to_have_text("command at 0.80")
    expect(page.locator("#last-command")).to_have_text("← left")
    expect(page.locator("#latency-tail")).to_have_text("3.0 / 7.0 ms")
    expect(page.get_by_text("no better than chance")).to_be_visible()
    expect(page.locator("#live-head .faults")).to_contain_text("Flat: C4")
    expect(page.locator("#live-head .unplaced")).to_have_text("● Ch9")
    c3, c4 = (page.locator(f"#live-head g[data-quality={q}]") for q in ("ok", "flat"))
    assert c3.bounding_box()["x"] < c4.bounding_box()["x"]

    rig.prediction = {"label": None, "probabilities": None, "quality": "flat: C4"}
    expect(page.locator("#withheld")).to_contain_text("flat: C4")
    expect(page.locator("#lanes .value")).to_have_text(["–"] * 3)


def test_a_laptops_screen_shows_the_whole_threshold(page, rig):
    page.set_viewport_size({"width": 1280, "height": 800})
    threshold = page.locator("#threshold")
    expect(threshold).to_have_text("command at 0.80")
    assert threshold.evaluate("node => node.scrollWidth <= node.clientWidth")


def test_silence_blanks_the_figures_until_the_service_returns(page, rig):
    rig.prediction = predicting(left=0.7, right=0.1, rest=0.2)
    expect(page.locator("#evidence .value").first).to_have_text("0.70")
    status, rig.status = rig.status, None
    expect(page.get_by_role("alert")).to_have_text("Service silent")
    expect(page.locator("#evidence .value").first).to_have_text("–")
    rig.status = status
    expect(page.get_by_role("alert")).to_have_text("Decoding")
    rig.server.close()
    expect(page.get_by_role("alert")).to_have_text("Console disconnected")


def test_a_tab_that_stalled_wakes_to_the_present(page, rig):
    page.keyboard.press("3")
    expect(page.locator("#moves")).to_have_text("0")

    def command_and_fall_silent():
        rig.commands.append("left")
        rig.status = None

    (ending := threading.Timer(0.7, command_and_fall_silent)).start()
    shown = page.evaluate("""async () => {
        for (const end = performance.now() + 4000; performance.now() < end;);
        const titles = [];
        for (let look = 0; look < 10; look += 1) {
            await new Promise((resolve) => setTimeout(resolve, 50));
            titles.push(document.querySelector("#state-title").textContent);
        }
        return titles;
    }""")
    ending.join(PATIENCE_S)
    assert set(shown) == {"Service silent"}
    expect(page.locator("#moves")).to_have_text("0")


def test_a_tab_without_timers_and_with_another_clock_still_tells_of_silence(page, rig):
    page.add_init_script("""
        self.setInterval = () => {};
        const now = Date.now;
        Date.now = () => now() + 3600e3;
    """)
    page.reload()
    expect(page).to_have_title("Decoding · bci-online")
    rig.status = None
    expect(page).to_have_title("Service silent · bci-online")


def test_the_banner_gives_the_cause_of_a_stop_its_locks_and_a_fault_while_it_lasts(page, rig):
    cause, fault, armed = page.locator("#stop-cause"), "the port has failed.", rig.status
    expect(cause).to_be_hidden()
    stopped = armed | {"armed": False, "stopped_by": "device"}
    rig.status = stopped | {"detail": fault, "warning": fault}
    expect(cause).to_have_text("A fault of the device stopped it.")
    expect(page.locator("#state")).to_contain_text(fault)
    rig.status = stopped
    expect(page.locator("#state")).not_to_contain_text(fault)
    rig.status = stopped | {"halted": True, "locks": 2, "stopped_by": "program"}
    expect(cause).to_contain_text("A program stopped it. 2 locks are on")
    rig.status = stopped | {"stopped_by": "a later cause"}
    expect(cause).to_have_text("Stopped by: a later cause.")
    for name in get_args(StopCause):
        before, rig.status = cause.inner_text(), stopped | {"stopped_by": name}
        expect(cause).not_to_have_text(before)
        assert not cause.inner_text().startswith("Stopped by:")
    rig.status = armed
    expect(cause).to_be_hidden()


def test_names_are_shown_as_text(page, rig):
    rig.status = rig.status | {
        "classes": (MARKUP, "rest"),
        "stream": MARKUP,
        "detail": MARKUP,
        "channels": {MARKUP: "flat"},
    }
    rig.step = Step("imagery", 4, 1, MARKUP)
    expect(page.locator("#lanes")).to_contain_text(MARKUP)
    rig.commands.append(MARKUP)
    for place in ("stream", "state-detail", "live-head", "command-log", "cue-text", "game-hint"):
        expect(page.locator(f"#{place}")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 1  # the logo


def test_the_cue_view_follows_the_recorder_and_fills_the_screen(page, rig):
    page.keyboard.press("2")
    expect(page.get_by_text("No recording yet")).to_be_visible()
    rig.step = Step("ready", 60, 0)
    expect(page.locator("#cue-head").get_by_text("Flat: C4").last).to_be_visible()
    rig.step = Step("imagery", 4, 3, "left")
    expect(page.locator("#cue-text")).to_have_text("Imagine left hand")
    expect(page.get_by_text("Trial 3 of 40")).to_be_visible()
    page.keyboard.press("f")
    expect(page.locator("header")).to_be_hidden()
    rig.step = None
    expect(page.locator("#cue-text")).to_have_text("Recorder silent")


@pytest.mark.parametrize(
    "classes", [("left", "right"), ("gauche", "droite"), ("a", "feet", "b", "c", "d")]
)
def test_following_the_games_hints_scores(page, rig, classes):
    rig.status = rig.status | {"classes": (*classes, "rest")}
    expect(page.locator("#lanes .name")).to_contain_text([*classes, "rest"])
    page.keyboard.press("3")
    expect(page.locator("#board")).to_be_visible()
    for move in range(1, 5):
        rig.commands.append(page.locator("#game-hint").inner_text().split()[-1])
        expect(page.locator("#moves")).to_have_text(str(move))
    expect(page.locator("#score")).to_have_text(re.compile("[234]"))
    expect(page.locator("#good-moves")).to_have_text("100 %")
    page.keyboard.press("r")
    expect(page.locator("#score")).to_have_text("0")


def test_with_one_class_the_game_asks_for_rest_between_rings(page, rig):
    rig.status = rig.status | {"classes": ("grasp", "rest")}
    page.keyboard.press("3")
    hint = page.locator("#game-hint")
    expect(hint).to_have_text("Imagine grasp")
    expect(page.locator("#game-evidence").get_by_role("meter")).to_have_count(1)
    rig.commands += ["grasp"] * 4  # the ring is one or two moves away
    expect(page.locator("#moves")).to_have_text("4")
    expect(hint).to_have_text("Relax")
    expect(page.locator("#ring")).to_be_hidden()
    expect(page.locator("#score")).to_have_text("1")
    expect(page.locator("#good-moves")).to_have_text(re.compile("(25|50) %"))
    expect(hint).to_have_text("Imagine grasp")


def test_a_class_has_an_arrow_only_if_its_name_tells_the_side(page, rig):
    rig.status = rig.status | {"classes": ("gauche", "droite", "upright", "MI_LeftHand", "rest")}
    names = ["gauche", "droite", "upright", "← MI_LeftHand", "rest"]
    expect(page.locator("#lanes .name")).to_have_text(names)
    rig.step = Step("imagery", 4, 1, MARKUP)
    expect(page.locator("#cue-text")).to_contain_text(MARKUP)
    expect(page.locator("#cue-picture path[transform]")).to_have_count(0)
    rig.step = Step("imagery", 4, 2, "left")
    expect(page.locator("#cue-picture path[transform]")).to_have_count(1)


@pytest.mark.parametrize("change", [{"session": "later"}, {"calibration_hash": "ab"}])
def test_another_run_or_calibration_starts_the_page_afresh(page, rig, change):
    rig.commands.append("left")
    rig.decision = {"id": "", "label": "right", "probabilities": {"right": 1}, "quality": "ok"}
    expect(page.locator("#command-log li")).to_have_count(1)
    expect(page.locator("#last-decision")).to_have_text("Last trial: → right (1.00)")
    rig.status = rig.status | change | {"calibration": "p02.npz"}
    expect(page.locator("#model")).to_have_text("p02.npz")
    expect(page.locator("#command-log li")).to_have_count(0)
    expect(page.locator("#last-command")).to_be_empty()


def test_the_banner_is_green_only_if_armed_and_better_than_chance(page, rig):
    banner = page.locator("#state")
    expect(banner).to_have_attribute("data-tone", "good")
    rig.status = rig.status | {"armed": False}
    expect(page.get_by_role("alert")).to_have_text("Decoding, disarmed")
    expect(banner).to_have_attribute("data-tone", "plain")
    rig.status = rig.status | {"armed": True, "above_chance": False}
    expect(banner).to_have_attribute("data-tone", "warn")


def test_the_manuals_browser_game_pauses_unless_the_service_is_decoding(page, rig):
    manual = (Path(__file__).parents[2] / "docs/console.md").read_text("utf-8")
    snippet = re.search(r"```js\n(.*?)```", manual, re.DOTALL)[1]
    game = "const pause = () => document.body.dataset.game = 'paused';"
    game += "const move = (label) => document.body.dataset.game = label;"
    snippet = snippet.replace("ws://127.0.0.1:8765/", f"ws{rig.url[4:]}")
    rig.status = rig.status | {"state": "searching"}
    page.evaluate(f"() => {{ {game} {snippet} }}")
    expect(page.locator("body")).to_have_attribute("data-game", "paused")
    rig.commands.append("right")
    expect(page.locator("#last-command")).to_contain_text("right")
    expect(page.locator("body")).to_have_attribute("data-game", "paused")
    rig.status = rig.status | {"state": "decoding"}
    expect(page.get_by_role("alert")).to_have_text("Decoding")
    rig.commands.append("left")
    expect(page.locator("body")).to_have_attribute("data-game", "left")


def test_a_move_under_relax_is_wrong_and_classes_without_arrows_differ(page, rig):
    page.goto(rig.url)
    good, shapes = page.evaluate("""async () => {
        const { Game } = await import("/page/game.js");
        const { Cue } = await import("/page/cue.js");
        const { describeClasses } = await import("/page/classes.js");
        const game = new Game();
        game.setClasses(describeClasses(["grasp"], null));
        game.steer("grasp", true);
        const looks = describeClasses(["abduction", "flexion", "rotation"], null).values();
        return [game.goodMoves, [...looks].map((look) => {
            const cue = new Cue(...[1, 2, 3].map(() => document.createElement("div")));
            cue.show("imagery", look, "");
            return cue.picture.querySelector("path").getAttribute("d");
        })];
    }""")
    assert good == 0 and len(set(shapes)) == 3
