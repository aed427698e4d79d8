"""Each example client against a publisher, and the schema against the message models."""

import itertools
import json
import os
import queue
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from bci_online.live.arming import Arming
from bci_online.messages import Decision, Prediction, Status
from bci_online.requests import ChoosePlayer, Discard, Learn, Mark, StartTrial
from bci_online.transport.osc import osc_output
from bci_online.transport.responder import Responder
from scripts.schema import message_schema
from tests.rigs import PATIENCE_S, Announcer, ForgetfulHost, free_endpoint, until
from tests.support import c_client, free_port

ROOT = Path(__file__).parents[1]
OUTPUT = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}


@pytest.fixture
def client():
    """Starts a program; gives `says(words, while_sending)`, which waits for it to print them."""
    processes = []

    def start(*words):
        process = subprocess.Popen([*map(str, words)], **OUTPUT)
        processes.append(process)
        lines = queue.SimpleQueue()
        threading.Thread(target=lambda: [*map(lines.put, process.stdout)], daemon=True).start()

        def says(words, while_sending=lambda: None):
            def matching_line():
                while_sending()
                line = "" if lines.empty() else lines.get()
                return line if words in line else None

            return until(matching_line, lambda: f"it never said {words}")

        return says

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.parametrize("language", ["python", "c"])
def test_a_plain_client_takes_fresh_commands_and_stops_on_trouble(client, tmp_path, language):
    is_c = language == "c"
    words = [c_client(ROOT / "examples/client.c", tmp_path)] if is_c else example("plain_pyzmq.py")
    with Announcer() as service:
        says = client(*words, service.endpoint)
        says("ready", service.status)
        service.skew_s = -10
        service.command("right")
        service.skew_s = 0
        assert says("command", lambda: service.command("left")) == "command: left\n"
        for label in ['say "ja" \\ Füße', "a-long-name-" * 9]:
            says(f"command: {label}\n", lambda label=label: service.command(label))
        if is_c:
            for label in ["x" * 300, "left\tor not"]:
                says("refused", lambda label=label: service.command(label))
        says("stop: disarmed", lambda: status(service, armed=False, detail="long " * 400))
        says("stop: poor_signal", lambda: service.status("poor_signal"))
        says("stop: silence")


def test_the_exoskeleton_moves_on_a_command_and_stops_on_poor_signal_or_silence(client):
    with Announcer() as service:
        says = client(sys.executable, ROOT / "examples/exoskeleton.py", service.endpoint)
        says("hold at 60", service.status)
        says("move to 120", lambda: service.status() and service.command("left"))
        stopped = says("poor_signal", lambda: service.status("poor_signal"))
        angle = stopped.split()[2]
        assert 60 <= int(angle) < 120
        says(f"hold at {angle}", service.status)
        says(f"stop at {angle} degrees: silence")


def status(service, **fields):
    usual = {"state": "decoding", "classes": ("right", "left", "rest"), "rest": "rest"}
    return service._send(Status, **usual | {"detail": "", "above_chance": True} | fields)


def example(name):
    return sys.executable, ROOT / "examples" / name


def test_the_exoskeleton_takes_classes_by_name_and_stops_when_disarmed(client):
    with Announcer() as service:
        says = client(*example("exoskeleton.py"), service.endpoint)
        says("hold at 60", lambda: status(service))
        says("move to 120", lambda: status(service) and service.command("left"))
        says("disarmed", lambda: status(service, armed=False))


@pytest.mark.parametrize("name", ["exoskeleton.py", "continuous.py"])
@pytest.mark.parametrize(
    ("fields", "cause"), [({"above_chance": False}, "chance"), ({"classes": ("a", "b")}, "classes")]
)
def test_an_unfit_calibration_is_refused(client, name, fields, cause):
    with Announcer() as service:
        says = client(*example(name), service.endpoint)
        assert cause in says("refused", lambda: status(service, **fields))


def test_the_cursor_follows_the_evidence_and_stops_when_disarmed_or_on_silence(client):
    def predict(left, right, **fields):
        status(service, **fields)
        window = {"sample": 0, "stream_time": 0, "label": "rest", "probabilities": {}}
        service._send(Prediction, **window, quality="ok", evidence={"left": left, "right": right})

    with Announcer() as service:
        says = client(*example("continuous.py"), service.endpoint)
        says("at 0.50 |", lambda: predict(0.2, 0.1))
        says("at 1.00 |", lambda: predict(0, 1))
        says("stop at 1.00: disarmed", lambda: predict(0, 1, armed=False))
        says("stop at 1.00: silence", lambda: None)


def prediction(service, move):
    window = {"sample": 0, "stream_time": 0, "label": "rest", "probabilities": {}}
    return service._send(Prediction, **window, quality="ok", effort="grasp", move=move)


@pytest.mark.parametrize(
    ("ending", "move"),
    [("silence", "grasp"), ("disarmed", "grasp"), ("p02.npz", "grasp"), ("disarmed", None)],
)
def test_the_hand_holds_a_lease_closes_only_on_move_and_stops(client, ending, move):
    control, requests, decided = free_endpoint(), [], set()

    def attempts():
        return {request.id for request in requests if request.request == "trial"}

    def serve(move=None, **fields):
        status(service, **{"calibration": "p01.npz"} | fields)
        prediction(service, move)

    def decide():
        serve()
        for trial in attempts() - decided:
            decided.add(trial)
            outcome = {"id": trial, "label": "grasp", "probabilities": None, "quality": "ok"}
            service._send(Decision, sample=0, stream_time=0, moved=(), **outcome)

    with (
        Announcer() as service,
        Responder(control, None, lambda request, _: requests.append(request), lambda _: None),
    ):
        words = "p01.npz", "--rest", 0.1, "--connect", service.endpoint, "--control", control
        says = client(*example("one_hand.py"), *words, "--trials", 1000, "--seconds", 10)
        says("decided: grasp; moved for 0.0 s", decide)
        assert says("", serve) == "relax\n"
        until(lambda: serve() or attempts() - decided)
        if move:
            says("closing", lambda: serve(move))
        until(lambda end=time.monotonic() + 0.3: serve(move) or time.monotonic() > end)  # noqa: B008
        troubles = {"disarmed": {"armed": False}, "p02.npz": {"calibration": "p02.npz"}}
        cause = says("stop at", lambda: ending in troubles and serve(move, **troubles[ending]))
        assert ending in cause
        closed_percent = int(re.search(r"(\d+)%", cause)[1])
        assert 0 < closed_percent < 75 if move else closed_percent == 0
        until(lambda: requests[-1].request == "disarm")
    assert requests[0].request == "arm"
    assert all(request.seconds < 20 for request in requests if request.request == "arm")
    assert all(request.renew for request in requests[1:] if request.request == "arm")
    assert {request.attempt for request in requests if request.request == "trial"} == {"grasp"}


@pytest.fixture(scope="module")
def mcs():
    if not (shutil.which("mcs") and shutil.which("mono")):
        assert "CI" not in os.environ
        pytest.skip("needs Mono's C# compiler and runtime")
    words = ["mcs", "-warnaserror", ROOT / "examples/BciOnline.cs"]
    return lambda *more: subprocess.run([*words, *more], check=True, timeout=120)


@pytest.fixture(scope="module")
def csharp_client(mcs, tmp_path_factory):
    """The words that start the C# example, which is compiled once."""
    program = tmp_path_factory.mktemp("csharp") / "client.exe"
    mcs(f"-out:{program}")
    return "mono", program


@contextmanager
def osc_service():
    """A stand-in service that sends OSC, and agrees to every request and keeps it.

    Yields its announcer, the function that sends OSC, the requests, and its OSC and control ports.
    """
    osc_port, control, requests = free_port(), free_endpoint(), []
    with (
        Announcer() as service,
        osc_output("127.0.0.1", osc_port) as osc,
        Responder(control, None, lambda request, _: requests.append(request), lambda _: None),
    ):
        yield service, osc, requests, (osc_port, control.rpartition(":")[2])


def test_the_csharp_client_hears_osc_starts_a_trial_and_stops_on_trouble(client, csharp_client):
    with (
        osc_service() as (service, osc, requests, (port, control_port)),
        socket.socket(type=socket.SOCK_DGRAM) as stray,
    ):
        says = client(*csharp_client, port, control_port)
        says("stop: disarmed", lambda: osc(status(service, armed=False)))
        for junk in (b"", b"/bci/command\0\0\0\0,s\0\0cut", b"/bci/status\0,i\0\0\0\0\0\1"):
            stray.sendto(junk, ("127.0.0.1", port))
        osc(service.command("while disarmed"))
        # Each new "ready" starts a trial, and a busy machine may miss the client's time-out.
        flapping = (status(service, armed=bool(turn // 20 % 2)) for turn in itertools.count())
        says("trial: begun", lambda: osc(next(flapping)))
        assert StartTrial(seconds=4, id="first") in requests
        assert Mark(text="game: ready") in requests
        matching_line = says(
            "command", lambda: osc(status(service)) or osc(service.command("Füße"))
        )
        assert matching_line == "command: Füße\n"
        outcome = {"id": "7", "label": "left", "probabilities": {"left": 1}, "quality": "ok"}
        decision = service._send(Decision, sample=0, stream_time=0, **outcome)
        says("decision 7: left", lambda: osc(status(service)) or osc(decision))
        says("stop: no better than chance", lambda: osc(status(service, above_chance=False)))
        says("stop: silence")


def test_the_csharp_client_starts_an_attempt_and_follows_its_move(client, csharp_client):
    with osc_service() as (service, osc, requests, ports):
        says = client(*csharp_client, *ports, "left")
        flapping = (status(service, armed=bool(turn // 20 % 2)) for turn in itertools.count())
        says("attempt: begun", lambda: osc(next(flapping)))
        assert StartTrial(seconds=4, id="first", attempt="left") in requests
        for ending in (
            lambda: osc(status(service)) or osc(prediction(service, None)),
            lambda: osc(status(service, armed=False)) or osc(prediction(service, "left")),
            lambda: osc(status(service)),
        ):
            says("move: left", lambda: osc(status(service)) or osc(prediction(service, "left")))
            says("hold", ending)


def test_the_csharp_client_halts_with_a_lock_that_only_its_text_releases(mcs, tmp_path):
    (tmp_path / "Locks.cs").write_text(r"""
        static class Locks { static void Main(string[] words) {
            var control = new BciControl(int.Parse(words[0]));
            var requests = new System.Func<string>[] {
                () => control.Halt("Zo\u00eb's \"key\""), () => control.Halt("Bo"),
                () => control.Release(), () => control.Release("Ann"), () => control.Release("Bo"),
                () => control.Arm(60), () => control.Release("Zo\u00eb's \"key\""),
                () => control.Arm(60) };
            foreach (var ask in requests) {
                string refusal;
                do refusal = ask(); while (refusal != null && refusal.StartsWith("no reply"));
            } } }""")
    mcs(tmp_path / "Locks.cs", "-main:Locks", f"-out:{tmp_path / 'locks.exe'}")
    arming, control, answers = Arming(time.monotonic, "armed"), free_endpoint(), []

    def note(answered):
        answers.append((answered.request["request"], answered.ok, arming.locks))

    with Responder(control, None, lambda request, _: arming.obey(request), note):
        words = ["mono", tmp_path / "locks.exe", control.rpartition(":")[2]]
        subprocess.run(words, check=True, timeout=PATIENCE_S)
    assert arming.armed
    # A busy machine may miss the client's time-out, and the request is then sent again.
    assert [*dict.fromkeys(answer for answer in answers if answer[1])] == [
        ("halt", True, 1),
        ("halt", True, 2),
        ("release", True, 1),
        ("release", True, 0),
        ("arm", True, 0),
    ]
    assert {("release", False, 2), ("arm", False, 1)} <= set(answers)


def test_the_csharp_client_follows_effort_and_doubt_and_ends_them_on_silence(client, csharp_client):
    def predict(armed=True, warning=None, **fields):
        osc(status(service, armed=armed, warning=warning))
        osc(prediction(service, None).model_copy(update=fields))

    with Announcer() as service, osc_output("127.0.0.1", port := free_port()) as osc:
        says = client(*csharp_client, port)
        for ending in (lambda: predict(armed=False), lambda: osc(status(service))):
            says("effort: grasp", predict)
            says("effort: none", ending)
        says("doubt: loud", lambda: predict(doubt="loud"))
        says("doubt: flat: C3", lambda: predict(label=None, quality="flat: C3"))
        says("warning: relax", lambda: predict(warning="relax"))
        says("warning: none")


def test_the_csharp_client_calibrates_a_player_and_outlasts_a_restart(client, mcs, tmp_path):
    (tmp_path / "Game.cs").write_text(r"""
        using System;
        static class Game {
            static void Insist(Func<string> ask) { while (ask() != null) {} }
            static void Main(string[] words) {
                var control = new BciControl(int.Parse(words[0]));
                var listener = new BciListener(int.Parse(words[1]));
                string[] names = null;
                Insist(() => control.Players(out names));
                Insist(() => control.ChoosePlayer("bo", "grasp"));
                Insist(() => control.StartLearningTrial(4, "a", "rest"));
                Insist(control.Discard);
                Console.WriteLine("players: " + names.Length + " " + (names[1] == "Zo\u00eb, [2]"));
                listener.Feedback += (label, id) => Insist(control.Learn);
                listener.NobodyChosen += () => control.ChooseAgain();
                listener.PlayerChanged += player => Console.WriteLine(player == null ? "nobody" :
                    string.Join(" ", player.Name, player.Advice, player.Learning,
                        string.Join(",", player.Classes), player.Trials["left"]));
                for (; ; System.Threading.Thread.Sleep(16)) listener.Poll();
            } }""")
    mcs(tmp_path / "Game.cs", "-main:Game", f"-out:{tmp_path / 'game.exe'}")
    host, control, port = ForgetfulHost(), free_endpoint(), free_port()
    with Announcer() as service, Responder(control, None, host, lambda _: None):
        says = client("mono", tmp_path / "game.exe", control.rpartition(":")[2], port)
        assert says("players") == "players: 2 True\n"
        with osc_output("127.0.0.1", port) as osc:
            host.player = None
            outcome = {"id": "a", "label": None, "probabilities": None, "quality": "no decoder"}
            osc(service._send(Decision, sample=0, stream_time=0, **outcome))
            until(lambda: Learn(player="bo") in host.obeyed)
            osc(service.player("bo", learning=True))
            says("bo practise True left,right 2", lambda: osc(service.status()))
        with osc_output("127.0.0.1", port) as osc:
            host.player = None
            says("nobody", lambda: osc(service.status()))
            assert until(lambda: osc(service.status()) or host.player) == "bo"
    trial = StartTrial(seconds=4, id="a", cue="rest", learn=True, player="bo")
    for request in (ChoosePlayer(name="bo", classes=["grasp"]), trial, Discard(player="bo")):
        assert request in host.obeyed


def test_the_csharp_files_unity_part_compiles_against_a_stand_in(mcs, tmp_path):
    (tmp_path / "Unity.cs").write_text(
        "namespace UnityEngine { public class MonoBehaviour {}"
        " public class Application { public static bool runInBackground; } namespace Events {"
        " public class UnityEvent<T> { public void Invoke(T value) {} } } }"
    )
    library = tmp_path / "game.dll"
    mcs(tmp_path / "Unity.cs", "-define:UNITY_5_3_OR_NEWER", "-target:library", f"-out:{library}")
    assert b"OnEnable" in library.read_bytes()


def test_the_published_schema_is_that_of_the_message_models():
    assert json.loads((ROOT / "docs/messages.schema.json").read_text()) == message_schema()
