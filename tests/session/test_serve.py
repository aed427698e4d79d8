"""`serve`, as a game meets it: over plain ZeroMQ, and over the WebSocket."""

import asyncio
import csv
import itertools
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

from bci_online import Controller, Decoder, Subscriber, calibrate
from bci_online.cli.decode import _messages as decode_messages
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.transport.outlet import EegOutlet
from tests.rigs import (
    PATIENCE_S,
    Listener,
    free_endpoint,
    osc_arguments,
    osc_receiver,
    unique,
    until,
)
from tests.session.earlier import HANDS, add_block, add_rest, review
from tests.session.session_process import running_session
from tests.support import cli, free_port, started

SPEED = 20
WAITING_SPEED = 4  # decoding any faster would take the cores from the work that is awaited
ORIGIN = "http://localhost:3000"


class Game(ExitStack):
    """A service, a headset that sends only what the test gives it, and one client."""

    def __init__(self, root, channels, rate):
        super().__init__()
        self.root, self.rate, self.stream = root, rate, unique()
        self.bind, self.control, self.port = free_endpoint(), free_endpoint(), free_port()
        self.outlet = self.enter_context(EegOutlet(self.stream, channels, rate))
        self.osc_target, self.osc = self.enter_context(osc_receiver())
        self._stamp = 0.0
        self.start()

    def start(self):
        self.heard = self.enter_context(closing(Listener(self.bind)))
        words = "--players", self.root, "--stream", self.stream, "--allow-origin", ORIGIN
        words += "--bind", self.bind, "--control", self.control, "--port", self.port
        words += "--osc", self.osc_target
        self.process = self.enter_context(started("serve", *words, stdout=subprocess.PIPE))
        assert self.process.stdout.readline().startswith("http://127.0.0.1:")
        self.client = self.new_client()
        self.await_a_reader()

    def await_a_reader(self):
        assert self.outlet.wait_for_reader(PATIENCE_S)
        self._stamp = max(self._stamp, pylsl.local_clock())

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

    def send(self, samples, speed=SPEED):
        for chunk in self._pushed(samples, 0.2):
            time.sleep(len(chunk) / self.rate / speed)

    def send_in_step(self, samples):
        """As fast as it is decoded, so that the next request cannot overtake it."""
        for _ in self._pushed(samples, 1.0):
            self.heard.next("prediction", lambda heard: heard["stream_time"] > self._stamp - 0.11)

    def _pushed(self, samples, chunk_s):
        for chunk in np.array_split(samples, max(1, round(len(samples) / self.rate / chunk_s))):
            stamps = self._stamp + np.arange(1, len(chunk) + 1) / self.rate
            self.outlet.push(chunk, stamps)
            self._stamp = stamps[-1]
            yield chunk

    def latest(self, topic):
        while self.heard.poll(topic):
            pass
        return self.heard.of(topic)[-1]

    def send_until(self, more, topic, **fields):
        """`more` gives a little signal. Gives the first such message."""
        deadline = time.monotonic() + 3 * PATIENCE_S
        while not (found := self.heard.poll(topic, **fields)):
            assert time.monotonic() < deadline, self.heard.of(topic)[-1:]
            self.send(more(), WAITING_SPEED)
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
            game.send_in_step(samples)
        return game.heard.of("decision")[-len(run.cues) :]

    between_runs = itertools.cycle(np.split(runs[0].samples[: 120 * 160], 600)).__next__
    with Game(tmp_path, runs[0].channels, runs[0].rate) as game:
        assert game.refusal("player", name="ada") is None
        game.send_until(between_runs, "status", state="decoding")
        # The first generic decoder has seen 6 s, which may be all imagery, so rest can seem loud
        # to it. The trials come twenty times too fast, and would outrun the one from 22 s.
        game.send(np.concatenate([between_runs() for _ in range(150)]), WAITING_SPEED)
        game.send_in_step(between_runs())
        feedback = [decision for run in runs[:2] for decision in play(run, learn=True)]
        assert game.refusal("learn") is None
        game.heard.next("player", learning=True)
        player = game.send_until(between_runs, "player", learning=False)
        game.send_until(between_runs, "status", self_paced=True)
        # How much was sent meanwhile depends on the machine, and re-centring remembers it. So the
        # decoder is loaded again, on the signal that truly came before the third run.
        game.send_in_step(runs[1].samples[-8 * 160 :])
        for name in ("bo", "ada"):
            assert game.refusal("player", name=name) is None
        decisions = play(runs[2], classes=HANDS)
        samples = [prediction["sample"] for prediction in game.heard.of("prediction")]
    assert len(game.heard.of("decision")) == 90
    (block,) = Folder("ada", tmp_path).entries("block")
    kept_s = [cue.onset_s for cue in read_recording(block.path).cues if cue.name in cues.values()]
    cued_s = [125 * at + cue.onset_s for at, run in enumerate(runs[:2]) for cue in run.cues]
    assert np.ptp(np.subtract(kept_s, cued_s)) < 0.25
    # Every second trial is a movement. The generic decoder has no answer for rest.
    qualities = [decision["quality"] for decision in feedback[1::2]]
    assert np.mean([decision["label"] in HANDS for decision in feedback[1::2]]) > 0.8, qualities
    assert set(np.diff(samples)) == {16}, "a new decoder must leave out no prediction"
    assert player["trials"] == Counter(cues[cue.name] for run in runs[:2] for cue in run.cues)
    assert player["above_chance"] and player["advice"] in ("paced", "self_paced")
    results = zip(decisions, (cues[cue.name] for cue in runs[2].cues), strict=True)
    live = np.mean([decision["label"] == cue for decision, cue in results if cue != "rest"])
    calibration = calibrate(paths[:2], events={"T1": "left", "T2": "right"}, rest="T0")
    decoder, moving = Decoder(calibration), [cue for cue in runs[2].cues if cue.name != "T0"]
    messages = decode_messages(decoder, runs[2], moving, lambda _: decoder.start_trial(4, HANDS))
    labels = [message.label for message in messages if message.topic == "decision"]
    offline = np.mean([label == cues[cue.name] for label, cue in zip(labels, moving, strict=True)])
    print(f"accuracy: {live:.1%} live, {offline:.1%} from the files")
    assert live >= offline - 0.05 and offline > 0.8


def open_in_a_session(game, name):
    """It must decode with the decoder that `serve` made, and say so over OSC."""

    def send():
        game.send(game.signal(), WAITING_SPEED)

    def statuses():
        return {(told[0], told[3]) for told in osc_arguments(game.osc, "status")}

    decoder = Folder(name, game.root).entries("decoder")[-1].path.name
    words = "--stream", game.stream, "--osc", game.osc_target
    with running_session(game.root.parent, *words, name=name):
        game.await_a_reader()
        game.osc.clear()
        until(lambda: send() or ("decoding", decoder) in statuses(), statuses)


def test_a_new_player_gets_feedback_at_once_and_a_kill_loses_no_trial(tmp_path):
    with SyntheticGame(root := tmp_path / "calibrations", "epoc") as game:
        status = game.send_until(game.signal, "status", state="warming_up")
        assert "no player is chosen" in status["detail"]
        assert "no player is chosen" in game.refusal("trial", seconds=4)
        assert game.choose("ada")["trials"] == {"left": 0, "right": 0, "rest": 0}
        assert not game.send_until(game.signal, "status", state="decoding")["self_paced"]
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
        game.process.terminate()
        until(lambda: not game.outlet.has_reader())
        open_in_a_session(game, "ada")
    assert len({status["session"] for status in statuses}) == 1
    assert [status["seq"] for status in statuses] == sorted({status["seq"] for status in statuses})
    assert cli("export", root, "--trials", tmp_path / "trials.csv").returncode == 0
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


def test_osc_carries_the_player_and_why_a_window_is_withheld(game):
    def hears(address, where, signal=game.signal):
        game.osc.clear()
        until(lambda: game.send(signal()) or any(map(where, osc_arguments(game.osc, address))))

    game.choose("patient")
    hears("player", lambda told: told[:2] == ["patient", "paced"] and told[6:8] == ["left", 12])
    noise = np.random.default_rng(0)
    hears("doubt", lambda told: told == ["", "cap off"], lambda: noise.normal(0, 20, (100, 6)))
    hears(
        "warning", lambda told: "Put the cap on" in told[0], lambda: noise.normal(0, 20, (100, 6))
    )
    hears("warning", lambda told: told == [""])


def test_the_python_clients_and_the_command_choose_a_player_and_learn(game):
    with Controller(game.control) as controller, Subscriber(game.bind, "command") as subscriber:
        controller.choose_player("PATIENT")
        assert until(lambda: subscriber.player and subscriber.player.name == "patient")
    words = "--connect", game.control, "--listen", game.bind, "--timeout", PATIENCE_S
    with started("control", "learn", "--wait", *words, stdout=subprocess.PIPE) as command:
        until(lambda: game.send(game.signal(), WAITING_SPEED) or command.poll() is not None)
        learned = json.loads(command.stdout.read())
    assert (learned["name"], learned["learning"], learned["above_chance"]) == (
        "patient",
        False,
        True,
    )


def test_a_flood_of_changes_starts_no_process_and_leaves_the_last_players_decoder(game):
    game.choose("gil")
    processes = psutil.Process(game.process.pid).children()
    for name in ("patient", "gil") * 10 + ("patient",):
        assert game.refusal("player", name=name) is None
        game.send(game.signal(0.1))
    assert psutil.Process(game.process.pid).children() == processes
    game.send(game.signal(2), WAITING_SPEED)
    assert game.latest("player")["name"] == "patient"
    assert game.send_until(game.signal, "status")["calibration"].startswith("patient-")


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on a file's size")
def test_on_a_full_disk_the_player_is_warned_and_plays_on_and_later_trials_are_kept(game):
    def limit_files(size):
        for process in (service := psutil.Process(game.process.pid), *service.children()):
            process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    game.send(game.signal(3))
    try:
        limit_files(0)
        assert "settings.json" in game.choose("hal")["warning"]
        game.trial("left", learn=True)
        until(lambda: "xdf" in game.latest("player")["warning"])
    finally:
        limit_files(psutil.RLIM_INFINITY)
    game.trial("right", learn=True)
    game.choose("gil")
    assert game.choose("hal")["trials"] == {"left": 0, "right": 1, "rest": 0}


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
