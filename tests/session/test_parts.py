import time
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.signal import welch

from bci_online import Decoder, InputError
from bci_online.session.folder import Folder
from bci_online.session.results import trial_result
from bci_online.session.signal_view import SignalView, spectrum_db
from tests.session.earlier import HANDS

OUTSIDE = ["", ".", "..", "../p01", "a/b", "a\\b", "/tmp", "C:p01", "p01.", " p01", "a\0", "a\n"]


@pytest.mark.parametrize("name", [*OUTSIDE, "NUL", "com1.x", "LPT²", "x" * 49, "\udcff", "<b>"])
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
        (1001, folder.day),
    ]


def test_a_session_is_one_day(tmp_path, monkeypatch):
    folder = Folder("p01", tmp_path)
    before = folder.new_path("rest")
    monkeypatch.setattr(time, "strftime", lambda _: "2099-01-01")
    assert folder.new_path("rest") == before != Folder("p01", tmp_path).new_path("rest")


def test_a_folder_has_one_session_and_one_spelling(tmp_path):
    (tmp_path / "p01").mkdir()
    with Folder("p01", tmp_path).claimed(), ExitStack() as others:
        for name, cause in (("p01", "another session"), ("P01", "cannot tell it from P01")):
            with pytest.raises(InputError, match=cause):
                others.enter_context(Folder(name, tmp_path).claimed())


def test_a_trial_with_a_gap_has_no_result(epoc_calibration, epoc_session):
    decoder, cue = Decoder(epoc_calibration), epoc_session.cues[3]
    windows, trial = (
        list(decoder.decode_windows(epoc_session.samples)),
        (cue.name, cue.onset_s, 4, HANDS),
    )
    assert trial_result(decoder, windows, *trial).decoded == cue.name
    broken = [
        window for window in windows if not 1 < window.prediction.stream_time - cue.onset_s < 3
    ]
    assert trial_result(decoder, broken, *trial).decoded is None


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
