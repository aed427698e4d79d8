import numpy as np
import pytest
from scipy.signal import welch

from bci_online import Decoder, InputError
from bci_online.live.controls import Controls
from bci_online.messages import Prediction
from bci_online.requests import Arm
from bci_online.session.folder import Folder, today
from bci_online.session.live import arming
from bci_online.session.results import TrialDecider
from bci_online.session.signal_view import SignalView, spectrum_db

OUTSIDE = ["", ".", "..", "../p01", "a/b", "a\\b", "/tmp", "C:p01", "p01.", " p01", "a\0", "a\n"]


@pytest.mark.parametrize("name", [*OUTSIDE, "NUL", "com1.x", "x" * 49, "\udcff", "<b>"])
def test_a_name_cannot_leave_its_folder(name):
    with pytest.raises(InputError, match="NAME"):
        Folder(name)


@pytest.mark.parametrize("name", ["p01", "Zoë O'Neil", "被験者[1]", "p-001-2020-01-01", "console"])
def test_files_are_numbered_on_from_whatever_is_there(name, tmp_path):
    folder = Folder(name, tmp_path)
    folder.path.mkdir()
    for other in ("old-999-2030-01-01-block.xdf", "old-1000-2020-01-01-block.json", "notes.txt"):
        (folder.path / other).touch()
    folder.new_path("block").touch()
    assert [(entry.number, entry.day) for entry in folder.entries("block")] == [
        (999, "2030-01-01"),
        (1001, today()),
    ]


def test_a_trial_with_a_gap_has_no_result(epoc_calibration, epoc_session):
    decoder, cue = Decoder(epoc_calibration), epoc_session.cues[3]
    messages = decoder.push(epoc_session.samples)
    predictions = [message for message in messages if isinstance(message, Prediction)]
    decide = TrialDecider(decoder, ["left", "right"])
    assert decide(predictions, cue.name, cue.onset_s, 4).decoded == cue.name
    broken = [own for own in predictions if not 1 < own.stream_time - cue.onset_s < 3]
    assert decide(broken, cue.name, cue.onset_s, 4).decoded is None


def test_a_web_server_that_hangs_disarms(epoc_calibration, monkeypatch):
    controls, guard = Controls(Decoder(epoc_calibration), armed=False), arming.ArmingGuard()
    guard.open(controls)
    guard.attend(True)
    guard.obey(Arm())
    guard.check()
    assert controls.armed
    later = arming.time.monotonic() + 4
    monkeypatch.setattr(arming.time, "monotonic", lambda: later)
    guard.check()
    assert not controls.armed


def test_the_spectrum_is_welchs():
    samples = np.random.default_rng(0).normal(4000, 10, (1000, 3))
    _, power = welch(samples.T, 250, nperseg=250)
    np.testing.assert_allclose(spectrum_db(samples, 250)[:, 1:], 10 * np.log10(power[:, 1:71]))


def test_traces_keep_a_rhythm_lose_the_offset_and_outlast_bad_samples():
    wave = 4000 + 20 * np.sin(2 * np.pi * 10 * np.arange(5000) / 500)
    samples = np.column_stack([wave, np.where(np.arange(5000) % 2, np.nan, np.inf)])
    view = SignalView(("C3", "C4"), 500)
    points = np.hstack([view.add(part)["points"] for part in np.array_split(samples, 97)])
    assert points.shape == (2, 1250) and np.isfinite(points).all()
    assert points[0, -250:].std() == pytest.approx(20 / np.sqrt(2), rel=0.02)
    assert abs(points[0, -250:].mean()) < 0.1
