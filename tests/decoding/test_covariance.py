import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from bci_online.calibration.fitting.montage import bare_front_end
from bci_online.decoding.covariance import DelayLine, SlidingCovariance
from bci_online.decoding.settings import Settings
from bci_online.decoding.windows import WindowStream


def windows(signal, rate, **settings):
    front = bare_front_end(signal.shape[1], Settings(**settings))
    return list(WindowStream(front, rate).push(signal))


def filtered(signal, rate):
    return sosfilt(butter(4, (8, 30), "band", fs=rate, output="sos"), signal - signal[0], axis=0)


@given(window=st.integers(16, 200), hop=st.integers(1, 16))
def test_each_window_is_exactly_the_last_samples(window, hop):
    signal = np.random.default_rng(0).normal(size=(3 * window, 3))
    found = windows(signal, 128, window_s=window / 128, hop_s=hop / 128)
    assert [own.end for own in found] == list(range(window, len(signal) + 1, hop))
    rows = filtered(signal, 128)
    expected = [
        rows[own.end - window : own.end].T @ rows[own.end - window : own.end] for own in found
    ]
    np.testing.assert_allclose([own.covariance * window for own in found], expected, atol=1e-9)


def test_skipping_oversampled_outputs_changes_next_to_nothing():
    signal = np.random.default_rng(0).normal(size=(2000, 3))
    rows = filtered(signal, 1000)
    expected = rows.T @ rows / 2000
    (found,) = windows(signal, 1000)
    np.testing.assert_allclose(found.covariance, expected, atol=0.01 * expected.max())


def test_a_huge_block_leaves_no_trace_once_it_has_passed():
    blocks = np.random.default_rng(0).normal(size=(30, 10, 3))
    blocks[3] *= 1e12
    sliding = SlidingCovariance(3, 50, 10, 0.0)
    for block in blocks[:9]:
        sliding.add(block)
    rows = np.vstack(blocks[4:9])
    np.testing.assert_allclose(sliding.covariance(), rows.T @ rows / 50)


def test_rank_deficient_data_stays_positive_definite():
    sliding = SlidingCovariance(8, 4, 4, 0.002)
    sliding.add(np.random.default_rng(0).normal(size=(4, 1)) * np.ones(8))
    assert np.linalg.eigvalsh(sliding.covariance()).min() > 0


@pytest.mark.parametrize("delay", [1, 3, 2.25])
def test_a_ramp_comes_out_delayed(delay):
    line, ramp = DelayLine(np.array([1]), delay), np.arange(20.0)[:, None] * [0, 1]
    rows = np.vstack([line(block) for block in np.split(ramp, [1, 2, 9])])
    np.testing.assert_allclose(rows[4:, 2], rows[4:, 1] - delay)
