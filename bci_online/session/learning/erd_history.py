"""A person's mu and beta event-related desynchronisation (ERD), for each trial and by day.

The session's page and the exports both take it from here.
"""

import math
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
from bci_online.calibration.erd import Span
from bci_online.decoding.accumulator import REACTION_S
from bci_online.eeg.channels import channel_key, find_channels
from bci_online.eeg.scalp import mirror_name, scalp_position
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.recordings.recording import Cue, Recording
from bci_online.recordings.refusals import explain_read_errors
from bci_online.recordings.xdf_session import SessionFile, read_session_file
from bci_online.session.block_record import device_movements, movements_and_rests
from bci_online.session.channel_names import last_naming, was_named
from bci_online.session.device_record import Movement
from bci_online.session.folder import Folder, FolderEntry, read_header
from bci_online.session.person_settings import saved_settings
from bci_online.session.progress import ErdRow

_POWERS_SUFFIX = ".erd"
_FEWEST_BASELINES = 2  # in a block; one alone would seem to have no scatter
_NO_REST, _TOO_FEW = "too little usable rest", "too few trials"

Side = Literal["left", "right"]
_Ratios = list[list[list[float | None]]]  # (spans, channels, bands); None where it is unusable
_BASELINE_S = 2.0
_REBOUND_S = 2.0  # after a movement, real or imagined, beta overshoots for about this long
_WINDOW_S = 1.0  # the least that a spectrum needs
_CUE_MARKER = "cue"  # the movement is on screen, but the person is not yet to imagine it
_TOUCHING_S = 0.05


class ElectrodePowers(NamedTuple):
    """One electrode's powers in a block, as multiples of their mean at rest."""

    trials: FloatArray  # (trials, bands)
    baselines: FloatArray  # (baselines, bands)


class BlockPowers(BaseModel):
    """One block's band powers. They are cached beside it, to spare reading its signal again."""

    format: Literal[2] = 2  # format 1 had the rebound in its baselines, and is recomputed
    size: int  # of the recording, in bytes; another size means that it has grown since
    channels: list[str]
    cues: list[str]
    ratios: _Ratios
    baselines: _Ratios
    faults: list[str | None]  # why a trial has no usable signal at all
    rest_fault: str | None  # why the block has no baseline
    moved_s: list[float]  # how much of each trial's span follows the device's start

    def by_electrode(self, names: Sequence[str]) -> dict[str, ElectrodePowers]:
        """The powers at those of `names` that the block has, or with no names at the motor ones."""
        indices = find_channels(names or erd.motor_electrodes(self.channels), self.channels)

        def column(ratios: _Ratios, channel: int) -> FloatArray:
            values = np.array([row[channel] for row in ratios], dtype=float)
            return values.reshape(-1, len(erd.BANDS_HZ))

        return {
            self.channels[channel]: ElectrodePowers(
                column(self.ratios, channel), column(self.baselines, channel)
            )
            for channel in indices
            if channel is not None
        }

    def why_blank(self, trial: int, electrode: str) -> str:
        return self.faults[trial] or self.rest_fault or f"poor signal at {electrode}"


class ErdSpans(NamedTuple):
    """The parts of a block in which power is measured, in seconds from its start."""

    trials: list[Span]  # one for each of `movements_and_rests`
    moved_s: list[float]  # how much of each trial's span follows the device's start
    baselines: list[Span]


def erd_spans(recording: Recording, movements: Sequence[Movement]) -> ErdSpans:
    """Each trial's span, and as its baseline the late rest before it.

    A trial's span starts after the time to react, and ends when the device starts to move.
    """
    cues = movements_and_rests(recording)
    spans = ErdSpans([], [], [])
    active = [(cue.onset_s, _end_s(cue)) for cue in cues if cue.name != REST]
    active += [(movement.onset_s, movement.onset_s + movement.moved_s) for movement in movements]
    announcements = [cue for cue in recording.cues if cue.name == _CUE_MARKER]
    for cue in cues:
        start_s, stop_s = cue.onset_s + REACTION_S, _end_s(cue)
        earlier = (end_s for begun_s, end_s in active if begun_s < cue.onset_s - _TOUCHING_S)
        quiet_from_s = max(earlier, default=-math.inf)
        moved_from_s = stop_s
        if cue.name == REST:
            start_s = max(start_s, _after_rebound(quiet_from_s, stop_s))
        else:
            starts = (movement.onset_s for movement in movements)
            later = [onset_s for onset_s in starts if onset_s >= cue.onset_s - _TOUCHING_S]
            moved_from_s = min([stop_s, *later])
            # A trial that moved early still gets one window, or the strongest ERD would be lost.
            stop_s = min(stop_s, max(moved_from_s, start_s + _WINDOW_S))
        spans.trials.append((start_s, stop_s))
        spans.moved_s.append(round(max(0.0, stop_s - max(start_s, moved_from_s)), 2))

        before = (
            shown.onset_s
            for shown in announcements
            if abs(_end_s(shown) - cue.onset_s) < _TOUCHING_S
        )
        shown_s = next(before, cue.onset_s)
        rest_from_s = max(0.0, shown_s - _BASELINE_S, _after_rebound(quiet_from_s, shown_s))
        if shown_s - _WINDOW_S >= max(0.0, quiet_from_s):
            spans.baselines.append((rest_from_s, shown_s))
    return spans


def _end_s(cue: Cue) -> float:
    return cue.onset_s + cue.duration_s


def _after_rebound(quiet_from_s: float, stop_s: float) -> float:
    """When the beta rebound has passed, or the start of the last window if that is sooner."""
    return min(quiet_from_s + _REBOUND_S, stop_s - _WINDOW_S)


def measure_powers(entry: FolderEntry, file: SessionFile) -> BlockPowers:
    """Measure a block's band powers. `file` must have been read with its signal."""
    recording = file.recording
    movements = device_movements(entry.path, file) if entry.kind == "therapy" else []
    spans = erd_spans(recording, movements)
    powers, faults = erd.checked_powers(recording, [*spans.trials, *spans.baselines])
    trial_count = len(spans.trials)
    ratios = erd.over_rest(powers, [span >= trial_count for span in range(len(powers))])
    ratios[:, np.isfinite(ratios[trial_count:]).sum(axis=0) < _FEWEST_BASELINES] = np.nan
    rest_fault = None
    if faults[trial_count:].count(None) < _FEWEST_BASELINES:
        rest_fault = erd.CAP_OFF if erd.CAP_OFF in faults[trial_count:] else _NO_REST
    listed = np.where(np.isnan(ratios), None, ratios.round(4)).tolist()  # type: ignore[call-overload]
    return BlockPowers(
        size=entry.size,
        channels=[*recording.channels],
        cues=[cue.name for cue in movements_and_rests(recording)],
        ratios=listed[:trial_count],
        baselines=listed[trial_count:],
        faults=faults[:trial_count],
        rest_fault=rest_fault,
        moved_s=spans.moved_s,
    )


def saved_powers(entry: FolderEntry) -> BlockPowers | None:
    """The cached powers, or None if there are none or the recording has changed since."""
    with suppress(OSError, ValidationError):
        block_powers = BlockPowers.model_validate_json(
            entry.path.with_suffix(_POWERS_SUFFIX).read_bytes()
        )
        return block_powers if block_powers.size == entry.size else None
    return None


def misnamed_blocks(folder: Folder) -> set[Path]:
    """The blocks from before the operator corrected the channels' names. Their C3 may not be C3."""
    latest = last_naming(folder) and folder.latest()
    if not (latest and was_named(folder, latest.cap.stream)):
        return set()
    misnamed = set()
    for entry in folder.entries("block", "therapy"):
        header = read_header(entry.path)
        if header and header.cap.stream == latest.cap.stream:
            matches = find_channels(latest.cap.channels, header.cap.channels)
            # A file keeps the stream's order, so another order means that a name has moved.
            indices = [index for index in matches if index is not None]
            if indices != sorted(indices):
                misnamed.add(entry.path)
    return misnamed


class ErdHistory:
    """The ERD of each day in a folder, worked out again only when the day's blocks change."""

    def __init__(self, folder: Folder, electrodes: Sequence[str]) -> None:
        self._folder = folder
        self._electrodes = electrodes
        self._days: dict[tuple[Side | None, tuple[FolderEntry, ...]], list[ErdRow]] = {}

    def rows(
        self, uncounted: Collection[Path], check_for_command: Callable[[], None]
    ) -> list[ErdRow]:
        """Every day's rows, less the blocks in `uncounted`.

        `check_for_command` may raise to interrupt this. Finished days are kept, so each call gets
        at least one day further.
        """
        side = None
        with suppress(InputError):  # damaged settings are reported when the session starts
            side = saved_settings(self._folder).affected_side
        uncounted = {*uncounted, *misnamed_blocks(self._folder)}
        entries = self._folder.entries("block", "therapy")
        entries = [entry for entry in entries if not (entry.is_left_out or entry.path in uncounted)]
        entries.sort(key=lambda entry: entry.day)
        days = [tuple(blocks) for _, blocks in groupby(entries, lambda entry: entry.day)]
        for day in days:
            if (side, day) not in self._days:
                blocks = filter(None, map(_cached_powers, day))
                self._days[side, day] = day_rows(day[0].day, blocks, self._electrodes, side)
                check_for_command()
        return [row for day in days for row in self._days[side, day]]


def _cached_powers(entry: FolderEntry) -> BlockPowers | None:
    block_powers = saved_powers(entry)
    # The page says elsewhere that a recording is damaged.
    with suppress(InputError), explain_read_errors(entry.path):
        if block_powers is None and (file := read_session_file(entry.path, with_signal=True)):
            block_powers = measure_powers(entry, file)
            with atomic_write(entry.path.with_suffix(_POWERS_SUFFIX)) as saved:
                saved.write(block_powers.model_dump_json().encode())
    return block_powers


def day_rows(
    day: str,
    blocks: Iterable[BlockPowers],
    electrode_names: Sequence[str],
    affected_side: Side | None = None,
) -> list[ErdRow]:
    """One day's ERD for each movement, electrode and band. `affected_side` is of the body."""
    trials: dict[tuple[str, str], list[FloatArray]] = defaultdict(list)
    baselines: dict[tuple[str, str], list[FloatArray]] = defaultdict(list)
    reasons: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for block in blocks:
        for name, electrode in block.by_electrode(electrode_names).items():
            for cue in set(block.cues) - {REST}:
                indices = np.flatnonzero([trial_cue == cue for trial_cue in block.cues])
                ratios = electrode.trials[indices]
                trials[cue, name].append(ratios)
                baselines[cue, name].append(electrode.baselines)
                blanks = indices[np.isnan(ratios).any(axis=1)]
                reasons[cue, name].update(block.why_blank(trial, name) for trial in blanks)
    rows = []
    for cue, name in sorted(trials):
        imagery, rest = np.concatenate(trials[cue, name]), np.concatenate(baselines[cue, name])
        for column, band in enumerate(erd.BANDS_HZ):
            count = int(np.isfinite(imagery[:, column]).sum())
            row = ErdRow(day=day, cue=cue, electrode=name, band=band, trials=count)
            if estimate := erd.erd(imagery[:, column], rest[:, column]):
                row.percent, row.low, row.high = estimate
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
    """The laterality index, or None without a clear ERD on either side.

    The index is a ratio, so it would then only scale up noise.
    """
    if left.percent is None or right.percent is None or min(left.high or 0, right.high or 0) >= 0:
        return None
    if affected_side == "left":  # each hemisphere moves the other side of the body
        left, right = right, left
    return erd.laterality(left.percent or 0.0, right.percent or 0.0)
