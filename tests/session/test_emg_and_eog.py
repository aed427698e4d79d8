"""EMG and EOG are shown and recorded, and are never electrodes."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Calibration
from bci_online.decoding.settings import Settings
from bci_online.eeg.columns import Column
from bci_online.headset.requirements import StreamRequirements
from bci_online.headset.search import OpenStream
from bci_online.recordings.read import read_recording
from bci_online.session import commands, updates
from bci_online.session.folder import Cap, Folder, read_header
from bci_online.session.signal_view import SignalView
from tests.session.earlier import LAYOUT, add_block, add_rest, review
from tests.simulated import Amplifier, SessionLab, patient

OTHERS = Column("Fp1"), Column("forearm", "EMG", "millivolts", 1000.0), Column("Counter")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Its electrodes have no type, and its further columns hold noise that they do not share."""
    pull, noise = Amplifier.pull, np.random.default_rng(0)

    def find(amplifier):
        found = find_six(amplifier)
        sent = [*(replace(column, type="") for column in amplifier.columns), *OTHERS]
        requirements = StreamRequirements(eog=("fp1",))
        columns = requirements.named(amplifier.stream, sent)
        positions = requirements.positions(amplifier.stream, columns)
        return OpenStream(amplifier, columns, positions, found.opened, None)

    def pull_all(amplifier, *words):
        samples, stamps = pull(amplifier, *words)
        others = noise.normal(0, [50, 0.2, 1], (len(stamps), len(OTHERS)))
        return np.hstack([samples, others]), stamps

    find_six = Amplifier.find
    monkeypatch.setattr(Amplifier, "find", find)
    monkeypatch.setattr(Amplifier, "pull", pull_all)
    with SessionLab(patient(Folder("p01", tmp_path), mode="passive", therapy_trials=1)) as lab:
        yield lab


def test_they_are_traced_in_microvolts_and_never_judged(lab):
    lab.is_controller_hung = True  # or it would ask for no traces
    lab.send(commands.Heartbeat(True, wants_streams=False, wants_traces=True))
    lab.wait(2.5)
    traced = [update for update in lab.updates if isinstance(update, updates.SignalSamples)]
    values, last = np.concatenate([update.values for update in traced]), traced[-1]
    assert (len(last.channels), last.emg_and_eog) == (LAYOUT, ("Fp1 EOG", "forearm EMG"))
    assert values[:, LAYOUT:].std(axis=0) == pytest.approx([50, 200], rel=0.15)
    shown = SignalView(last.channels, last.rate, last.emg_and_eog).add(values)
    assert (len(shown["points"]), len(shown["spectrum_db"])) == (LAYOUT + 2, LAYOUT)
    state = next(
        update for update in reversed(lab.updates) if isinstance(update, updates.HeadsetState)
    )
    assert tuple(state.headset["electrodes"]) == state.cap.channels == last.channels
    assert lab.display["signal_trouble"] is None


def test_they_are_recorded_but_not_read_as_eeg(lab):
    lab.begin_use()
    path = lab.start_therapy()
    lab.finish_block()
    recording = read_recording(path)
    assert read_header(path).cap.channels[LAYOUT:] == recording.ignored
    assert recording.ignored == ("Fp1", "forearm", "Counter")


def test_an_electrode_that_is_now_eog_leaves_the_decoder(tmp_path):
    folder = Folder("p01", tmp_path)
    add_rest(folder)
    *electrodes, eog = read_recording(add_block(folder)).channels
    settings = Settings(method="mdsm", population="none", eog=(eog,))
    reviews = [review(folder, cap=Cap("cap", tuple(electrodes)), decoding=settings) for _ in "12"]
    assert Calibration.load(reviews[0].decoder.path).channels == electrodes
    assert reviews[0].decoder == reviews[1].decoder
