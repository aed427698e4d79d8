import numpy as np
import pytest

from bci_online.eeg.columns import Column
from bci_online.eeg.scale import UnitScaler

RATE = 250
EEG_UV = np.random.default_rng(0).normal(0, 15, (RATE, 4))


def scale_for(declared, given=None):
    return UnitScaler([Column(microvolts=declared)] * 4, RATE, given)


def microvolts_per_value(scale):
    return scale.to_microvolts(np.ones((1, 4)))[0, 0]


@pytest.mark.parametrize(
    ("declared", "true"),
    [
        *[(right, right) for right in (1, 1e6, 0.1)],
        *[(None, true) for true in (1, 1e3, 1e6, 1e-3)],
        *[(1, 1e6), (1e6, 1), (1e3, 1)],
    ],
)
def test_the_true_unit_is_found_whatever_is_declared(declared, true):
    scale = scale_for(declared)
    assert not scale.ready
    scale.review((EEG_UV + 4200) / true)
    assert scale.ready
    assert microvolts_per_value(scale) == pytest.approx(true)


def test_a_given_unit_is_never_questioned():
    scale = scale_for(1e6, given=1e3)
    assert scale.ready
    assert not scale.review(EEG_UV)
    assert microvolts_per_value(scale) == 1e3


@pytest.mark.parametrize("start", [EEG_UV * 1000, EEG_UV / 1000 + 4200], ids=["loud", "dead"])
def test_bad_microvolts_are_not_scaled_into_looking_like_eeg(start):
    scale = scale_for(1)
    scale.review(start)
    assert microvolts_per_value(scale) == 1


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_a_stream_that_starts_empty_is_judged_when_its_signal_comes(nothing):
    scale = scale_for(None)
    assert not scale.review(np.full_like(EEG_UV, nothing))
    assert scale.ready
    assert scale.review(EEG_UV / 1e6)
    assert microvolts_per_value(scale) == 1e6


def test_a_guess_gives_way_to_microvolts_but_not_to_noise():
    scale = scale_for(None)
    scale.review(EEG_UV / 1e6)
    assert not scale.review(EEG_UV / 1e3)
    assert scale.review(EEG_UV)
    assert microvolts_per_value(scale) == 1
