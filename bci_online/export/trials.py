"""One tidy table, with a row for each trial. A blank is something that was not recorded."""

import csv
import io
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bci_online.calibration.erd import BANDS_HZ
from bci_online.errors import InputError
from bci_online.export.people import recordings
from bci_online.files import atomic_write
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.recordings.xdf_messages import read_messages
from bci_online.session.folder import Entry, Folder
from bci_online.session.learning.rhythms import movements_and_rests, rhythms_of
from bci_online.session.learning.scoring import saved_score
from bci_online.session.personal import remembered
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import TherapyTrial, read_block, total_s
from bci_online.tables import as_text

Row = dict[str, Any]

_FIRST = "person day step block trial onset_s cue decoded probability moved_s effort_s".split()  # noqa: SIM905
_LAST = "bypassed sham decoder left_out file".split()  # noqa: SIM905
_STEPS = {"block": "practice", "therapy": "therapy", "use": "use"}


def write_trials(people: Sequence[Folder], out: Path, begin: Callable[[Entry], None]) -> int:
    """Gives the number of rows. `begin` is told of each recording."""
    rows = [row for person in people for row in _rows(person, begin)]
    rhythms = sorted({key for row in rows for key in row if key.startswith("erd_")})
    text = io.StringIO(newline="")
    table = csv.DictWriter(text, [*_FIRST, *rhythms, *_LAST])
    table.writeheader()
    table.writerows({key: as_text(value) for key, value in row.items()} for row in rows)
    with atomic_write(out) as file:
        file.write(text.getvalue().encode(errors="replace"))
    return len(rows)


def _rows(person: Folder, begin: Callable[[Entry], None]) -> Iterator[Row]:
    electrodes, blocks = remembered(person).erd_channels, Counter[str]()
    for entry in recordings(person):
        begin(entry)
        if entry.kind not in _STEPS:
            continue
        recording = read_recording(entry.path)
        found = (
            _asked(entry, recording) if entry.kind == "use" else _cued(entry, recording, electrodes)
        )
        where = {"person": person.name, "day": entry.day, "step": _STEPS[entry.kind]}
        where |= {"file": entry.path.name}
        for number, row in enumerate(found, 1):
            blocks[entry.kind] += number == 1
            place = {"block": blocks[entry.kind], "trial": number, "left_out": entry.is_left_out}
            yield where | place | row


def _cued(entry: Entry, recording: Recording, electrodes: Sequence[str]) -> Iterator[Row]:
    therapy = read_block(entry.path) if entry.kind == "therapy" else None
    saved = therapy or saved_score(entry.path)
    if saved is None and (damaged := entry.path.with_suffix(".json")).exists():
        raise InputError(f"{damaged} is damaged. Restore it, or move it away to export without it.")
    results: list[TrialResult] = [*saved.trials] if saved else []
    movements = {name for name, its in recording.events.items() if its != recording.rest}
    has_rest_trials = entry.kind == "therapy" or len(movements) == 1
    ratios = rhythms_of(recording).at(electrodes)
    for at, cue in enumerate(movements_and_rests(recording)):
        if not (cue.name in movements or has_rest_trials):
            continue
        row: Row = {"onset_s": round(cue.onset_s, 3), "cue": cue.name}
        row |= {"decoder": saved and saved.decoder}
        if results and results[0].cue == cue.name:
            row |= _outcome(results.pop(0))
        if therapy:
            row["sham"] = therapy.sham is not None
        for name, own in ratios.items():
            for band, ratio in zip(BANDS_HZ, own[at].tolist(), strict=True):
                row[f"erd_{band}_{name}"] = (
                    None if math.isnan(ratio) else round(100 * ratio - 100, 1)
                )
        yield row


def _outcome(trial: TrialResult) -> Row:
    row: Row = {"decoded": trial.decoded, "bypassed": " ".join(trial.bypassed)}
    if trial.probabilities and trial.decoded:
        row["probability"] = round(trial.probabilities[trial.decoded], 4)
    if isinstance(trial, TherapyTrial):
        row |= {"moved_s": total_s(trial.moved), "effort_s": total_s(trial.effort)}
    return row


def _asked(entry: Entry, recording: Recording) -> Iterator[Row]:
    """The paced trials that programs and the game asked for."""
    decoder, waiting = None, []
    for onset_s, message in read_messages(entry.path, recording):
        match message:
            case {"topic": "status"}:
                decoder = message.get("calibration")
            case {"topic": "request", "ok": True, "request": {"request": "trial"} as asked}:
                waiting.append((onset_s, asked))
            case {"topic": "decision"}:
                begun = next(
                    (own for own in waiting if own[1].get("id", "") == message["id"]), None
                )
                row: Row = {"decoder": decoder}
                if begun:
                    waiting.remove(begun)
                    row |= {"onset_s": round(begun[0], 3), "cue": begun[1].get("cue")}
                shares = message["probabilities"]
                yield row | _outcome(
                    TrialResult(cue="", decoded=message["label"], probabilities=shares)
                )
