"""`replay`, `run` and `subscribe` as separate processes, against `decode`."""

import json
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from bci_online import calibrate
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.save import save_session
from bci_online.transport.inlet import Inlet
from bci_online.transport.outlet import LINGER_S
from tests.rigs import PATIENCE_S, free_endpoint, unique, until, wait_for_stream
from tests.support import cli, started

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/messages.schema.json").read_text())


def live_messages(model, recording, *flags, speed=60):
    """All that `subscribe --json` prints until the service has run out of samples."""
    name, endpoint, messages = unique(), free_endpoint(), []
    with (
        started("run", model, "--stream", name, "--bind", endpoint, *flags) as service,
        started("subscribe", "--connect", endpoint, "--json", stdout=subprocess.PIPE) as client,
    ):
        lines = map(json.loads, client.stdout)
        assert next(lines)["state"] == "searching"
        with started("replay", recording, "--name", name, "--speed", speed, "--wait", 60) as replay:
            for message in lines:
                messages.append(message)
                if message.get("state") in ("stalled", "searching") and decisions(messages):
                    break
            service.terminate()
            assert replay.wait(PATIENCE_S) == 0
    assert messages[-1]["state"] == "stalled", "the replay ended before the service had caught up"
    assert messages[-1]["dropped_samples"] == 0, "the service was starved, and skipped signal"
    return messages


def decisions(messages):
    """Without the two times, which differ by design."""
    times = {"time": 0, "stream_time": 0}
    return [message | times for message in messages if message["topic"] != "status"]


def assert_live_equals_decode(model, recording, *flags, speed=60):
    offline = [*map(json.loads, cli("decode", model, recording, *flags).stdout.splitlines())]
    live = live_messages(model, recording, *flags, speed=speed)
    assert {"prediction", "command"} <= {message["topic"] for message in offline}
    assert decisions(live) == decisions(offline)
    for message in {message["topic"]: message for message in live}.values():
        jsonschema.validate(message, SCHEMA)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "later.xdf"
    assert cli("simulate", "--out", path, "--trials", 3, "--seed", 1).returncode == 0
    return path


def test_live_probabilities_equal_decodes_on_synthetic_eeg(model, recording):
    assert_live_equals_decode(model, recording)


def test_live_probabilities_equal_decodes_on_real_eeg(real_data, tmp_path):
    *training, later = (real_data(f"data/eegmmidb/S001R{run}.edf") for run in ("06", "10", "14"))
    calibration = calibrate(training, {"T1": "fists", "T2": "feet"}, rest="T0", method="mdsm")
    calibration.save(model := tmp_path / "S001.npz")
    assert_live_equals_decode(model, later)


def test_a_real_person_keeps_control_with_a_dead_electrode(real_data, tmp_path):
    *training, later, _ = sorted(real_data("data/grasp").glob("sub-02_*.edf"))
    calibration = calibrate(training, {"OVTK_GDF_Right": "grasp"}, rest="OVTK_GDF_Tongue", folds=3)
    calibration.save(model := tmp_path / "sub-02.npz")
    recording = read_recording(later)
    samples = recording.samples[: round(150 * recording.rate)].copy()
    samples[:, recording.channels.index("F8")] = 0
    save_session(
        replace(recording, samples=samples, cues=recording.cues[:1]),
        dead := tmp_path / "dead_raw.fif",
    )
    live = live_messages(model, dead)
    predictions = [message for message in live if message["topic"] == "prediction"]
    assert all("F8" in message["bypassed"] for message in predictions if message["label"])
    assert np.mean([message["label"] is None for message in predictions]) < 0.05
    asked_s = [cue.onset_s for cue in recording.cues if cue.name == "OVTK_GDF_Right"]
    sent_s = [m["sample"] / recording.rate for m in live if m["topic"] == "command"]
    assert sum(any(0.5 < at - cue < 5 for cue in asked_s) for at in sent_s) > len(sent_s) / 2 > 1


def test_a_fast_replay_waits_for_a_reader_that_is_behind(recording):
    expected, name = read_recording(recording).samples, unique()
    with started("replay", recording, "--name", name, "--speed", 1000, "--wait", 60) as replay:
        with Inlet(wait_for_stream(name)) as eeg:
            eeg.open()
            until(lambda: eeg.queued() == len(expected))
            time.sleep(2 * LINGER_S)
            samples, _ = eeg.pull(PATIENCE_S, len(expected))
        assert replay.wait(PATIENCE_S) == 0
    np.testing.assert_array_equal(samples, expected)


def test_replay_sends_exact_values_and_cues_and_loops_with_a_gap(recording):
    expected, name = read_recording(recording), unique()
    count = len(expected.samples)
    with (
        started("replay", recording, "--name", name, "--speed", 50, "--loop", "--wait", 60),
        Inlet(wait_for_stream(f"{name}-markers")) as markers,
        Inlet(wait_for_stream(name)) as eeg,
    ):
        markers.open()
        eeg.open()
        samples, stamps = eeg.pull(20, count + 1)
        cues, cue_stamps = markers.pull(20, len(expected.cues))
    assert tuple(column.label for column in eeg.columns) == expected.channels
    np.testing.assert_array_equal(samples, [*expected.samples, expected.samples[0]])
    assert np.diff(stamps[:-1]) == pytest.approx(1 / expected.rate)
    assert stamps[-1] - stamps[-2] > 0.2
    assert [cue.decode() for cue in cues[:, 0]] == [cue.name for cue in expected.cues]
    assert cue_stamps - stamps[0] == pytest.approx([cue.onset_s for cue in expected.cues], abs=1e-6)
