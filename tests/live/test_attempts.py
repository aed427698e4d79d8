"""Attempts through `run`: what clients hear, and what may move a device."""

import json
import time
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest
from pythonosc.osc_message import OscMessage

from bci_online import Controller, Decoder, InputError, calibrate
from bci_online.cli.subscribe import _in_words
from bci_online.decoding.scores import CAUTIOUS_NOTICE
from bci_online.live.arming import Arming
from bci_online.live.loaded import load
from bci_online.live.service import Service
from bci_online.messages import Decision, Prediction
from bci_online.recordings.read import read_recording
from bci_online.requests import StartTrial
from bci_online.sources.simulation.session import synthetic_recording
from bci_online.transport.discovery import SOURCE_ID_PREFIX
from bci_online.transport.publisher import Publisher
from tests.rigs import PATIENCE_S, Port, free_endpoint, osc_receiver, until
from tests.support import assert_refused, cli

CAUTIOUS = Path(__file__).parents[1] / "decoding/format3/mdsm.npz"
GRASP, REST = "OVTK_GDF_Right", "OVTK_GDF_Tongue"


def changes(values):
    return [value for value, _ in groupby(values)]


def onsets_that_move(calibration, recording):
    """Of the trials of the left hand that are strong enough, since a synthetic person varies."""
    decoder, onsets_s = Decoder(calibration), []
    for cue in recording.cues:
        start = round(cue.onset_s * recording.rate)
        if cue.name == "left" and start > decoder.samples_taken:
            decoder.push(recording.samples[decoder.samples_taken : start])
            decoder.start_trial(4, attempt="left")
            messages = decoder.push(recording.samples[start : start + round(5 * recording.rate)])
            if sum(m.topic == "prediction" and m.move == "left" for m in messages) > 10:
                onsets_s.append(cue.onset_s)
    return onsets_s


def attempt_at_each_cue(rig, recording, cues, movement, *options, model=None):
    """Replays the recording to `run --only-attempts`, and asks for an attempt in each cue's hop.

    `cues` holds each one's onset and what it asks for. The signal waits for the port, so that it
    can go far faster than real time. Gives the decisions, and each line of the port in turn with
    the id of the attempt that was under way.
    """
    control, listener, rate = free_endpoint(), rig.listener, recording.rate
    signal = {"samples": recording.samples, "rate": rate, "columns": recording.channels}
    amplifier = rig.amplifier(**signal, form="double64", source_id=SOURCE_ID_PREFIX + rig.name)
    hop = Decoder(load(model).calibration if model else rig.calibration).hop_samples
    lines, last = [], {"sample": 0}

    def play_until(sample, attempt=None, cue=None):
        nonlocal last
        seen = len(port.lines)
        while amplifier.position < sample:
            amplifier.send(min(sample - amplifier.position, 5 * hop if attempt else sample))
            while last["sample"] <= amplifier.position - hop:
                last = listener.next("prediction")
            if last["move"]:
                port.next("hold" if cue == "rest" else "move")
        port.next("hold")
        lines.extend((attempt, line) for _, line in port.lines[seen:])

    with closing(Port()) as port, Controller(control, timeout=PATIENCE_S) as controller:
        words = "--only-attempts", "--serial", port.name, "--control", control
        rig.run(*words, *options, model=model)
        amplifier.connected()
        for number, (onset_s, cue) in enumerate(cues):
            play_until(round(onset_s * rate))
            controller.start_trial(4, id=str(number), cue=cue, attempt=movement)
            play_until(amplifier.position + round(4 * rate) + hop, str(number), cue)
        play_until(amplifier.position + round(rate))
        rig.service.terminate()
        assert rig.service.wait(PATIENCE_S) == 0
        listener.state("stopped")
    assert {line for _, line in lines} == set(port.since(0))
    return listener.of("decision"), lines


def test_only_an_attempt_that_is_not_cued_rest_moves_the_port_and_osc(rig, tmp_path):
    recording, use = synthetic_recording(trials_per_class=8, seed=1), tmp_path / "use.xdf"
    first_s, _, third_s, *_ = onsets_that_move(rig.calibration, recording)
    cues = [(first_s, "rest"), (third_s, "left")]  # the imagery between them is in no attempt
    with osc_receiver() as (target, received):
        options = "--osc", target, "--record", use, "--threshold", 0.45
        decisions, lines = attempt_at_each_cue(rig, recording, cues, "left", *options)
    assert [len(decision["moved"]) for decision in decisions] == [1, 1]
    assert rig.listener.of("command")
    assert {entry for entry in lines if entry[1] != "hold"} == {("1", "move left")}

    osc = [OscMessage(datagram) for datagram in received]
    assert changes(m.params for m in osc if m.address == "/bci/move") == [[""], ["left"], [""]]

    markers = [cue for cue in read_recording(use).cues if cue.name.startswith("source:move:")]
    assert [cue.name for cue in markers] == ["source:move:left", "source:move:none"] * 2
    (start_s, end_s), onset_s = decisions[1]["moved"][0], cues[1][0]
    expected = pytest.approx([onset_s + start_s, onset_s + end_s], abs=0.11)
    assert [cue.onset_s for cue in markers[2:]] == expected


def test_a_real_persons_attempts_move_the_port_as_decode_says(rig, real_data, tmp_path):
    *training, later = sorted(real_data("data/grasp").glob("sub-02_*.edf"))
    calibrate(training, {GRASP: "grasp"}, rest=REST, folds=3).save(model := tmp_path / "p.npz")
    recording, asked = read_recording(later), {GRASP: "grasp", REST: "rest"}
    cues = [(cue.onset_s, asked[cue.name]) for cue in recording.cues if cue.name in asked][:12]
    cues[-4:] = [(onset_s, "rest") for onset_s, _ in cues[-4:]]  # so that one is sure to `move`
    decisions, lines = attempt_at_each_cue(rig, recording, cues, "grasp", model=model)

    decoded = cli("decode", model, later, "--paced", f"{GRASP},{REST}", "--attempt", "grasp")
    offline = [m for m in map(json.loads, decoded.stdout.splitlines()) if m["topic"] == "decision"]
    assert [live["moved"] for live in decisions] == [m["moved"] for m in offline[: len(cues)]]

    moved_s = {m["id"]: end - start for m in decisions for start, end in m["moved"]}
    at_grasp = {id for id in moved_s if cues[int(id)][1] == "grasp"}
    assert at_grasp < moved_s.keys()
    assert {line for _, line in lines} == {"hold", "move grasp"}
    port_moved = {id for id, line in lines if line != "hold"}
    assert set() < {id for id in at_grasp if moved_s[id] > 0.55} <= port_moved <= at_grasp


def test_a_halt_ends_a_movement_and_its_attempt(rig):
    recording, control = synthetic_recording(trials_per_class=8, seed=1), free_endpoint()
    onset_s = onsets_that_move(rig.calibration, recording)[0]
    amplifier, listener = rig.amplifier(samples=recording.samples), rig.listener
    with closing(Port()) as port, Controller(control, timeout=PATIENCE_S) as controller:
        rig.run("--only-attempts", "--serial", port.name, "--control", control)
        words = "control", "trial", "--connect", control, "--timeout", PATIENCE_S, "--attempt"
        assert_refused(cli(*words, "lft"), "attempt", 'Did you mean "left"')
        amplifier.connected().send(round(onset_s * recording.rate))
        listener.next("prediction", lambda p: p["sample"] > amplifier.position - 13)
        controller.start_trial(4, attempt="left")
        amplifier.play()
        port.next("move left")
        controller.halt()
        halted = time.time()
        decision = listener.next("decision")
        until(lambda: len(port.since(halted + 0.2)) > 2)
    assert set(port.since(halted + 0.2)) == {"hold"}
    assert (decision["quality"], len(decision["moved"])) == ("halted", 1)


def test_an_attempt_that_could_not_move_is_refused_with_the_cause(model, tmp_path):
    recording = synthetic_recording(trials_per_class=5)
    calibrate(recording, ["left", "right"], method="mdsm", folds=2).save(tmp_path / "no-rest.npz")
    with Publisher(free_endpoint()) as publisher:
        for path, attempt, cause in [
            (model, "rest", 'with the cue "rest"'),
            (model, "feet", "class for an attempt"),
            (tmp_path / "no-rest.npz", "left", "Calibrate with --rest"),
        ]:
            service = Service(load(path), publisher, Arming(time.monotonic, "armed"))
            with pytest.raises(InputError, match=cause):
                service.obey(StartTrial(seconds=4, attempt=attempt))
            assert not len(service.trials)


def test_a_cautious_limit_is_logged_at_the_first_attempt_only(caplog):
    with Publisher(free_endpoint()) as publisher:
        service = Service(load(CAUTIOUS), publisher, Arming(time.monotonic, "armed"))
        for attempt, notices in [(None, 0), ("left", 1), ("right", 1)]:
            service.obey(StartTrial(seconds=4, attempt=attempt))
            assert caplog.text.count(CAUTIOUS_NOTICE) == notices


def test_only_attempts_tells_of_a_cautious_limit_at_the_start(rig):
    with closing(Port()) as port:
        words = "--only-attempts", "--serial", port.name, "--control", free_endpoint()
        rig.run(*words, model=CAUTIOUS)
        until(lambda: CAUTIOUS_NOTICE in rig.log)


@pytest.mark.parametrize(
    ("words", "lacking"),
    [(["--serial", "COM3"], "--control"), (["--control", free_endpoint()], "--serial or --press")],
)
def test_only_attempts_is_refused_where_it_would_do_nothing(model, words, lacking):
    done = cli("run", model, "--bind", free_endpoint(), "--only-attempts", *words)
    assert_refused(done, f"--only-attempts has no effect without {lacking}")


def test_subscribe_shows_the_movement():
    fields = {"seq": 0, "time": 0, "sample": 0, "stream_time": 0, "quality": "ok"}
    fields |= {"label": "left", "probabilities": {"left": 1}}
    assert "(move: left)" in _in_words(Prediction(**fields, move="left"))
    assert "(moved from 1.5 to 3.2 s)" in _in_words(Decision(**fields, id="", moved=[(1.5, 3.2)]))
    assert "(did not move)" in _in_words(Decision(**fields, id="", moved=[]))
    assert "move" not in _in_words(Decision(**fields, id=""))
