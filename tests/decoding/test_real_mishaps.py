"""The guard on real EEG. The closed eyes are real too; the other mishaps are synthetic."""

from collections import Counter

import numpy as np
import pytest

from bci_online import Decoder, calibrate
from bci_online.decoding.paced import PacedTrials
from bci_online.eeg.scalp import mirror_name
from bci_online.recordings.read import read_recording
from tests.signals import decode, topic

RATE, START_S = 160, 20


@pytest.fixture(scope="module")
def runs(real_data):
    folder = real_data("data/eegmmidb")
    return {run: folder / f"S001R{run:02}.edf" for run in (2, 4, 8, 12)}


@pytest.fixture(scope="module")
def calibration(runs):
    return calibrate([runs[8], runs[12]], {"T1": "left", "T2": "right"}, rest="T0")


@pytest.fixture(scope="module")
def task(runs):
    return read_recording(runs[4])


@pytest.fixture(scope="module")
def sound(calibration, task):
    return later(calibration, task.samples)


def movements(calibration, samples, start_s):
    """What could have moved a device from `start_s` on, with two paced trials every 5 s."""
    decoder, found = Decoder(calibration), Counter()
    trials = PacedTrials(decoder)
    for at in range(0, len(samples), 5 * RATE):
        for sure in (None, 0.8):
            trials.begin(4, None, sure=sure, now=0)
        for hop in decoder.decode_windows(samples[at : at + 5 * RATE]):
            decided = sum(decision.label not in (None, "rest") for decision in trials.add(hop))
            effort_s = calibration.hop_s * bool(hop.prediction.effort)
            if hop.prediction.stream_time >= start_s:
                found += Counter(commands=bool(hop.command), trials=decided, effort_s=effort_s)
    return found


def later(calibration, samples):
    predictions = topic(decode(calibration, samples[:-RATE]), "prediction")
    return [m for m in predictions if m.stream_time > START_S + 2.5]


def column(calibration, name):
    return [channel.strip(".").lower() for channel in calibration.channels].index(name.lower())


def test_closed_eyes_move_nothing_from_the_start(calibration, runs):
    assert movements(calibration, read_recording(runs[2]).samples[:-RATE], 0) == {}


def test_closed_eyes_do_not_wear_off(calibration, runs, task):
    closed = read_recording(runs[2]).samples[:-RATE]
    samples = np.vstack([task.samples[:-RATE], closed, closed, closed])
    found = movements(calibration, samples, len(task.samples) / RATE)
    assert movements(calibration, task.samples, 0)["commands"] > 8
    assert found["commands"] <= 3  # in three minutes
    assert found["trials"] <= 2  # of seventy
    assert found["effort_s"] < 3


def test_a_cap_that_is_off_is_named_and_moves_nothing(calibration, task):
    samples = task.samples.copy()
    samples[START_S * RATE :] = np.random.default_rng(0).normal(0, 30, samples.shape)[
        START_S * RATE :
    ]
    assert {m.quality for m in later(calibration, samples)} == {"cap off"}
    assert movements(calibration, samples, START_S + 2) == {}


def when_mirrored(calibration, task):
    samples = task.samples.copy()
    partners = [column(calibration, mirror_name(name).strip(".")) for name in calibration.channels]
    samples[START_S * RATE :] = samples[START_S * RATE :, partners]
    return {m.quality for m in later(calibration, samples)}


def test_a_mirrored_cap_is_named(calibration, task):
    assert when_mirrored(calibration, task) == {"cap mirrored"}


def test_a_mirrored_cap_does_not_pass_for_a_few_mismatched_electrodes(real_data):
    """Most of the difference between this person's two sides lies in a few of them."""
    task, run = (read_recording(real_data(f"data/eegmmidb/S010R0{n}.edf")) for n in (4, 8))
    calibration = calibrate(run, {"T1": "left", "T2": "right"}, method="mdsm", hop=0.5, folds=2)
    assert when_mirrored(calibration, task) == {"cap mirrored"}


@pytest.mark.parametrize(
    ("names", "spoil"),
    [
        (["O1"], lambda signal: 0 * signal),
        (["C3"], lambda signal: 0 * signal),
        (["C3", "C4"], lambda signal: signal[:, ::-1]),
        (["C3", "Cz"], lambda signal: signal.mean(axis=1, keepdims=True)),
    ],
    ids=["O1 dead", "C3 dead", "swapped", "bridged"],
)
def test_failed_electrodes_are_bypassed_and_little_changes(calibration, task, sound, names, spoil):
    samples, columns = task.samples.copy(), [column(calibration, name) for name in names]
    samples[START_S * RATE :, columns] = spoil(samples[START_S * RATE :, columns])
    found = later(calibration, samples)
    failed = {calibration.channels[at] for at in columns}
    assert all(failed <= set(m.bypassed) for m in found)
    assert np.mean([a.label == b.label for a, b in zip(found, sound, strict=True)]) > 0.85
