"""Cues whose times are rounded, in another unit, or kept in a variable beside cut trials."""

import pytest
from scipy.io import savemat

from tests.recordings import writers
from tests.recordings.writers import RATE, cue_list, noise, notices, read

ONSETS_S = (2.25, 10.75, 18.5, 26.875)
CLASSES = ("left", "right", "right", "left")
TRUE = tuple((onset_s, 4, name) for onset_s, name in zip(ONSETS_S, CLASSES, strict=True))
SAMPLE = [round(onset_s * RATE) for onset_s in ONSETS_S]


@pytest.fixture
def with_events(tmp_path):
    path = writers.write_edf(tmp_path / "sub-01_eeg.edf", noise(34), cues=())

    def read_with(**changes):
        columns = {"onset": ONSETS_S, "duration": [4] * 4, "sample": SAMPLE, "trial_type": CLASSES}
        filled = {title: cells for title, cells in (columns | changes).items() if cells}
        writers.write(tmp_path / "sub-01_events.tsv", writers.table_text(filled, separator="\t"))
        return read(path)

    return read_with


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"duration": [4 * RATE] * 4}, '"duration" cannot be in seconds'),
        ({"duration": [4000] * 4, "sample": None}, "read as milliseconds"),
        (
            {"onset": [int(at) for at in ONSETS_S]},
            '"onset" is rounded by up to 0.88 s, so "sample"',
        ),
        ({"onset": [round(at, 1) for at in ONSETS_S]}, '"onset" is rounded'),
        ({"onset": SAMPLE}, "only in samples"),
        ({"onset": [1000 * at for at in ONSETS_S]}, "only in milliseconds"),
        ({"sample": [4 * at for at in SAMPLE]}, '"onset" and "sample" disagree'),
    ],
)
def test_the_true_times_are_found_and_the_column_is_named(with_events, changes, says):
    recording = with_events(**changes)
    assert cue_list(recording, 3) == TRUE
    assert says in notices(recording)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sample": [at + 1 for at in SAMPLE]},
        {"sample": ["n/a"] * 4},
        {"duration": None, "duration_samples": [4 * RATE] * 4},
    ],
)
def test_a_sound_table_gets_no_warning(with_events, changes):
    recording = with_events(**changes)
    assert cue_list(recording, 3) == TRUE
    assert recording.notices == ("its cues are taken from sub-01_events.tsv.",)


def test_a_row_for_the_whole_run_keeps_its_seconds(with_events):
    recording = with_events(duration=[31, 4, 4, 4], trial_type=("run", *CLASSES[1:]))
    assert [cue.duration_s for cue in recording.cues] == [31, 4, 4, 4]


def test_durations_that_fit_no_unit_are_not_used(with_events):
    recording = with_events(duration=[4_000_000] * 4)
    assert {cue.duration_s for cue in recording.cues} == {0}
    assert "It is not used" in notices(recording)


def cut_trials(tmp_path, **variables):
    trials = noise(16).reshape(2, -1, 3).mT
    savemat(tmp_path / "a.mat", {"RawEEGData": trials, "Labels": [[1], [2]], **variables})
    return read(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("rate", "name", "value"),
    [
        ("sampRate", "cueAt", 3),
        ("sample_freq", "cue_onset", 3 * RATE),
        ("fs_Hz", "cueTime", 3000),
        ("fs", "cue_sample", [3 * RATE] * 2),
    ],
)
def test_cut_trials_count_from_the_cue_that_they_state(tmp_path, rate, name, value):
    recording = cut_trials(tmp_path, **{rate: RATE, name: value})
    assert (recording.rate, cue_list(recording)) == (RATE, ((3, 5, "1"), (11, 5, "2")))
    assert name in notices(recording)


def test_a_cue_time_outside_the_trials_is_named_and_not_used(tmp_path):
    recording = cut_trials(tmp_path, fs=RATE, cueAt=[20_000, 40_000])
    assert cue_list(recording) == ((0, 8, "1"), (8, 8, "2"))
    assert "cueAt is no time within each trial" in notices(recording)


@pytest.mark.parametrize(
    "names",
    [[f"OVTK_GDF_{way}" for way in ("Left", "Right", "Down", "Up")], ["769", "770", "774", "780"]],
)
def test_all_four_arrows_are_classes(names):
    cues = [(2 * at, 0, name) for at, name in enumerate(names)]
    events = read(writers.raw_array(noise(), cues=cues)).events
    assert events == dict(zip(names, ("left", "right", "down", "up"), strict=True))
