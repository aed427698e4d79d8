"""A text file of cues: a table with onsets, or a list of labels."""

from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import mode

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name
from bci_online.errors import listing, unknown
from bci_online.recordings.cues import EventTable, cue_key, one_spelling
from bci_online.recordings.label_columns import LABEL_NAMES, MARKER_NAMES, column_key
from bci_online.recordings.parsed_file import MOST_CUE_NAMES, UnreadableFile
from bci_online.recordings.rates import unix_unit
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.cells import decimal_mark, is_blank, is_numeric, is_time, to_times
from bci_online.recordings.text.emotiv_markers import name_markers, read_cortex_markers
from bci_online.recordings.text.encoding import open_text
from bci_online.recordings.text.event_times import checked_durations, checked_onsets
from bci_online.recordings.text.layout import (
    COMMENT_MARKS,
    find_separator,
    is_comment,
    split,
)
from bci_online.recordings.text.timing import named_unit

_MOST_CUES = 200_000
_ONSETS = ("onset", "latency", "time", "start", "starttime", "onsettime", "timestamp", "eventdate")
_POSITIONS = ("sample", "samples", "sampleindex", "onsetsample", "eventsample")
_DURATIONS = ("duration", "dur", "length", "eventduration")
_SAMPLE_COUNTS = ("durationsamples", "durationinsamples", "nsamples")
_ENDS = ("end", "endtime", "stop", "offset")
_NAMES = (*LABEL_NAMES, "type", "name", *MARKER_NAMES, "value", "identifier", "stimtype")
_TIMING = (*_ONSETS, *_POSITIONS, *_DURATIONS, *_SAMPLE_COUNTS, *_ENDS)
_KNOWN = {*_ONSETS, *_POSITIONS, *_DURATIONS, *_NAMES}
# What a `trial_type` holds when it says what sort of event a row is, and not which class.
_SORTS = {"stimulus", "stim", "response", "event", "marker", "trigger", "cue", "trial", "comment"}
_MOST_TITLES = 40

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Columns:
    header: list[str]
    rows: list[_Row]

    def find(self, keys: tuple[str, ...]) -> list[int]:
        """The columns with these names, in their order, with or without a unit of time."""
        stems = [_stem(name) for name in self.header]
        return [stems.index(key) for key in keys if key in stems]

    def cells(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in self.rows]

    def seconds(self, position: int) -> FloatArray:
        cells = self.cells(position)
        values = to_times(cells, decimal_mark(cells))
        for (number, _), cell, value in zip(self.rows, cells, values, strict=True):
            if not np.isfinite(value) and not is_blank(cell):
                raise UnreadableFile(
                    f'line {number} has "{cell[:40]}" under {self.header[position]}. '
                    "Give times as numbers of seconds."
                )
        return values * (unix_unit(values[0]) or named_unit(self.header[position]) or 1.0)


def read_event_table(
    path: Path, rate: float, recording_s: float, wanted: str | None = None, *, has_clock: bool
) -> EventTable:
    """Onsets are seconds, from the start or on the recording's clock. `wanted` is --markers."""
    text = open_text(path)
    if path.suffix.lower() == ".json":
        markers = read_cortex_markers(text)
        notices = text.notices([marker.name for marker in markers])
        return EventTable({"label": markers} if markers else {}, notices=notices)
    lines = list(islice(text.filled_lines(), _MOST_CUES + 1))
    if len(lines) > _MOST_CUES:
        raise UnreadableFile(f"it has more than {_MOST_CUES:,} lines. Give one line for each cue.")
    columns = _find_columns(lines)
    if wanted and "=" in wanted:
        columns, names = _chosen_rows(columns, wanted)
        namings = {wanted.strip(): names}
    else:
        namings = _namings(columns) if columns.rows else {"": []}
    names = next(iter(namings.values()))
    onsets = _onsets(columns, rate, has_clock) if columns.rows else None
    table = EventTable(notices=text.notices(names))
    if onsets is None:
        table.labels = [cue.name for cue in one_spelling(Cue(0, 0, name) for name in names if name)]
        return table
    onsets, onset_doubt = _against_samples(columns, onsets, rate, has_clock)
    durations, title = _durations(columns, onsets, rate)
    durations, length_doubt = checked_durations(durations, onsets, names, rate, recording_s, title)
    table.notices += [f"in {path.name}, {doubt}" for doubt in (onset_doubt, length_doubt) if doubt]
    for title, naming in namings.items():
        cues = map(Cue, onsets.tolist(), durations.tolist(), naming)
        if named := one_spelling(cue for cue in cues if cue.name and np.isfinite(cue.onset_s)):
            table.columns[title] = named
    if skipped := len(names) - len(next(iter(table.columns.values()), ())):
        table.notices.append(f"{skipped} row(s) of {path.name} lack a name or an onset.")
    return table


def _chosen_rows(columns: _Columns, wanted: str) -> tuple[_Columns, list[str]]:
    """For `value=2` or `trial_type,value=2`: the rows whose value is 2, and their cues' names."""
    keys = [column_key(name) for name in columns.header]
    rows, naming, conditions = columns.rows, None, []
    for part in wanted.split(","):
        title, is_condition, value = part.partition("=")
        if column_key(title) not in keys:
            raise UnreadableFile(str(unknown("column in --markers", title.strip(), columns.header)))
        at = keys.index(column_key(title))
        if not is_condition:
            naming = at
            continue
        cells = _Columns(columns.header, rows).cells(at)
        rows = [r for r, cell in zip(rows, cells, strict=True) if cue_key(cell) == cue_key(value)]
        conditions.append(at)
        if not rows:
            found = listing(dict.fromkeys(cells), 12)
            raise UnreadableFile(f'no row has "{value}" under {columns.header[at]}, only {found}.')
    header = ["" if at in conditions else name for at, name in enumerate(columns.header)]
    chosen = _Columns(header, rows)
    if naming is None:
        return chosen, next(iter(_namings(chosen).values()))
    return chosen, ["" if is_blank(cell) else cue_name(cell) for cell in chosen.cells(naming)]


def _stem(name: str) -> str:
    key = column_key(name)
    units = ("milliseconds", "seconds", "msec", "secs", "sec", "ms", "us", "ns", "s")
    unit = next((unit for unit in units if key.endswith(unit)), "") if named_unit(name) else ""
    return key.removesuffix(unit).removesuffix("in") if unit else key


def _find_columns(lines: list[tuple[int, str]]) -> _Columns:
    separator = _separator([line for _, line in lines])
    header: list[str] = []
    rows: list[_Row] = []
    for number, line in lines:
        row = split(line.lstrip(COMMENT_MARKS) if is_comment(line) else line, separator)
        is_header = any(_stem(cell) in _KNOWN for cell in row) and not any(map(_is_value, row))
        # Above the table, the last such row wins; a one-word label such as "cue" is no header.
        if is_header and (not header or (len(row) > 1 and not rows)):
            header, rows = row, []
        elif not is_comment(line) and row != header:
            rows.append((number, row))
    return _checked(header, rows) if header else _without_header(rows)


def _separator(lines: list[str]) -> str:
    """The header's, if it has one: the names of cues may hold any other."""
    for line in lines[:_MOST_TITLES]:
        for separator in "\t;|,":
            row = split(line.lstrip(COMMENT_MARKS), separator)
            is_header = sum(_stem(cell) in _KNOWN for cell in row) > 1
            if is_header and sum(separator in other for other in lines) > len(lines) / 2:
                return separator
    return find_separator(lines)


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or is_time(cell)


def _checked(header: list[str], rows: list[_Row]) -> _Columns:
    if len(header) > 1:
        while rows and not any(map(_is_value, rows[-1][1])) and sum(map(bool, rows[-1][1])) == 1:
            rows = rows[:-1]  # a footer
    for number, row in rows:
        if any(row[len(header) :]):
            raise UnreadableFile(
                f"line {number} has {len(row)} cells for {len(header)} columns. Put quotation "
                "marks round any cell that holds the separator."
            )
    return _Columns(header, rows)


def _without_header(rows: list[_Row]) -> _Columns:
    rows = [
        (number, row[: max(i for i, c in enumerate(row) if c or not i) + 1]) for number, row in rows
    ]
    if len(rows) == 1:  # labels in one line
        return _Columns(["label"], [(rows[0][0], [cell]) for cell in rows[0][1]])
    first = next((i for i, (_, row) in enumerate(rows) if _is_value(row[0])), len(rows))
    rows = rows[first:] if first < len(rows) / 2 else rows  # titles above numbers
    width = mode(len(row) for _, row in rows) if rows else 1
    headers = {1: ["label"], 2: ["onset", "label"], 3: ["onset", "duration", "label"]}
    if width not in headers or (width > 1 and not _is_value(rows[0][1][0])):
        raise UnreadableFile("its columns are not known. Head them onset, duration and trial_type.")
    return _checked(headers[width], rows)


def _namings(columns: _Columns) -> dict[str, list[str]]:
    """The cues' names by each column that could give them, the best first."""
    known = columns.find(_NAMES)
    taken = {*known, *columns.find(_TIMING)}
    others = [i for i, name in enumerate(columns.header) if name and i not in taken]
    names = {
        i: ["" if is_blank(cell) else cue_name(cell) for cell in columns.cells(i)]
        for i in (*known, *others)
    }
    likely = known or [i for i in others if len(others) == 1 or _tells_classes(names[i])]
    if not known and len(likely) != 1:
        raise UnreadableFile(
            f"none of its columns ({listing(filter(None, columns.header))}) is known to name the "
            "cues. Call that one trial_type."
        )
    first = next((i for i in likely if any(names[i])), likely[0])
    if len(emotiv := columns.find(("type", "markervalue"))) == 2:
        first = emotiv[0]
        names[first] = name_markers(*(names[i] for i in emotiv))
    varied = [i for i in names if _tells_classes(names[i])]
    words = {name.casefold() for name in names[first] if name}
    if set(map(column_key, words)) <= _SORTS:
        first = next((i for i in varied if i != first), first)
    elif len(words) == 1:
        first = next((i for i in varied if i in known), first)
    return {columns.header[i]: names[i] for i in (first, *known, *varied)}


def _tells_classes(names: list[str]) -> bool:
    """Several names, and not one for each row as the numbers of trials are."""
    filled = [name for name in names if name]
    count = len(set(filled))
    is_numbering = count == len(filled) > 4 and all(map(is_numeric, filled))
    return 1 < count <= MOST_CUE_NAMES and not is_numbering


def _onsets(columns: _Columns, rate: float, has_clock: bool) -> FloatArray | None:
    # Emotiv gives both; only the timestamp stays right after lost samples.
    if has_clock and len(both := columns.find(("timestamp", "latency"))) == 2:
        stamps = columns.seconds(both[0])
        if np.allclose(np.diff(stamps), np.diff(columns.seconds(both[1])), rtol=0.5, atol=0.05):
            return stamps
    found = chain(
        map(columns.seconds, columns.find(_ONSETS)),
        (columns.seconds(i) / rate for i in columns.find(_POSITIONS)),
    )
    onsets = None
    for onsets in found:
        if np.isfinite(onsets).any():  # BIDS allows "n/a" for every onset
            break
    return onsets


def _against_samples(
    columns: _Columns, onsets: FloatArray, rate: float, has_clock: bool
) -> tuple[FloatArray, str | None]:
    """A recording with a clock may have lost samples, so there the two columns may differ."""
    timed, counted = columns.find(_ONSETS), columns.find(_POSITIONS)
    if has_clock or not (timed and counted):
        return onsets, None
    cells = columns.cells(counted[0])
    titles = columns.header[timed[0]], columns.header[counted[0]]
    return checked_onsets(onsets, to_times(cells, decimal_mark(cells)), rate, titles)


def _durations(columns: _Columns, onsets: FloatArray, rate: float) -> tuple[FloatArray, str]:
    """With the title of the column that they come from."""
    if found := columns.find(_DURATIONS):
        durations = columns.seconds(found[0])
    elif found := columns.find(_SAMPLE_COUNTS):
        durations = columns.seconds(found[0]) / rate
    elif found := columns.find(_ENDS):
        durations = columns.seconds(found[0]) - onsets
    else:
        return np.zeros(len(onsets)), ""
    return np.maximum(np.nan_to_num(durations), 0.0), columns.header[found[0]]
