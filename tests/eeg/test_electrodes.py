import numpy as np
import pytest

from bci_online.eeg.electrodes import judge_electrodes
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.headset import SyntheticHeadset

RATE = 128


def hum(microvolts, hz=50, rate=RATE):
    return microvolts * np.sin(2 * np.pi * hz / rate * np.arange(2 * rate))[:, None]


def faults(samples, rate=RATE):
    return [electrode.fault for electrode in judge_electrodes(samples, rate)]


def test_each_fault_is_told_apart_and_comes_with_advice():
    samples = SyntheticHeadset().read(2 * RATE)
    samples[:, 0] = 4200
    samples[9, 1] = np.nan
    samples[:, 2:3] += hum(200)
    samples[:, 3] += np.random.default_rng(0).normal(0, 300, len(samples))
    assert faults(samples) == ["flat", "without data", "mains hum", "noisy", *[""] * 10]
    assert all(bool(e.advice) == (e.state != "ok") for e in judge_electrodes(samples, RATE))


@pytest.mark.parametrize(("hz", "rate"), [(50, 128), (60, 125), (60, 100), (50, 500)])
@pytest.mark.parametrize(("hum_uv", "noise_uv"), [(2000, 10), (2000, 2000), (0, 500)])
def test_a_cap_on_the_table_is_good_nowhere(hz, rate, hum_uv, noise_uv):
    samples = hum(hum_uv, hz, rate) + np.random.default_rng(0).normal(0, noise_uv, (2 * rate, 14))
    if rate == 500 and not hum_uv:
        samples *= 2  # as loud within the band
    assert faults(samples, rate) == ["not like EEG"] * 14


def test_the_few_sound_electrodes_of_a_bad_cap_are_still_good():
    samples = SyntheticHeadset().read(2 * RATE)
    samples[:, 3:] += hum(5000)
    assert faults(samples) == [""] * 3 + ["mains hum"] * 11


@pytest.mark.parametrize("noise_uv", [0, 0.05])
def test_a_dead_cap_is_flat_everywhere(noise_uv):
    assert faults(np.random.default_rng(0).normal(4200, noise_uv, (99, 3))) == ["flat"] * 3


def test_real_eeg_is_good(real_data):
    recording = read_recording(real_data("data/eegmmidb/S003R04.edf"))
    pieces = np.split(recording.samples[: 320 * 50], 50)
    assert np.mean([not fault for piece in pieces for fault in faults(piece, 160)]) > 0.99
