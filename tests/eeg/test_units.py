import tracemalloc

import numpy as np
import pytest

from bci_online.eeg.units import declared_scale, plausible_scale, typical_rms


def test_units_are_known_in_their_usual_spellings():
    spellings = ["uV", "µV", "μV", " Microvolts", "mV", "volts", "nV", "", None, "INT_16"]
    assert list(map(declared_scale, spellings)) == [1, 1, 1, 1, 1e3, 1e6, 1e-3, None, None, None]


def test_the_amplitude_is_that_of_the_band_alone():
    seconds = np.arange(2500)[:, None] / 250
    in_band, hum = (np.sqrt(2) * np.sin(2 * np.pi * hz * seconds) for hz in (12, 50))
    assert typical_rms(100_000 + 7 * in_band + 300 * hum, 250) == pytest.approx(7, rel=0.01)


@pytest.mark.parametrize(
    ("rms", "declared", "scale"),
    [(8, None, 1), (8e-6, None, 1e6), (8, 1e6, 1), (8e-3, 1, 1e3), (300, 1, 1), (0, 1e3, 1e3)],
)
def test_only_an_implausible_scale_is_changed(rms, declared, scale):
    assert plausible_scale(rms, declared) == pytest.approx(scale)


def test_measuring_the_amplitude_copies_little_of_the_signal():
    samples = np.random.default_rng(0).normal(0, 10, (60 * 500, 16))
    tracemalloc.start()
    try:
        typical_rms(samples, 500)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < samples.nbytes / 4
