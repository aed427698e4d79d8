import pytest

from bci_online.eeg.channels import find_channels, is_auxiliary, tidy_name

ELECTRODES = (
    "C3", "Fcz.", "FCC3h", "Iz", "POz", "T3", "A1", "M2", "EEG.AF3", "EEG C3-Ref", "EEG 001",
    "EEG-0", "EEG:Cz", "EXG Channel 0", "EXG 1", "Channel 5", "E128", "Ch0", "TP9", "FC5",
)  # fmt: skip
OTHERS = (
    "EOG-left", "HEOG", "EOG:ch01", "ECG", "EKG1", "EMG chin", "STI 014", "Status", "Trig1", "EXG3",
    "EX8", "EEG.Counter", "Interpolate", "Timestamp", "TIME_STAMP_s", "MkIdx", "ACC_X", "AccZ",
    "GYROX", "Accel Channel 0", "CQ.AF3", "RAW_CQ", "MOT.Q0", "Right AUX", "Sample Index",
)  # fmt: skip


def test_electrodes_are_told_from_other_channels():
    assert [name for name in ELECTRODES if is_auxiliary(name)] == []
    assert [name for name in OTHERS if not is_auxiliary(name)] == []


@pytest.mark.parametrize(
    ("name", "tidy"), [("C3..", "C3"), (" EEG.AF3", "AF3"), ("EEG 001", "EEG 001"), ("EEG", "EEG")]
)
def test_tidying_removes_padding_and_export_prefixes(name, tidy):
    assert tidy_name(name) == tidy


def test_channels_match_whatever_their_case_padding_or_age():
    available = ["EEG C4-Ref", "t3", "C3..", "EEG.Cz"]
    assert find_channels(["C3", "CZ", "C4", "T7", "Pz"], available) == [2, 3, 0, 1, None]


def test_a_name_that_could_mean_two_channels_matches_neither():
    assert find_channels(["C3"], ["C3-A1", "C3-A2"]) == [None]
