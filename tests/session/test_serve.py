"""`serve`, as a game meets it: over plain ZeroMQ, and over the WebSocket."""

import asyncio
import csv
import json
import subprocess
import time
from collections import Counter
from contextlib import ExitStack, closing

import aiohttp
import numpy as np
import psutil
import pylsl
import pytest
import zmq

from bci_online import Decoder, calibrate
from bci_online.cli.decode import _messages as decode_messages
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.transport.outlet import EegOutlet
from tests.rigs import PATIENCE_S, Listener, free_endpoint, unique, until
from tests.session.earlier import HANDS, add_block, add_rest, review
from tests.support import cli, free_port, started

SPEED = 20
ORIGIN = "http://localhost:3000"


class Game(ExitStack):
    """A service, a headset that sends only what the test gives it, and one client."""

    def __init__(self, root, channels, rate):
        super().__init__()
        self.root, self.rate, self.stream = root, rate, unique()
        self.bind, self.control, self.port = free_endpoint(), free_endpoint(), free_port()
        self.outlet = self.enter_context(EegOutlet(self.stream, channels, rate))
        self._stamp = pylsl.local_clock()
        self.start()

    def start(self):
        self.heard = self.enter_context(closing(Listener(self.bind)))
        words = "--players", self.root, "--stream", self.stream, "--allow-origin", ORIGIN
        words += "--bind", self.bind, "--control", self.control, "--port", self.port
        self.process = self.enter_context(started("serve", *words, stdout=subprocess.PIPE))
        assert self.process.stdout.readline().startswith("http://127.0.0.1:")
        self.client = self.new_client()
        assert self.outlet.wait_for_reader(PATIENCE_S)

    def new_client(self):
        socket = self.enter_context(zmq.Context.instance().socket(zmq.REQ))
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        socket.connect(self.control)
        return socket

    def ask(self, name, client=None, /, **fields):
        (client := client or self.client).send_json({"request": name, **fields})
        return client.recv_json()

    def refusal(self, name, client=None, /, **fields):
        return self.ask(name, client, **fields).get("error")

    def send(self, samples):
        count = round(0.2 * self.rate)
        for chunk in np.split(samples, range(count, len(samples), count)):
            stamps = self._stamp + np.arange(1, len(chunk) + 1) / self.rate
            self.outlet.push(chunk, stamps)
            self._stamp = stamps[-1]
            time.sleep(len(chunk) / self.rate / SPEED)

    def send_until(self, more, topic, **fields):
        """`more` gives a little signal. Gives the first such message."""
        deadline = time.monotonic() + 3 * PATIENCE_S
        while not (found := self.heard.poll(topic, **fields)):
            assert time.monotonic() < deadline, self.heard.of(topic)[-1:]
            self.send(more())
        return found


class SyntheticGame(Game):
    def __init__(self, root, layout=6):
        self.headset = SyntheticHeadset(layout, seed=3)
        super().__init__(root, self.headset.channels, self.headset.rate)

    def signal(self, seconds=0.4, doing="rest"):
        return self.headset.read(round(seconds * self.rate), doing)

    def trial(self, cue, **fields):
        name = unique()
        assert self.refusal("trial", seconds=4, cue=cue, id=name, **fields) is None
        self.send(self.signal(4, cue))
        return self.send_until(lambda: self.signal(0.1), "decision", id=name)

    def await_player(self, **fields):
        return self.send_until(self.signal, "player", **fields)

    def choose(self, name, **fields):
        assert self.refusal("player", name=name, **fields) is None
        return self.await_player(name=name)


def test_a_real_person_is_calibrated_and_played_as_well_as_from_files(real_data, tmp_path):
    paths = [real_data(f"data/eegmmidb/S007R{run:02}.edf") for run in (4, 8, 12)]
    runs, cues = [*map(read_recording, paths)], {"T0": "rest", "T1": "left", "T2": "right"}

    def play(run, **fields):
        ends = [*(round(cue.onset_s * run.rate) for cue in run.cues[1:]), len(run.samples)]
        for cue, samples in zip(run.cues, np.split(run.samples, ends[:-1]), strict=True):
            assert game.refusal("trial", seconds=4, cue=cues[cue.name], **fields) is None
            game.send(samples)
            yield game.heard.next("decision")["label"], cues[cue.name]

    with Game(tmp_path, runs[0].channels, runs[0].rate) as game:
        assert game.refusal("player", name="ada") is None
        game.send(runs[0].samples[: 3 * 160])
        for run in runs[:2]:
            assert len([*play(run, learn=True)]) == 30
        assert game.refusal("learn") is None
        game.heard.next("player", learning=True)
        player = game.heard.next("player", learning=False)
        results = [*play(runs[2], classes=HANDS)]
    assert player["trials"] == Counter(cues[cue.name] for run in runs[:2] for cue in run.cues)
    assert player["above_chance"] and player["advice"] in ("paced", "self_paced")
    live = np.mean([label == cue for label, cue in results if cue != "rest"])
    calibration = calibrate(paths[:2], events={"T1": "left", "T2": "right"}, rest="T0")
    decoder, moving = Decoder(calibration), [cue for cue in runs[2].cues if cue.name != "T0"]
    messages = decode_messages(decoder, runs[2], moving, lambda _: decoder.start_trial(4, HANDS))
    labels = [message.label for message in messages if message.topic == "decision"]
    offline = np.mean([label == cues[cue.name] for label, cue in zip(labels, moving, strict=True)])
    assert live >= offline - 0.05 and offline > 0.8


def test_a_new_player_gets_feedback_at_once_and_a_kill_loses_no_trial(tmp_path):
    with SyntheticGame(tmp_path, "epoc") as game:
        status = game.send_until(game.signal, "status", state="warming_up")
        assert "no player is chosen" in status["detail"]
        assert "no player is chosen" in game.refusal("trial", seconds=4)
        assert game.choose("ada")["trials"] == {"left": 0, "right": 0, "rest": 0}
        assert not game.send_until(game.signal, "status", state="decoding")["self_paced"]
        game.send(game.signal(6))
        assert game.trial("left", learn=True)["label"] in HANDS
        assert "1 of left and 0 of right" in until(lambda: game.refusal("learn"))
        for cue in ("right", "rest", "left") * 4 + ("right",):
            game.trial(cue, learn=True)
        assert game.refusal("discard") is None
        kept = {"left": 5, "right": 4, "rest": 4}
        game.await_player(trials=kept)
        assert game.refusal("trial", seconds=4, cue="left", learn=True) is None
        game.send(game.signal(1, "left"))
        for process in [*psutil.Process(game.process.pid).children(), game.process]:
            process.kill()
        until(lambda: not game.outlet.has_reader())
        game.start()
        assert game.ask("players") == {"ok": True, "players": ["ada"]}
        assert game.refusal("player", name="Ada") is None
        assert game.await_player(name="ada")["trials"] == kept
        game.send_until(game.signal, "status", self_paced=True)
        statuses = game.heard.of("status")
    assert len({status["session"] for status in statuses}) == 1
    assert [status["seq"] for status in statuses] == sorted({status["seq"] for status in statuses})
    assert review(Folder("ada", tmp_path)).recordings[0].is_learned
    assert cli("export", tmp_path, "--trials", tmp_path / "trials.csv").returncode == 0
    with (tmp_path / "trials.csv").open(newline="") as file:
        assert sum(row["cue"] in HANDS for row in csv.DictReader(file)) == 9


@pytest.fixture(scope="module")
def game(tmp_path_factory):
    folder = Folder("patient", tmp_path_factory.mktemp("players"))
    add_rest(folder)
    add_block(folder, trials=12)
    assert review(folder).decoder.above_chance
    with SyntheticGame(folder.path.parent) as game:
        game.send_until(game.signal, "status", state="warming_up")
        yield game


def test_a_sessions_folder_is_a_player_whom_each_new_subscriber_hears_of(game):
    player = game.choose("patient")
    assert (player["above_chance"], player["advice"]) == (True, "paced")
    assert player["trials"]["left"] == 12
    game.send_until(game.signal, "status", state="decoding", above_chance=True)
    game.send(game.signal(6))
    assert game.trial("right", classes=HANDS)["label"] == "right"
    with closing(Listener(game.bind)) as newcomer:
        assert (
            until(lambda: game.send(game.signal()) or newcomer.poll("player"))["name"] == "patient"
        )


def test_classes_with_no_generic_decoder_get_empty_decisions_until_they_are_learned(game):
    game.choose("bo", classes=["grasp"])
    decision = game.trial("rest", learn=True)
    assert (decision["label"], decision["quality"]) == (None, "no decoder")
    game.await_player(trials={"grasp": 0, "rest": 1})
    assert game.refusal("halt", lock="mum") is None
    assert "a lock" in game.refusal("trial", seconds=4)
    assert game.refusal("release", lock="mum") is game.refusal("arm") is None
    noise = np.random.default_rng(0)
    status = game.send_until(lambda: noise.normal(0, 20, (100, 6)), "status", state="poor_signal")
    assert "Put the cap on" in status["warning"]
    game.send_until(game.signal, "status", state="warming_up", warning=None)


@pytest.mark.parametrize(
    ("name", "fields", "says"),
    [
        ("player", {"name": "../out"}, "cannot hold '/'"),
        ("player", {"name": ".."}, "with a dot"),
        ("player", {"name": "NUL"}, "Windows"),
        ("player", {"name": "new", "classes": ["a", "a"]}, "twice"),
        ("player", {"name": "patient", "classes": ["grasp"]}, "already has the classes"),
        ("trial", {"seconds": 4, "cue": "feet", "learn": True}, 'unknown class "feet"'),
        ("trial", {"seconds": 4, "learn": True}, "needs its `cue`"),
        ("trial", {"seconds": 1, "cue": "left", "learn": True}, "from 2.5"),
        ("learn", {}, "at least 4 trials"),
        ("discard", {}, "no trial can be taken back"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause_and_leaves_nothing(game, name, fields, says):
    assert game.refusal("player", name="cy") is None
    before = sorted(game.root.parent.rglob("*.json"))
    assert says in game.refusal(name, **fields)
    assert sorted(game.root.parent.rglob("*.json")) == before


def test_two_clients_cannot_mix_their_players_trials(game):
    other = game.new_client()
    game.choose("di")
    game.send(game.signal(3))
    assert game.refusal("trial", seconds=4, cue="left", learn=True) is None
    assert "only just begun" in game.refusal("trial", other, seconds=4, cue="right", learn=True)
    assert "being kept for the present player" in game.refusal("player", other, name="ed")
    game.send(game.signal(4.2, "left"))
    game.await_player(name="di", trials={"left": 1, "right": 0, "rest": 0})
    assert game.refusal("player", other, name="ed") is None
    for name, fields in (("trial", {"seconds": 4, "cue": "left", "learn": True}), ("discard", {})):
        assert "is for di, but ed has been chosen" in game.refusal(name, **fields)
    assert "is for di" in game.refusal("learn", game.new_client(), player="di")
    assert game.await_player(name="ed")["trials"]["left"] == 0
    assert game.choose("di")["trials"]["left"] == 1


def test_the_websocket_takes_the_same_requests_from_allowed_origins_only(game):
    async def reply(socket):
        while "topic" in (message := await socket.receive_json(timeout=PATIENCE_S)):
            heard.append(message)
        return message

    async def talk():
        async with aiohttp.ClientSession() as client:
            address = f"http://127.0.0.1:{game.port}/ws"
            for origin in ("http://localhost:3001", "null"):
                with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                    await client.ws_connect(address, origin=origin)
            async with client.ws_connect(address, origin=ORIGIN) as socket:
                await socket.send_json({"request": "players", "ref": [7]})
                assert (listed := await reply(socket))["ref"] == [7] and "flo" in listed["players"]
                for body, says in (("[", "one JSON object"), ("x" * 5000, "at most 4096 bytes")):
                    await socket.send_str(body)
                    assert says in (await reply(socket))["error"]
                await socket.send_json({"request": "arm", "secs": 1, "ref": "a"})
                assert (refused := await reply(socket))["ref"] == "a" and "secs" in refused["error"]
                flood = [{"request": "learn"}] * 4000 + [{"request": "disarm"}]
                for request in flood:
                    await socket.send_str(json.dumps(request))
                return [await reply(socket) for _ in flood]

    heard = []
    game.choose("flo")
    replies = asyncio.run(talk())
    assert next(message for message in heard if message["topic"] == "player")["name"] == "flo"
    assert any("too many requests" in reply.get("error", "") for reply in replies)
    assert replies[-1] == {"ok": True}
    assert game.refusal("arm") is None
