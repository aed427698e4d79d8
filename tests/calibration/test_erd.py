"""ERD on real EEG, against MNE's estimates."""

import mne
import numpy as np
import pytest
from scipy.signal import spectrogram

from bci_online.calibration import erd
from bci_online.calibration.report.erd_maps import time_frequency
from bci_online.calibration.trials.runs import labelled_run
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording

CUES = {"OVTK_GDF_Right": "grasp", "OVTK_GDF_Tongue": "rest"}


@pytest.fixture(scope="module")
def path(real_data):
    return min(real_data("data/grasp").glob("sub-02_*.edf"))


@pytest.fixture(scope="module")
def epochs(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error").pick(["C3"])
    return mne.Epochs(raw, None, [*CUES], -1, 4, None, preload=True, verbose="error")


@pytest.fixture(scope="module")
def run(path):
    return labelled_run(read_recording(path).pick(["C3"], ""), Settings(events=CUES))


@pytest.mark.parametrize("band", [0, 1])
def test_band_erd_is_that_of_mnes_welch(run, epochs, band):
    low, high = [*erd.BANDS_HZ.values()][band]
    options = {"n_fft": 125, "n_overlap": 63, "window": "hann", "verbose": "error"}
    grasp, rest = (epochs[cue].compute_psd("welch", low, high, 0.5, **options) for cue in CUES)
    powers = erd.band_powers(run.recording, [(trial.start_s, trial.stop_s) for trial in run.trials])
    labels = np.array([trial.label for trial in run.trials])
    actual = erd.erd(powers[labels == 0, 0, band], powers[labels == 1, 0, band])
    expected = 100 * (grasp.get_data().mean() / rest.get_data().mean() - 1)
    assert actual.percent == pytest.approx(expected, abs=0.5)
    assert actual.low < actual.percent < actual.high


def test_the_map_is_that_of_mnes_wavelets(run, epochs):
    hz = np.arange(8.0, 31)
    grasp, rest = (
        epochs[cue].compute_tfr("morlet", hz, n_cycles=1.2 * hz, average=True, verbose="error")
        for cue in CUES
    )
    usual = rest.data[0][:, (rest.times >= 1) & (rest.times <= 3.5)].mean(axis=1, keepdims=True)
    times_s, actual = time_frequency(
        *([(run, t) for t in run.trials if t.label == k] for k in (0, 1)), 0
    )
    expected = 100 * (grasp.data[0][:, grasp.time_as_index(times_s)] / usual - 1)
    assert np.corrcoef(actual[8:31].ravel(), expected.ravel())[0, 1] > 0.95


def test_the_interval_covers_the_truth_and_laterality_takes_the_weakened_side():
    trials = np.random.default_rng(0).gamma(6, 1, (500, 2, 12))
    actual = [erd.erd(0.6 * imagery, rest) for imagery, rest in trials]
    assert 0.93 < np.mean([each.low < -40 < each.high for each in actual]) < 0.99
    assert (erd.laterality(-40, 0), erd.laterality(-20, -20), erd.laterality(0, -9)) == (1, 0, -1)


@pytest.mark.parametrize("rate", [64, 125, 500])
def test_the_spectra_are_scipys(rate):
    signal = 4200 + np.random.default_rng(0).normal(0, 10, (3 * rate, 2))
    expected = spectrogram(signal.T, rate, "hann", rate, rate - round(rate / 2))[2]
    np.testing.assert_allclose(erd.spectra(signal, rate)[:, 1:31], expected[:, 1:31], rtol=1e-6)


def test_the_signal_check_keeps_real_eeg(path):
    recording = read_recording(path)
    spans = [(cue.onset_s + 0.5, cue.onset_s + 4) for cue in recording.cues if cue.name in CUES]
    powers, faults = erd.checked_powers(recording, spans)
    at = recording.channels.index("C3")
    assert len(spans) > 20 and not any(faults)
    np.testing.assert_array_equal(powers[:, at], erd.band_powers(recording, spans)[:, at])
