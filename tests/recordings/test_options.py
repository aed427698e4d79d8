"""--channel-names and --markers."""

import mne
import numpy as np
import pytest

from bci_online.errors import InputError
from bci_online.recordings.graz import CHANNELS_2A
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording

SAMPLES = np.random.default_rng(0).normal(0, 10, (800, 4)).round(3)


def read(source, names=None, **options):
    given = None if names is None else tuple(names.split(","))
    return read_recording(source, ReadOptions(channel_names=given, **options))


@pytest.fixture
def table(tmp_path):
    rows = [
        f"{i / 100},{','.join(map(str, row))},{'ab'[i // 400]},{(i % 200 == 50) * (1 + i // 400)}"
        for i, row in enumerate(SAMPLES)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["time,ch1,ch2,ch3,ch4,label,marker", *rows, ""]))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("names", [",C3,,C4,,,", ",C3,,C4", "C3,,C4,", "time,C3,EOG,C4,,label,"])
def test_names_go_to_the_columns_or_to_the_eeg_among_them(table, names):
    recording = read(table, names)
    assert recording.channels == ("C3", "C4")
    np.testing.assert_allclose(recording.samples, SAMPLES[:, [0, 2]])
    assert [cue.name for cue in recording.cues] == ["a", "b"]


def test_a_short_list_leaves_the_rest_out_and_says_so(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    recording = read(tmp_path / "a.npy", "Ch4,C4", rate=100, keep=("Ch4", "Ch3"))
    np.testing.assert_allclose(recording.samples, SAMPLES[:, :2])
    assert "Ch3 and Ch4" in recording.notices[0]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("a,b,c,d,e", "4 of them EEG"),
        ("a,b,c,d,e,f,g,h", "7 columns"),
        ("C3,C4,,,,,", "holds no EEG"),
        ("C3,C3", "several channels"),
        (",", "blank"),
    ],
)
def test_names_that_do_not_fit_are_refused(table, names, cause):
    with pytest.raises(InputError, match=cause):
        read(table, names)


def test_graz_2a_gets_its_names_unless_a_calibration_needs_the_old_ones():
    numbers = iter(range(17))
    named = ("Fz", "C3", "Cz", "C4", "Pz")
    names = [f"EEG-{name if name in named else next(numbers)}" for name in CHANNELS_2A]
    info = mne.create_info([*names, "EOG-left"], 250, "eeg")
    raw = mne.io.RawArray(np.resize(SAMPLES, (23, 500)) * 1e-6, info, verbose="error")
    assert read(raw).channels == CHANNELS_2A
    assert read(raw, keep=("Fz", "EEG-0")).channels[:2] == ("Fz", "EEG-0")


def test_markers_chooses_among_columns(table):
    assert [(s.name, s.is_used) for s in read(table).marker_sources] == [
        ("label", True),
        ("marker", False),
    ]
    chosen = read(table, markers="Marker")
    assert [cue.name for cue in chosen.cues] == ["1", "1", "2", "2"]
    assert not chosen.notices
    with pytest.raises(InputError, match='It has "label" and "marker"'):
        read(table, markers="trigger")


def test_cues_that_come_twice_are_noted_until_one_source_is_chosen():
    trigger = np.zeros(len(SAMPLES))
    trigger[[110, 510]] = 1, 2
    info = mne.create_info(["C3", "C4", "STI"], 100, ["eeg", "eeg", "stim"])
    raw = mne.io.RawArray([*SAMPLES.T[:2] * 1e-6, trigger], info, verbose=False)
    raw.set_annotations(mne.Annotations([1, 5], 0, ["1", "2"]))
    both, chosen = read(raw), read(raw, markers="STI")
    assert [cue.onset_s for cue in both.cues] == [1, 5]
    assert any("2 cue(s) come twice" in notice for notice in both.notices)
    assert [cue.onset_s for cue in chosen.cues] == pytest.approx([1.1, 5.1])
    assert not any("twice" in notice for notice in chosen.notices)
