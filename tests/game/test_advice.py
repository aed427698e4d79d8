"""What the game offers to each kind of player, against a stand-in that decides at once."""

import json
import time

import pytest
from playwright.sync_api import expect

from bci_online.decoding.scores import ENOUGH_REST_S
from bci_online.demo.game import game_folder
from bci_online.demo.guided import STREAM
from bci_online.messages import Command, Decision, Player, Status

ADDRESS = "http://127.0.0.1:1/"  # the browser's requests are answered here, and reach no socket


class StandIn:
    """It decodes `turns` in order, and then always left. Trials wait while `is_holding`."""

    def __init__(self, page, advice, turns="", stream="cap"):
        self.requests, self.is_holding, self._stream = [], False, stream
        self._page, self._advice, self._turns = page, advice, list(turns)
        self._name, self._classes = "", ("left", "right")
        page.emulate_media(reduced_motion="reduce")
        page.set_viewport_size({"width": 640, "height": 640})
        page.route(f"{ADDRESS}*", self._serve_file)
        page.route_web_socket("**/ws", self._connect)
        page.goto(ADDRESS)
        page.get_by_label("Your name").fill("<b>ada")
        self.press("Begin", "Go on")

    def press(self, *buttons):
        for words in buttons:
            self._page.get_by_role("button", name=words).click()

    def _serve_file(self, route):
        name = route.request.url.removeprefix(ADDRESS) or "index.html"
        route.fulfill(path=game_folder() / name)

    def _connect(self, socket):
        self._socket = socket
        socket.on_message(self._answer)
        self._beat()

    def _send(self, kind, **fields):
        self._socket.send(kind(seq=0, time=time.time(), **fields).model_dump_json())

    def _beat(self):
        self._send(Status, state="decoding", detail="", stream=self._stream, channels={"C3": "ok"})

    def _announce(self, learning=False):
        trials = dict.fromkeys((*self._classes, "rest"), 20 if "left" in self._classes else 0)
        said = {"above_chance": False, "verdict": "The figures.", "advice": self._advice}
        who = {"name": self._name, "classes": self._classes, "trials": trials}
        self._send(Player, learning=learning, **who, **said)

    def _answer(self, text):
        request = json.loads(text)
        self.requests.append(request)
        self._beat()
        self._socket.send(json.dumps({"ok": True, "players": [], "ref": request["ref"]}))
        if request["request"] == "player":
            self._name, self._classes = request["name"], request.get("classes", self._classes)
            self._announce()
        elif request["request"] == "learn":
            self._announce(learning=True)
            self._announce()
        elif request["request"] == "marker" and request["text"] in self._classes:
            self._send(Command, sample=0, stream_time=0, label=request["text"], confidence=1)
        elif request["request"] == "trial" and not (self.is_holding and "learn" in request):
            is_right = "classes" in request and self._turns and self._turns.pop(0) == "R"
            place = {"sample": 0, "stream_time": 0, "probabilities": None, "quality": "ok"}
            self._send(Decision, id=request["id"], label="right" if is_right else "left", **place)


def hide_the_tab(page):
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


@pytest.fixture(autouse=True)
def still_clock(page):
    """The stand-in speaks only when it is asked, which must not pass for silence or lateness."""
    page.add_init_script("performance.now = () => 0")


def test_a_player_with_no_control_is_told_so_and_still_reaches_the_sea(page):
    service = StandIn(page, "other_imagery")
    expect(page.locator("#card")).to_contain_text("cannot tell your two turns apart")
    offered = "Try hands and feet", "Let the current steer", "Practise", "Change player"
    expect(page.locator("#card button")).to_have_text(offered)
    service.press(*["Let the current steer", "Go on"] * 3)
    expect(page.locator("h1")).to_have_text("The lighthouse burns again")
    expect(page.locator("#card")).to_contain_text("<b>ada brought 16 lanterns")
    expect(page.locator("#card")).to_contain_text("The current steered 3 of the 3 voyages")
    assert sum("learn" in request for request in service.requests) == 5 + 6 + 7
    service.press("Sail again", "Try hands and feet", "Go on")
    expect(page.locator("#card")).to_contain_text("“hands” or “feet”")


def test_paced_play_follows_the_decisions_and_a_poor_route_can_be_tried_again(page):
    service = StandIn(page, "paced", turns="RRLLL" + "LRRRR")
    offered = "Steer turn by turn", "Learn free steering", "Practise", "Change player"
    expect(page.locator("#card button")).to_have_text(offered)
    service.press("Steer turn by turn")
    expect(page.locator("#card")).to_contain_text("You brought 1 of the 5")
    service.press("Go back", "Steer turn by turn")
    expect(page.locator("#card")).to_contain_text("You brought 5 of the 5")
    assert not any({"cue", "learn"} & request.keys() for request in service.requests)


def test_the_still_pool_gives_enough_rest_and_admits_when_it_has_not_helped(page):
    service = StandIn(page, "paced")
    service.press("Learn free steering", "Rest here")
    expect(page.locator("h1")).to_have_text("Not freely, for now")
    kept = [request for request in service.requests if "learn" in request]
    assert {trial["cue"] for trial in kept} == {"left", "right", "rest"}
    assert sum(trial["seconds"] for trial in kept if trial["cue"] == "rest") > ENOUGH_REST_S


def test_arrow_keys_reach_the_synthetic_person_and_commands_come_under_a_lease(page):
    service = StandIn(page, "self_paced", stream=STREAM)
    service.press("Steer freely")
    for turn, key in enumerate(["ArrowLeft", *["ArrowRight"] * 4]):
        expect(page.locator("#tally")).to_have_text(
            f"Lanterns: {turn} of 3 · Forks left: {5 - turn}"
        )
        page.keyboard.press(key)
    expect(page.locator("#card")).to_contain_text("You brought 5 of the 5")
    arming = [request for request in service.requests if request["request"] in ("arm", "disarm")]
    leases = [request.get("seconds") for request in arming if "renew" not in request]
    assert leases == [5, None] * 5


@pytest.mark.parametrize("pause", [lambda page: page.keyboard.press("Escape"), hide_the_tab])
def test_a_cue_is_central_and_a_pause_takes_its_trial_back(page, pause):
    service = StandIn(page, "practise")
    service.is_holding = True
    service.press("Let the current steer")
    expect(page.locator("#cue")).to_have_text("left hand")
    cue = page.locator("#cue").bounding_box()
    assert cue["x"] + cue["width"] / 2 == pytest.approx(page.viewport_size["width"] / 2, abs=1)
    expect(page.locator("#veil")).to_have_css("opacity", "0.96")
    pause(page)
    service.press("Leave this reach")
    expect(page.locator("h1")).to_have_text("The Reed Beds")
    assert [request["request"] for request in service.requests[-3:]] == [
        "trial",
        "discard",
        "learn",
    ]
