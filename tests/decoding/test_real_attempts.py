"""Attempts and the guard on real EEG, from two labs. The faults put into it are synthetic."""

import numpy as np
import pytest

from bci_online import Decoder, calibrate
from bci_online.calibration.comparing.retest import retest
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording
from tests.signals import decode, topic

GRASP, REST = "OVTK_GDF_Right", "OVTK_GDF_Tongue"


@pytest.fixture(scope="module")
def grasp_runs(real_data):
    return [read_recording(path) for path in sorted(real_data("data/grasp").glob("sub-06*"))]


@pytest.fixture(scope="module")
def grasp_calibration(grasp_runs):
    return calibrate(grasp_runs[:2], {GRASP: "grasp"}, rest=REST)


def test_the_verdict_foretells_how_often_new_trials_move(grasp_calibration, grasp_runs):
    promised = grasp_calibration.header.scores
    found = retest(grasp_calibration, grasp_runs[2:], Settings())
    for scores in (promised, found):
        assert scores.attempts.attempts_moved > 0.6
        assert scores.attempts.rests_moved <= 0.35
        assert scores.blocked < 0.1
        assert not scores.attempts.cautious


@pytest.mark.parametrize("change", ["muscles relax", "a fifth quieter"])
def test_rest_gives_no_more_efforts_after_the_power_has_fallen(
    grasp_calibration, grasp_runs, change
):
    run = grasp_runs[2].pick(grasp_calibration.channels, "")
    sound = run.samples - run.samples.mean(axis=0)
    noise = np.random.default_rng(0).normal(0, 5, sound.shape)
    in_rest = {"sound": [], "changed": []}
    for fall_s in (80, 160, 240):
        is_before = np.arange(len(sound))[:, None] < fall_s * run.rate
        louder = sound + noise if change == "muscles relax" else 1.25 * sound
        rests_s = [cue.onset_s for cue in run.cues if cue.name == REST]
        rests_s = [onset_s for onset_s in rests_s if fall_s <= onset_s <= fall_s + 26]
        for name, samples in (("sound", sound), ("changed", np.where(is_before, louder, sound))):
            messages = decode(grasp_calibration, samples[: round((fall_s + 30) * run.rate)])
            in_rest[name] += [
                bool(m.effort)
                for m in topic(messages, "prediction")
                if any(2 <= m.stream_time - onset_s <= 4 for onset_s in rests_s)
            ]
    assert np.mean(in_rest["changed"]) <= np.mean(in_rest["sound"]) + 0.12


def test_closed_eyes_that_add_little_power_move_nothing(real_data):
    paths = {run: real_data(f"data/resting/S015R{run:02}.edf") for run in (2, 4, 8, 12)}
    calibration = calibrate([paths[8], paths[12]], {"T1": "left", "T2": "right"}, rest="T0")
    task, closed = (read_recording(paths[run]).samples[:-160] for run in (4, 2))
    decoder, messages = Decoder(calibration), []
    decoder.push(task)
    for piece in np.array_split(np.vstack([closed] * 3), 36):
        decoder.start_trial(attempt="left")
        messages += decoder.push(piece)
    assert len(topic(messages, "command")) <= 3  # in three minutes
    assert sum(bool(decision.moved) for decision in topic(messages, "decision")) <= 3
