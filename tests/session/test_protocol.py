from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.eeg.electrodes import judge_electrodes
from bci_online.errors import InputError
from bci_online.session.protocol import Timing, balanced_order, check_classes, plan
from bci_online.simulation.headset import SyntheticHeadset


@given(st.integers(1, 5), st.integers(1, 30), st.integers())
def test_the_order_is_balanced_wherever_it_is_cut(count, trials, seed):
    classes = list("abcde"[:count])
    order = balanced_order(classes, trials, seed)
    assert Counter(order) == dict.fromkeys(classes, trials)
    for cut in range(len(order)):
        assert np.ptp([order[:cut].count(name) for name in classes]) <= 2


def test_the_order_is_random_unless_seeded():
    assert balanced_order("ab", 99, 1) == balanced_order("ab", 99, 1)
    assert balanced_order("ab", 99, None) != balanced_order("ab", 99, None)


def test_breaks_fall_between_trials_and_empty_steps_are_left_out():
    steps = plan("abab", Timing(ready_s=0, cue_s=0, break_every=2))
    pair = ["fixation", "a", "rest", "fixation", "b", "rest"]
    assert [step.marker for step in steps] == [*pair, "break", *pair]


@pytest.mark.parametrize("classes", ["a", "a,", "a,a", "a,Rest", "a,cue", "a,b\x1b"])
def test_names_that_would_spoil_the_file_are_refused(classes):
    with pytest.raises(InputError, match="left,right"):
        check_classes(classes.split(","))


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_faulty_electrodes_are_found_in_any_unit(scale):
    samples = SyntheticHeadset().read(256)
    samples[:, 0] = 4200
    samples[9, 1] = np.nan
    samples[:, 2] += 200 * np.sin(2 * np.pi * 50 / 128 * np.arange(256))
    assert judge_electrodes(samples * scale) == ["flat", "not_finite", "artifact", *["ok"] * 11]


def test_a_dead_cap_is_flat_everywhere():
    assert judge_electrodes(np.zeros((99, 3))) == ["flat"] * 3
