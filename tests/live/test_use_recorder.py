"""`run --record`."""

import json
import threading

import numpy as np
import psutil
import pytest
import pyxdf

from bci_online import Controller
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live import use_recorder, writer
from bci_online.live.use_recorder import UseRecorder
from bci_online.messages import Command
from bci_online.recordings.read import read_recording
from tests.rigs import PATIENCE_S, assert_as_offline, free_endpoint, until
from tests.support import assert_refused, cli


def test_the_file_holds_the_eeg_and_what_happened_but_no_trials(rig, session, model, tmp_path):
    path, control, samples = tmp_path / "use.xdf", free_endpoint(), session.samples
    amplifier = rig.amplifier(form="double64")
    listener = rig.run("--record", path, "--control", control, "--threshold", 0.45)
    with Controller(control, timeout=PATIENCE_S) as controller:
        controller.arm()
        amplifier.connected().send(512)
        listener.next("prediction", lambda prediction: prediction["sample"] > 512 - 13)
        controller.start_trial(3, id="first")
    amplifier.send(len(samples) - 512)
    listener.next("prediction", lambda prediction: prediction["sample"] > len(samples) - 13)
    rig.service.terminate()
    assert rig.service.wait(PATIENCE_S) == 0
    listener.state("stopped")

    recording = read_recording(path)
    assert (recording.channels, dict(recording.events)) == (session.channels, {})
    assert len(recording.samples) > len(samples) - 13
    np.testing.assert_array_equal(recording.samples, samples[: len(recording.samples)])
    command = listener.of("command")[0]
    cue = next(cue for cue in recording.cues if cue.name.startswith("source:command"))
    assert cue.name == f"source:command:{command['label']}"
    assert cue.onset_s == pytest.approx(command["sample"] / 128, abs=0.02)

    log = next(s for s in pyxdf.load_xdf(path)[0] if s["info"]["name"] == ["messages"])
    events = [json.loads(text) for (text,) in log["time_series"]]
    assert {"source:effort:left", "source:effort:none"} <= {cue.name for cue in recording.cues}
    assert all(message in events for message in listener.of("command") + listener.of("decision"))
    requests = [event["request"] for event in events if event["topic"] == "request"]
    assert requests == [{"request": "arm"}, {"request": "trial", "seconds": 3, "id": "first"}]
    assert events[0]["calibration"] == "epoc.npz"
    assert {"source:request:arm", "source:status:stopped"} <= {cue.name for cue in recording.cues}
    assert not recording.notices

    again = cli("decode", model, path, "--paced", "source:request:trial", "--trial-seconds", 3)
    (offline,) = (m for m in map(json.loads, again.stdout.splitlines()) if m["topic"] == "decision")
    (live,) = listener.of("decision")
    assert offline["probabilities"] == pytest.approx(live["probabilities"], abs=1e-9)
    assert_refused(cli("calibrate", path, cwd=tmp_path), "which cues are which class")


def test_a_killed_service_leaves_all_but_the_last_second(rig, tmp_path):
    rig.decoding("--record", tmp_path / "use.xdf")
    decoded = rig.listener.next("prediction", lambda prediction: prediction["seq"] > 25)["sample"]
    rig.service.kill()
    rig.service.wait()
    assert len(read_recording(tmp_path / "use.xdf").samples) >= decoded - 128


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs a limit on a file's size")
def test_a_full_disk_warns_once_and_decoding_goes_on(rig, session, tmp_path):
    amplifier = rig.amplifier(form="double64")
    listener = rig.run("--record", tmp_path / "use.xdf")
    psutil.Process(rig.service.pid).rlimit(psutil.RLIMIT_FSIZE, (300_000, 300_000))
    amplifier.connected().send(len(session.samples))
    assert_as_offline(listener, rig.calibration, session.samples)
    until(lambda: "ends here" in rig.log)
    listener.next("status", lambda status: "use.xdf ends here" in status["warning"])
    rig.service.terminate()
    assert (rig.service.wait(PATIENCE_S), rig.log.count("ends here")) == (0, 1)
    assert len(read_recording(tmp_path / "use.xdf").samples) > 1000


def test_a_disk_that_hangs_warns_once_and_holds_nothing_up(tmp_path, monkeypatch, caplog):
    released = threading.Event()
    monkeypatch.setattr(writer, "_MAX_QUEUED", 5)
    monkeypatch.setattr(UseRecorder, "_save_event", lambda *_: released.wait(PATIENCE_S))
    command = Command(seq=0, time=0, sample=0, stream_time=0, label="left", confidence=1)
    with UseRecorder(tmp_path / "use.xdf") as recorder:
        for _ in range(20):
            recorder.output(command)
        assert caplog.text.count("too slow") == 1
        released.set()


def test_a_second_service_cannot_take_the_same_name(rig, model, tmp_path):
    rig.run("--record", tmp_path / "use.xdf").state("searching")
    words = "--bind", free_endpoint(), "--record", "use.xdf"
    assert_refused(cli("run", model, *words, cwd=tmp_path), "another service")


def test_a_long_recording_goes_on_in_further_files(rig, session, tmp_path, monkeypatch):
    monkeypatch.setattr(use_recorder, "_MAX_FILE_VALUES", 14 * 1000)
    (tmp_path / "use-2.xdf").write_text("earlier")
    amplifier, taken = rig.amplifier(form="double64"), 0
    with (
        UseRecorder(tmp_path / "use.xdf") as recorder,
        Headset(StreamRequirements(rig.name)) as headset,
    ):
        until(lambda: headset.read(0.05) or headset.link)
        amplifier.connected()
        while taken < 2500:
            amplifier.send(100)
            while taken < amplifier.position:
                if block := headset.read(0.05):
                    recorder.tap(block, headset.link)
                    taken += len(block.stamps)
    parts = [read_recording(tmp_path / f"use{suffix}.xdf") for suffix in ("", "-3", "-4")]
    np.testing.assert_array_equal(
        np.vstack([part.samples for part in parts]), session.samples[:2500]
    )
    assert not any(part.notices for part in parts)


def test_no_file_is_replaced_and_no_empty_one_is_left(rig, model, tmp_path):
    (tmp_path / "kept.xdf").write_text("earlier")
    for name, cause in [("kept.xdf", "already exists"), ("use.edf", ".xdf")]:
        words = "--bind", free_endpoint(), "--record", tmp_path / name
        assert_refused(cli("run", model, *words), cause)
    rig.run("--record", tmp_path / "unused.xdf")
    rig.service.terminate()
    rig.service.wait()
    assert [path.read_text() for path in tmp_path.glob("*.?df")] == ["earlier"]


def test_a_kill_before_any_signal_leaves_the_name_free(rig, tmp_path):
    rig.run("--record", tmp_path / "use.xdf").state("searching")
    rig.service.kill()
    rig.service.wait()
    assert not (tmp_path / "use.xdf").exists()


def test_a_file_that_appears_during_the_search_is_not_replaced(rig, tmp_path):
    listener = rig.run("--record", tmp_path / "use.xdf")
    listener.state("searching")
    (tmp_path / "use.xdf").write_text("another run's")
    rig.amplifier().connected().send(512)
    listener.next("prediction")
    until(lambda: "cannot be made" in rig.log)
    rig.service.terminate()
    assert rig.service.wait(PATIENCE_S) == 0
    assert (tmp_path / "use.xdf").read_text() == "another run's"
