"""Counters, triggers and motion sensors under names that do not say so, in each kind of format."""

import numpy as np
import pytest
from scipy.io import savemat

from tests.recordings import writers
from tests.recordings.writers import NAMES, RATE, cue_list, noise, notices, read

SECONDS = 30
EEG = noise(SECONDS, 8)
COUNT = len(EEG)
TRIGGER = np.zeros(COUNT)
TRIGGER[[20 * RATE, 24 * RATE, 28 * RATE]] = 1, 2, 1
INSTANTS = ((20, 0, "1"), (24, 0, "2"), (28, 0, "1"))


def numbered(count):
    return tuple(f"Ch{i + 1}" for i in range(count))


@pytest.fixture(params=["csv", "edf", "mat", "xdf"])
def saved(request, tmp_path, monkeypatch):
    """The first cue comes after the rows that are looked at first."""
    for reader in ("from_mne.read", "matrices.read", "xdf"):
        monkeypatch.setattr(f"bci_online.recordings.{reader}.HEAD_ROWS", 10 * RATE)

    def save(rows, names):
        path = tmp_path / f"a.{request.param}"
        if request.param == "csv":
            text = writers.table_text(writers.eeg_columns(rows, names), [f"Sample rate: {RATE}"])
            return writers.write(path, text)
        if request.param == "edf":
            return writers.write_edf(path, rows, names, cues=())
        if request.param == "xdf":
            return writers.write_xdf(path, writers.eeg_stream(rows, names=names))
        savemat(path, {"y": rows.T, "SR": RATE, "channels": np.array(names, dtype=object)})
        return path

    return save


@pytest.mark.parametrize("name", ["DC1", "Ch4"])
def test_a_trigger_gives_cues_whatever_its_name(saved, name):
    recording = read(saved(np.c_[EEG[:, :3], TRIGGER], (*NAMES, name)))
    assert (recording.channels, cue_list(recording)) == (NAMES, INSTANTS)
    assert f"no EEG in {name}" in notices(recording)


def test_a_unicorns_sensors_are_left_out_even_if_the_head_moves(saved):
    motion = noise(SECONDS, 6)[::-1]
    rows = np.c_[EEG, motion, np.full(COUNT, 93), np.arange(COUNT), np.ones(COUNT), TRIGGER]
    path = saved(rows, numbered(18))
    recording = read(path)
    assert (recording.channels, cue_list(recording)) == (numbered(8), INSTANTS)
    np.testing.assert_allclose(recording.samples, EEG, atol=0.01)
    assert "Ch9" in read(path, keep=("Ch9",)).channels


def test_a_unicorns_flag_for_valid_samples_gives_no_cues(tmp_path):
    valid = np.arange(COUNT) % (5 * RATE) > 10
    rows = np.c_[EEG, noise(SECONDS, 6)[::-1], np.full(COUNT, 93), np.arange(COUNT), valid]
    stream = writers.eeg_stream(rows, names=numbered(17))
    recording = read(writers.write_xdf(tmp_path / "a.xdf", stream))
    assert recording.channels == numbered(8)
    assert not recording.cues


def test_names_may_be_given_for_the_channels_that_were_shown(saved):
    path = saved(np.c_[np.arange(COUNT) * 2 % 256, EEG[:, :3], TRIGGER], numbered(5))
    assert read(path).channels == numbered(4)[1:]
    recording = read(path, channel_names=NAMES)
    assert (recording.channels, cue_list(recording)) == (NAMES, INSTANTS)
    np.testing.assert_allclose(recording.samples, EEG[:, :3], atol=0.01)


@pytest.mark.parametrize("axes", [("X", "Y", "Z"), ("gx", "gy", "gz")])
def test_three_axes_are_a_motion_sensor(saved, axes):
    assert read(saved(EEG[:, :6], (*NAMES, *axes))).channels == NAMES


def test_dead_and_quiet_electrodes_stay(saved):
    assert read(saved(EEG * [1, 1, 0, 1, 1, 1, 1, 0.01], numbered(8))).channels == numbered(8)
    names = (*NAMES, "P3", "Pz", "P4")
    assert read(saved(EEG[:, :6] * [1, 1, 1, 0.02, 0.02, 0.02], names)).channels == names


def test_a_table_without_a_header_says_which_columns_are_eeg(tmp_path):
    rows = np.c_[EEG[:, :3], 1 + EEG[:, 3:6] / 1000]
    text = writers.table_text(writers.eeg_columns(rows, numbered(6)), header=False)
    recording = read(writers.write(tmp_path / "a.csv", text), rate=RATE)
    assert "columns 1, 2 and 3 are read as EEG" in notices(recording)
