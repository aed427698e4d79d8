"""`export`, on the folder that release 0b11d42 saved and on a new one."""

import csv
import shutil
from pathlib import Path

import mne_bids
import numpy as np
import pytest

from bci_online import InputError
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from tests.export.study import run
from tests.session.earlier import add_block

RELEASED = Path(__file__).parents[1] / "session/format1/synthetic"


@pytest.fixture
def study(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "study/synthetic")
    add_block(Folder("=p-02", tmp_path / "study"), ("@grasp",), trials=4)
    return tmp_path / "study"


def test_each_trial_is_a_row_with_blanks_for_what_is_unknown(study, tmp_path):
    out = tmp_path / "trials.csv"
    assert "21 trials" in run(study, "--trials", out).stdout
    with out.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {(row["person"], row["cue"]) for row in rows[:8]} == {
        ("'=p-02", "rest"),
        ("'=p-02", "'@grasp"),
    }
    released = rows[8:]
    assert [row["block"] for row in released] == ["1"] * 10 + ["2"] * 3
    assert {(row["day"], row["moved_s"], row["sham"]) for row in released} == {
        ("2026-12-24", "", "")
    }
    assert np.mean([row["cue"] == row["decoded"] for row in released]) > 0.8
    assert np.mean([float(row["erd_mu_C3"]) for row in released if row["cue"] == "right"]) < -20
    with pytest.raises(InputError, match="--overwrite"):
        run(study / "synthetic", "--trials", out)
    assert "13 trials" in run(study / "synthetic", "--trials", out, "--overwrite").stdout


def test_bids_reads_back_with_the_same_samples_and_events(study, tmp_path):
    root = tmp_path / "bids"
    assert "5 recordings" in run(study, "--bids", root).stdout
    for entry in Folder("synthetic", study).entries("block", "use"):
        (path,) = mne_bids.find_matching_paths(
            root, "synthetic", runs=f"{entry.number:03}", extensions=".vhdr"
        )
        raw, recording = mne_bids.read_raw_bids(path, verbose="error"), read_recording(entry.path)
        np.testing.assert_allclose(raw.get_data().T * 1e6, recording.samples, rtol=1e-6)
        assert sorted(raw.annotations.description) == sorted(cue.name for cue in recording.cues)
        assert raw.annotations.onset == pytest.approx([c.onset_s for c in recording.cues], abs=0.01)
    with pytest.raises(InputError, match="--overwrite"):
        run(study, "--bids", root)


def test_a_damaged_recording_is_named_and_no_table_is_left(study, tmp_path):
    (path := Folder("synthetic", study).new_path("block")).write_bytes(b"XDF:\x01")
    with pytest.raises(InputError, match=path.name):
        run(study, "--trials", tmp_path / "trials.csv")
    assert not (tmp_path / "trials.csv").exists()
