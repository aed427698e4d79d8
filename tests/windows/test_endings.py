"""The live commands in a Windows console, from their start to each way of ending them."""

import asyncio
import ctypes
import json
import urllib.request
from contextlib import closing, contextmanager
from threading import Event, Thread

import aiohttp
import numpy as np
import pytest
import zmq

from bci_online import calibrate
from bci_online.demo.guided import streaming_headset
from bci_online.recordings.read import read_recording
from bci_online.recordings.xdf_chunks import scan_xdf
from bci_online.session.folder import Folder
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording
from tests.rigs import PATIENCE_S, Amplifier, Listener, free_endpoint, unique, until
from tests.session.earlier import LAYOUT, add_rest
from tests.session.session_process import fetch
from tests.support import assert_refused, cli
from tests.windows.console import STARTING_S, ComPort, in_a_console, only_on_windows

pytestmark = only_on_windows

GRASP = ("grasp",)
VK_SHIFT = 0x10
# The movement is long, so that the session is ended in the middle of it.
PASSIVE = """
mode = "passive"
fixation_seconds = 0
cue_seconds = 0
pulse_seconds = 7
rest_seconds = 7
therapy_rest_trials = 1
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("service") / "Zoë's cap.npz"
    calibrate(synthetic_recording(), method="mdsm", window_s=1.0, folds=3).save(path)
    return path


@contextmanager
def running(model, *words):
    """`run`, on a person who imagines the left hand half of the time."""
    headset, name, endpoint = SyntheticHeadset(seed=1), unique(), free_endpoint()
    samples = np.concatenate([headset.read(3 * 128, cue) for cue in ["rest", "left"] * 20])
    with (
        closing(Amplifier(name, samples, headset.rate, headset.channels)) as amplifier,
        closing(Listener(endpoint)) as listener,
        in_a_console("run", model, "--stream", name, "--bind", endpoint, *words) as console,
    ):
        until(lambda: listener.poll("status"), lambda: console.err, STARTING_S)
        amplifier.connected().play()
        listener.state("decoding")
        yield console, listener


def is_finished(path):
    """Only an orderly end writes the footers."""
    return path.read_bytes().count(b"<sample_count>") == len(scan_xdf(path).streams)


@pytest.mark.parametrize("how", ["ctrl-c", "ctrl-break", "close"])
def test_run_ends_with_the_device_held_the_key_let_go_and_its_file_finished(model, tmp_path, how):
    def is_key_down():
        return bool(ctypes.WinDLL("user32").GetAsyncKeyState(VK_SHIFT) & 0x8000)

    path = tmp_path / "use.xdf"
    with (
        closing(ComPort()) as port,
        running(model, "--serial", port.name, "--press", "left=shift", "--record", path) as started,
    ):
        console, listener = started
        port.next("move left")
        until(is_key_down)
        assert console.end(how) == 0
        listener.state("stopped")
        assert port.last_line() == "hold"
        assert not is_key_down()
    assert is_finished(path)
    assert len(read_recording(path).samples) > 3 * 128


def test_a_com_port_that_is_not_there_is_refused_in_plain_words(model):
    done = cli("run", model, "--bind", free_endpoint(), "--serial", "COM256")
    assert_refused(done, "cannot open the serial port COM256: ", "Check its name")
    assert "Error(" not in done.stderr


@contextmanager
def operators_page(url, token):
    """Its WebSocket alone, without which a session will not arm."""
    is_open, is_left = Event(), Event()

    async def stay():
        address = f"{url}session/feed/operator?token={token}"
        async with aiohttp.ClientSession() as client, client.ws_connect(address) as feed:
            is_open.set()
            async for _ in feed:
                if is_left.is_set():
                    return

    thread = Thread(target=asyncio.run, args=[stay()], daemon=True)
    thread.start()
    assert is_open.wait(PATIENCE_S)
    try:
        yield
    finally:
        is_left.set()
        thread.join(PATIENCE_S)


@pytest.mark.parametrize("how", ["ctrl-c", "close", "kill"])
def test_therapy_ends_with_the_device_held_and_no_process_left(tmp_path, how):
    def act(action, **fields):
        body = json.dumps({"action": action, **fields}).encode()
        request = urllib.request.Request(f"{url}session/act?token={token}", body)
        replies.append(json.loads(fetch(request)[1]))
        return replies[-1]["ok"]

    folder, stream, replies = Folder("Zoë", tmp_path / "calibrations"), unique(), []
    add_rest(folder, GRASP)
    (tmp_path / "passive.toml").write_text(PASSIVE)
    words = "session", folder.name, "--config", "passive.toml", "--stream", stream
    words += "--no-browser", "--port", 0, "--bind", free_endpoint()
    with (
        closing(ComPort()) as port,
        streaming_headset(SyntheticHeadset(LAYOUT, classes=GRASP, seed=7), stream),
        in_a_console(*words, "--serial", port.name, cwd=tmp_path) as console,
    ):
        url, token = console.address().split("#")
        with operators_page(url, token):
            until(lambda: port.lines)
            until(lambda: act("go", step="use"), lambda: replies[-1], STARTING_S)
            until(lambda: act("arm"), lambda: replies[-1])
            until(lambda: act("start"), lambda: replies[-1])
            until(lambda: "move grasp" in port.since(0), lambda: console.err, STARTING_S)
            assert len(console.processes()) > 1
            assert (console.end(how) == 0) == (how != "kill")
        assert port.last_line() == "hold"
    (block,) = folder.entries("therapy")
    assert is_finished(block.path)
    with folder.claimed():
        assert not list(folder.path.glob("*.part"))


@pytest.mark.parametrize("how", ["ctrl-c", "close"])
def test_serve_keeps_its_trials_and_leaves_no_process(tmp_path, how):
    def ask(name, /, **fields):
        game.send_json({"request": name, **fields})
        replies.append(game.recv_json())
        return "error" not in replies[-1]

    def keeps_a_trial():
        """One that is asked for before the headset is found has no signal, and is not kept."""
        until(lambda: ask("trial", seconds=4, cue="left", learn=True), lambda: replies[-1])
        listener.next("decision")
        return listener.of("player")[-1]["trials"].get("left")

    stream, bind, control, replies = unique(), free_endpoint(), free_endpoint(), []
    words = "serve", "--players", tmp_path, "--stream", stream, "--port", 0
    with (
        streaming_headset(SyntheticHeadset(LAYOUT), stream),
        closing(Listener(bind)) as listener,
        zmq.Context.instance().socket(zmq.REQ) as game,
        in_a_console(*words, "--bind", bind, "--control", control) as console,
    ):
        assert console.address().startswith("http://127.0.0.1:")
        game.linger, game.rcvtimeo = 0, 1000 * PATIENCE_S
        game.connect(control)
        assert not ask("player", name="NUL") and "Windows" in replies[-1]["error"]
        assert ask("player", name="Zoë")
        listener.next("player", name="Zoë")
        until(keeps_a_trial, lambda: listener.of("player")[-1], STARTING_S)
        assert len(console.processes()) > 1
        assert console.end(how) == 0
        listener.state("stopped")
    (block,) = Folder("Zoë", tmp_path).entries("block")
    assert is_finished(block.path)
    assert "left" in {cue.name for cue in read_recording(block.path).cues}


def test_ctrl_c_while_a_child_is_starting_ends_all_quietly(tmp_path):
    def is_importing():
        return any(child.memory_info().rss > 25e6 for child in console.processes()[1:])

    words = "session", "p01", "--no-browser", "--port", 0, "--bind", free_endpoint()
    with in_a_console(*words, cwd=tmp_path) as console:
        until(is_importing, lambda: console.err, STARTING_S)
        assert console.end("ctrl-c") == 0


def test_simulate_takes_keys_from_the_console():
    with in_a_console("simulate", "--name", unique(), "--keys") as console:
        until(lambda: "resting\n" in console.err, lambda: console.err, STARTING_S)
        for key, said in [
            ("2", "imagining right"),
            ("left", "imagining left"),
            ("space", "resting"),
        ]:
            console.press(key)
            until(lambda said=said: console.err[-1].strip() == said, lambda: console.err)
        assert console.end("ctrl-c") == 0
