"""What the BIDS folder says of a study, as MNE-BIDS and pandas read it back."""

import errno
import json

import mne_bids
import numpy as np
import pandas as pd
import pytest

from bci_online import InputError
from bci_online.decoding.settings import Settings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.session.folder import Folder
from bci_online.session.person_settings import PersonSettings, save_settings
from tests.export.study import add_cued, rows_of, run

ODD_NAMES = ["bad hand", "n/a", '"up', "=1+1", "NA"]
OTHERS = [
    {"label": "FDS", "type": "EMG", "unit": "uV"},
    {"label": "VEOG", "type": "", "unit": "uV"},
]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    study = tmp_path_factory.mktemp("bids") / "study"
    real, sham = Folder("real", study), Folder("sham", study)
    known = {"authors": ["A. Lab"], "mains_hz": 50, "manufacturer": "Acme", "affected_side": "left"}
    save_settings(real, PersonSettings(decoding=Settings(eog=("FC3",)), **known))
    add_cued(real, ["grasp", "rest"], (2, 3.5), others=OTHERS, bypassed=("C4",))
    add_cued(sham, ODD_NAMES)
    add_cued(sham, ["grasp"], (2, 3), arm="sham").with_suffix(".skip").touch()
    run(study, "--bids", study.with_name("root"))
    return study.with_name("root")


def only(root, pattern):
    (path,) = root.rglob(pattern)
    return path


def tsv(root, pattern):
    return rows_of(only(root, pattern), delimiter="\t")


def sidecar(root, pattern):
    return json.loads(only(root, pattern).read_text("utf-8"))


def raw_of(root, subject, task):
    (path,) = mne_bids.find_matching_paths(root, subject, tasks=task, extensions=".vhdr")
    return mne_bids.read_raw_bids(path, verbose="error")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_maker_the_mains_and_the_authors_are_true_or_absent(root):
    known, unknown = sidecar(root, "sub-real*eeg.json"), sidecar(root, "sub-sham*therapy*eeg.json")
    assert (known["Manufacturer"], known["PowerLineFrequency"]) == ("Acme", 50)
    assert "Manufacturer" not in unknown and unknown["PowerLineFrequency"] == "n/a"
    assert sidecar(root, "dataset_description.json")["Authors"] == ["A. Lab"]


def test_an_event_has_one_number_in_every_file(root):
    events = pd.concat(pd.read_csv(path, sep="\t") for path in root.rglob("*_events.tsv"))
    pairs = {*zip(events["trial_type"], events["value"], strict=True)}
    assert len(pairs) == events["trial_type"].nunique() == events["value"].nunique() > 10
    assert pairs <= sidecar(root, "event_numbers.json").items()


def test_the_arm_the_mode_the_movements_and_what_was_left_out_are_marked(root):
    people = [[*row.values()] for row in tsv(root, "participants.tsv")]
    assert people == [["sub-real", "real", "left"], ["sub-sham", "sham", "n/a"]]
    scans = [(row["mode"], row["arm"], row["left_out"]) for row in tsv(root, "sub-sham*scans.tsv")]
    assert scans == [("n/a", "sham", "false"), ("attempt", "sham", "true")]
    events = {row["trial_type"]: row for row in tsv(root, "sub-sham*therapy*events.tsv")}
    cue, moved = events["grasp"], events["source:device:moved"]
    assert (cue["mode"], cue["arm"], cue["left_out"]) == ("attempt", "sham", "true")
    assert (moved["duration"], moved["started_by"], moved["cue"]) == ("1.0", "sham", "grasp")
    assert float(moved["onset"]) == pytest.approx(float(cue["onset"]) + 2, abs=0.01)


def test_emg_and_eog_are_kept_with_their_types_and_a_bypassed_electrode_is_bad(root):
    raw = raw_of(root, "real", "therapy")
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    assert [types[name] for name in ("C3", "FC3", "FDS", "VEOG")] == ["eeg", "eog", "emg", "eog"]
    assert raw.info["bads"] == ["C4"]
    counts = sidecar(root, "sub-real*eeg.json")
    assert [counts[f"{kind}ChannelCount"] for kind in ("EEG", "EOG", "EMG")] == [5, 2, 1]
    recorded = read_recording(only(root.parent, "real-*.xdf"), ReadOptions(keep=("FDS", "VEOG")))
    np.testing.assert_allclose(raw.get_data().T * 1e6, recorded.samples, rtol=1e-6)


def test_odd_names_stay_names(root):
    expected = [f"name:{name}" for name in ODD_NAMES]
    table = pd.read_csv(only(root, "sub-sham*practice*events.tsv"), sep="\t")
    for names in (table["trial_type"], raw_of(root, "sham", "practice").annotations.description):
        assert [name for name in names if name.startswith("name:")] == expected
        assert len(names) == 1 + 4 * len(ODD_NAMES)


def test_adding_a_person_keeps_the_numbers_and_what_was_filled_in(folder, tmp_path, caplog):
    add_cued(folder, ["right"])
    run(folder.path, "--bids", root := tmp_path / "root")
    assert all(key in caplog.text for key in ("`authors`", "`mains_hz`", "`manufacturer`"))
    description = sidecar(root, "dataset_description.json")
    assert "Authors" not in description
    (root / "dataset_description.json").write_text(json.dumps(description | {"Authors": ["Me"]}))
    (root / "participants.tsv").write_text("participant_id\tage\nsub-p01\t61\n")
    numbers = sidecar(root, "event_numbers.json")
    add_cued(other := Folder("p02", tmp_path), ["left", "right"])
    run(other.path, "--bids", root, "--overwrite")
    assert sidecar(root, "event_numbers.json") == numbers | {"left": numbers["right"] + 1}
    assert sidecar(root, "dataset_description.json")["Authors"] == ["Me"]
    assert [row["age"] for row in tsv(root, "participants.tsv")] == ["61", "n/a"]
    assert len([*root.rglob("*.vhdr")]) == 2


@pytest.mark.parametrize("exists", [False, True])
def test_a_full_disk_leaves_things_as_they_were(folder, tmp_path, monkeypatch, exists):
    add_cued(folder, ["grasp"])
    if exists:
        run(folder.path, "--bids", tmp_path / "root")
    add_cued(folder, ["grasp"])
    before, write = contents(tmp_path), mne_bids.write_raw_bids

    def fill_the_disk(raw, target, **options):
        write(raw, target, **options)
        if target.run == "002":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(mne_bids, "write_raw_bids", fill_the_disk)
    with pytest.raises(InputError, match="root: No space left"):
        run(folder.path, "--bids", tmp_path / "root", "--overwrite")
    assert contents(tmp_path) == before
