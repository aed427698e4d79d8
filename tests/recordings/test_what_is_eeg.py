"""Muscles, positions and bad channels stay out of the EEG, in every format and by BIDS's tables."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.io import savemat

from bci_online import EpochsClassifier, calibrate
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.settings import Settings
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.sources.simulation.session import synthetic_recording
from tests.recordings import writers
from tests.recordings.writers import NAMES, RATE, cue_list, noise, notices, read
from tests.rigs import open_outlet, unique, until
from tests.support import cli

SAMPLES = noise(channels=6)
WITH_MUSCLES = (*NAMES, "Pz", "FDS_L", "ECR")
NUMBERED = (*NAMES, "Pz", "E5", "E6")
TABLE = (
    "name\ttype\tunits\tstatus\nC3\tEEG\tuV\tgood\nCz\tEEG\tuV\tbad\nC4\teeg\tuV\tn/a\n"
    "Pz\tn/a\tuV\tgood\nE5\tEMG\tuV\tgood\nE6\tMISC\tn/a\tgood\n"
)


@pytest.fixture(params=["csv", "edf", "mat", "npz", "xdf"])
def with_muscles(request, tmp_path):
    path, names = tmp_path / f"a.{request.param}", WITH_MUSCLES
    if request.param == "csv":
        writers.write(path, writers.labelled_text(SAMPLES, names))
    elif request.param == "edf":
        writers.write_edf(path, SAMPLES, names)
    elif request.param == "xdf":
        writers.write_xdf(path, writers.eeg_stream(SAMPLES, names=names))
    elif request.param == "mat":
        savemat(path, {"data": SAMPLES, "fs": RATE, "channels": np.array(names, dtype=object)})
    else:
        np.savez(path, X=SAMPLES.reshape(2, -1, 6).mT, y=[0, 1], fs=RATE, ch_names=names)
    return path


def test_muscles_are_left_out_and_named_and_can_be_taken_back(with_muscles):
    recording = read(with_muscles)
    assert recording.channels == WITH_MUSCLES[:4]
    np.testing.assert_allclose(recording.samples, SAMPLES[:, :4], atol=0.01)
    assert "FDS_L and ECR: left out" in notices(recording)
    kept = read(with_muscles, keep=("ECR",))
    np.testing.assert_allclose(kept.samples, SAMPLES[:, [0, 1, 2, 3, 5]], atol=0.01)


def test_names_may_be_given_for_the_channels_that_were_shown(tmp_path):
    path = writers.write_edf(tmp_path / "a.edf", SAMPLES[:, :4], ("FDS", *NAMES))
    recording = read(path, channel_names=("C5", "C1", "C2"))
    assert recording.channels == ("C5", "C1", "C2")
    np.testing.assert_allclose(recording.samples, SAMPLES[:, 1:4], atol=0.01)


def test_a_site_that_has_lost_its_number_stays_in_a_table(tmp_path):
    names = ("F7", "T", "P", "O1", "O2", "T8")
    path = writers.write(tmp_path / "a.csv", writers.labelled_text(SAMPLES, names))
    recording = read(path)
    assert (recording.channels, recording.rate) == (names, RATE)
    timed = writers.labelled_text(SAMPLES[:, :3]).replace("Time", "T")
    assert read(writers.write(path, timed)).channels == NAMES


def test_a_live_stream_follows_the_same_rule(caplog):
    name = unique()
    outlet = open_outlet(name, WITH_MUSCLES, RATE)

    def channels(**asked):
        with Headset(StreamRequirements(name, **asked)) as headset:
            until(lambda: (headset.read(0.01), headset.link)[1])
            return headset.link.channels

    assert channels() == WITH_MUSCLES[:4]
    assert caplog.text.count("FDS_L and ECR: left out") == 1
    assert channels(keep=("ECR",)) == (*WITH_MUSCLES[:4], "ECR")
    assert channels(channels=("C3", "FDS_L")) == ("C3", "FDS_L")  # as a calibration asks
    del outlet


def test_a_calibration_with_a_muscle_that_was_asked_for_decodes_its_file(tmp_path):
    made = synthetic_recording(4, trials_per_class=6)
    names = (*made.channels[:-1], "FDS_L")
    cues = [(cue.onset_s, cue.duration_s, cue.name) for cue in made.cues]
    raw = writers.raw_array(made.samples, names, made.rate, cues)
    raw.save(path := tmp_path / "a_raw.fif", verbose="error")
    quick = {"hop": 0.5, "folds": 2, "population": "none", "method": "mdsm"}
    assert calibrate(path, "left,right", **quick).channels == [*names[:-1]]
    calibration = calibrate(path, "left,right", channels=names, **quick)
    assert calibration.channels == [*names]
    calibration.save(tmp_path / "a.npz")
    decoded = cli("decode", tmp_path / "a.npz", path)
    assert decoded.returncode == 0 and "FDS_L" not in decoded.stderr


@pytest.mark.parametrize("kind", ["eeg", "emg"])
def test_epochs_follow_the_same_rule(kind, recwarn):
    labels = np.array(["left", "right"] * 6)
    values = noise(24, 4).reshape(12, -1, 4).mT * 1e-6
    info = mne.create_info([*NAMES, "FDS_L"], RATE, ["eeg"] * 3 + [kind])
    epochs = mne.EpochsArray(values, info, verbose="error")

    def fitted(**settings):
        quick = {"folds": 2, "method": "mdsm"}
        return EpochsClassifier(population="none", settings=quick | settings).fit(epochs, labels)

    assert fitted().calibration_.channels == [*NAMES]
    assert any("FDS_L: left out" in str(caught.message) for caught in recwarn) == (kind == "eeg")
    classifier = fitted(channels=info.ch_names)
    assert classifier.calibration_.channels == info.ch_names
    assert not np.allclose(classifier.predict_proba(epochs), 0.5)


def bids_recording(folder, ending="edf", names=NUMBERED, samples=SAMPLES, cues=writers.CUES):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"sub-01_task-mi_run-1_eeg.{ending}"
    if ending == "edf":
        return writers.write_edf(path, samples, names, cues=cues)
    mne.export.export_raw(path, writers.raw_array(samples, names), verbose="error")
    return path


@pytest.mark.parametrize("ending", ["edf", "vhdr", "set"])
def test_the_types_and_bad_channels_of_bids_are_honoured(tmp_path, ending):
    path = bids_recording(tmp_path, ending)
    writers.write(tmp_path / "sub-01_task-mi_run-1_channels.tsv", TABLE)
    recording = read(path)
    assert recording.channels == ("C3", "C4", "Pz")
    np.testing.assert_allclose(recording.samples, SAMPLES[:, [0, 2, 3]], atol=0.01)
    assert "Cz: left out, marked as bad" in notices(recording)
    assert "E5: left out, typed as EMG" in notices(recording)
    kept = read(path, keep=("Cz", "E5"))
    np.testing.assert_allclose(kept.samples, SAMPLES[:, :5], atol=0.01)


def test_a_table_may_be_shared_and_the_nearest_wins(tmp_path):
    path = bids_recording(folder := tmp_path / "sub-01" / "eeg")
    writers.write(tmp_path / "task-mi_channels.tsv", TABLE)
    writers.write(folder / "sub-01_task-other_channels.tsv", TABLE)
    assert read(path).channels == NUMBERED  # that far up it may belong to anything
    writers.write(tmp_path / "dataset_description.json", "{}")
    assert read(path).channels == ("C3", "C4", "Pz")
    writers.write(folder / "sub-01_task-mi_channels.tsv", TABLE.replace("bad", "good"))
    assert read(path).channels == NUMBERED[:4]


def test_a_table_cannot_make_eeg_of_a_position_and_its_trigger_gives_cues(tmp_path):
    trigger = 7.0 * (np.arange(len(SAMPLES)) == 2 * RATE)
    names = (*NAMES, "handPosX", "E5")
    path = bids_recording(tmp_path, names=names, samples=np.c_[SAMPLES[:, :4], trigger], cues=())
    rows = [f"{name}\t{'TRIG' if name == 'E5' else 'EEG'}\n" for name in names]
    writers.write(tmp_path / "sub-01_task-mi_channels.tsv", "".join(["name\ttype\n", *rows]))
    recording = read(path)
    assert (recording.channels, cue_list(recording)) == (NAMES, ((2, 0, "7"),))


def test_a_table_that_does_not_fit_is_followed_by_order_or_named(tmp_path):
    path, table = bids_recording(tmp_path), tmp_path / "sub-01_task-mi_channels.tsv"
    writers.write(table, TABLE.replace("E5", "Flexor"))
    assert read(path).channels == ("C3", "C4", "Pz")
    writers.write(table, "name\ttype\nFlexor\tEMG\n")
    assert "rules out Flexor, but no channel" in notices(read(path))
    writers.write(table, "label\ttype\nE5\tEMG\n")
    assert 'lists no channel under "name"' in notices(read(path))


def test_a_channel_that_is_bad_in_a_later_run_is_left_out_of_all():
    first = synthetic_recording(4, trials_per_class=3)
    second = replace(first.pick(first.channels[1:], ""), ignored=first.channels[:1], sha256="2")
    assert build_dataset([first, second], Settings()).eeg == first.channels[1:]
