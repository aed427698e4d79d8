"""Therapy's attempts, in one process, on synthetic signal, and on the folders of a release."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from bci_online import Calibration, Decoder, InputError
from bci_online.cli.decode import _messages as decode_messages
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.decoder import DecodedWindow
from bci_online.decoding.settings import Settings
from bci_online.export.trials import write_trials
from bci_online.live.loaded import load
from bci_online.messages import Prediction
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.session import commands
from bci_online.session.commands import ReviewFolder
from bci_online.session.folder import Folder
from bci_online.session.learning.learner import Learner
from bci_online.session.live.cued_trial import AttemptTracker, CuedTrial
from bci_online.session.person_settings import read_config, saved_settings
from bci_online.session.plan import TIMING, Plan
from bci_online.session.results import TrialResult
from bci_online.session.setup import Setup
from bci_online.session.sham import read_donor
from bci_online.session.therapy_file import TherapyTrial, read_block, total_s
from tests.session.earlier import HANDS, add_block, practised_folder, review
from tests.simulated import SessionLab

# Release 30651e6 saved these two people, from a synthetic headset. Never regenerate them.
RELEASED = Path(__file__).parent / "format3"
GRASP = ("grasp",)


@pytest.fixture(scope="module")
def practised(tmp_path_factory):
    return practised_folder(tmp_path_factory.mktemp("practised"))


@pytest.fixture
def folder(practised, tmp_path):
    shutil.copytree(practised.path, tmp_path / "p01")
    return Folder("p01", tmp_path)


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "study")


def lab_for(folder, **plan):
    timing = replace(TIMING, fixation_s=0.05, cue_s=0.0, rest_s=2.5)  # cues fall between hops
    plan = Plan(HANDS, timing=timing, therapy_trials=3, therapy_rest_trials=5, **plan)
    lab = SessionLab(Setup(folder, plan, "", serial=("port", 9600)))
    lab.person = lambda cue: cue or "rest"
    assert lab.begin_use() is None
    return lab


def give_block(lab):
    path = lab.start_therapy()
    lab.finish_block()
    return path


def limits_of(lab):
    return lab.process.loop.service.loaded.decoder.attempt_limits


def test_the_device_the_page_and_the_file_agree_with_decode(folder):
    with lab_for(folder) as lab:
        for _ in range(2):  # their rest trials replace any cautious limit
            give_block(lab)
        lab.motor.spans.clear()
        path, shown = give_block(lab), lab.display["therapy"]
    trials, recording = read_block(path).trials, read_recording(path)
    cued = [cue for cue in recording.cues if cue.name in (*HANDS, "rest")]
    assert [trial.cue for trial in trials] == [cue.name for cue in cued]
    for name in HANDS:
        decoder = Decoder(Calibration.load(folder.entries("decoder")[-1].path))
        attempted = [trial for trial in trials if name in trial.attempts]
        limits = iter(trial.attempts[name].limit for trial in attempted)
        decoder.attempt_limits.limit = lambda _, limits=limits: next(limits)
        cues = [cue for cue in cued if cue.name in (name, "rest")]
        messages = decode_messages(
            decoder, recording, cues, lambda _, d=decoder, name=name: d.start_trial(attempt=name)
        )
        moved = [list(message.moved) for message in messages if message.topic == "decision"]
        assert moved == [trial.attempts[name].moved for trial in attempted]
    for trial, row in zip(trials, shown, strict=True):
        assert set(trial.attempts) == (set(HANDS) if trial.cue == "rest" else {trial.cue})
        assert row["moved"] == (trial.would_move if trial.cue == "rest" else trial.moved)
        expected = [] if trial.cue == "rest" else trial.would_move
        assert total_s(trial.moved) == pytest.approx(total_s(expected), abs=0.011)
    moving = [trial for trial in trials if trial.moved]
    assert [label for label, *_ in lab.motor.spans] == [trial.cue for trial in moving]
    assert [stop - start for _, start, stop in lab.motor.spans] == pytest.approx(
        [total_s(trial.moved) for trial in moving], abs=0.03
    )
    assert len(moving) >= 4


def test_the_days_rest_trials_count_once_ended_and_outlast_a_block_and_a_restart(folder):
    with lab_for(folder, decoding=Settings(rest_moves=0.5)) as lab:
        lab.start_therapy()
        while not limits_of(lab).todays_peaks:
            lab.wait(0.1)
        assert lab.send(commands.ControlRecording("discard")) is None
        lab.wait(0.1)
        assert limits_of(lab).todays_peaks == []
        lab.finish_block()
        give_block(lab)
        todays_peaks = limits_of(lab).todays_peaks
    trials = [
        trial for entry in folder.entries("therapy") for trial in read_block(entry.path).trials
    ]
    rests = [trial for trial in trials if trial.cue == "rest"]
    peaks = [[trial.attempts[name].peak for name in HANDS] for trial in rests]
    assert todays_peaks == peaks and len(peaks) == 10
    limits = Decoder(Calibration.load(folder.entries("decoder")[-1].path)).attempt_limits
    limits.rest_moves = 0.5
    for ended, trial in enumerate(rests):
        limits.todays_peaks = peaks[:ended]
        assert (trial.attempts["right"].limit, trial.rest_moves) == (limits.limit(1), 0.5)

    def peaks_after_a_restart():
        with lab_for(folder) as lab:
            return limits_of(lab).todays_peaks

    assert peaks_after_a_restart() == peaks
    shutil.copy(folder.entries("decoder")[-1].path, other := folder.new_path("decoder"))
    assert peaks_after_a_restart() == []
    other.unlink()
    folder.day = "2099-01-01"
    assert peaks_after_a_restart() == []


def test_a_damaged_block_is_named_and_does_not_stop_the_session(folder, caplog):
    (path := folder.new_path("therapy")).touch()
    path.with_suffix(".json").write_text("{")
    with lab_for(folder) as lab:
        assert limits_of(lab).todays_peaks == []
    assert f"{path.stem}.json is damaged" in caplog.text


@pytest.mark.parametrize(
    ("asked", "moves"),
    [
        ({"cue": "left"}, True),
        ({"cue": "left", "attempt": "left"}, True),
        ({"cue": "rest", "attempt": "left"}, False),
        ({"cue": "left", "attempt": "right"}, False),
        ({}, False),
    ],
)
def test_a_programs_trial_moves_the_device_only_as_cued(folder, asked, moves):
    with lab_for(folder) as lab:
        lab.send(commands.Arm())
        lab.wait(6)
        lab.person = lambda _: "left"
        assert lab.request("trial", seconds=4.0, **asked) is None
        lab.wait(5)
        assert lab.motor.movement is None
    assert [label for label, *_ in lab.motor.spans] == ["left"] * moves
    if asked.get("attempt") == "left":
        (decision,) = (message for message in lab.messages if message.topic == "decision")
        moved_s = sum(stop - start for _, start, stop in lab.motor.spans)
        assert len(decision.moved) == 1
        assert moved_s == pytest.approx(moves * total_s(decision.moved), abs=0.02)


def window_at(sample, left=0.99, trouble=None, may_move=True):
    shares = [left, (1 - left) / 2, (1 - left) / 2]
    window = {"seq": 0, "time": 0, "sample": sample, "stream_time": sample / 250, "quality": "ok"}
    probabilities = dict(zip((*HANDS, "rest"), shares, strict=True))
    prediction = Prediction(**window, label="left", probabilities=probabilities, doubt=trouble)
    return DecodedWindow(prediction, None, Posterior(shares, shares, trouble), may_move)


@pytest.mark.parametrize("is_sham", [False, True])
@pytest.mark.parametrize("stop", ["nothing", "doubt", "disarming", "gap", "halt"])
def test_once_stopped_the_device_stays_still_for_that_trial_in_either_arm(practised, is_sham, stop):
    decoder = load(practised.entries("decoder")[-1].path).decoder
    donor = TherapyTrial(cue="right", decoded="right", moved=[(1.5, 8)], shares=[(0, 0.9)])
    trial = CuedTrial("left", 0.0, Plan(HANDS), donor if is_sham else None)
    trial.evidence = AttemptTracker(decoder, "left", 0, 8, HANDS)
    for sample in range(25, 2001, 25):
        changes = {"doubt": {"trouble": "loud"}, "disarming": {"may_move": False}}
        if (stop, sample) == ("halt", 750):
            trial.movement.stop("operator", 0.1)
        window = window_at(
            sample, 0.01 if is_sham else 0.99, **changes.get(stop, {}) if sample == 750 else {}
        )
        if stop == "gap" and 750 <= sample < 1250:
            trial.evidence.interrupt()
        else:
            trial.evidence.add(window)
        trial.advance(sample / 250, is_over=False)
    record = trial.finished(TrialResult(cue="left", decoded="rest"))
    ((start_s, stop_s),) = record.moved
    assert start_s < 2 and stop_s == (8 if stop == "nothing" else 3)
    if is_sham:
        bar = trial.bar(window.prediction.probabilities)
        assert (start_s, record.would_move, bar["left"]) == (1.5, [], 0.9)
        assert (record.decoded, trial.as_shown(record)["decoded"]) == ("rest", "left")


def test_the_share_is_a_setting_that_is_checked_and_needs_no_refit(folder, tmp_path):
    (path := tmp_path / "p01.toml").write_text("rest_moves = 20")
    with pytest.raises(InputError, match="from 0 to 1, not 20"):
        read_config(path)
    path.write_text("rest_moves = 0.1\nmethod = 'mdsm'\npopulation = 'none'")
    decoding, (before,) = read_config(path).decoding, folder.entries("decoder")
    assert review(folder, decoding=decoding).decoder.path == before.path
    with lab_for(folder, decoding=decoding) as lab:
        assert limits_of(lab).rest_moves == 0.1


def test_a_released_donor_gives_one_movement_a_trial_and_none_too_soon(study):
    sham = read_donor("synthetic-real", Folder("synthetic-sham", study))
    assert [trial.moved for trial in sham.movements] == [
        [(2.053, 3.068)],
        [(1.25, 3.069)],
        [(1.926, 3.044)],
    ]
    assert [trial.would_move for trial in sham.rests] == [[]]


@pytest.mark.parametrize("name", ["synthetic-real", "synthetic-sham"])
def test_a_released_folder_opens_whole_and_goes_on_with_a_refit(study, name):
    folder = Folder(name, study)
    kept = {path: path.read_bytes() for path in folder.path.iterdir()}
    settings, block = saved_settings(folder), read_block(folder.entries("therapy")[0].path)
    assert block.sham == settings.sham == ("synthetic-real" if name == "synthetic-sham" else None)
    assert block.format == 1 and sorted(len(trial.moved) for trial in block.trials) == [0, 1, 2, 2]
    learner = Learner(
        folder, Plan(GRASP, decoding=settings.decoding), ReadOptions(), lambda _: None
    )
    assert learner.review(ReviewFolder(may_fit=False)).decoder.path.name == block.decoder
    refitted = learner.review(ReviewFolder()).decoder
    assert refitted.above_chance and Calibration.load(refitted.path).header.format >= 4
    assert learner.review(ReviewFolder()).decoder == refitted
    add_block(folder, GRASP, "epoc", trials=4)
    assert [block.score.decoder for block in learner.review(ReviewFolder()).blocks] == [
        None,
        refitted.path.name,
    ]
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_a_released_decoder_stays_in_use_if_its_refit_fails(study, monkeypatch):
    monkeypatch.setattr("bci_online.session.learning.fitter.calibrate_dataset", None)
    folder = Folder("synthetic-real", study)
    (released,) = folder.entries("decoder")
    assert (
        review(folder, GRASP, decoding=saved_settings(folder).decoding).decoder.path
        == released.path
    )


def test_a_released_study_exports(study, tmp_path):
    people = [Folder(name, study) for name in ("synthetic-real", "synthetic-sham")]
    write_trials(people, tmp_path / "trials.csv", lambda _: None)
    with (tmp_path / "trials.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["step"] for row in rows] == 2 * (12 * ["practice"] + ["use"] + 4 * ["therapy"])
    therapy = [(row["sham"], row["moved_s"]) for row in rows if row["step"] == "therapy"]
    assert [sham for sham, _ in therapy] == 4 * ["False"] + 4 * ["True"]
    assert [float(moved_s) for _, moved_s in therapy[:4]] == pytest.approx(
        [1.015, 2.031, 1.321, 0], abs=0.006
    )
