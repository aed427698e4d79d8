"""Therapy's attempts, in one process, on synthetic signal, and on the folders of a release."""

import csv
import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online import Calibration, Decoder, InputError
from bci_online.cli.decode import _messages as decode_messages
from bci_online.cues.cued_file import CuedFile
from bci_online.decoding.decoder import Hop
from bci_online.decoding.paced import PacedTrials
from bci_online.decoding.settings import Settings
from bci_online.decoding.tally import Belief
from bci_online.export.trials import write_trials
from bci_online.live.arming import Arming
from bci_online.live.loaded import load
from bci_online.messages import Prediction
from bci_online.recordings.options import ReadOptions
from bci_online.requests import StartTrial
from bci_online.session.folder import Folder
from bci_online.session.learning.learner import Learner
from bci_online.session.live.mover import Mover
from bci_online.session.live.take import Take
from bci_online.session.live.therapy import CuedTrial
from bci_online.session.orders import Learn, Record
from bci_online.session.personal import read_personal, remembered
from bci_online.session.plan import Plan
from bci_online.session.results import TrialResult
from bci_online.session.setup import Setup
from bci_online.session.therapy_file import TherapyTrial, read_block, read_sham
from bci_online.sources.simulation.session import synthetic_recording
from tests.session.earlier import HANDS, LAYOUT, add_block, add_rest, review

# Release 30651e6 saved these two people, from a synthetic headset. Never regenerate them.
RELEASED = Path(__file__).parent / "format3"
GRASP = ("grasp",)


@pytest.fixture(scope="module")
def practised(tmp_path_factory):
    folder = Folder("p01", tmp_path_factory.mktemp("practised"))
    add_rest(folder)
    add_block(folder, trials=10)
    assert review(folder, decoding=Settings(method="mdsm", population="none")).decoder.above_chance
    return folder


@pytest.fixture
def folder(practised, tmp_path):
    shutil.copytree(practised.path, tmp_path / "p01")
    return Folder("p01", tmp_path)


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "study")


class Bench:
    """A session's device and its block, given what the live loop would give them."""

    def __init__(self, folder, stack, sham=None, **plan):
        self.folder, self.stack, self.plan = folder, stack, Plan(HANDS, **plan)
        self.mover = Mover(
            Setup(folder, self.plan, "", sham=sham), Arming(time.monotonic, "armed"), stack
        )
        self.driven = []
        self.mover._port = SimpleNamespace(drive=self.driven.append)
        self.start_decoding()

    def start_decoding(self):
        self.loaded = load(self.folder.entries("decoder")[-1].path)
        self.decoder, self.limits = self.loaded.decoder, self.loaded.decoder.attempt_limits
        self.service = SimpleNamespace(loaded=self.loaded, trials=PacedTrials(self.decoder))
        self.mover.set_limits(self.loaded)

    def give_block(self, recording, early_s=0.3):
        """Each mark is made `early_s` before its signal arrives, as with any real headset."""
        self.start_decoding()
        self.mover.begin_block()
        self.take = take = Take(Record("therapy", self.folder.new_path("therapy")), self.plan, None)
        saved = CuedFile(
            self.stack.enter_context(take.path.open("wb")),
            name="cap",
            rate=recording.rate,
            channels=[{"label": name} for name in recording.channels],
            dtype=np.dtype(np.float32),
            classes=HANDS,
        )
        take.decoder = self.decoder
        take.recorder = SimpleNamespace(saved=saved, is_stopped=False, is_over=False)
        marks = [(cue.onset_s, cue.name) for cue in recording.cues]
        marks.append((marks[-1][0] + 4, "end"))
        stamps = np.arange(len(recording.samples)) / recording.rate
        for at in range(0, len(stamps), 7):
            chunk = recording.samples[at : at + 7], stamps[at : at + 7]
            while marks and marks[0][0] <= stamps[at] + early_s:
                saved.mark(*marks.pop(0)[::-1])
            for hop in self.decoder.hops(*chunk):
                self.mover.follow(hop, self.service, take)
                take.hops.append(hop)
            saved.add_samples(*chunk)
            take.is_over(has_signal=True)
            self.mover.keep_results(take, self.loaded)

    def request(self, samples, **asked):
        """Gives what the device was told during a program's trial, and its decision."""
        trial = StartTrial(seconds=4, **asked)
        self.service.trials.begin(4, now=0, cue=trial.cue, attempt=trial.attempt)
        self.mover.begin_requested(trial, self.service)
        self.driven.clear()
        decisions = []
        for hop in self.decoder.hops(samples):
            decisions += self.service.trials.add(hop)
            self.mover.follow(hop, self.service, None)
        return [*self.driven], decisions[0]


def block_of_therapy(seed=9):
    """Its cues fall between hops. The first and the last stretch have none."""
    recording = synthetic_recording(LAYOUT, trials_per_class=3, seed=seed)
    cues = [replace(cue, onset_s=cue.onset_s + 0.052) for cue in recording.cues[1:-1]]
    return replace(recording, cues=tuple(cues))


def starts(driven):
    return [now for before, now in zip([None, *driven], driven, strict=False) if now and not before]


def test_the_device_the_page_and_the_file_agree_with_decode(folder):
    recording = block_of_therapy()
    with ExitStack() as stack:
        bench = Bench(folder, stack)
        for seed in (10, 11):  # their rest trials replace any cautious limit
            bench.give_block(block_of_therapy(seed))
        bench.driven.clear()
        bench.give_block(recording)
    trials = read_block(bench.take.path).trials
    assert [trial.cue for trial in trials] == [cue.name for cue in recording.cues]
    for name in HANDS:
        decoder = Decoder(bench.loaded.calibration)
        attempted = [trial for trial in trials if name in trial.attempts]
        limits = iter(trial.attempts[name].limit for trial in attempted)
        decoder.attempt_limits.limit = lambda _, limits=limits: next(limits)
        cues = [cue for cue in recording.cues if cue.name in (name, "rest")]
        messages = decode_messages(
            decoder, recording, cues, lambda _, d=decoder, name=name: d.start_trial(attempt=name)
        )
        moved = [list(message.moved) for message in messages if message.topic == "decision"]
        assert moved == [trial.attempts[name].moved for trial in attempted]
    for trial, shown in zip(trials, bench.mover.shown, strict=True):
        assert set(trial.attempts) == (set(HANDS) if trial.cue == "rest" else {trial.cue})
        assert shown["moved"] == trial.would_move
        assert trial.moved == ([] if trial.cue == "rest" else trial.would_move)
    assert starts(bench.driven) == [trial.cue for trial in trials if trial.moved]
    assert len(starts(bench.driven)) >= 4


def test_the_days_rest_trials_count_once_ended_and_outlast_a_block_and_a_restart(folder):
    with ExitStack() as stack:
        bench = Bench(folder, stack, decoding=Settings(rest_moves=0.5))
        bench.give_block(block_of_therapy())
        assert len(bench.limits.todays_peaks) == 5
        bench.take.recorder.saved.discard_since(bench.take.recorder.saved.trials[-1][0])
        bench.mover.keep_results(bench.take, bench.loaded)
        assert len(bench.limits.todays_peaks) == 4
        bench.give_block(block_of_therapy(seed=10))
    trials = [
        trial for entry in folder.entries("therapy") for trial in read_block(entry.path).trials
    ]
    rests = [trial for trial in trials if trial.cue == "rest"]
    peaks = [[trial.attempts[name].peak for name in HANDS] for trial in rests]
    assert bench.limits.todays_peaks == peaks and len(peaks) == 9
    limits = Decoder(bench.loaded.calibration).attempt_limits
    limits.rest_moves = 0.5
    for ended, trial in enumerate(rests[4:], 4):
        limits.todays_peaks = peaks[:ended]
        assert (trial.attempts["right"].limit, trial.rest_moves) == (limits.limit(1), 0.5)

    with ExitStack() as stack:
        assert Bench(folder, stack).limits.todays_peaks == peaks
        shutil.copy(folder.entries("decoder")[-1].path, other := folder.new_path("decoder"))
        assert Bench(folder, stack).limits.todays_peaks == []
        other.unlink()
        folder.day = "2099-01-01"
        assert Bench(folder, stack).limits.todays_peaks == []


def test_a_damaged_block_is_named_and_does_not_stop_the_session(folder, caplog):
    (path := folder.new_path("therapy")).touch()
    path.with_suffix(".json").write_text("{")
    with ExitStack() as stack:
        assert Bench(folder, stack).limits.todays_peaks == []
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
    recording = synthetic_recording(LAYOUT, trials_per_class=3, seed=9)
    onset = round([cue for cue in recording.cues if cue.name == "left"][-1].onset_s * 250)
    with ExitStack() as stack:
        bench = Bench(folder, stack)
        bench.decoder.push(recording.samples[:onset])
        imagery = recording.samples[onset : onset + 1000]
        driven, decision = bench.request(np.concatenate([imagery, imagery[:250]]), **asked)
    assert starts(driven) == ["left"] * moves and driven[-1] is None
    if asked.get("attempt") == "left":
        ((start_s, stop_s),) = decision.moved
        assert driven.count("left") == moves * round((stop_s - start_s) / 0.1)


def hop_at(sample, left=0.99, trouble=None, may_move=True):
    shares = [left, (1 - left) / 2, (1 - left) / 2]
    window = {"seq": 0, "time": 0, "sample": sample, "stream_time": 0, "quality": "ok"}
    probabilities = dict(zip((*HANDS, "rest"), shares, strict=True))
    prediction = Prediction(**window, label="left", probabilities=probabilities, doubt=trouble)
    return Hop(prediction, None, Belief(shares, shares, trouble), may_move)


@pytest.mark.parametrize("is_sham", [False, True])
@pytest.mark.parametrize("stop", ["nothing", "doubt", "disarming", "gap", "status"])
def test_once_stopped_the_device_stays_still_for_that_trial_in_either_arm(practised, is_sham, stop):
    decoder = load(practised.entries("decoder")[-1].path).decoder
    donor = TherapyTrial(cue="right", decoded="right", moved=[(1.5, 8)], shares=[(0, 0.9)])
    trial = CuedTrial(decoder, "left", 0, 8, HANDS, donor if is_sham else None)
    for sample in range(25, 2001, 25):
        changes = {"doubt": {"trouble": "loud"}, "disarming": {"may_move": False}}
        if stop == "gap" and 750 <= sample < 1250:
            continue
        if (stop, sample) == ("status", 750):
            trial.end_movement()
        hop = hop_at(
            sample, 0.01 if is_sham else 0.99, **changes.get(stop, {}) if sample == 750 else {}
        )
        trial.add(hop)
    record = trial.finished(TrialResult(cue="left", decoded="rest"))
    ((start_s, stop_s),) = record.moved
    assert start_s < 2 and stop_s == (8 if stop == "nothing" else 3)
    if is_sham:
        assert (start_s, record.would_move, trial.bar(hop.prediction)["left"]) == (1.5, [], 0.9)
        assert (record.decoded, trial.as_shown(record)["decoded"]) == ("rest", "left")


def test_the_share_is_a_setting_that_is_checked_and_needs_no_refit(folder, tmp_path):
    (path := tmp_path / "p01.toml").write_text("rest_moves = 20")
    with pytest.raises(InputError, match="from 0 to 1, not 20"):
        read_personal(path)
    path.write_text("rest_moves = 0.1\nmethod = 'mdsm'\npopulation = 'none'")
    decoding, (before,) = read_personal(path).decoding, folder.entries("decoder")
    assert review(folder, decoding=decoding).decoder.path == before.path
    with ExitStack() as stack:
        assert Bench(folder, stack, decoding=decoding).limits.rest_moves == 0.1


def test_a_released_donor_gives_one_movement_a_trial_and_none_too_soon(study):
    sham = read_sham("synthetic-real", Folder("synthetic-sham", study))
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
    personal, block = remembered(folder), read_block(folder.entries("therapy")[0].path)
    assert block.sham == personal.sham == ("synthetic-real" if name == "synthetic-sham" else None)
    assert block.format == 1 and sorted(len(trial.moved) for trial in block.trials) == [0, 1, 2, 2]
    learner = Learner(
        folder, Plan(GRASP, decoding=personal.decoding), ReadOptions(), lambda _: None
    )
    assert learner.review(Learn(may_fit=False)).decoder.path.name == block.decoder
    refitted = learner.review(Learn()).decoder
    assert refitted.above_chance and Calibration.load(refitted.path).header.format >= 4
    assert learner.review(Learn()).decoder == refitted
    add_block(folder, GRASP, "epoc", trials=4)
    assert [block.score.decoder for block in learner.review(Learn()).blocks] == [
        None,
        refitted.path.name,
    ]
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_a_released_decoder_stays_in_use_if_its_refit_fails(study, monkeypatch):
    monkeypatch.setattr("bci_online.session.learning.fitter.calibrate_dataset", None)
    folder = Folder("synthetic-real", study)
    (released,) = folder.entries("decoder")
    assert review(folder, GRASP, decoding=remembered(folder).decoding).decoder.path == released.path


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
