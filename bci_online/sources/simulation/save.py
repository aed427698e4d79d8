"""Writing a synthetic session to a file that `calibrate` takes."""

import tempfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bci_online.cues.cued_file import CuedFile
from bci_online.errors import InputError
from bci_online.files import atomic_write, check_target
from bci_online.recordings.recording import Recording


def check_destination(path: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() not in (".xdf", ".fif"):
        raise InputError(f"cannot tell the format of {path}. End the name with .xdf or .fif.")
    check_target(path, overwrite=overwrite)


def save_session(recording: Recording, path: Path) -> None:
    with atomic_write(path) as file:
        write = _write_fif if path.suffix.lower() == ".fif" else _write_xdf
        write(recording, file)


def _write_xdf(recording: Recording, file: BinaryIO) -> None:
    description = {"type": "EEG", "unit": "microvolts"}
    cued_file = CuedFile(
        file,
        name=recording.name,
        rate=recording.rate,
        channels=[{"label": name, **description} for name in recording.channels],
        dtype=np.dtype(np.float32),
        classes=list(recording.events),
    )
    stamps = np.arange(len(recording.samples)) / recording.rate
    for cue in recording.cues:
        cued_file.mark(cue.name, cue.onset_s)
    cued_file.mark("end", stamps[-1])
    second = round(recording.rate)
    for start in range(0, len(stamps), second):
        cued_file.add_samples(
            recording.samples[start : start + second], stamps[start : start + second]
        )
    cued_file.finish()


def _write_fif(recording: Recording, file: BinaryIO) -> None:
    import mne

    info = mne.create_info(list(recording.channels), recording.rate, "eeg")
    info["description"] = recording.name
    raw = mne.io.RawArray(recording.samples.T * 1e-6, info, verbose="error")
    columns = zip(*((cue.onset_s, cue.duration_s, cue.name) for cue in recording.cues), strict=True)
    raw.set_annotations(mne.Annotations(*columns), verbose="error")
    # MNE needs a path, with a name like *_raw.fif.
    with tempfile.TemporaryDirectory() as folder:
        fif_path = Path(folder) / "session_raw.fif"
        raw.save(fif_path, verbose="error")
        if len(list(fif_path.parent.iterdir())) > 1:
            raise InputError("that session is too large for one FIF file. End the name with .xdf.")
        file.write(fif_path.read_bytes())
