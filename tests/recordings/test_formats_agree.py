"""The format that a recording came in makes no difference to what is decoded."""

import numpy as np
import pytest

from bci_online import Decoder, calibrate
from bci_online.sources.simulation.session import synthetic_recording
from tests.recordings.writers import (
    eeg_stream,
    labelled_text,
    marker_stream,
    raw_array,
    read,
    write,
    write_edf,
    write_xdf,
)

EVENTS = {"left": "left", "right": "right"}
# The largest difference in probability that each format's rounding of the samples may cause.
TOLERANCES = {
    ".edf": 2e-3, ".bdf": 1e-4, ".fif": 1e-4, ".vhdr": 1e-4, ".set": 1e-4, ".xdf": 1e-4,
    ".csv": 1e-6,
}  # fmt: skip


@pytest.fixture(scope="module")
def session():
    made = synthetic_recording(8, trials_per_class=8, rate=128)
    samples = made.samples[: len(made.samples) // 128 * 128].round(2)
    cues = [
        (round(cue.onset_s * 128) / 128, 3.0, cue.name) for cue in made.cues if cue.name in EVENTS
    ]
    return samples, made.channels, 128, cues


def save(path, samples, names, rate, cues):
    if path.suffix in (".edf", ".bdf"):
        write_edf(path, samples, names, rate, cues)
    elif path.suffix == ".fif":
        raw_array(samples, names, rate, cues).save(path, verbose="error")
    elif path.suffix == ".xdf":
        marks = marker_stream([(1000 + onset, name) for onset, _, name in cues])
        write_xdf(path, eeg_stream(samples, names=names, rate=rate), marks)
    elif path.suffix == ".csv":
        write(path, labelled_text(samples, names, rate, cues))
    else:
        raw_array(samples, names, rate, cues).export(path, verbose="error")
    return path


def probabilities(source):
    """Calibrated on the source, and then decoding it."""
    calibration = calibrate(source, EVENTS, method="mdsm", trial_s=(0.5, 3.0))
    messages = Decoder(calibration).push(read(source).samples)
    predictions = [message for message in messages if message.topic == "prediction"]
    return np.array([(p.probabilities or {"left": np.nan})["left"] for p in predictions])


@pytest.fixture(scope="module")
def expected(session):
    return probabilities(raw_array(*session))


@pytest.mark.parametrize("suffix", TOLERANCES)
def test_every_format_gives_the_same_probabilities(tmp_path, session, expected, suffix):
    found = probabilities(save(tmp_path / f"session{suffix}", *session))
    assert np.nanstd(expected) > 0.05
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCES[suffix])


def test_a_real_graz_file_calibrates_without_being_told_its_cues(real_data):
    calibration = calibrate(real_data("samples/graz.gdf"), method="mdsm")
    assert (tuple(calibration.classes), calibration.above_chance) == (("left", "right"), True)
