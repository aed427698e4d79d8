"""Cues from the label and marker columns of a table."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name
from bci_online.errors import listing
from bci_online.recordings.cues import cues_from_runs, one_spelling
from bci_online.recordings.draft import MOST_CUE_NAMES, Draft, Unreadable
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.body import Body
from bci_online.recordings.text.cells import decimal_mark, is_numeric, to_times
from bci_online.recordings.text.roles import Roles, is_marker

_WHOLE = re.compile(r"[-+]?\d+")
_SHORTEST_LABEL_S = 0.5  # on average; what changes faster, under no telling name, is a sensor
_BRIEF_GAP_S = 1.0  # less than the pause between two trials
_TRIAL_SPREAD = 1.25  # a trial may be this much longer than the others of its label

_Run = tuple[int, int, str]  # start, stop and value


def add_labels(
    draft: Draft, body: Body, roles: Roles, stamps: FloatArray | None, wanted: str | None
) -> None:
    """Every column that has cues, of which the best is used."""
    columns = {
        i: [Cue(row / draft.rate, 0.0, name) for row, name in body.events.get(i, ())]
        or _column_cues(draft, body, roles, stamps, i)
        for i in roles.labels
    }
    telling = {*roles.labels[: roles.named_labels], *body.events}
    usable = [i for i, cues in columns.items() if _may_be_cues(cues, draft, i in telling)]
    varied = [i for i in usable if len({cue.name for cue in columns[i]}) > 1]
    guessed = [i for i in usable if i not in telling and is_numeric(columns[i][0].name)]
    # Numbers under an unknown name come after a marker column, even one that repeats one code.
    usable.sort(key=lambda i: (len(columns[i]) < 2, i in guessed, i not in varied))
    for i in usable:
        draft.add_markers(roles.names[i], one_spelling(columns[i]), is_used=i == usable[0])
    others = [roles.names[i] for i in varied if i != usable[0]]
    if usable and wanted is None and (others or usable[0] in guessed):
        rivals = f", and not from {listing(others)}. Choose another with --markers" * bool(others)
        draft.notices.append(
            f'its cues are taken from the column "{roles.names[usable[0]]}"{rivals}.'
        )


def _may_be_cues(cues: list[Cue], draft: Draft, has_telling_name: bool) -> bool:
    names = {cue.name for cue in cues}
    if has_telling_name or not 1 < len(names) <= MOST_CUE_NAMES:
        return has_telling_name and 0 < len(names) <= MOST_CUE_NAMES
    is_measured = any(is_numeric(name) and not _WHOLE.fullmatch(name) for name in names)
    return not is_measured and len(cues) <= 10 + draft.duration_s / _SHORTEST_LABEL_S


def _column_cues(
    draft: Draft, body: Body, roles: Roles, stamps: FloatArray | None, position: int
) -> list[Cue]:
    trials = body.changes.get(roles.trial, []) if roles.trial is not None else []
    starts = {*body.restarts, *(row for row, _ in trials)}
    cuts = [*draft.breaks, *starts]
    runs = list(_runs(body.changes.get(position, []), cuts, len(draft.samples)))
    if stamps is not None and (gaps := set(draft.breaks) - starts):
        runs = _joined_across_losses(runs, gaps, stamps)
    marked = cues_from_runs((run for run in runs if run[2] not in ("", "0")), draft.rate)
    # Among triggers 0 means "nothing"; among labels that last, it is a label like any other.
    if is_marker(roles.names[position]) or (marked and not any(c.duration_s for c in marked)):
        return marked
    labelled = ((_time_zero(body, a, b, cuts), b, name) for a, b, name in runs if name)
    return cues_from_runs(labelled, draft.rate)


def _runs(changes: list[tuple[int, str]], cuts: list[int], end: int) -> Iterator[_Run]:
    values = dict(changes)
    name = ""
    for start, stop in pairwise(sorted({*values, *cuts, end})):
        name = values.get(start, name)
        yield start, stop, name


def _joined_across_losses(runs: list[_Run], gaps: set[int], stamps: FloatArray) -> list[_Run]:
    """A label on both sides of a gap is one trial that lost samples, or two with no rows between.

    It is one if the whole is no longer than that label's other trials, or if the gap is brief in
    a table that has rows between its trials.
    """
    longest_s: dict[str, float] = {}
    for start, stop, name in runs:
        longest_s[name] = max(longest_s.get(name, 0.0), stamps[stop - 1] - stamps[start])
    is_continuous = any(a[2] != b[2] and b[0] not in gaps for a, b in pairwise(runs))
    joined = runs[:1]
    for start, stop, name in runs[1:]:
        first, _, before = joined[-1]
        gap_s = stamps[start] - stamps[start - 1]
        fits = stamps[stop - 1] - stamps[first] <= _TRIAL_SPREAD * longest_s[name]
        is_loss = gap_s > 0 and (fits or (is_continuous and gap_s < _BRIEF_GAP_S))
        if name == before and start in gaps and is_loss:
            joined[-1] = (first, stop, name)
        else:
            joined.append((start, stop, name))
    return joined


def _time_zero(body: Body, start: int, stop: int, cuts: list[int]) -> int:
    """Cut trials in one table each count their time from the cue, and may begin before it."""
    times = body.times[start:stop]
    if cuts and len(times) and times[0] < 0 < times[-1]:
        return start + int(np.argmax(times >= 0))
    return start


def openvibe_cues(draft: Draft, body: Body, positions: list[int]) -> list[Cue]:
    """A row may hold several stimulations, with colons between their codes, dates and lengths."""
    columns = [dict(body.changes[i]) for i in positions]
    current = ["", "", ""]
    stamped: list[Cue] = []
    by_row: list[Cue] = []
    for row in sorted({row for column in columns for row in column}):
        current = [column.get(row, cell) for column, cell in zip(columns, current, strict=True)]
        if not current[0]:
            continue
        codes, dates, lengths = (cell.split(":") for cell in current)
        onsets, durations = (to_times(part, decimal_mark(part)) for part in (dates, lengths))
        if not all(map(re.compile(r"\d+(\.0*)?").fullmatch, codes)) or len(dates) != len(codes):
            raise Unreadable(
                f'the stimulation "{current[0]}" at "{current[1]}" is malformed, as when a '
                "spreadsheet takes it for a time of day. Use the original export."
            )
        durations = np.resize(np.nan_to_num(durations), len(codes))
        if draft.timeline is None or np.isnan(onsets).any():
            by_row += [Cue(row / draft.rate, 0.0, cue_name(code)) for code in codes]
        else:
            stamped += map(Cue, onsets.tolist(), durations.tolist(), map(cue_name, codes))
    return by_row + (draft.place(stamped) if stamped else [])
