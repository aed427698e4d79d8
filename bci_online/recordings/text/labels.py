"""Cues from the label and marker columns of a table."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name
from bci_online.recordings.label_columns import Run, add_label_columns, cues_of_runs
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.body import TableBody
from bci_online.recordings.text.cells import decimal_mark, to_times
from bci_online.recordings.text.roles import ColumnRoles

_BRIEF_GAP_S = 1.0  # less than the pause between two trials
_TRIAL_SPREAD = 1.25  # a trial may be this much longer than the others of its label


def add_labels(
    parsed: ParsedFile,
    body: TableBody,
    roles: ColumnRoles,
    stamps: FloatArray | None,
    wanted: str | None,
) -> None:
    """Add each label column that has cues as a marker source, and use the best."""
    columns = {
        i: [Cue(row / parsed.rate, 0.0, name) for row, name in body.events.get(i, ())]
        or _column_cues(parsed, body, roles, stamps, i)
        for i in roles.labels
    }
    named = {*roles.labels[: roles.named_labels], *body.events}
    add_label_columns(parsed, roles.names, columns, named, wanted)


def _column_cues(
    parsed: ParsedFile,
    body: TableBody,
    roles: ColumnRoles,
    stamps: FloatArray | None,
    position: int,
) -> list[Cue]:
    trials = body.changes.get(roles.trial, []) if roles.trial is not None else []
    starts = {*body.restarts, *(row for row, _ in trials)}
    cuts = [*parsed.breaks, *starts]
    runs = list(_runs(body.changes.get(position, []), cuts, len(parsed.samples)))
    if stamps is not None and (gaps := set(parsed.breaks) - starts):
        runs = _joined_across_losses(runs, gaps, stamps)
    return cues_of_runs(
        roles.names[position], runs, parsed.rate, lambda run: _time_zero(body, *run[:2], cuts)
    )


def _runs(changes: list[tuple[int, str]], cuts: list[int], end: int) -> Iterator[Run]:
    """The runs between a column's changes, split also at `cuts`. `end` is the number of rows."""
    values = dict(changes)
    name = ""
    for start, stop in pairwise(sorted({*values, *cuts, end})):
        name = values.get(start, name)
        yield start, stop, name


def _joined_across_losses(runs: list[Run], gaps: set[int], stamps: FloatArray) -> list[Run]:
    """Join the runs of one label on both sides of a gap, if they are one trial that lost samples.

    They could also be two trials with no rows between them. They count as one if the whole is no
    longer than that label's other trials, or if the gap is brief in a table that has rows between
    its trials.
    """
    longest_s: dict[str, float] = {}
    for start, stop, name in runs:
        longest_s[name] = max(longest_s.get(name, 0.0), stamps[stop - 1] - stamps[start])
    is_continuous = any(
        run[2] != next_run[2] and next_run[0] not in gaps for run, next_run in pairwise(runs)
    )
    joined = runs[:1]
    for start, stop, name in runs[1:]:
        first, _, previous_name = joined[-1]
        gap_s = stamps[start] - stamps[start - 1]
        fits = stamps[stop - 1] - stamps[first] <= _TRIAL_SPREAD * longest_s[name]
        is_loss = gap_s > 0 and (fits or (is_continuous and gap_s < _BRIEF_GAP_S))
        if name == previous_name and start in gaps and is_loss:
            joined[-1] = (first, stop, name)
        else:
            joined.append((start, stop, name))
    return joined


def _time_zero(body: TableBody, start: int, stop: int, cuts: list[int]) -> int:
    """The row of a run's cue: its first, or the one at time 0 in an epoch that begins earlier."""
    times = body.times[start:stop]
    if cuts and len(times) and times[0] < 0 < times[-1]:
        return start + int(np.argmax(times >= 0))
    return start


def openvibe_cues(parsed: ParsedFile, body: TableBody, positions: list[int]) -> list[Cue]:
    """The cues in OpenViBE's columns of codes, dates and durations, which are at `positions`.

    A row may hold several stimulations, separated by colons.
    """
    columns = [dict(body.changes[i]) for i in positions]
    current = ["", "", ""]
    stamped: list[Cue] = []
    by_row: list[Cue] = []
    for row in sorted({row for column in columns for row in column}):
        current = [column.get(row, cell) for column, cell in zip(columns, current, strict=True)]
        if not current[0]:
            continue
        codes, dates, lengths = (cell.split(":") for cell in current)
        onsets, durations = (to_times(texts, decimal_mark(texts)) for texts in (dates, lengths))
        if not all(map(re.compile(r"\d+(\.0*)?").fullmatch, codes)) or len(dates) != len(codes):
            raise UnreadableFile(
                f'the stimulation "{current[0]}" at "{current[1]}" is malformed, as when a '
                "spreadsheet takes it for a time of day. Use the original export."
            )
        durations = np.resize(np.nan_to_num(durations), len(codes))
        if parsed.timeline is None or np.isnan(onsets).any():
            by_row += [Cue(row / parsed.rate, 0.0, cue_name(code)) for code in codes]
        else:
            stamped += map(Cue, onsets.tolist(), durations.tolist(), map(cue_name, codes))
    return by_row + (parsed.place(stamped) if stamped else [])
