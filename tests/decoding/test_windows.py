import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from bci_online.calibration.fitting.epoching import bare_front_end
from bci_online.decoding.delay import DelayLine
from bci_online.decoding.model import FilterBank, Model
from bci_online.decoding.settings import Settings
from bci_online.decoding.sliding import SlidingFeatures
from bci_online.decoding.windows import Window, WindowStream


def windows(signal, rate, **settings):
    front = bare_front_end(signal.shape[1], Settings(**settings))
    return list(WindowStream(front, rate).push(signal))


def filtered(signal, rate):
    return sosfilt(butter(4, (8, 30), "band", fs=rate, output="sos"), signal - signal[0], axis=0)


@given(window=st.integers(16, 200), hop=st.integers(1, 16))
def test_each_window_is_exactly_the_last_samples(window, hop):
    signal = np.random.default_rng(0).normal(size=(3 * window, 3))
    found = windows(signal, 128, window_s=window / 128, hop_s=hop / 128)
    assert [cut.end for cut in found] == list(range(window, len(signal) + 1, hop))
    rows = filtered(signal, 128)
    expected = [
        rows[cut.end - window : cut.end].T @ rows[cut.end - window : cut.end] for cut in found
    ]
    np.testing.assert_allclose([cut.covariance() * window for cut in found], expected, atol=1e-9)


def test_skipping_oversampled_outputs_changes_next_to_nothing():
    signal = np.random.default_rng(0).normal(size=(2000, 3))
    rows = filtered(signal, 1000)
    expected = rows.T @ rows / 2000
    (found,) = windows(signal, 1000)
    # Two windows of the same noise differ five times as much.
    np.testing.assert_allclose(found.covariance(), expected, atol=0.03 * expected.max())


def sliding_features():
    """Banks of every kind on two views, in an order that their grouping must undo."""
    random, views = np.random.default_rng(0), (np.arange(3), np.array([1, 3, 4]))
    kinds = ["resolvent", "log_variance", "tangent", "resolvent", "distance", "log_variance"]
    banks = [
        FilterBank(kind, random.normal(size=(2, 2, 3)), at % 2) for at, kind in enumerate(kinds)
    ]

    sliding = SlidingFeatures(Model(tuple(banks), np.asarray), views)
    sliding.use(banks, np.eye(3))

    def features(cov):
        parts = [bank.features(cov[np.ix_(views[bank.view], views[bank.view])]) for bank in banks]
        return np.concatenate(parts)

    def directly(window):
        """The window's features, and those of its last hop with the same shrinkage."""
        cov, last = window.covariance(), window.hops[-1]
        loading = cov - window._replace(shrinkage=0).covariance()
        recent = last.T @ last / len(last) + loading
        return np.hstack([features(cov), features(recent)])

    return sliding, directly


def test_sliding_features_by_trace_are_those_of_the_normalised_covariance():
    random = np.random.default_rng(0)
    model = Model((FilterBank("tangent", random.normal(size=(1, 2, 3))),), np.asarray, True)
    sliding = SlidingFeatures(model, (np.arange(3),))
    sliding.use(model.banks, np.eye(3))
    for window in windows(5 * random.normal(size=(300, 3)), 128):
        expected = model.scores([window.covariance()])
        np.testing.assert_allclose(sliding(window)[0], expected, atol=1e-5)


@given(window=st.integers(16, 100), hop=st.integers(1, 16), skipped=st.integers(2, 9))
def test_sliding_features_are_those_of_the_windows_covariance(window, hop, skipped):
    signal = np.random.default_rng(0).normal(size=(3 * window, 5))
    sliding, directly = sliding_features()
    for at, cut in enumerate(windows(signal, 128, window_s=window / 128, hop_s=hop / 128)):
        if (at + 1) % skipped:  # as if withheld
            shrunk = cut._replace(shrinkage=0.01)
            found, expected = sliding(shrunk).ravel(), directly(shrunk)
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_a_huge_hop_leaves_no_trace_once_it_has_passed():
    hops = list(np.random.default_rng(0).normal(size=(9, 10, 5)))
    hops[3] *= 1e12
    sliding, directly = sliding_features()
    for end in range(5, 10):
        window = Window(end, None, tuple(hops[end - 5 : end]), 0.002, np.zeros(5), None)
        found = sliding(window)
    np.testing.assert_allclose(found.ravel(), directly(window), atol=1e-4)


def test_rank_deficient_data_stays_positive_definite():
    hop = np.random.default_rng(0).normal(size=(4, 1)) * np.ones(8)
    assert np.linalg.eigvalsh(Window(4, None, (hop,), 0.002, hop[0], None).covariance()).min() > 0


@pytest.mark.parametrize("delay", [1, 3, 2.25])
def test_a_ramp_comes_out_delayed(delay):
    line, ramp = DelayLine(np.array([1]), delay), np.arange(20.0)[:, None] * [0, 1]
    rows = np.vstack([line(block) for block in np.split(ramp, [1, 2, 9])])
    np.testing.assert_allclose(rows[4:, 2], rows[4:, 1] - delay)
