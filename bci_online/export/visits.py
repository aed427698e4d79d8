"""`--visits`: each person's dose and measures, summed up by day."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from bci_online.calibration.validation.scoring import wilson_interval
from bci_online.export.reading import OnRecording, read_patients
from bci_online.export.records import Patient, RecordingRecord
from bci_online.export.table import Row, write_csv
from bci_online.imagery import REST
from bci_online.session.folder import Folder
from bci_online.session.learning.erd_history import mirrored_rows
from bci_online.session.progress import ErdRow

_COLUMNS = """
    person visit day arm mode affected_side attempts moved moved_s attempts_moved assisted passive
    unusable interrupted rest_trials rest_would_move scored accuracy accuracy_low accuracy_high
    chance blocks_left_out blank_erd
""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Proportion:
    """A count out of a total."""

    count: int
    total: int

    @property
    def estimate(self) -> tuple[float, float, float] | None:
        """The share and its 95 % interval, or None if nothing was counted."""
        if not self.total:
            return None
        return self.count / self.total, *wilson_interval(self.count / self.total, self.total)


@dataclass(frozen=True)
class Visit:
    """One person's dose and measures on one day."""

    number: int
    day: str
    modes: list[str]
    # The dose counts all that the device did, in any trial and in blocks that were left out.
    moved: int
    moved_s: float
    assisted: int
    passive: int
    # The other fields count only the blocks that were kept.
    attempts: int
    unusable: int
    interrupted: int
    triggered: Proportion  # attempts that started the device, of those that could have
    rest_would_move: Proportion
    accuracy: Proportion
    chance: float | None
    blocks_left_out: int
    erd: list[ErdRow]


def visits_of(patient: Patient) -> list[Visit]:
    days = sorted({record.entry.day for record in patient.recordings})
    return [
        _visit(
            number,
            [record for record in patient.recordings if record.entry.day == day],
            [row for row in patient.erd if row.day == day],
        )
        for number, day in enumerate(days, 1)
    ]


def _visit(number: int, records: Sequence[RecordingRecord], erd: list[ErdRow]) -> Visit:
    all_trials = [trial for record in records for trial in record.trials]
    # A movement that goes on from the previous file has no start, and is counted there.
    firsts = (trial.movements[0] for trial in all_trials if trial.movements)
    starts = Counter(movement.started_by for movement in firsts if movement.started_by)
    kept = [record for record in records if not record.entry.is_left_out]
    trials = [trial for record in kept for trial in record.trials]
    outcomes = Counter(trial.outcome for trial in trials if trial.mode and trial.cue != REST)
    started = [
        any(movement.started_by in ("attempt", "sham") for movement in trial.movements)
        for trial in trials
        if trial.is_attempt and trial.mode != "passive" and trial.movements is not None
    ]
    rests = [trial.would_move for trial in trials if trial.would_move is not None]
    scored = [result for record in kept for result in record.scored if result.decoded]
    guesses = [1 / len(result.probabilities) for result in scored if result.probabilities]
    return Visit(
        number=number,
        day=records[0].entry.day,
        modes=[*dict.fromkeys(trial.mode for trial in all_trials if trial.mode)],
        moved=starts.total(),
        moved_s=round(sum(trial.moved_s or 0.0 for trial in all_trials), 2),
        assisted=starts["assisted"],
        passive=starts["passive"],
        attempts=outcomes["finished"],
        unusable=outcomes["unusable"],
        interrupted=outcomes["interrupted"],
        triggered=Proportion(sum(started), len(started)),
        rest_would_move=Proportion(sum(rests), len(rests)),
        accuracy=Proportion(sum(result.decoded == result.cue for result in scored), len(scored)),
        chance=fmean(guesses) if guesses else None,
        blocks_left_out=sum(
            record.entry.is_left_out and record.entry.kind != "rest" for record in records
        ),
        erd=erd,
    )


def write_visits(people: Sequence[Folder | Patient], out: Path, on_recording: OnRecording) -> int:
    """Write the table, and return its number of rows."""
    patients = read_patients(people, on_recording)
    rows = [_row(patient, visit) for patient in patients for visit in visits_of(patient)]
    write_csv(out, [*dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row)])], rows)
    return len(rows)


def _row(patient: Patient, visit: Visit) -> Row:
    row: Row = {
        "person": patient.name,
        "visit": visit.number,
        "day": visit.day,
        "arm": patient.arm,
        "mode": " ".join(visit.modes),
        "affected_side": patient.settings.affected_side,
        "attempts": visit.attempts,
        "moved": visit.moved,
        "moved_s": visit.moved_s,
        "attempts_moved": visit.triggered.count,
        "assisted": visit.assisted,
        "passive": visit.passive,
        "unusable": visit.unusable,
        "interrupted": visit.interrupted,
        "rest_trials": visit.rest_would_move.total,
        "rest_would_move": visit.rest_would_move.count if visit.rest_would_move.total else None,
        "scored": visit.accuracy.total,
        "chance": _rounded(visit.chance, 3),
        "blocks_left_out": visit.blocks_left_out,
        "blank_erd": "; ".join(dict.fromkeys(erd.reason for erd in visit.erd if erd.reason)),
    }
    row |= _with_interval("accuracy", visit.accuracy.estimate or (None,) * 3, 3)
    for erd in visit.erd:
        name = f"erd_{erd.band}_{erd.electrode}_{erd.cue}"
        row |= _with_interval(name, (erd.percent, erd.low, erd.high), 1)
    for left, right in mirrored_rows(visit.erd):
        name = f"laterality_{left.band}_{left.electrode}_{right.electrode}_{left.cue}"
        row[name] = _rounded(left.laterality, 2)
    return row


def _with_interval(name: str, values: Sequence[float | None], digits: int) -> Row:
    names = name, f"{name}_low", f"{name}_high"
    return {key: _rounded(value, digits) for key, value in zip(names, values, strict=True)}


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
