"""EmotivPRO, Cortex, OpenBCI GUI and OpenViBE exports, and any table with a column per channel."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci_online.errors import listing
from bci_online.recordings.cues import cue_name, cues_from_runs, one_spelling
from bci_online.recordings.draft import Draft, Unreadable, check_size
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.body import Body, BodyReader
from bci_online.recordings.text.cells import decimal_mark, to_times
from bci_online.recordings.text.encoding import open_text
from bci_online.recordings.text.layout import Layout, column_key, find_layout
from bci_online.recordings.text.roles import MARKER_NAMES, Roles, assign_roles
from bci_online.recordings.text.timing import find_timing

_OPENVIBE_EVENTS = ("eventid", "eventdate", "eventduration")
_MOST_LABELS = 100  # a column with more values than this, and no telling name, holds no labels


def read_file(path: Path, options: ReadOptions) -> Draft:
    text = open_text(path)
    layout = find_layout(text)
    _refuse_other_tables(layout)
    roles = assign_roles(layout, options)
    stimulations = [roles.position(key) for key in _OPENVIBE_EVENTS]
    watched = [i for i in (*roles.labels, roles.trial, *stimulations) if i is not None]
    body = BodyReader(text, layout, roles, watched).read()
    rate, timeline, notices = find_timing(layout, roles, body.times, options.rate)
    draft = Draft(body.samples, rate, roles.columns, np.array(roles.scales, dtype=float))
    draft.breaks, draft.notices = body.restarts, [*roles.notices, *body.notices, *notices]
    if timeline:
        draft.follow(timeline)
    if None in stimulations:
        _add_labels(draft, body, roles, options.markers)
    else:
        positions = [i for i in stimulations if i is not None]
        draft.add_markers(roles.names[positions[0]], _openvibe_cues(draft, body, positions))
    draft.notices += text.notices([*roles.columns.channels, *(cue.name for cue in draft.cues)])
    return draft


def _refuse_other_tables(layout: Layout) -> None:
    keys = {column_key(name) for name in layout.names or ()}
    if "duration" in keys and keys & {"onset", "latency"}:
        raise Unreadable("it lists cues, not samples. Give the recording, and this with --cues.")
    if "endtime" in keys and "eventid" in keys:
        raise Unreadable("OpenViBE wrote features or spectra to it. Export the signal instead.")
    check_size(0, layout.width // 8)  # Emotiv adds up to eight columns for each electrode


def _add_labels(draft: Draft, body: Body, roles: Roles, wanted: str | None) -> None:
    """Every column that has cues, of which the best is used."""
    found = {
        roles.names[i]: cues
        for i in roles.labels
        if (cues := _column_cues(draft, body, roles, i))
        and len({cue.name for cue in cues}) <= _MOST_LABELS
    }
    varied = [name for name, cues in found.items() if len({cue.name for cue in cues}) > 1]
    if len(varied) > 1 and wanted is None:
        draft.notices.append(
            f"its cues are taken from the column {varied[0]}, and not from {listing(varied[1:])}. "
            "Choose another with --markers."
        )
    telling = [roles.names[i] for i in roles.labels[: roles.named_labels]]
    usable = [name for name in dict.fromkeys([*varied, *telling]) if name in found]
    for name in usable:
        draft.add_markers(name, one_spelling(found[name]), is_used=name == usable[0])


def _column_cues(draft: Draft, body: Body, roles: Roles, position: int) -> list[Cue]:
    changes = body.changes.get(position, [])
    trials = body.changes.get(roles.trial, []) if roles.trial is not None else []
    cuts = [*draft.breaks, *(row for row, _ in trials)]
    runs = list(_runs(changes, cuts, len(draft.samples)))
    marked = cues_from_runs((run for run in runs if run[2] not in ("", "0")), draft.rate)
    # Among triggers 0 means "nothing"; among labels that last, it is a label like any other.
    is_marker = column_key(roles.names[position]) in MARKER_NAMES
    if is_marker or (marked and not any(cue.duration_s for cue in marked)):
        return marked
    labelled = ((_time_zero(body, a, b, cuts), b, name) for a, b, name in runs if name)
    return cues_from_runs(labelled, draft.rate)


def _runs(
    changes: list[tuple[int, str]], cuts: list[int], end: int
) -> Iterator[tuple[int, int, str]]:
    """Start, stop and value of each run. A new trial or a gap starts a new run."""
    values = dict(changes)
    name = ""
    for start, stop in pairwise(sorted({*values, *cuts, end})):
        name = values.get(start, name)
        yield start, stop, name


def _time_zero(body: Body, start: int, stop: int, cuts: list[int]) -> int:
    """Cut trials in one table each count their time from the cue, and may begin before it."""
    times = body.times[start:stop]
    if cuts and len(times) and times[0] < 0 < times[-1]:
        return start + int(np.argmax(times >= 0))
    return start


def _openvibe_cues(draft: Draft, body: Body, positions: list[int]) -> list[Cue]:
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
