"""What `--trials` and `--visits` count, and what they leave out."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from bci_online import InputError
from bci_online.recordings.read import read_recording
from bci_online.recordings.xdf_session import read_session_file
from bci_online.session.learning.scoring import save_score
from bci_online.session.person_settings import PersonSettings, save_settings
from bci_online.session.progress import BlockScore
from bci_online.session.results import TrialResult
from tests.export.study import add_cued, run, table
from tests.session.earlier import backdate
from tests.simulated import SessionLab, patient

TESTS = Path(__file__).parents[1]
CUES = ["grasp", "grasp", "rest", "grasp"]


def picked(row, names):
    return [row[name] for name in names.split()]


def score(path, *decoded):
    shares = {"grasp": 0.5, "rest": 0.5}
    trials = [TrialResult(cue="grasp", decoded=name, probabilities=shares) for name in decoded]
    save_score(path, BlockScore(decoder="d.npz", trials=trials))


def test_each_day_is_a_row(folder):
    add_cued(folder, CUES, (2, 3.5))
    backdate(folder.path)
    add_cued(folder, CUES, (2, 3))
    add_cued(folder, CUES, ())
    names = "visit day mode attempts attempts_moved moved moved_s rest_trials rest_would_move"
    assert [picked(row, names) for row in table("--visits", folder.path)] == [
        ["1", "2020-02-02", "attempt", "3", "3", "3", "4.5", "1", "1"],
        ["2", folder.day, "attempt", "6", "3", "3", "3.0", "2", "1"],
    ]


def test_a_block_that_is_left_out_is_marked_and_still_counts_as_dose(folder):
    add_cued(folder, CUES, (2, 3))
    add_cued(folder, CUES, (2, 3)).with_suffix(".skip").touch()
    assert [row["left_out"] for row in table("--trials", folder.path)] == 4 * ["False"] + 4 * [
        "True"
    ]
    (visit,) = table("--visits", folder.path)
    assert picked(visit, "attempts moved moved_s blocks_left_out") == ["3", "6", "6.0", "1"]


def test_a_trial_that_the_decoder_could_not_read_is_no_failed_attempt(folder):
    add_cued(folder, CUES, (), decoded=None)
    (visit,) = table("--visits", folder.path)
    assert picked(visit, "attempts unusable rest_trials rest_would_move") == ["0", "3", "0", ""]


def test_accuracy_is_from_held_out_trials_with_the_hand_still(folder):
    add_cued(folder, CUES, (2, 3))  # all decoded rightly, but partly from the device's movement
    assert picked(table("--visits", folder.path)[0], "scored accuracy") == ["0", ""]
    score(add_cued(folder, 3 * ["grasp"]), "grasp", "rest", None)
    score(add_cued(folder, CUES, (3, 4)), "grasp", "grasp")  # as a passive block is
    score(left_out := add_cued(folder, ["grasp"]), "rest")
    left_out.with_suffix(".skip").touch()
    (visit,) = table("--visits", folder.path)
    names = "scored accuracy accuracy_low accuracy_high chance"
    assert picked(visit, names) == ["4", "0.75", "0.301", "0.954", "0.5"]


def test_the_arm_is_on_every_row_before_the_first_therapy(folder):
    save_settings(folder, PersonSettings(sham_share=0.5))
    add_cued(folder, ["left", "right"])
    rows = [*table("--trials", folder.path), *table("--visits", folder.path)]
    assert [row["arm"] for row in rows] == 3 * ["sham"]


@pytest.mark.parametrize("mode", ["assisted", "passive"])
def test_movements_by_the_clock_are_marked_and_are_no_successes(folder, mode):
    with SessionLab(patient(folder, mode=mode, therapy_trials=1, therapy_rest_trials=1)) as lab:
        lab.begin_use()
        lab.start_therapy()
        lab.finish_block()
    names = "mode cued_by outcome started_by stopped_by"
    moved = [row for row in table("--trials", folder.path) if row["cue"] != "rest"]
    assert [picked(row, names) for row in moved] == 2 * [
        [mode, "session", "finished", mode, "trial ended"]
    ]
    assert [float(row["moved_from_s"]) for row in moved] == pytest.approx([3, 3], abs=0.101)
    (visit,) = table("--visits", folder.path)
    assert picked(visit, f"mode attempts moved {mode} attempts_moved") == [mode, "2", "2", "2", "0"]


def test_a_released_study_has_its_movements_from_the_files_beside_it(tmp_path):
    study = shutil.copytree(TESTS / "session/format3", tmp_path / "study")
    assert [picked(row, "arm attempts moved moved_s") for row in table("--visits", study)] == [
        ["real", "3", "3", "4.37"],
        ["sham", "3", "3", "4.16"],
    ]


def test_a_file_that_was_cut_off_before_its_samples_is_passed_over(folder):
    whole = add_cued(folder, CUES, (2, 3)).read_bytes()
    folder.new_path("use").write_bytes(whole[: whole.rindex(b"</info>", 0, 2000) + 20])
    assert len(table("--trials", folder.path)) == 4


@pytest.mark.parametrize("damage", ["none", "cut", "zeros"])
def test_the_quick_reading_is_that_of_the_general_reader(folder, damage):
    emg = {"label": "FDS", "type": "EMG", "unit": "uV"}
    paths = [*TESTS.glob("session/format3/*real/*.xdf"), TESTS / "cues/format3/synthetic-use.xdf"]
    for original in [*paths, add_cued(folder, CUES, (2, 3), others=[emg])]:
        data = bytearray(original.read_bytes())
        middle = len(data) // 2
        if damage == "cut":
            del data[middle:]
        elif damage == "zeros":
            data[middle : middle + 5000] = bytes(5000)
        (path := folder.path / "copy.xdf").write_bytes(data)
        quick, general = read_session_file(path, with_signal=True).recording, read_recording(path)
        np.testing.assert_array_equal(quick.samples, general.samples)
        for name in ("rate", "channels", "cues", "breaks", "bad_spans", "events", "rest"):
            assert getattr(quick, name) == getattr(general, name)


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("--visits a.txt", "End the name a.txt with .csv"),
        ("--report a.pdf", "End the name a.pdf with .html"),
        ("--visits a.csv --trials A.csv", "both name"),
        ("--visits a.csv --show-arm", "is for --report"),
        ("--visits a.csv --report old.html", "--overwrite"),
        ("--visits old.csv", "--overwrite"),
    ],
)
def test_a_bad_destination_is_refused_before_anything_is_written(folder, monkeypatch, words, says):
    add_cued(folder, ["grasp"])
    monkeypatch.chdir(folder.path.parent)
    for name in ("old.html", "old.csv"):
        Path(name).write_text("mine")
    with pytest.raises(InputError, match=says):
        run(folder.path, *words.split())
    assert [path.read_text() for path in Path().glob("*.*")] == ["mine", "mine"]
