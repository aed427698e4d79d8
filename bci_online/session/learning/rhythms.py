"""A person's mu and beta ERD: for each trial, and day by day."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from bci_online.calibration import erd
from bci_online.decoding.tally import REACTION_S
from bci_online.eeg.channels import channel_key, find_channels
from bci_online.eeg.scalp import mirror_name, scalp_position
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.recordings.recording import Cue, Recording
from bci_online.session.folder import Entry, Folder
from bci_online.session.learning.history import History
from bci_online.session.progress import ErdRow

_SAVED = ".erd"


class Rhythms(BaseModel):
    """One block's powers, as multiples of its rest's. Kept beside it, to spare reading it again."""

    format: Literal[1] = 1
    channels: list[str]
    cues: list[str]
    ratios: list[list[list[float | None]]]  # (trials, channels, bands)

    def at(self, wanted: Sequence[str]) -> dict[str, np.ndarray]:
        """(trials, bands) for each wanted electrode that it has, or else for the motor ones."""
        names = wanted or erd.motor_electrodes(self.channels)
        shape = len(self.cues), len(self.channels), len(erd.BANDS_HZ)
        ratios = np.array(self.ratios, dtype=float).reshape(shape)
        places = find_channels(names, self.channels)
        return {self.channels[at]: ratios[:, at] for at in places if at is not None}


def movements_and_rests(recording: Recording) -> list[Cue]:
    """The rests are those between trials too."""
    movements = [name for name, its in recording.events.items() if its != REST]
    return [cue for cue in recording.cues if cue.name in (*movements, REST)]


def rhythms_of(recording: Recording) -> Rhythms:
    cues = movements_and_rests(recording)
    spans = [(cue.onset_s + REACTION_S, cue.onset_s + cue.duration_s) for cue in cues]
    ratios = erd.over_rest(erd.band_powers(recording, spans), [cue.name == REST for cue in cues])
    names = [cue.name for cue in cues]
    return Rhythms(channels=[*recording.channels], cues=names, ratios=ratios.round(4).tolist())


class ErdHistory:
    def __init__(self, folder: Folder, electrodes: Sequence[str], history: History) -> None:
        self._folder, self._electrodes, self._history = folder, electrodes, history
        self._days: dict[tuple[Entry, ...], list[ErdRow]] = {}

    def rows(self, uncounted: Collection[Path], make_way: Callable[[], None]) -> list[ErdRow]:
        """It gets at least one day further each time, though `make_way` raises."""
        entries = [
            own for own in self._folder.entries("block", "therapy") if own.path not in uncounted
        ]
        days = [tuple(own) for _, own in groupby(entries, lambda entry: entry.day)]
        for day in days:
            if day not in self._days:
                blocks = filter(None, map(self._rhythms, day))
                self._days[day] = day_rows(day[0].day, blocks, self._electrodes)
                make_way()
        return [row for day in days for row in self._days[day]]

    def _rhythms(self, entry: Entry) -> Rhythms | None:
        saved = entry.path.with_suffix(_SAVED)
        with suppress(OSError, ValidationError):
            return Rhythms.model_validate_json(saved.read_bytes())
        if (recording := self._history.peek(entry)) is None:
            return None
        rhythms = rhythms_of(recording)
        with suppress(InputError), atomic_write(saved) as file:
            file.write(rhythms.model_dump_json().encode())
        return rhythms


def day_rows(day: str, blocks: Iterable[Rhythms], wanted: Sequence[str]) -> list[ErdRow]:
    pooled: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for block in blocks:
        for name, ratios in block.at(wanted).items():
            for cue, row in zip(block.cues, ratios, strict=True):
                pooled[cue, name].append(row)
    rows = []
    for (cue, name), trials in sorted(pooled.items()):
        rests = np.reshape(pooled.get((REST, name), []), (-1, len(erd.BANDS_HZ)))
        for at, band in enumerate(erd.BANDS_HZ):
            if cue != REST and (found := erd.erd(np.array(trials)[:, at], rests[:, at])):
                rows.append(ErdRow(day=day, cue=cue, electrode=name, band=band, **found._asdict()))
    known = {(row.cue, row.band, channel_key(row.electrode)): row for row in rows}
    for row in rows:
        other = known.get((row.cue, row.band, mirror_name(row.electrode)))
        if other and (scalp_position(row.electrode) or [0])[0] < 0:
            row.laterality = other.laterality = erd.laterality(row.percent, other.percent)
    return rows
