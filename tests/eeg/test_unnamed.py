import numpy as np
import pytest

from bci_online.eeg.channels import channel_key, is_auxiliary, tidy_name
from bci_online.eeg.markers import is_trigger, trigger_runs
from bci_online.eeg.unnamed import roles_by_values

COUNT = np.arange(2500)
RANDOM = np.random.default_rng(0)
EEG = RANDOM.normal(0, 15, (len(COUNT), 8))
GRAVITY = RANDOM.normal([0, 1, 0], 0.002, (len(COUNT), 3))
PULSES = 3 * (COUNT % 500 == 99)


def roles(*columns):
    return roles_by_values(np.column_stack(columns).astype(float))


def test_counters_clocks_triggers_and_motion_are_not_eeg():
    found = roles(COUNT % 256, EEG, GRAVITY, PULSES, 1.7e9 + COUNT / 250)
    assert found == ["counter", *["eeg"] * 8, *["other"] * 3, "trigger", "counter"]


def test_a_unicorn_has_eight_electrodes_even_when_the_head_moves():
    gyroscope, ones = RANDOM.normal(0, 20, (len(COUNT), 3)), np.ones(len(COUNT))
    assert roles(EEG, GRAVITY, gyroscope, 93 * ones, COUNT, ones).count("eeg") == 8


@pytest.mark.parametrize(
    "odd", [np.zeros((len(COUNT), 5)), EEG[:, :2] / 100, (EEG / 10).round(), EEG * 1e3 + 1e5]
)
def test_flat_weak_coarse_or_loud_electrodes_stay_eeg(odd):
    assert set(roles(EEG, odd)) == {"eeg"}


def test_minus_one_is_idle_only_where_the_channel_rests_at_it():
    def codes(values):
        return [code for _, _, code in trigger_runs(np.repeat(values, 100), 100)]

    assert codes([0, 1, 0, -1, 0]) == ["1", "-1"]
    assert codes([-1, -1, 5, -1, -1]) == ["5"]


def test_more_makers_names_are_known():
    assert (is_trigger("TRG"), is_auxiliary("TRG")) == (True, True)
    assert (tidy_name("RAW_TP9"), channel_key("RAW_TP9")) == ("TP9", "tp9")
    assert is_auxiliary("RAW_CQ")
