from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt, welch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_online.eeg.units import typical_rms
from bci_online.errors import InputError
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording


@given(st.lists(st.integers(0, 600), max_size=6))
def test_how_reads_are_chunked_changes_nothing(cuts):
    whole, pieces = SyntheticHeadset(3), SyntheticHeadset(3)
    for imagining in ("left", None, "right"):
        parts = [pieces.read(count, imagining) for count in np.diff([0, *sorted(cuts), 600])]
        np.testing.assert_allclose(np.concatenate(parts), whole.read(600, imagining), atol=1e-9)


def test_the_seed_fixes_the_signal():
    first, again, other = (SyntheticHeadset(seed=seed).read(99) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_order_of_the_classes_does_not_change_the_person():
    one, other = (SyntheticHeadset(classes=order) for order in (["a", "b"], ["b", "a"]))
    assert np.array_equal(one.read(200, "a"), other.read(200, "a"))


@pytest.mark.parametrize(
    ("layout", "channels", "rate"), [("epoc", 14, 128), ("cap64", 64, 500), (128, 128, 250)]
)
def test_each_layout_looks_like_eeg(layout, channels, rate):
    headset = SyntheticHeadset(layout)
    samples = headset.read(10 * rate)
    assert (headset.rate, len(set(headset.channels))) == (rate, channels)
    assert 2 < typical_rms(samples, rate) < 20
    power = welch(samples, rate, nperseg=rate, axis=0)[1].mean(axis=1)  # one bin for each hertz
    assert power[3] > power[35] > power[60]
    assert power[50] > 5 * power[45]


def test_imagining_a_hand_quietens_the_opposite_side():
    def mu_power(imagining):
        samples = SyntheticHeadset(3).read(5000, imagining)
        return welch(samples, 250, nperseg=250, axis=0)[1][9:14].sum(axis=0)

    c3, c4, _ = mu_power("left") / mu_power(None)
    assert c4 < 0.7 < c3 < 1


def windows(recording):
    bandpass = butter(4, [8, 30], "bandpass", fs=recording.rate, output="sos")
    signal = sosfilt(bandpass, recording.samples - recording.samples[0], axis=0)
    trials = [cue for cue in recording.cues if cue.name != recording.rest]
    starts = [(cue.onset_s + delay_s, cue.name) for cue in trials for delay_s in (0.5, 1.25, 2)]
    cut = [signal[int(s * recording.rate) :][: int(2 * recording.rate)].T for s, _ in starts]
    return np.array(cut), [name for _, name in starts]


@pytest.mark.parametrize("layout", ["epoc", "cap64"])
def test_another_session_is_decodable_but_not_trivially(layout):
    first, second = (windows(synthetic_recording(layout, seed=seed)) for seed in (0, 1))
    pipeline = make_pipeline(Covariances("oas"), TangentSpace("logeuclid"), LogisticRegression())
    assert 0.78 < pipeline.fit(*first).score(*second) < 0.96


def test_a_session_alternates_rest_with_balanced_classes():
    recording = synthetic_recording(3, classes=("left", "right", "feet"), trials_per_class=4)
    names = [cue.name for cue in recording.cues]
    assert set(names[::2]) == {recording.rest}
    assert Counter(names[1::2]) == dict.fromkeys(recording.events, 4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"layout": "muse"}, "unknown layout"),
        ({"layout": 129}, "3 to 128"),
        ({"rate": 20}, "20 Hz"),
        ({"rate": float("nan")}, "nan Hz"),
        ({"classes": tuple("abcdefghi")}, "8 classes at most"),
        ({"trials_per_class": 10**9}, "too large"),
    ],
)
def test_impossible_sessions_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        synthetic_recording(**settings)
