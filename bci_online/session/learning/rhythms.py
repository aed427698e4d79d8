"""A person's mu and beta ERD: for each trial, and day by day. The page and the export share it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from bci_online.arrays import FloatArray
from bci_online.calibration import erd
from bci_online.eeg.channels import channel_key, find_channels
from bci_online.eeg.scalp import mirror_name, scalp_position
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.recordings.refusals import explained
from bci_online.recordings.xdf_session import SessionFile, read_session_file
from bci_online.session.block_record import device_movements, movements_and_rests
from bci_online.session.channel_names import last_naming, was_named
from bci_online.session.folder import Entry, Folder, labels_of
from bci_online.session.learning.erd_spans import erd_spans
from bci_online.session.learning.history import History
from bci_online.session.personal import remembered
from bci_online.session.progress import ErdRow

_SAVED = ".erd"
_FEWEST_BASELINES = 2  # in a block; one alone would seem to have no scatter
_NO_REST, _TOO_FEW = "too little usable rest", "too few trials"

Side = Literal["left", "right"]
_Ratios = list[list[list[float | None]]]  # (spans, channels, bands); None where it is unusable


class Electrode(NamedTuple):
    """One electrode's powers in a block, as multiples of their mean at rest."""

    trials: FloatArray  # (trials, bands)
    baselines: FloatArray  # (baselines, bands)


class Rhythms(BaseModel):
    """One block's powers. They are kept beside it, to spare reading its signal again."""

    format: Literal[2] = 2  # format 1 took its rest from the rebound, so it is worked out again
    size: int  # of the recording, which may have been growing
    channels: list[str]
    cues: list[str]
    ratios: _Ratios
    baselines: _Ratios
    faults: list[str | None]  # why a trial has no usable signal at all
    rest_fault: str | None  # why the block has no baseline
    moved_s: list[float]  # how much of each trial's span follows the device's start

    def at(self, wanted: Sequence[str]) -> dict[str, Electrode]:
        """Each wanted electrode that it has, or else the motor ones."""
        places = find_channels(wanted or erd.motor_electrodes(self.channels), self.channels)

        def column(ratios: _Ratios, at: int) -> FloatArray:
            return np.array([row[at] for row in ratios], dtype=float).reshape(-1, len(erd.BANDS_HZ))

        return {
            self.channels[at]: Electrode(column(self.ratios, at), column(self.baselines, at))
            for at in places
            if at is not None
        }

    def why_blank(self, trial: int, electrode: str) -> str:
        return self.faults[trial] or self.rest_fault or f"poor signal at {electrode}"


def rhythms_of(entry: Entry, file: SessionFile) -> Rhythms:
    """`file` must have been read with its signal."""
    recording = file.recording
    movements = device_movements(entry.path, file) if entry.kind == "therapy" else []
    spans = erd_spans(recording, movements)
    powers, faults = erd.checked_powers(recording, [*spans.trials, *spans.baselines])
    count = len(spans.trials)
    ratios = erd.over_rest(powers, [at >= count for at in range(len(powers))])
    ratios[:, np.isfinite(ratios[count:]).sum(axis=0) < _FEWEST_BASELINES] = np.nan
    rest_fault = None
    if faults[count:].count(None) < _FEWEST_BASELINES:
        rest_fault = erd.CAP_OFF if erd.CAP_OFF in faults[count:] else _NO_REST
    listed = np.where(np.isnan(ratios), None, ratios.round(4)).tolist()  # type: ignore[call-overload]
    return Rhythms(
        size=entry.size,
        channels=[*recording.channels],
        cues=[cue.name for cue in movements_and_rests(recording)],
        ratios=listed[:count],
        baselines=listed[count:],
        faults=faults[:count],
        rest_fault=rest_fault,
        moved_s=spans.moved_s,
    )


def saved_rhythms(entry: Entry) -> Rhythms | None:
    """None unless they were worked out from the whole of the recording as it now is."""
    with suppress(OSError, ValidationError):
        rhythms = Rhythms.model_validate_json(entry.path.with_suffix(_SAVED).read_bytes())
        return rhythms if rhythms.size == entry.size else None
    return None


def misnamed_blocks(folder: Folder) -> set[Path]:
    """Those from before the operator corrected the channels' names: their C3 may not be C3."""
    latest = last_naming(folder) and folder.latest()
    if not (latest and was_named(folder, latest.cap.stream)):
        return set()
    found = set()
    for entry in folder.entries("block", "therapy"):
        if (labels := labels_of(entry.path)) and labels.cap.stream == latest.cap.stream:
            matches = find_channels(latest.cap.channels, labels.cap.channels)
            # A file keeps the stream's order, so another order means that a name has moved.
            if (places := [at for at in matches if at is not None]) != sorted(places):
                found.add(entry.path)
    return found


class ErdHistory:
    def __init__(self, folder: Folder, electrodes: Sequence[str], history: History) -> None:
        """The blocks are read as the export reads them, so nothing is taken from `history`."""
        self._folder, self._electrodes = folder, electrodes
        self._days: dict[tuple[Side | None, tuple[Entry, ...]], list[ErdRow]] = {}

    def rows(self, uncounted: Collection[Path], make_way: Callable[[], None]) -> list[ErdRow]:
        """It gets at least one day further each time, though `make_way` raises."""
        side = None
        with suppress(InputError):  # the session says so when it starts
            side = remembered(self._folder).affected_side
        uncounted = {*uncounted, *misnamed_blocks(self._folder)}
        entries = self._folder.entries("block", "therapy")
        entries = [each for each in entries if not (each.is_left_out or each.path in uncounted)]
        entries.sort(key=lambda entry: entry.day)
        days = [tuple(blocks) for _, blocks in groupby(entries, lambda entry: entry.day)]
        for day in days:
            if (side, day) not in self._days:
                blocks = filter(None, map(_kept_rhythms, day))
                self._days[side, day] = day_rows(day[0].day, blocks, self._electrodes, side)
                make_way()
        return [row for day in days for row in self._days[side, day]]


def _kept_rhythms(entry: Entry) -> Rhythms | None:
    rhythms = saved_rhythms(entry)
    # The page says elsewhere that a recording is damaged.
    with suppress(InputError), explained(entry.path):
        if rhythms is None and (file := read_session_file(entry.path, with_signal=True)):
            rhythms = rhythms_of(entry, file)
            with atomic_write(entry.path.with_suffix(_SAVED)) as saved:
                saved.write(rhythms.model_dump_json().encode())
    return rhythms


def day_rows(
    day: str, blocks: Iterable[Rhythms], wanted: Sequence[str], affected_side: Side | None = None
) -> list[ErdRow]:
    """For each movement, electrode and band. `affected_side` is of the body."""
    trials: dict[tuple[str, str], list[FloatArray]] = defaultdict(list)
    baselines: dict[tuple[str, str], list[FloatArray]] = defaultdict(list)
    reasons: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for block in blocks:
        for name, electrode in block.at(wanted).items():
            for cue in set(block.cues) - {REST}:
                places = np.flatnonzero([each == cue for each in block.cues])
                trials[cue, name].append(ratios := electrode.trials[places])
                baselines[cue, name].append(electrode.baselines)
                blanks = places[np.isnan(ratios).any(axis=1)]
                reasons[cue, name].update(block.why_blank(at, name) for at in blanks)
    rows = []
    for cue, name in sorted(trials):
        imagery, rest = np.concatenate(trials[cue, name]), np.concatenate(baselines[cue, name])
        for at, band in enumerate(erd.BANDS_HZ):
            count = int(np.isfinite(imagery[:, at]).sum())
            row = ErdRow(day=day, cue=cue, electrode=name, band=band, trials=count)
            if found := erd.erd(imagery[:, at], rest[:, at]):
                row.percent, row.low, row.high = found
            else:
                row.reason = next((why for why, _ in reasons[cue, name].most_common(1)), _TOO_FEW)
            row.positive_towards = "lesioned hemisphere" if affected_side else "left hemisphere"
            rows.append(row)
    for left, right in mirrored_rows(rows):
        left.laterality = right.laterality = _laterality(left, right, affected_side)
    return rows


def mirrored_rows(rows: Sequence[ErdRow]) -> list[tuple[ErdRow, ErdRow]]:
    """One day's rows of the left hemisphere, each with that of its mirror image."""
    known = {(row.cue, row.band, channel_key(row.electrode)): row for row in rows}
    return [
        (row, mirror)
        for row in rows
        if (scalp_position(row.electrode) or [0])[0] < 0
        and (mirror := known.get((row.cue, row.band, mirror_name(row.electrode))))
    ]


def _laterality(left: ErdRow, right: ErdRow, affected_side: Side | None) -> float | None:
    """The index is a ratio, so without a clear ERD on either side it would only scale up noise."""
    if left.percent is None or right.percent is None or min(left.high or 0, right.high or 0) >= 0:
        return None
    if affected_side == "left":  # each hemisphere moves the other side of the body
        left, right = right, left
    return erd.laterality(left.percent or 0.0, right.percent or 0.0)
