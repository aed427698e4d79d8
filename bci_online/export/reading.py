"""Finding the people's folders, and reading each into the records that all exports share."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from bci_online.calibration.erd import BANDS_HZ
from bci_online.errors import InputError
from bci_online.export.records import Outcome, Patient, RecordingRecord, StudyArm, Trial
from bci_online.export.requested import requested_trials
from bci_online.imagery import REST
from bci_online.recordings.refusals import explain_read_errors
from bci_online.recordings.xdf_session import SessionFile, read_session_file
from bci_online.session.block_record import BlockTrial, therapy_trials, with_results
from bci_online.session.folder import Folder, FolderEntry
from bci_online.session.learning.erd_history import (
    BlockPowers,
    ElectrodePowers,
    day_rows,
    measure_powers,
    misnamed_blocks,
    saved_powers,
)
from bci_online.session.learning.scoring import saved_score
from bci_online.session.person_settings import saved_settings
from bci_online.session.therapy_file import TherapyTrial, read_block, total_s

OnRecording = Callable[[FolderEntry], None]  # called for each recording, to show progress

_MISNAMED = "the channels had other names"


def find_people(path: Path) -> list[Folder]:
    """The people's folders at `path`, which is one person's folder or a folder of them."""
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Give one such as calibrations/p01.")
    for paths in ([path.resolve()], sorted(inner for inner in path.iterdir() if inner.is_dir())):
        if people := [folder for folder in map(Folder.at, paths) if recordings(folder)]:
            return people
    raise InputError(f"{path} holds no recordings of `bci-online session`, nor do its folders.")


def recordings(folder: Folder) -> list[FolderEntry]:
    """A folder's recordings, less any empty file that was cut off before its first sample."""
    return [entry for entry in folder.entries("rest", "block", "therapy", "use") if entry.size]


def read_patients(people: Sequence[Folder | Patient], on_recording: OnRecording) -> list[Patient]:
    """Read each folder. A `Patient` that has been read already is passed through."""
    return [
        person if isinstance(person, Patient) else _read_patient(person, on_recording)
        for person in people
    ]


def _read_patient(folder: Folder, on_recording: OnRecording) -> Patient:
    settings = saved_settings(folder)
    misnamed = misnamed_blocks(folder)
    records: list[RecordingRecord] = []
    counted: dict[str, list[BlockPowers]] = defaultdict(list)  # by day
    for entry in recordings(folder):
        on_recording(entry)
        is_block = entry.kind in ("block", "therapy")
        powers = saved_powers(entry) if is_block else None
        file = read_session_file(entry.path, with_signal=is_block and not powers)
        if not file:
            continue
        with explain_read_errors(entry.path):
            record = RecordingRecord(entry)
            if is_block:
                powers = powers or measure_powers(entry, file)
                is_misnamed = entry.path in misnamed
                electrodes = None if is_misnamed else powers.by_electrode(settings.erd_channels)
                record = _read_block(entry, file, powers, electrodes)
                if not (is_misnamed or entry.is_left_out):
                    counted[entry.day].append(powers)
            elif entry.kind == "use":
                record.trials = requested_trials(file)
                record.bypassed = {
                    name for _, message in file.messages for name in message.get("bypassed", ())
                }
        records.append(record)
    electrode_names, side = settings.erd_channels, settings.affected_side
    erd = [
        row for day in sorted(counted) for row in day_rows(day, counted[day], electrode_names, side)
    ]
    # The arm is taken from the recorded trials if they give it, since the settings may have been
    # moved away.
    arms = (trial.arm for record in records for trial in record.trials if trial.arm)
    allotted: StudyArm = "sham" if settings.is_sham else "real"
    return Patient(folder.name, settings, next(arms, allotted), records, erd)


def _read_block(
    entry: FolderEntry,
    file: SessionFile,
    powers: BlockPowers,
    electrodes: dict[str, ElectrodePowers] | None,
) -> RecordingRecord:
    score = saved_score(entry.path)
    recording = file.recording
    block = read_block(entry.path) if entry.kind == "therapy" else None
    if entry.kind == "therapy":
        decoder = block.decoder if block else None
        block_trials = therapy_trials(file, block)
    else:
        if score is None and (damaged := entry.path.with_suffix(".json")).exists():
            raise InputError(
                f"{damaged} is damaged. Restore it, or move it away to export without it."
            )
        decoder = score.decoder if score else None
        block_trials = with_results(recording, score.trials if score else [])
        if sum(label != REST for label in recording.events.values()) > 1:
            # Here the rests are only pauses.
            block_trials = [trial for trial in block_trials if trial.cue != REST]
    record = RecordingRecord(entry, scored=score.trials if score else [])
    finished = 0
    for block_trial in block_trials:
        trial = _trial(block_trial, decoder or None, powers, bool(block and block.format == 1))
        if block_trial.index is not None:
            finished += 1
            trial.number = finished
            _add_erd(trial, block_trial.index, powers, electrodes)
        record.trials.append(trial)
        record.bypassed.update(trial.bypassed or ())
    return record


def _trial(
    block_trial: BlockTrial, decoder: str | None, powers: BlockPowers, follows_efforts: bool
) -> Trial:
    """`follows_efforts` is true of therapy in format 1, which had no attempts."""
    outcome = _outcome(block_trial, decoder, powers)
    result = block_trial.result
    trial = Trial(block_trial.onset_s, block_trial.cue, "session", outcome, decoder=decoder)
    trial.movements = block_trial.movements
    if block_trial.cued:
        trial.mode, trial.arm = block_trial.cued.mode, block_trial.cued.arm
    if result:
        trial.take_result(result)
    if isinstance(result, TherapyTrial):
        trial.mode = trial.mode or result.mode
        trial.effort_s = total_s(result.effort)
        if (
            block_trial.cue == REST
            and outcome == "finished"
            and (result.attempts or follows_efforts)
        ):
            trial.would_move = bool(result.would_move)
    return trial


def _outcome(block_trial: BlockTrial, decoder: str | None, powers: BlockPowers) -> Outcome:
    if block_trial.index is None:
        return "interrupted"
    if any(movement.started_by == "attempt" for movement in block_trial.movements or ()):
        return "finished"  # the decoder could read it, at least for long enough
    # Once a device moves, its artifacts may be why the decoder gave no answer. A passive trial
    # may leave it too little time.
    is_passive = block_trial.cued is not None and block_trial.cued.mode == "passive"
    was_read = decoder and block_trial.result and not (block_trial.movements or is_passive)
    is_undecided = was_read and block_trial.result and block_trial.result.decoded is None
    return "unusable" if is_undecided or powers.faults[block_trial.index] else "finished"


def _add_erd(
    trial: Trial, index: int, powers: BlockPowers, electrodes: dict[str, ElectrodePowers] | None
) -> None:
    if electrodes is None:
        trial.erd_blank = _MISNAMED
        return
    if trial.movements is not None:
        trial.erd_moved_s = powers.moved_s[index]
    for name, electrode in electrodes.items():
        for band, ratio in zip(BANDS_HZ, electrode.trials[index].tolist(), strict=True):
            trial.erd[band, name] = None if math.isnan(ratio) else round(100 * ratio - 100, 1)
            if math.isnan(ratio):
                trial.erd_blank = powers.why_blank(index, name)
