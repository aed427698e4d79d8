"""`--trials`: one tidy table, with a row for each trial."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bci_online.export.reading import OnRecording, read_patients
from bci_online.export.records import STEPS, Patient, Trial
from bci_online.export.table import Row, write_csv
from bci_online.session.folder import Folder

_FIRST_COLUMNS = """
    person day step block trial onset_s cue decoded probability moved_s effort_s
""".split()  # noqa: SIM905
_LAST_COLUMNS = """
    bypassed sham decoder left_out file arm mode cued_by outcome
    started_by stopped_by moved_from_s would_move blank_erd moved_in_erd_s
""".split()  # noqa: SIM905


def write_trials(people: Sequence[Folder | Patient], out: Path, on_recording: OnRecording) -> int:
    """Write the table, and return its number of rows."""
    patients = read_patients(people, on_recording)
    trials = [
        trial for patient in patients for record in patient.recordings for trial in record.trials
    ]
    erd_columns = sorted({f"erd_{band}_{name}" for trial in trials for band, name in trial.erd})
    write_csv(
        out,
        [*_FIRST_COLUMNS, *erd_columns, *_LAST_COLUMNS],
        (row for patient in patients for row in _rows(patient)),
    )
    return len(trials)


def _rows(patient: Patient) -> Iterator[Row]:
    blocks = Counter[str]()
    for record in patient.recordings:
        entry = record.entry
        # A block takes a number only if one of its trials has one.
        is_numbered = any(trial.number for trial in record.trials)
        blocks[entry.kind] += is_numbered
        for trial in record.trials:
            yield _described(trial) | {
                "person": patient.name,
                "day": entry.day,
                "step": STEPS[entry.kind],
                "block": blocks[entry.kind] if is_numbered else None,
                "left_out": entry.is_left_out,
                "file": entry.path.name,
                "arm": trial.arm or patient.arm,
            }


def _described(trial: Trial) -> Row:
    row: Row = {
        "trial": trial.number,
        "onset_s": None if trial.onset_s is None else round(trial.onset_s, 3),
        "cue": trial.cue,
        "decoded": trial.decoded,
        "probability": trial.probability,
        "moved_s": trial.moved_s,
        "effort_s": trial.effort_s,
        "bypassed": " ".join(trial.bypassed or ()),
        "sham": trial.arm and trial.arm == "sham",
        "decoder": trial.decoder,
        "mode": trial.mode,
        "cued_by": trial.cued_by,
        "outcome": trial.outcome,
        "would_move": trial.would_move,
        "blank_erd": trial.erd_blank,
        "moved_in_erd_s": trial.erd_moved_s,
    }
    if trial.movements:
        first, last = trial.movements[0], trial.movements[-1]
        row |= {"started_by": first.started_by, "moved_from_s": first.after_s}
        row |= {"stopped_by": last.stopped_by}
    return row | {f"erd_{band}_{name}": percent for (band, name), percent in trial.erd.items()}
