"""A text file of cues: a table with onsets, or a list of labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import mode

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name
from bci_online.errors import listing, unknown
from bci_online.recordings.cues import EventTable, cue_key, unify_case
from bci_online.recordings.label_columns import LABEL_NAMES, MARKER_NAMES, column_key
from bci_online.recordings.parsed_file import MOST_CUE_NAMES, UnreadableFile
from bci_online.recordings.rates import unix_unit
from bci_online.recordings.recording import Cue
from bci_online.recordings.text.cells import decimal_mark, is_blank, is_numeric, is_time, to_times
from bci_online.recordings.text.emotiv_markers import name_markers, read_cortex_markers
from bci_online.recordings.text.encoding import open_text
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
_EVENT_KINDS = {
    *("stimulus", "stim", "response", "event", "marker", "trigger", "cue", "trial", "comment"),
}
_MOST_TITLES = 40  # lines that may stand above the header

# Onsets and sample numbers agree if they are within either of these.
_AGREEING_S = 0.02
_AGREEING_SAMPLES = 2  # programs differ on whether samples count from 0 or 1
_ROUNDING_STEPS_S = (0.1, 1.0)
_LONG_S = 30.0  # a shorter duration is believed; as samples it would be a fraction of a second
_OVERRUN = 2.0  # a cue this many times longer than the wait for its repeat is not in seconds
_FITTING = 1.1  # in the right unit, a cue is at most this many times the wait for the next one

_Row = tuple[int, list[str]]  # a line's number and cells


@dataclass(frozen=True)
class _Table:
    """A table of cues as text: its header, and each row's line number and cells."""

    header: list[str]
    rows: list[_Row]

    def find(self, keys: tuple[str, ...]) -> list[int]:
        """The positions of the columns with these names, in the order of `keys`, ignoring units."""
        stems = [_key_without_unit(name) for name in self.header]
        return [stems.index(key) for key in keys if key in stems]

    def cells(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for _, row in self.rows]

    def seconds(self, position: int) -> FloatArray:
        """A column of times in seconds, going by its values or the unit in its name."""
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
    """Read the cues or labels in a text file. `wanted` is --markers.

    Onsets come back in seconds, from the start or on the recording's clock. `has_clock` says that
    the recording has timestamps, and `recording_s` is its length.
    """
    text = open_text(path)
    if path.suffix.lower() == ".json":
        markers = read_cortex_markers(text)
        notices = text.notices([marker.name for marker in markers])
        return EventTable({"label": markers} if markers else {}, notices=notices)
    lines = list(islice(text.filled_lines(), _MOST_CUES + 1))
    if len(lines) > _MOST_CUES:
        raise UnreadableFile(f"it has more than {_MOST_CUES:,} lines. Give one line for each cue.")
    table = _parse_table(lines)
    if wanted and "=" in wanted:
        table, names = _chosen_rows(table, wanted)
        names_by_column = {wanted.strip(): names}
    else:
        names_by_column = _names_by_column(table) if table.rows else {"": []}
    names = next(iter(names_by_column.values()))
    onsets = _onsets(table, rate, has_clock) if table.rows else None
    events = EventTable(notices=text.notices(names))
    if onsets is None:
        events.labels = [cue.name for cue in unify_case(Cue(0, 0, name) for name in names if name)]
        return events
    onsets, onset_doubt = _reconcile_with_samples(table, onsets, rate, has_clock)
    durations, title = _durations(table, onsets, rate)
    durations, length_doubt = _checked_durations(durations, onsets, names, rate, recording_s, title)
    events.notices += [f"in {path.name}, {doubt}" for doubt in (onset_doubt, length_doubt) if doubt]
    for title, cue_names in names_by_column.items():
        cues = map(Cue, onsets.tolist(), durations.tolist(), cue_names)
        if named := unify_case(cue for cue in cues if cue.name and np.isfinite(cue.onset_s)):
            events.columns[title] = named
    if skipped := len(names) - len(next(iter(events.columns.values()), ())):
        events.notices.append(f"{skipped} row(s) of {path.name} lack a name or an onset.")
    return events


def _chosen_rows(table: _Table, wanted: str) -> tuple[_Table, list[str]]:
    """The rows that --markers selects, and their cues' names.

    `value=2` keeps the rows whose value is 2. `trial_type,value=2` also names them by `trial_type`.
    """
    keys = [column_key(name) for name in table.header]
    rows = table.rows
    name_column = None
    conditions = []
    for term in wanted.split(","):
        title, is_condition, value = term.partition("=")
        if column_key(title) not in keys:
            raise UnreadableFile(str(unknown("column in --markers", title.strip(), table.header)))
        position = keys.index(column_key(title))
        if not is_condition:
            name_column = position
            continue
        cells = _Table(table.header, rows).cells(position)
        rows = [
            row for row, cell in zip(rows, cells, strict=True) if cue_key(cell) == cue_key(value)
        ]
        conditions.append(position)
        if not rows:
            present = listing(dict.fromkeys(cells), 12)
            raise UnreadableFile(
                f'no row has "{value}" under {table.header[position]}, only {present}.'
            )
    header = ["" if position in conditions else name for position, name in enumerate(table.header)]
    chosen = _Table(header, rows)
    if name_column is None:
        return chosen, next(iter(_names_by_column(chosen).values()))
    return chosen, ["" if is_blank(cell) else cue_name(cell) for cell in chosen.cells(name_column)]


def _key_without_unit(name: str) -> str:
    key = column_key(name)
    units = ("milliseconds", "seconds", "msec", "secs", "sec", "ms", "us", "ns", "s")
    unit = next((unit for unit in units if key.endswith(unit)), "") if named_unit(name) else ""
    return key.removesuffix(unit).removesuffix("in") if unit else key


def _parse_table(lines: list[tuple[int, str]]) -> _Table:
    separator = _separator([line for _, line in lines])
    header: list[str] = []
    rows: list[_Row] = []
    for number, line in lines:
        row = split(line.lstrip(COMMENT_MARKS) if is_comment(line) else line, separator)
        is_header = any(_key_without_unit(cell) in _KNOWN for cell in row) and not any(
            map(_is_value, row)
        )
        # Above the table, the last such row wins; a one-word label such as "cue" is no header.
        if is_header and (not header or (len(row) > 1 and not rows)):
            header, rows = row, []
        elif not is_comment(line) and row != header:
            rows.append((number, row))
    return _checked_table(header, rows) if header else _without_header(rows)


def _separator(lines: list[str]) -> str:
    """The separator of the header if there is one, since cues' names may hold any other."""
    for line in lines[:_MOST_TITLES]:
        for separator in "\t;|,":
            row = split(line.lstrip(COMMENT_MARKS), separator)
            is_header = sum(_key_without_unit(cell) in _KNOWN for cell in row) > 1
            if is_header and sum(separator in other for other in lines) > len(lines) / 2:
                return separator
    return find_separator(lines)


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or is_time(cell)


def _checked_table(header: list[str], rows: list[_Row]) -> _Table:
    """The table without a footer. A row with more cells than the header is refused."""
    if len(header) > 1:
        while rows and not any(map(_is_value, rows[-1][1])) and sum(map(bool, rows[-1][1])) == 1:
            rows = rows[:-1]  # a footer
    for number, row in rows:
        if any(row[len(header) :]):
            raise UnreadableFile(
                f"line {number} has {len(row)} cells for {len(header)} columns. Put quotation "
                "marks round any cell that holds the separator."
            )
    return _Table(header, rows)


def _without_header(rows: list[_Row]) -> _Table:
    """Read one, two or three columns as label; onset and label; or onset, duration and label."""
    rows = [(number, _without_empty_end(row)) for number, row in rows]
    if len(rows) == 1:  # labels in one line
        return _Table(["label"], [(rows[0][0], [cell]) for cell in rows[0][1]])
    first = next((i for i, (_, row) in enumerate(rows) if _is_value(row[0])), len(rows))
    rows = rows[first:] if first < len(rows) / 2 else rows  # titles above numbers
    width = mode(len(row) for _, row in rows) if rows else 1
    headers = {1: ["label"], 2: ["onset", "label"], 3: ["onset", "duration", "label"]}
    if width not in headers or (width > 1 and not _is_value(rows[0][1][0])):
        raise UnreadableFile("its columns are not known. Head them onset, duration and trial_type.")
    return _checked_table(headers[width], rows)


def _without_empty_end(row: list[str]) -> list[str]:
    last = max(i for i, cell in enumerate(row) if cell or i == 0)
    return row[: last + 1]


def _names_by_column(table: _Table) -> dict[str, list[str]]:
    """The cues' names according to each column that could give them, with the best column first."""
    known = table.find(_NAMES)
    taken = {*known, *table.find(_TIMING)}
    others = [i for i, name in enumerate(table.header) if name and i not in taken]
    names = {
        i: ["" if is_blank(cell) else cue_name(cell) for cell in table.cells(i)]
        for i in (*known, *others)
    }
    likely = known or [i for i in others if len(others) == 1 or _may_be_classes(names[i])]
    if not known and len(likely) != 1:
        raise UnreadableFile(
            f"none of its columns ({listing(filter(None, table.header))}) is known to name the "
            "cues. Call that one trial_type."
        )
    best = next((i for i in likely if any(names[i])), likely[0])
    if len(emotiv := table.find(("type", "markervalue"))) == 2:
        best = emotiv[0]
        names[best] = name_markers(*(names[i] for i in emotiv))
    varied = [i for i in names if _may_be_classes(names[i])]
    words = {name.casefold() for name in names[best] if name}
    if set(map(column_key, words)) <= _EVENT_KINDS:
        best = next((i for i in varied if i != best), best)
    elif len(words) == 1:
        best = next((i for i in varied if i in known), best)
    return {table.header[i]: names[i] for i in (best, *known, *varied)}


def _may_be_classes(names: list[str]) -> bool:
    """Whether there are several names, but not a different number in each row, as for trials."""
    filled = [name for name in names if name]
    count = len(set(filled))
    is_numbering = count == len(filled) > 4 and all(map(is_numeric, filled))
    return 1 < count <= MOST_CUE_NAMES and not is_numbering


def _onsets(table: _Table, rate: float, has_clock: bool) -> FloatArray | None:
    """The onsets in seconds, from a column of times or of sample numbers; None without either."""
    # Emotiv gives both; only the timestamp stays right after lost samples.
    if has_clock and len(both := table.find(("timestamp", "latency"))) == 2:
        stamps = table.seconds(both[0])
        if np.allclose(np.diff(stamps), np.diff(table.seconds(both[1])), rtol=0.5, atol=0.05):
            return stamps
    candidates = chain(
        map(table.seconds, table.find(_ONSETS)),
        (table.seconds(i) / rate for i in table.find(_POSITIONS)),
    )
    onsets = None
    for onsets in candidates:
        if np.isfinite(onsets).any():  # BIDS allows "n/a" for every onset
            break
    return onsets


def _reconcile_with_samples(
    table: _Table, onsets: FloatArray, rate: float, has_clock: bool
) -> tuple[FloatArray, str | None]:
    """Check the onsets against a column of sample numbers, if the table has both.

    A recording with a clock is exempt: it may have lost samples, so that the two rightly differ.
    """
    timed, counted = table.find(_ONSETS), table.find(_POSITIONS)
    if has_clock or not (timed and counted):
        return onsets, None
    cells = table.cells(counted[0])
    titles = table.header[timed[0]], table.header[counted[0]]
    return _checked_onsets(onsets, to_times(cells, decimal_mark(cells)), rate, titles)


def _durations(table: _Table, onsets: FloatArray, rate: float) -> tuple[FloatArray, str]:
    """The cues' durations in seconds, and the title of the column that they come from."""
    if positions := table.find(_DURATIONS):
        durations = table.seconds(positions[0])
    elif positions := table.find(_SAMPLE_COUNTS):
        durations = table.seconds(positions[0]) / rate
    elif positions := table.find(_ENDS):
        durations = table.seconds(positions[0]) - onsets
    else:
        return np.zeros(len(onsets)), ""
    return np.maximum(np.nan_to_num(durations), 0.0), table.header[positions[0]]


def _checked_onsets(
    onsets: FloatArray, samples: FloatArray, rate: float, titles: tuple[str, str]
) -> tuple[FloatArray, str | None]:
    """The onsets to use, and a notice if they disagree with the sample numbers.

    `titles` are the names of those two columns.
    """
    both = np.isfinite(onsets) & np.isfinite(samples)
    stated, counted_s = onsets[both], samples[both] / rate
    tolerance_s = max(_AGREEING_S, _AGREEING_SAMPLES / rate)
    apart_s = np.abs(stated - counted_s).max(initial=0.0)
    if apart_s <= tolerance_s:
        return onsets, None
    onset, sample = titles
    for unit, per_second in (("samples", rate), ("milliseconds", 1000.0)):
        if np.abs(stated / per_second - counted_s).max() <= tolerance_s:
            return (
                onsets / per_second,
                f'"{onset}" agrees with "{sample}" only in {unit}, and is read so.',
            )
    for step_s in _ROUNDING_STEPS_S:
        steps = stated / step_s
        if np.allclose(steps, np.rint(steps), rtol=0) and apart_s < step_s + tolerance_s:
            notice = f'"{onset}" is rounded by up to {apart_s:.2g} s, so "{sample}" times the cues.'
            return np.where(both, samples / rate, onsets), notice
    return onsets, (
        f'"{onset}" and "{sample}" disagree by up to {apart_s:.3g} s at {rate:g} Hz, as after '
        f'cropping or resampling. "{onset}" is used; to use "{sample}", delete the other column.'
    )


def _checked_durations(
    durations: FloatArray,
    onsets: FloatArray,
    names: Sequence[str],
    rate: float,
    recording_s: float,
    title: str,
) -> tuple[FloatArray, str | None]:
    """The durations in seconds, and a notice if they had to be read in another unit.

    The unit is doubted if most long cues would run far past the next cue of the same name.
    """
    is_long = (durations >= _LONG_S) & np.isfinite(onsets)
    lengths, starts, kinds = durations[is_long], onsets[is_long], np.array(names)[is_long]
    until_repeat = np.empty(len(starts))
    for kind in set(kinds):
        until_repeat[kinds == kind] = _until_next(starts[kinds == kind], recording_s)
    if np.count_nonzero(lengths > _OVERRUN * until_repeat) <= len(lengths) / 2:
        return durations, None
    fault = f'"{title}" cannot be in seconds, since cues would last {np.median(lengths):g} s'
    room_s = _FITTING * _until_next(starts, recording_s)
    for unit, per_second in (("samples", rate), ("milliseconds", 1000.0)):
        if np.mean(lengths / per_second <= room_s) >= 0.5:
            return durations / per_second, (
                f"{fault}. It is read as {unit}, which gives {np.median(lengths) / per_second:.3g}"
                " s. If that is wrong, give the imagery's span with --trial."
            )
    return np.zeros_like(durations), f"{fault}. It is not used; --trial sets the imagery's span."


def _until_next(onsets: FloatArray, longest_s: float) -> FloatArray:
    """The time from each onset to the next later one, at most `longest_s`."""
    later = np.append(np.unique(onsets), np.inf)
    following = later[np.searchsorted(later, onsets, side="right")]
    return np.asarray(np.minimum(following - onsets, longest_s))
