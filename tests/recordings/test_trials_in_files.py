"""Files whose signal is plain, and whose trials are not."""

import numpy as np
import pytest
from scipy.io import savemat

from bci_online.recordings import graz, trial_files
from bci_online.recordings.recording import Cue
from tests.recordings import writers
from tests.recordings.writers import NAMES, RATE, cue_list, noise, notices, read, refusal

EEG = noise(24, 14)


def save_table(path, rows):
    if path.suffix == ".mat":
        savemat(path, {"data": rows})
    elif path.suffix == ".npy":
        np.save(path, rows)
    else:
        np.savetxt(path, rows, "%g", ",")
    return path


@pytest.mark.parametrize("ending", [".csv", ".npy", ".mat"])
@pytest.mark.parametrize("labels", [(1, 2, 3, 1, 3, 2), (0, 1, 0, 2, 0, 1), (769, 770) * 3])
@pytest.mark.parametrize("place", [0, 4])
def test_a_label_column_is_the_same_in_a_table_and_an_array(tmp_path, ending, labels, place):
    rows = np.insert(EEG[:, :4], place, np.repeat(labels, 4 * RATE), axis=1)
    recording = read(save_table(tmp_path / f"a{ending}", rows), rate=RATE)
    np.testing.assert_allclose(recording.samples, EEG[:, :4])
    assert cue_list(recording) == tuple((4 * at, 4, str(label)) for at, label in enumerate(labels))


@pytest.mark.parametrize("ending", [".csv", ".npy"])
def test_an_epocs_quality_and_gyroscope_and_a_unicorns_flag_are_neither_eeg_nor_cues(
    tmp_path, ending
):
    count = np.arange(len(EEG))
    epoc = np.c_[count % 128, 480 + EEG[::-1, 0], 4200 + EEG, 1650 + EEG[::-1, :2].round()]
    unicorn = np.c_[EEG[:, :8], EEG[::-1, :6], 93 - count // 999, count, count % 640 > 10]
    for rows, expected in ((epoc, 4200 + EEG), (unicorn, EEG[:, :8])):
        recording = read(save_table(tmp_path / f"a{ending}", rows), rate=RATE)
        np.testing.assert_allclose(recording.samples, expected)
        assert not recording.marker_sources


def test_emotivs_motion_file_points_to_the_eeg(tmp_path):
    names = ("COUNTER_MEMS", "Q0", "Q1", "Q2", "Q3", "ACCX", "MAGX")
    assert "EEG file" in refusal(
        writers.write_edf(tmp_path / "a.md.edf", noise(8, 7, 32), names, 32)
    )


@pytest.mark.parametrize(
    "layout", ["{name}/{at}.npy", "p1_{name}_{at:02}.csv", "day{day}/{name}-{at}.npy"]
)
def test_a_folder_of_trials_is_read_in_the_order_of_their_numbers(tmp_path, layout):
    order = ["left", "right", "right", "left", "left", "right"] * 2
    for at, name in enumerate(order):
        path = tmp_path / layout.format(name=name, at=at, day=at // 6)
        path.parent.mkdir(exist_ok=True)
        save_table(path, EEG[2 * RATE * at : 2 * RATE * (at + 1), :3])
    (tmp_path / "README.txt").write_text("one trial in each file")
    recording = read(tmp_path, rate=RATE)
    assert cue_list(recording) == tuple((2 * at, 2, name) for at, name in enumerate(order))
    np.testing.assert_allclose(recording.samples, EEG[:, :3])
    assert len(recording.breaks) == 11 and set(recording.events) == {"left", "right"}
    save_table(path, EEG[:RATE, :4])
    assert path.name in refusal(tmp_path, rate=RATE)


def test_a_folder_of_runs_or_of_too_many_files_is_refused(tmp_path, monkeypatch):
    for number in range(4):
        writers.write_edf(tmp_path / f"run{number}.edf", noise())
    assert "Give the files" in refusal(tmp_path)
    monkeypatch.setattr(trial_files, "MAX_TRIAL_FILES", 3)
    assert "limit of 3 files" in refusal(tmp_path)


@pytest.mark.parametrize("markers", ["value=2", "trial_type,Value=2.0"])
def test_rows_of_an_events_file_are_chosen_by_a_second_column(tmp_path, markers):
    edf, events = writers.write_edf(tmp_path / "a.edf", noise(), cues=()), tmp_path / "e.tsv"
    rows = [
        "onset\tduration\ttrial_type\tvalue",
        "0\t1\t1\t1",
        "1\t2\t1\t2",
        "4\t1\t2\t1",
        "5\t2\t2\t2",
    ]
    events.write_text("\n".join(rows))
    assert cue_list(read(edf, cues=events, markers=markers)) == ((1, 2, "1"), (5, 2, "2"))
    assert "only 1 and 2" in refusal(edf, cues=events, markers="value=7")
    assert 'Did you mean "value"' in refusal(edf, cues=events, markers="valeu=2")


def test_renamed_brainvision_files_are_read_with_a_notice(tmp_path):
    writers.raw_array(noise()).export(tmp_path / "old.vhdr", verbose="error")
    expected = cue_list(read(tmp_path / "old.vhdr"))
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("neu ä"))
    recording = read(tmp_path / "neu ä.eeg")
    assert (recording.channels, cue_list(recording)) == (NAMES, expected)
    assert "neu ä.vmrk for old.vmrk" in notices(recording)


def test_gdfs_offset_codes_end_their_events():
    codes = {1: "786", 3: "33554", 3.5: "773", 7.5: "33541", 9: "32769"}
    cues = graz.pair_end_marks([Cue(at, 0, name) for at, name in codes.items()])
    assert cues == [Cue(1, 2, "786"), Cue(3.5, 4, "773"), Cue(9, 0, "32769")]
    assert graz.class_of("773") == "hands"


def test_words_late_in_a_numbered_column_are_cues_and_a_refusal_names_the_eegs_fault(tmp_path):
    marks, names = ["0"] * len(EEG), ("Ch1", "Ch2", "Ch3")
    marks[20 * RATE], marks[22 * RATE] = "left", "right"
    columns = writers.eeg_columns(EEG, names) | {"Ch4": marks}
    recording = read(writers.write(tmp_path / "a.csv", writers.table_text(columns)), rate=RATE)
    assert (recording.channels, cue_list(recording)) == (names, ((20, 0, "left"), (22, 0, "right")))
    columns["Ch2"][21 * RATE] = "oops"
    damaged = writers.write(tmp_path / "b.csv", writers.table_text(columns))
    assert '"oops" under Ch2' in refusal(damaged, rate=RATE)
