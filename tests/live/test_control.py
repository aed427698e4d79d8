"""Arming and paced trials, through `run` and real sockets."""

import hashlib
import json
import re
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from pythonosc.osc_message import OscMessage

from bci_online import Controller, Decoder, InputError, Subscriber, calibrate
from bci_online.cli import decode
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder, load
from bci_online.live.loop import LiveLoop
from bci_online.live.service import MAX_TRIALS_AT_ONCE, Service
from bci_online.messages import DEFAULT_TOPICS
from bci_online.recordings.read import read_recording
from bci_online.requests import StartTrial, make_request, redacted_request
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from bci_online.transport.keys import write_key_pair
from bci_online.transport.lsl import local_clock
from bci_online.transport.osc import checked_target
from bci_online.transport.publisher import Publisher
from tests.rigs import PATIENCE_S, free_endpoint, osc_receiver, unique, until
from tests.support import assert_refused, cli, started

EAGER = 0.01  # a threshold that any evidence at all reaches


@pytest.fixture
def control():
    return free_endpoint()


@pytest.fixture
def controller(control):
    with Controller(control, timeout=PATIENCE_S) as controller:
        yield controller


def listen_for(listener, seconds):
    first = listener.next("prediction")
    listener.next("prediction", lambda p: p["stream_time"] > first["stream_time"] + seconds)


def test_commands_come_only_while_armed_and_only_from_signal_after_arming(
    rig, control, controller, model, tmp_path
):
    headset, log = SyntheticHeadset(seed=1), tmp_path / "log.jsonl"
    efforts = [headset.read(256, name) for name in ["left", "right"] * 10]
    options = "--control", control, "--disarmed", "--threshold", EAGER, "--log", log
    rig.decoding(*options, samples=np.concatenate(efforts))
    listener = rig.listener
    listener.next("prediction", lambda p: max((p["evidence"] or {"": 0}).values()) > EAGER)
    listen_for(listener, 0.3)
    status = listener.of("status")[-1]
    assert (status["armed"], status["calibration"]) == (False, "epoc.npz")
    assert status["calibration_hash"] == hashlib.sha256(model.read_bytes()).hexdigest()
    assert not listener.of("command")

    asked = local_clock()
    controller.arm()
    listener.next("status", armed=True)
    assert listener.next("command")["stream_time"] - rig.calibration.window_s > asked - 1 / 128

    controller.arm(0.2)  # shorter than the pause after a command
    ended = time.time() + 0.2
    listener.next("status", armed=False)
    listen_for(listener, 3)
    assert all(command["time"] <= ended for command in listener.of("command"))

    controller.arm(0.5)  # shorter than a window, like the stretch that follows
    listener.next("status", armed=False)
    controller.arm()
    controller.disarm()
    controller.set_threshold(0.02)
    before = listener.next("status", armed=False, threshold=0.02)
    listen_for(listener, 1.5)
    assert not listener.of("command", after=before)
    with pytest.raises(InputError, match=r"0\.5 to 1"):
        controller.start_trial(4, sure=80)
    with pytest.raises(InputError, match='Did you mean "left"'):
        controller.start_trial(4, ["lft"])

    controller.arm()
    rig.service.terminate()
    assert rig.service.wait(PATIENCE_S) == 0
    logged = [m for m in map(json.loads, log.read_text().splitlines()) if m["topic"] == "request"]
    assert [(m["request"]["request"], m["ok"]) for m in logged[4:]] == [
        ("disarm", True),
        ("threshold", True),
        ("trial", False),
        ("arm", True),
    ]
    listener.state("stopped")
    assert rig.run(*options).of("status")[-1]["armed"] is False


def test_trials_cannot_pile_up(model):
    with Publisher(free_endpoint()) as publisher:
        service = Service(load(model), publisher, Arming(time.monotonic, "disarmed"))
        for _ in range(MAX_TRIALS_AT_ONCE):
            service.obey(StartTrial(seconds=4))
        with pytest.raises(InputError, match="under way"):
            service.obey(StartTrial(seconds=4))


@pytest.mark.parametrize("stop", ["halt", "disarm"])
def test_a_stubborn_program_undoes_none_of_200_stops(rig, control, controller, tmp_path, stop):
    """It arms against a halt, and renews against a disarm."""
    log, tries, is_over = tmp_path / "log.jsonl", [], threading.Event()

    def insist():
        with Controller(control, timeout=PATIENCE_S) as program:
            while not is_over.wait(0.002):
                with suppress(InputError):
                    program.arm(5, renew=stop == "disarm" or len(tries) % 2 == 0)
                tries.append(None)

    rig.decoding("--control", control, "--threshold", EAGER, "--log", log)
    (thread := threading.Thread(target=insist, daemon=True)).start()
    for _ in range(200):
        controller.arm()
        getattr(controller, stop)()
        until(lambda wanted=len(tries) + 3: len(tries) >= wanted)  # noqa: B008
        controller.release()
    is_over.set()
    thread.join()
    rig.service.terminate()
    rig.service.wait(PATIENCE_S)
    is_stopped, stops = False, 0
    for entry in map(json.loads, log.read_text().splitlines()):
        asked = entry.get("request", {}).get("request")
        if asked in (stop, "release"):
            is_stopped, stops = asked == stop, stops + (asked == stop)
        elif is_stopped:
            assert not (entry.get("ok") or entry.get("armed") or entry.get("effort"))
            assert entry["topic"] != "command"
    assert stops == 200


def test_a_halt_stops_every_output_and_ends_trials_and_a_marker_is_kept(rig, control, tmp_path):
    def ask(*words):
        return cli("control", *words, "--connect", control, "--timeout", PATIENCE_S)

    use, listener = tmp_path / "use.xdf", rig.listener
    with osc_receiver() as (target, received):
        rig.decoding("--control", control, "--osc", target, "--record", use, "--threshold", EAGER)
        listener.next("command")
        assert ask("trial", "--seconds", 60).returncode == ask("halt").returncode == 0
        halted = listener.next("status", halted=True, armed=False)
        decision = listener.next("decision")
        assert (decision["label"], decision["quality"]) == (None, "halted")
        assert_refused(ask("arm"), "halted")
        assert_refused(ask("trial"), "halted")
        assert ask("marker", "orthosis closed").returncode == 0
    assert not listener.of("command", after=halted)
    osc = [(message.address, message.params) for message in map(OscMessage, received)]
    first = next(at for at, (to, sent) in enumerate(osc) if to == "/bci/status" and not sent[1])
    assert not any(sent[0] for to, sent in osc[first:] if to != "/bci/status")
    assert ask("release").returncode == 0
    listener.next("status", halted=False, armed=False)
    assert_refused(ask("arm", "--seconds", 5, "--renew"), "never arms")
    rig.service.terminate()
    rig.service.wait(PATIENCE_S)
    assert "source:request:marker:orthosis closed" in {cue.name for cue in read_recording(use).cues}


def test_only_its_holder_takes_a_lock_off_and_its_text_is_never_told(
    rig, control, controller, tmp_path
):
    log, secret = tmp_path / "log.jsonl", "Ännes Schlüssel"
    listener = rig.run("--control", control, "--halted", "--log", log)
    with pytest.raises(InputError, match="halted"):
        controller.arm()
    assert cli("control", "halt", "--lock", secret, "--connect", control).returncode == 0
    controller.halt("Bo")
    controller.release()
    controller.release("Bo")
    listener.next("status", halted=True, locks=2)
    for request in (controller.arm, controller.release, lambda: controller.release("Änne")):
        with pytest.raises(InputError, match="lock"):
            request()
    assert cli("control", "release", "--lock", secret, "--connect", control).returncode == 0
    listener.next("status", halted=False, armed=False, locks=0)
    controller.arm()
    rig.service.terminate()
    rig.service.wait(PATIENCE_S)
    told = log.read_text("utf-8") + rig.log
    assert told.count('"lock":"(hidden)"') == 5
    assert "Schl" not in told and '"Bo"' not in told


@pytest.mark.parametrize("lock", [7, ["a"], "x" * 3000, "\ud800"])
def test_a_halt_is_never_refused_for_its_lock(lock):
    arming = Arming(time.monotonic, "armed")
    arming.obey(make_request({"request": "halt", "lock": lock, "other": 1}))
    assert (arming.halted, arming.locks) == (True, 1)
    arming.obey(make_request({"request": "release", "lock": lock}))
    assert not arming.halted


def test_a_lock_in_a_request_that_is_not_understood_is_not_recorded():
    assert "Ann" not in redacted_request(b'{"lock": "Ann", "request": "hlt"}')
    assert "Ann" not in redacted_request(b'{"request": "release", "lokc": "Ann"}')


def test_a_request_to_arm_that_waited_out_a_pause_is_refused(rig, control):
    listener = rig.run("--control", control, "--disarmed")
    with Controller(control, timeout=1.5) as controller:
        controller.disarm()  # it is connected now
        service = psutil.Process(rig.service.pid)
        service.suspend()
        try:
            until(lambda: service.status() == psutil.STATUS_STOPPED)
            with pytest.raises(TimeoutError):
                controller.arm(3)
        finally:
            service.resume()
        woken = time.time()
        listener.next("status", lambda status: status["time"] > woken + 0.7)
        assert not any(status["armed"] for status in listener.of("status"))
        controller.arm(3)


@pytest.mark.parametrize("name", ["mark", "alarm", "relase"])
def test_a_mistaken_request_is_never_told_to_arm(name):
    with pytest.raises(InputError) as refusal:
        make_request({"request": name})
    assert not re.search('mean "(arm|release)"', str(refusal.value))


@pytest.mark.parametrize("sure", [None, 0.8])
def test_live_decisions_are_those_of_decode_and_go_out_as_osc_too(
    rig, session, control, controller, sure
):
    cues = session.cues[1:6]
    decoder = Decoder(rig.calibration)
    offline = list(
        decode._messages(
            decoder, session, cues, lambda cue: decoder.start_trial(3, None, cue, sure)
        )
    )
    amplifier = rig.amplifier(form="double64")
    with osc_receiver() as (target, received), Subscriber(rig.endpoint, max_age_s=None) as usual:
        listener = rig.run("--control", control, "--osc", target)
        amplifier.connected()
        for cue in cues:
            amplifier.send(round(cue.onset_s * session.rate) - amplifier.position)
            listener.next("prediction", lambda p: p["sample"] > amplifier.position - 13)
            controller.start_trial(3, id=cue.name, sure=sure)
        amplifier.send(4 * 128)
        last = listener.next("decision", seq=len(cues) - 1)
        listener.next("prediction", lambda p: p["sample"] > last["sample"])
        assert {m.topic for m in iter(lambda: usual.receive(0), None)} <= set(DEFAULT_TOPICS)

    osc = [OscMessage(datagram) for datagram in received]
    decisions = [message for message in offline if message.topic == "decision"]
    for live, expected in zip(listener.of("decision"), decisions, strict=True):
        assert (live["id"], live["sample"]) == (expected.id, expected.sample)
        assert live["probabilities"] == pytest.approx(expected.probabilities, abs=1e-9)

    def sent(address):
        return [message.params for message in osc if message.address == f"/bci/{address}"]

    first, command = decisions[0], listener.of("command")[0]
    share = pytest.approx(first.probabilities[first.label])
    assert sent("decision")[0] == [first.label, share, first.id, "ok"]
    assert sent("command")[0] == [command["label"], pytest.approx(command["confidence"]), 0]
    assert sent("status")[0][:4] == ["searching", 1, 1, "epoc.npz"]
    assert sent("evidence/left")[0] == [0]
    assert {name for (name,) in sent("effort")} == {"", "left", "right"}
    assert [pytest.approx(listener.of("prediction")[5]["evidence"]["left"])] in sent(
        "evidence/left"
    )


def test_a_trial_without_signal_still_ends_with_a_decision(rig, control, controller):
    amplifier = rig.decoding("--control", control)
    controller.start_trial(1.5, id="stall")
    amplifier.pause()
    stalled = rig.listener.next("decision", id="stall")
    assert (stalled["label"], stalled["probabilities"]) == (None, None)
    amplifier.close()
    words = "--connect", control, "--listen", rig.endpoint, "--timeout", PATIENCE_S
    done = cli("control", "trial", "--seconds", 1, "--wait", *words)
    assert json.loads(done.stdout)["quality"] == "no signal"
    controller.start_trial(60, id="long")
    rig.service.terminate()
    assert rig.listener.next("decision", id="long")["label"] is None


def test_a_generic_calibration_decides_trials_and_says_that_it_sends_no_commands(
    rig, control, controller, tmp_path
):
    rest, generic = tmp_path / "rest.xdf", tmp_path / "generic.npz"
    save_session(synthetic_recording(trials_per_class=5), rest)
    assert cli("calibrate", rest, "--generic", "--out", generic).returncode == 0
    assert_refused(cli("run", generic, "--bind", rig.endpoint, "--threshold", 0.5), "generic")
    amplifier = rig.amplifier()
    listener = rig.run("--control", control, model=generic)
    amplifier.connected().send(1024)
    status = listener.state("decoding", "no self-paced commands")
    assert (status["self_paced"], status["threshold"]) == (False, None)
    with pytest.raises(InputError, match="sends no commands"):
        controller.set_threshold(EAGER)
    with pytest.raises(InputError, match="this person's own trials and rest"):
        controller.start_trial(4, attempt="left")
    controller.start_trial(4)
    amplifier.send(2048)
    assert listener.next("decision")["label"] in ("left", "right")
    assert not listener.of("command")
    until(lambda: "no self-paced commands" in rig.log)


def test_a_key_that_may_listen_may_not_arm(model, tmp_path, control):
    (public, secret), screen, therapist = (
        write_key_pair(tmp_path / name, overwrite=False) for name in ("s", "screen", "therapist")
    )
    endpoint = free_endpoint()
    words = "run", model, "--stream", unique(), "--bind", endpoint, "--control", control
    keys = "--key", secret, "--allow", screen[0], "--control-allow", therapist[0]
    with (
        started(*words, *keys, "--disarmed"),
        Subscriber(endpoint, key=screen[1], server_key=public) as watching,
        Subscriber(endpoint, key=therapist[1], server_key=public) as also_watching,
        Controller(control, timeout=0.5, key=screen[1], server_key=public) as unlisted,
    ):
        until(lambda: watching.status)
        with pytest.raises(TimeoutError, match="--control-allow"):
            unlisted.arm()
        assert until(lambda: watching.status).armed is False
        keys = "--key", therapist[1], "--server-key", public, "--timeout", PATIENCE_S
        assert cli("control", "arm", "--connect", control, *keys).returncode == 0
        until(lambda: (status := also_watching.status) and status.armed)


def test_insecure_does_not_open_the_control_socket(model):
    # No such interface exists, so nothing could be bound even if the refusal failed.
    words = "--bind", free_endpoint(), "--control", "tcp://no-such-interface:5558", "--insecure"
    assert_refused(cli("run", model, *words), "--control-allow")


# `checked_target` only reads the text: this opens no socket.
def test_osc_beyond_loopback_takes_insecure():
    assert checked_target("localhost:9000", insecure=False) == ("127.0.0.1", 9000)
    assert checked_target("192.0.2.1:9000", insecure=True) == ("192.0.2.1", 9000)
    for target, cause in [
        ("192.0.2.1:9000", "--insecure"),
        ("9000", "127.0.0.1:9000"),
        ("*:1", "host"),
    ]:
        with pytest.raises(InputError, match=cause):
            checked_target(target, insecure=False)


def test_the_players_requests_are_refused_with_the_cause(rig, control, controller):
    rig.run("--control", control)
    for ask in (
        controller.players,
        lambda: controller.choose_player("ada"),
        lambda: controller.start_trial(cue="left", learn=True),
        controller.discard,
        controller.learn,
    ):
        with pytest.raises(InputError, match="only `bci-online serve`"):
            ask()
    assert controller.start_trial(id="as before") == "as before"


def test_another_calibration_is_taken_up_without_a_restart(rig, model, session):
    fewer = calibrate(synthetic_recording(), method="mdsm", window_s=1.0, exclude=["AF3"])
    amplifier, listener = rig.amplifier(), rig.listener
    with Publisher(rig.endpoint) as publisher, Headset(StreamRequirements(rig.name)) as headset:
        service = Service(load(model), publisher, Arming(time.monotonic, "disarmed"))

        def decode(seconds):
            counts, deadline = [], time.monotonic() + PATIENCE_S
            loop = LiveLoop(
                headset, service, taps=[lambda block, _: counts.append(len(block.stamps))]
            )
            loop.run(lambda: sum(counts) < seconds * session.rate and time.monotonic() < deadline)

        until(lambda: (headset.read(0.01), headset.link)[1])
        amplifier.connected().play()
        decode(1.5)
        service.obey(StartTrial(seconds=1))
        service.switch_to(LoadedDecoder(rig.calibration, Decoder(rig.calibration), "again"))
        decode(1.5)
        assert listener.next("decision")["quality"] == "calibration changed"
        service.switch_to(LoadedDecoder(fewer, Decoder(fewer), "fewer"))
        decode(1.5)
        service.close()
    listener.state("stopped")
    counted = [prediction["seq"] for prediction in listener.of("prediction")]
    assert counted == sorted(set(counted))
    samples = [prediction["sample"] for prediction in listener.of("prediction")]
    assert samples == sorted(set(samples))
    decoding = {s["calibration"]: s for s in listener.of("status") if s["state"] == "decoding"}
    assert not decoding["again"]["armed"]
    assert set(decoding["again"]["channels"]) - set(decoding["fewer"]["channels"]) == {"AF3"}
