"""MATLAB files as the field's toolboxes lay them out."""

import numpy as np
import pytest
from scipy.io import savemat

from tests.recordings.writers import (
    NAMES,
    RATE,
    UNIX_TIME,
    cue_list,
    noise,
    notices,
    read,
    refusal,
)

SAMPLES = noise().round(1)
TIMES = np.arange(len(SAMPLES)) / RATE
POSITIONS = np.array([1, 3, 5]) * RATE + 1.0
SIDES = ["left", "right", "left"]


def cells(*items):
    array = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        array[i] = item
    return array


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, "O") for name in fields])


def pulses(*codes):
    values = np.zeros(len(SAMPLES))
    values[POSITIONS.astype(int) - 1] = codes
    return values


@pytest.fixture
def saved(tmp_path):
    def save(variables):
        savemat(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


LABELS, CLASSES = cells(*NAMES), cells("left", "right")
COUNTS, NFO = np.round(SAMPLES * 10).astype("int16"), {"fs": RATE, "clab": LABELS}
FIELDTRIP = {"label": LABELS, "trial": cells(SAMPLES.T), "time": cells(TIMES)}
OPENBMI = {"x": SAMPLES, "t": POSITIONS, "fs": RATE, "y_class": cells(*SIDES), "chan": LABELS}
LAYOUTS = {
    "Competition IV": (
        {
            "cnt": COUNTS,
            "mrk": {"pos": POSITIONS, "y": [-1, 1, -1]},
            "nfo": NFO | {"classes": CLASSES},
        },
        SIDES,
    ),
    "Competition III": (
        {
            "cnt": COUNTS,
            "mrk": {"pos": POSITIONS, "y": [1, 2, np.nan], "className": CLASSES},
            "nfo": NFO,
        },
        ["left", "right", "unknown"],
    ),
    "Berlin toolbox": (
        {
            "cnt": {"x": SAMPLES, **NFO},
            "mrk": {"time": [1e3, 3e3, 5e3], "y": [[1, 0, 1], [0, 1, 0]], "className": CLASSES},
        },
        SIDES,
    ),
    "OpenViBE": (
        {
            "samples": SAMPLES,
            "samplingFreq": RATE,
            "sampleTime": TIMES + 2,
            "channelNames": LABELS,
            "stims": [[3, 769, 0], [5, 770, 0], [7, 769, 0]],
        },
        ["769", "770", "769"],
    ),
    "g.tec": ({"y": SAMPLES, "trig": pulses(1, -1, 1), **NFO}, ["1", "-1", "1"]),
    "BioSig": (
        {
            "s": SAMPLES,
            "HDR": {
                "SampleRate": RATE,
                "Label": LABELS,
                "EVENT": {"POS": POSITIONS, "TYP": [1, 2, 1]},
            },
        },
        ["1", "2", "1"],
    ),
    "BioSig, without events": (
        {"s": SAMPLES, "HDR": {"TRIG": POSITIONS, "Classlabel": [1, 2, 1], **NFO}},
        ["1", "2", "1"],
    ),
    "a cue for each sample": ({"X": SAMPLES, "cue": pulses(1, 2, 1), **NFO}, ["1", "2", "1"]),
    "EEGLAB": (
        {
            "EEG": {
                "data": SAMPLES.T,
                "srate": RATE,
                "trials": 1,
                "chanlocs": structs(labels=NAMES, X=[1, 2, 3]),
                "event": structs(type=SIDES, latency=POSITIONS, duration=[[], 1, []]),
            }
        },
        SIDES,
    ),
    "FieldTrip": (
        {
            "raw": FIELDTRIP,
            "event": structs(type=["cue"] * 3, sample=POSITIONS, value=[1, [], "x"]),
        },
        ["1", "cue", "x"],
    ),
    "FieldTrip with a trigger": (
        {
            "data": FIELDTRIP
            | {"label": cells(*NAMES, "Trigger"), "trial": cells(np.c_[SAMPLES, pulses(1, 2, 1)].T)}
        },
        ["1", "2", "1"],
    ),
    "a marker for each sample": (
        {"o": {"data": SAMPLES, "marker": pulses(1, 2, 1), "sampFreq": RATE, "chnames": LABELS}},
        ["1", "2", "1"],
    ),
    "MNE's events": (
        {"data": SAMPLES.T, "events": [[128, 0, 7], [384, 0, 8], [640, 0, 7]], **NFO},
        ["7", "8", "7"],
    ),
    "OpenBMI": ({"EEG_MI_train": OPENBMI}, SIDES),
}


@pytest.mark.parametrize(("variables", "names"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_toolboxs_layout_gives_its_signal_and_its_cues(saved, variables, names):
    recording = read(saved(variables))
    assert (recording.channels, recording.rate, recording.notices) == (NAMES, RATE, ())
    np.testing.assert_allclose(recording.samples, SAMPLES, atol=1e-9)
    assert cue_list(recording, 4) == tuple(zip((1, 3, 5), (0, 0, 0), names, strict=True))


def test_named_classes_need_no_events_flag(saved):
    assert read(saved(LAYOUTS["Competition III"][0])).events == {"left": "left", "right": "right"}


@pytest.mark.parametrize("lengths", [(256, 256, 256), (256, 320, 192)])
def test_fieldtrips_trials_may_differ_in_length(saved, lengths):
    trials = np.split(SAMPLES[:768].T, np.cumsum(lengths)[:-1], axis=1)
    data = FIELDTRIP | {
        "trial": cells(*trials),
        "time": cells(*(TIMES[:length] - 0.5 for length in lengths)),
        "trialinfo": [[1, 7], [2, 8], [3, 7]],
    }
    recording = read(saved({"data": data}))
    np.testing.assert_allclose(recording.samples, SAMPLES[:768])
    assert cue_list(recording)[1] == (2.5, lengths[1] / RATE - 0.5, "8")
    assert read(saved({"data": data}), markers="trialinfo 1").cues[1].name == "2"


def test_fieldtrips_classes_may_be_only_in_the_definition_of_its_trials(saved):
    data = FIELDTRIP | {
        "trial": cells(*np.split(SAMPLES.T, 2, axis=1)),
        "time": cells(TIMES[:512], TIMES[:512]),
        "cfg": {"trl": [[1, 512, 0, 7], [513, 1024, 0, 8]]},
    }
    assert cue_list(read(saved({"data": data}))) == ((0, 4, "7"), (4, 4, "8"))


def test_eeglabs_cut_trials_are_named_by_their_events_at_time_zero(saved):
    eeg = LAYOUTS["EEGLAB"][0]["EEG"] | {
        "data": np.stack(np.split(SAMPLES.T, 2, axis=1), axis=2),
        "pnts": 512,
        "times": (TIMES[:512] - 1) * 1000,
        "event": structs(type=["beep", "left", "right"], latency=[9, 129, 641], epoch=[1, 1, 2]),
    }
    recording = read(saved({"EEG": eeg}))
    np.testing.assert_allclose(recording.samples, SAMPLES)
    assert (cue_list(recording), recording.notices) == (((1, 3, "left"), (5, 3, "right")), ())


def test_one_of_several_recordings_is_chosen_by_name(saved):
    path = saved({"train": OPENBMI, "test": OPENBMI | {"x": -SAMPLES}})
    assert "train and test. Choose one with --stream" in refusal(path)
    np.testing.assert_allclose(read(path, stream="test").samples, -SAMPLES)


def test_markers_in_an_unknown_layout_are_not_passed_over_in_silence(saved):
    assert not read(saved({"X": SAMPLES, "fs": RATE})).notices
    assert "triggers" in notices(read(saved({"X": SAMPLES, "fs": RATE, "triggers": [1.0, 3.0]})))


def test_brainflows_array_is_read_without_its_other_rows(tmp_path):
    rows = np.zeros((15, len(SAMPLES)))
    rows[0], rows[1:6] = np.arange(len(SAMPLES)) % 200, noise(channels=5).T
    rows[13], rows[14] = UNIX_TIME + TIMES, pulses(1, 2, 1)
    np.save(tmp_path / "a.npy", rows)
    recording = read(tmp_path / "a.npy")
    np.testing.assert_allclose(recording.samples, rows[1:5].T)
    assert (recording.rate, [cue.onset_s for cue in recording.cues]) == (RATE, [1, 3, 5])


def test_a_calibration_is_not_taken_for_a_recording(tmp_path):
    np.savez(tmp_path / "p01.npz", header=np.frombuffer(b"{}", "uint8"), reference=np.eye(3))
    assert "is a calibration" in refusal(tmp_path / "p01.npz")


def test_a_toolboxs_names_may_mean_something_else(tmp_path):
    path, trials = tmp_path / "a.npz", SAMPLES.T.reshape(3, 4, -1).swapaxes(0, 1)
    np.savez(path, trial=trials, label=["a", "b", "a", "b"], fs=RATE, time=TIMES[:256])
    assert [cue.name for cue in read(path).cues] == ["a", "b", "a", "b"]
    np.savez(path, X=SAMPLES, fs=RATE, events=np.array({"left": 1}), time=np.array(None))
    assert "events" in notices(read(path))
