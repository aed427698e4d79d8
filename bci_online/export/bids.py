"""`--bids`: a subject for each person, and a session for each day. MNE-BIDS writes the signal."""

import logging
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_online._version import __version__
from bci_online.eeg.channels import find_channels, tidy_name
from bci_online.errors import InputError, listing
from bci_online.export import bids_events, bids_files
from bci_online.export.bids_events import EventNumbers
from bci_online.export.reading import OnRecording, read_patients
from bci_online.export.records import STEPS, Patient, RecordingRecord
from bci_online.files import check_target
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.recordings.xdf_chunks import scan_xdf
from bci_online.session.folder import Folder

log = logging.getLogger(__name__)

_CHUNK_SAMPLES = 2**16
_BODY_SIGNAL = re.compile("emg|eog|ecg|ekg", re.IGNORECASE)
_NUMBERS = Path("code/event_numbers.json")
_ARM = {
    "Description": "The arm of the study.",
    "Levels": {"real": "The device followed the person.", "sham": "It followed other timing."},
}
_PARTICIPANT_COLUMNS = {
    "participant_id": {"Description": "The name of the person's folder, in letters and digits."},
    "arm": _ARM,
    "affected_side": {"Description": "The side of the body that is affected."},
}
_SCAN_COLUMNS = {"arm": _ARM} | {key: bids_events.COLUMNS[key] for key in ("mode", "left_out")}
_README = f"""Motor-imagery EEG from guided sessions of bci-online {__version__}.

Each day is a session. The tasks are the steps: rest, practice, therapy and use.
A recording of use runs on during therapy, so it holds that EEG a second time.
Events that begin with "source:" are not cues to learn from:
- "{bids_events.MOVED}" is one movement of the device, and lasts as long as it did.
- "{bids_events.INTERRUPTED}" is a trial of therapy that was broken off or discarded.
- "{bids_events.REQUESTED}" is a trial that a program cued for the device.
- The others are messages of the decoder or of other programs.
A name that a reader could mistake, such as "bad hand", is written behind "name:".
{_NUMBERS.as_posix()} lists the number of every event.
The scans tables mark the recordings that the operator left out.
"""


def check_bids(names: Sequence[str], root: Path, *, overwrite: bool) -> None:
    """Refuse these people or this destination before any slow work is spent on them."""
    _libraries()
    _subject_labels(names)
    check_target(root / "README", overwrite=True)
    if root.exists() and any(root.iterdir()) and not overwrite:
        raise InputError(f"{root} is not empty. Choose another folder, or pass --overwrite.")


def write_bids(people: Sequence[Folder | Patient], root: Path, on_recording: OnRecording) -> int:
    """Add these people to the data set at `root`, and return the number of recordings.

    `on_recording` is called as each is begun. Whatever else `root` holds is kept.
    """
    subjects = _subject_labels([person.name for person in people])
    patients = read_patients(people, lambda _: None)
    records = [record for patient in patients for record in patient.recordings]
    classes = {trial.cue for record in records for trial in record.trials if trial.cue}
    numbers = EventNumbers(bids_files.read_json(root / _NUMBERS), classes)
    with bids_files.staged(root) as stage, mne.use_log_level("error"):
        for patient, subject in zip(patients, subjects, strict=True):
            _write_subject(patient, subject, stage, root, numbers, on_recording)
        bids_files.write_json(stage / _NUMBERS, numbers.by_name)
        _describe_data_set(patients, subjects, stage, root)
    _warn_of_missing_metadata(patients)
    return len(records)


def _libraries() -> tuple[Any, Any]:
    """The modules `mne_bids` and `pybv`, which are optional."""
    try:
        import mne_bids
        import pybv
    except ImportError as error:
        raise InputError(
            "--bids needs MNE-BIDS. Install this package's extra `bids`, or "
            "`pip install mne-bids pybv`."
        ) from error
    return mne_bids, pybv


def _subject_labels(names: Sequence[str]) -> list[str]:
    labels = [re.sub(r"[^A-Za-z0-9]", "", name) for name in names]
    folded = [label.lower() for label in labels]
    pairs = zip(names, folded, strict=True)
    if unfit := [name for name, label in pairs if not label or folded.count(label) > 1]:
        raise InputError(
            f"BIDS names a person by letters and digits alone, which leaves {listing(unfit)} "
            "with no name, or with another's. Rename the folder."
        )
    return labels


def _write_subject(
    patient: Patient,
    subject: str,
    stage: Path,
    root: Path,
    numbers: EventNumbers,
    on_recording: OnRecording,
) -> None:
    mne_bids, _ = _libraries()
    scans: dict[Path, list[dict[str, Any]]] = {}  # by their table
    for record in patient.recordings:
        entry = record.entry
        on_recording(entry)
        session = entry.day.replace("-", "")
        task = STEPS[entry.kind]
        run = f"{entry.number:03}"
        target = mne_bids.BIDSPath(subject, session, task, run=run, root=stage, datatype="eeg")
        stem = f"sub-{subject}_ses-{session}_task-{task}_run-{run}"
        folder = Path(f"sub-{subject}", f"ses-{session}")
        recording = _write_signal(patient, record, target, stage.parent)
        sidecar = stage / folder / "eeg" / f"{stem}_eeg.json"
        fields = bids_files.read_json(sidecar) | {"Manufacturer": patient.settings.manufacturer}
        bids_files.write_json(
            sidecar, {key: value for key, value in fields.items() if value is not None}
        )
        _mark_bypassed(sidecar.with_name(f"{stem}_channels.tsv"), record)
        if rows := bids_events.event_rows(record, recording, numbers):
            columns = bids_events.COLUMNS
            bids_files.write_tsv(sidecar.with_name(f"{stem}_events.tsv"), rows, [*columns])
            bids_files.write_json(sidecar.with_name(f"{stem}_events.json"), columns)
        modes = dict.fromkeys(trial.mode for trial in record.trials if trial.mode)
        scan = {"filename": f"eeg/{stem}_eeg.vhdr", "acq_time": None, "arm": patient.arm}
        scans.setdefault(folder / f"sub-{subject}_ses-{session}_scans.tsv", []).append(
            scan | {"mode": " ".join(modes), "left_out": entry.is_left_out}
        )
    for table, rows in scans.items():
        earlier = bids_files.read_tsv(root / table)
        sidecar = table.with_suffix(".json")
        bids_files.write_tsv(stage / table, bids_files.merged(earlier, rows, "filename"))
        bids_files.write_json(stage / sidecar, _SCAN_COLUMNS | bids_files.read_json(root / sidecar))


def _write_signal(
    patient: Patient, record: RecordingRecord, target: Any, scratch_parent: Path
) -> Recording:
    kinds = _body_signals(record.entry.path) | dict.fromkeys(patient.settings.decoding.eog, "eog")
    recording = read_recording(record.entry.path, ReadOptions(keep=tuple(kinds)))
    indices = find_channels([*map(tidy_name, kinds)], recording.channels)
    types = {
        recording.channels[index]: kind
        for index, kind in zip(indices, kinds.values(), strict=True)
        if index is not None
    }
    with tempfile.TemporaryDirectory(dir=scratch_parent) as scratch:
        raw = _as_brainvision(recording, Path(scratch))
        # MNE would guess at some types from the names.
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "eeg") | types, on_unit_change="ignore")
        raw.info["line_freq"] = patient.settings.mains_hz
        mne_bids, _ = _libraries()
        mne_bids.write_raw_bids(raw, target, overwrite=True)
    return recording


def _body_signals(path: Path) -> dict[str, str]:
    """MNE's type for each column of EMG, EOG or ECG, by what the stream called it."""
    columns = [column for stream in scan_xdf(path).streams[:1] for column in stream.columns()]
    return {
        column.label: match[0].lower().replace("ekg", "ecg")
        for column in columns
        if (match := _BODY_SIGNAL.search(f"{column.type} {column.label}"))
    }


def _as_brainvision(recording: Recording, scratch: Path) -> Any:
    """The recording as a Raw on disk, since MNE and pybv would each copy it in memory."""
    samples = recording.samples
    _, pybv = _libraries()
    pybv.write_brainvision(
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
    return mne.io.read_raw_brainvision(scratch / "run.vhdr")


def _mark_bypassed(table: Path, record: RecordingRecord) -> None:
    rows = bids_files.read_tsv(table)
    for index in find_channels(sorted(record.bypassed), [row["name"] for row in rows]):
        if index is not None:
            why = "It failed for some or all of the recording, and the decoder bypassed it."
            rows[index] |= {"status": "bad", "status_description": why}
    bids_files.write_tsv(table, rows)


def _describe_data_set(
    patients: Sequence[Patient], subjects: Sequence[str], stage: Path, root: Path
) -> None:
    """Replace MNE-BIDS's placeholders, but keep what somebody has filled in under `root`."""
    name = "dataset_description.json"
    description = bids_files.read_json(stage / name) | bids_files.read_json(root / name)
    description["Name"] = str(description.get("Name", "")).strip() or root.resolve().name
    authors = [
        author for author in description.pop("Authors", ()) if not author.startswith("[Unspecified")
    ]
    authors += [author for patient in patients for author in patient.settings.authors]
    description |= {"Authors": [*dict.fromkeys(authors)]} if authors else {}
    bids_files.write_json(stage / name, description)

    name = "participants.tsv"
    rows = [
        {
            "participant_id": f"sub-{label}",
            "arm": patient.arm,
            "affected_side": patient.settings.affected_side,
        }
        for patient, label in zip(patients, subjects, strict=True)
        if patient.recordings
    ]
    earlier = bids_files.read_tsv(root / name)
    bids_files.write_tsv(stage / name, bids_files.merged(earlier, rows, "participant_id"))
    name = "participants.json"
    bids_files.write_json(stage / name, _PARTICIPANT_COLUMNS | bids_files.read_json(root / name))

    readme = bids_files.read_text(root / "README") or bids_files.read_text(stage / "README")
    bids_files.write_text(stage / "README", readme if _README in readme else f"{_README}\n{readme}")


def _warn_of_missing_metadata(patients: Sequence[Patient]) -> None:
    if not any(patient.settings.authors for patient in patients):
        log.warning("nobody's settings give `authors`. Add them to dataset_description.json.")
    for key, field in (("mains_hz", "PowerLineFrequency"), ("manufacturer", "Manufacturer")):
        if names := [patient.name for patient in patients if not getattr(patient.settings, key)]:
            log.warning(
                "the settings of %s lack `%s`, so BIDS has no %s.", listing(names), key, field
            )
