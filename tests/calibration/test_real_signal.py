"""What only real recordings can show. Each test skips where its data is absent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from bci_online import calibrate
from bci_online.calibration.comparing.retest import retest
from bci_online.calibration.population.file import BUILT_IN, Population
from bci_online.calibration.population.recognition import recognise
from bci_online.decoding.settings import Settings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from tests.signals import decode, topic

HANDS = {"T1": "left", "T2": "right"}
DAYS_NAMES = ("C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6", *[""] * 5)


@pytest.fixture(scope="module")
def physionet(real_data):
    return lambda name: read_recording(real_data(f"data/eegmmidb/{name}.edf"))


@pytest.fixture(scope="module")
def days(real_data):
    """The first day's calibration, and the second day's recordings."""
    paths = sorted(real_data("data/days").glob("*.xdf"))
    recordings = [read_recording(path, ReadOptions(channel_names=DAYS_NAMES)) for path in paths]
    return calibrate(recordings[:6], "2=left,3=right", rest="1", trial="0.5,5"), recordings[6:]


def test_a_good_user_is_not_locked_out_on_a_later_day(days):
    commands = retest(*days, Settings()).commands
    assert commands.hit - commands.wrong >= 0.35
    assert commands.false_per_min <= 1.5


def test_a_minute_of_one_hand_brings_no_run_of_the_other(days):
    calibration, later = days
    trials = [
        run.samples[round((cue.onset_s + 1) * run.rate) :][: round(4 * run.rate)]
        for run in later
        for cue in run.cues
        if cue.name.startswith("2") and len(cue.name.rstrip("0.")) == 1
    ]
    # Each piece starts where the last ended, so that the joins do not ring.
    steps = np.vstack([np.diff(trial, axis=0) for trial in trials[:15]])
    labels = [m.label for m in topic(decode(calibration, steps.cumsum(axis=0)), "command")]
    assert labels.count("right") <= 2


def test_a_class_that_has_its_files_to_itself_is_still_recognised(physionet):
    events = {"T1@R04|R08|R12": "left", "T2@R04|R08|R12": "right", "T2@R06|R10|R14": "feet"}
    runs = [physionet(f"S004R{number:02}") for number in (4, 6, 8, 10, 12, 14)]
    calibration = calibrate(runs[:4], events, rest="T0", folds=2, hop=0.5)
    feet = retest(calibration, runs[4:], Settings()).confusion[2]
    assert feet[2] > sum(feet) / 2


def test_real_rest_is_as_quiet_as_the_verdict_says(physionet):
    calibration = calibrate([physionet("S001R04"), physionet("S001R08")], HANDS, rest="T0")
    eyes_open, eyes_closed, task = (physionet(f"S001R{n}").samples for n in ("01", "02", "12"))
    parts = [part[:-160] for part in (eyes_open, task, eyes_closed, eyes_open)]
    times_s = [m.stream_time for m in topic(decode(calibration, np.vstack(parts)), "command")]
    in_task = sum(60 < time_s < 184 for time_s in times_s)
    assert in_task >= 5
    assert (len(times_s) - in_task) / 3 <= min(
        1.5, calibration.summary()["commands"]["false_interval"][1]
    )
    assert "S001 was left out" in calibration.verdict


def test_members_are_known_by_their_signal_and_strangers_are_not(physionet, real_data):
    population, recording = Population.load(BUILT_IN), replace(physionet("S007R08"), sha256="")
    piece = recording.samples[3000:12000]
    copies = [
        replace(recording, samples=piece),
        replace(recording, samples=1e-3 * (piece - piece.mean(axis=1, keepdims=True))),
        replace(recording, samples=resample_poly(piece, 4, 5), rate=128),
        replace(recording, samples=piece).pick(["C3", "Cz", "C4"], ""),
    ]
    assert [recognise(population, [copy]) for copy in copies] == [[6]] * len(copies)
    assert recognise(population, [physionet("S004R06")]) == [3]  # a run that it does not hold
    stranger = read_recording(next(real_data("data/grasp").glob("*.edf")))
    assert recognise(population, [stranger]) == []


def test_a_generic_decoder_reads_a_good_user_whom_it_has_left_out(physionet, caplog):
    first = physionet("S007R04")
    calibration = calibrate(replace(first, samples=first.samples[:9600], sha256=""), generic=True)
    assert calibration.summary()["population"]["left_out"] == ["S007"]
    assert retest(calibration, [physionet("S007R12")], Settings(events=HANDS)).accuracy > 0.65
    assert "flatter" not in caplog.text
    retest(calibration, [physionet("S002R12")], Settings(events=HANDS))
    assert "S002, who is in the population" in caplog.text
