"""Session folders as BIDS, through MNE-BIDS: a subject a person, a session a day."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_online._version import __version__
from bci_online.errors import InputError, listing
from bci_online.export.people import recordings
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Entry, Folder

_TASKS = {"rest": "rest", "block": "practice", "therapy": "therapy", "use": "use"}
_CHUNK_SAMPLES = 2**16
_GAP = "BAD_ACQ_SKIP"  # MNE's name for a place where samples are missing
_README = f"""Motor-imagery EEG from guided sessions of bci-online {__version__}.

Each day is a session. The tasks are the steps: rest, practice, therapy and use.
Events that begin with "source:" are messages of the decoder or of other programs, and no trials.
"""


def write_bids(people: Sequence[Folder], root: Path, begin: Callable[[Entry], None]) -> int:
    """Gives the number of recordings. `begin` is told of each."""
    mne_bids, count = _libraries()[0], 0
    subjects = _subjects(people)
    root.mkdir(parents=True, exist_ok=True)
    with mne.use_log_level("error"):
        for person, subject in zip(people, subjects, strict=True):
            for entry in recordings(person):
                begin(entry)
                target = mne_bids.BIDSPath(
                    subject,
                    entry.day.replace("-", ""),
                    _TASKS[entry.kind],
                    run=f"{entry.number:03}",
                    root=root,
                    datatype="eeg",
                )
                with tempfile.TemporaryDirectory(dir=root) as scratch:
                    raw = _as_brainvision(read_recording(entry.path), Path(scratch))
                    names = sorted(set(raw.annotations.description))
                    codes = {name: code for code, name in enumerate(names, 1)} or None
                    mne_bids.write_raw_bids(raw, target, event_id=codes, overwrite=True)
                count += 1
    readme = root / "README"
    if _README not in (earlier := readme.read_text("utf-8-sig")):
        readme.write_text(f"{_README}\n{earlier}", "utf-8")
    return count


def _libraries() -> tuple[Any, Any]:
    try:
        import mne_bids
        import pybv
    except ImportError as error:
        raise InputError(
            "--bids needs MNE-BIDS. Install this package's extra `bids`, or "
            "`pip install mne-bids pybv`."
        ) from error
    return mne_bids, pybv


def _subjects(people: Sequence[Folder]) -> list[str]:
    labels = [re.sub(r"[^A-Za-z0-9]", "", own.name) for own in people]
    folded = [label.lower() for label in labels]
    pairs = zip(people, folded, strict=True)
    if unfit := [own.name for own, label in pairs if not label or folded.count(label) > 1]:
        raise InputError(
            f"BIDS names a person by letters and digits alone, which leaves {listing(unfit)} "
            "without a name of their own. Rename the folder."
        )
    return labels


def _as_brainvision(recording: Recording, scratch: Path) -> Any:
    """On disk, since MNE and pybv would each copy a whole recording in memory."""
    samples = recording.samples
    _libraries()[1].write_brainvision(
        data=np.zeros((samples.shape[1], 1)),
        sfreq=recording.rate,
        ch_names=list(recording.channels),
        fname_base="run",
        folder_out=scratch,
        resolution=1.0,
        unit="µV",
    )
    with (scratch / "run.eeg").open("wb") as file:
        for start in range(0, len(samples), _CHUNK_SAMPLES):
            file.write(samples[start : start + _CHUNK_SAMPLES].astype("<f4").tobytes())
    raw = mne.io.read_raw_brainvision(scratch / "run.vhdr")
    events = [(cue.onset_s, cue.duration_s, " ".join(cue.name.split())) for cue in recording.cues]
    events += [(at / recording.rate, 0.0, _GAP) for at in recording.breaks]
    if events:
        onsets_s, durations_s, names = zip(*events, strict=True)
        raw.set_annotations(
            mne.Annotations(np.clip(onsets_s, 0, raw.times[-1]), durations_s, names)
        )
    return raw
