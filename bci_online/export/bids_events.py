"""A recording's events for BIDS: names that every reader keeps, and numbers that never change."""

import re
from collections.abc import Iterable
from typing import Any, get_args

from bci_online.eeg.markers import DEVICE_START, DEVICE_STOP, SOURCE_PREFIX
from bci_online.export.records import RecordingRecord, Trial, length_s
from bci_online.export.table import Row
from bci_online.imagery import IDLE, REST
from bci_online.recordings.recording import Recording
from bci_online.session.modes import Mode

MOVED = f"{SOURCE_PREFIX}device:moved"
INTERRUPTED = f"{SOURCE_PREFIX}interrupted"
REQUESTED = f"{SOURCE_PREFIX}requested"
GAP = "BAD_ACQ_SKIP"  # MNE's name for a place where samples are missing
_FIXED = REST, IDLE, "fixation", "cue", "break", "end", GAP, MOVED, INTERRUPTED, REQUESTED
_FIRST_FREE_NUMBER = 101
_DEVICE_MARKERS = SOURCE_PREFIX + DEVICE_START, SOURCE_PREFIX + DEVICE_STOP
# MNE rejects what begins with "bad" or "edge", a quote opens a quoted cell, a spreadsheet runs a
# formula, and pandas takes the rest for a missing value.
_MISREAD = re.compile(r"""bad|edge|name:|["'=+@#-]|(n/?a|<na>|nan|null|none)$""", re.IGNORECASE)

COLUMNS: dict[str, dict[str, Any]] = {
    "onset": {"Description": "From the recording's first sample.", "Units": "s"},
    "duration": {"Description": "Of a step, or of a movement of the device.", "Units": "s"},
    "trial_type": {"Description": "The class or the step. The README explains the others."},
    "value": {"Description": "A number for the trial_type, the same in every file."},
    "sample": {"Description": "The onset in samples, counted from 0."},
    "cue": {"Description": "What the person was asked in the trial."},
    "cued_by": {"Description": "Who gave the cue: the session, a program or the game."},
    "outcome": {"Description": "Whether the trial was finished, unusable or interrupted."},
    "mode": {"Description": f"The mode of therapy: {', '.join(get_args(Mode))}."},
    "arm": {"Description": "Whether the device followed the person (real) or not (sham)."},
    "started_by": {"Description": "What started a movement of the device."},
    "stopped_by": {"Description": "What stopped it."},
    "bypassed": {"Description": "Electrodes that had failed, which the decoder did without."},
    "left_out": {"Description": "Whether the operator left this recording out: true or false."},
}


def safe_name(name: str) -> str:
    """The name on one line, behind `name:` if a reader would take it for something else."""
    name = " ".join(name.split())
    return f"name:{name}" if _MISREAD.match(name) else name


class EventNumbers:
    """The number of each event's name, which stays the same in every file of a data set."""

    def __init__(self, earlier: dict[str, int], classes: Iterable[str]) -> None:
        """`earlier` holds the numbers of the data set that is being added to."""
        self.by_name = {name: number for number, name in enumerate(_FIXED, 1)} | earlier
        for name in sorted(classes):
            self.of(safe_name(name))

    def of(self, name: str) -> int:
        if name not in self.by_name:
            self.by_name[name] = max(_FIRST_FREE_NUMBER, max(self.by_name.values()) + 1)
        return self.by_name[name]


def event_rows(record: RecordingRecord, recording: Recording, numbers: EventNumbers) -> list[Row]:
    """The rows of a recording's `events.tsv`: its gaps, its cues and the device's movements."""
    is_use = record.entry.kind == "use"
    finished = {
        (trial.cue, trial.onset_s): trial for trial in record.trials if trial.number and not is_use
    }
    events: list[tuple[float, float, str, Row]] = [
        (sample / recording.rate, 0.0, GAP, {}) for sample in recording.breaks
    ]
    for cue in recording.cues:
        # A short marker that falls in a gap is lost, so the movements come from the record.
        if not cue.name.startswith(_DEVICE_MARKERS):
            trial = finished.get((cue.name, cue.onset_s))
            columns = _described(trial) if trial else {}
            events.append((cue.onset_s, cue.duration_s, safe_name(cue.name), columns))
    for trial in record.trials:
        columns = _described(trial)
        if trial.movements is not None and (is_use or trial.number is None):
            events.append(
                (trial.onset_s or 0.0, 0.0, REQUESTED if is_use else INTERRUPTED, columns)
            )
        for movement in trial.movements or ():
            causes = {"started_by": movement.started_by, "stopped_by": movement.stopped_by}
            events.append((movement.onset_s, round(length_s(movement), 2), MOVED, columns | causes))
    rows = []
    last_s = (len(recording.samples) - 1) / recording.rate
    for onset_s, duration_s, name, columns in sorted(events, key=lambda event: event[0]):
        onset_s = round(min(onset_s, last_s), 6)
        row = {"onset": onset_s, "duration": duration_s, "sample": round(onset_s * recording.rate)}
        named = {"trial_type": name, "value": numbers.of(name)}
        rows.append(row | named | columns | {"left_out": record.entry.is_left_out})
    return rows


def _described(trial: Trial) -> Row:
    return {
        "cue": safe_name(trial.cue or ""),
        "cued_by": trial.cued_by,
        "outcome": trial.outcome,
        "mode": trial.mode,
        "arm": trial.arm,
        "bypassed": safe_name(" ".join(trial.bypassed or ())),
    }
