"""Reading the rows of a table, a batch at a time."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import pandas as pd

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name
from bci_online.recordings.parsed_file import UnreadableFile, check_size
from bci_online.recordings.text import cells
from bci_online.recordings.text.encoding import TextFile
from bci_online.recordings.text.layout import TableLayout, is_comment, split
from bci_online.recordings.text.roles import ColumnRoles

_BATCH_CHARACTERS = 2**21
_LONGEST_FOOTER = 10  # lines
_COMPARED_ROWS = 50

_Line = tuple[int, str]


@dataclass
class TableBody:
    """The data rows of a table: the EEG, the times, and the changes in the label columns."""

    samples: FloatArray
    times: FloatArray  # empty without a time column
    changes: dict[int, list[tuple[int, str]]]  # by column: each row at which it takes a new value
    restarts: list[int] = field(default_factory=list)  # rows that follow a repeated header
    notices: list[str] = field(default_factory=list)
    # By column: the markers that had a row to themselves.
    events: dict[int, list[tuple[int, str]]] = field(default_factory=dict)

    def take_out_event_rows(self, columns: list[int]) -> None:
        """Remove the rows that hold only a marker, so that they do not count as missing samples.

        Some programs give each marker a row to itself. Such a column, among `columns`, is filled
        only in rows without EEG. Its values go to `events`, each with the sample that follows it.
        Rows with neither EEG nor a time, such as typed notes, are removed too.
        """
        is_empty = np.isnan(self.samples[:, 0])
        is_empty[is_empty] = np.isnan(self.samples[is_empty]).all(axis=1)
        events_by_column = {}
        for position in columns if is_empty.any() and not is_empty.all() else ():
            changes = [*self.changes.get(position, ()), (len(is_empty), "")]
            runs = [(start, stop, name) for (start, name), (stop, _) in pairwise(changes) if name]
            if runs and all(is_empty[start:stop].all() for start, stop, _ in runs):
                events_by_column[position] = [
                    (row, name) for start, stop, name in runs for row in range(start, stop)
                ]
        rows = np.unique([row for events in events_by_column.values() for row, _ in events]).astype(
            int
        )
        if np.isfinite(self.times).any():
            notes = np.setdiff1d(np.flatnonzero(is_empty & np.isnan(self.times)), rows)
            if len(notes):
                self.notices.append(f"{len(notes)} row(s) with no time and no EEG are left out.")
            rows = np.union1d(rows, notes)
        if not len(rows):
            return

        def new_row(row: int) -> int:
            return row - int(np.searchsorted(rows, row))

        self.samples = np.delete(self.samples, rows, axis=0)
        self.times = np.delete(self.times, rows) if len(self.times) else self.times
        self.restarts = [new_row(row) for row in self.restarts]
        self.events = {
            i: [(new_row(row), name) for row, name in events_by_column[i]] for i in events_by_column
        }
        for position, changes in self.changes.items():
            # The blank that an event row leaves in another column is no change of label.
            values = {new_row(row): name for row, name in changes}
            self.changes[position] = [
                next(run) for _, run in groupby(values.items(), itemgetter(1))
            ]


class BodyReader:
    """Reads a table's rows into a `TableBody`. `watched` are the columns whose changes it lists."""

    def __init__(
        self, text: TextFile, layout: TableLayout, roles: ColumnRoles, watched: list[int]
    ) -> None:
        self._text = text
        self._layout = layout
        self._roles = roles
        self._eeg = roles.columns.positions
        time_columns = [] if roles.time is None else [roles.time]
        self._text_columns = sorted({*watched, *time_columns} - {*self._eeg})
        self._eeg_mark = self._decimal_mark(self._eeg)
        self._time_mark = self._decimal_mark(time_columns)
        self._n_rows = 0
        check_size(text.most_lines // 2, len(self._eeg))  # CR and LF were both counted
        # Memory that is never written to is never taken, so room to spare costs nothing.
        samples = np.empty((text.most_lines, len(self._eeg)))
        times = np.empty(0 if roles.time is None else text.most_lines)
        self._body = TableBody(samples, times, {i: [] for i in watched if i in self._text_columns})

    def read(self) -> TableBody:
        for batch in self._batches():
            self._store(batch)
        self._body.samples = self._body.samples[: self._n_rows]
        self._body.times = self._body.times[: self._n_rows]
        return self._body

    def _decimal_mark(self, positions: list[int]) -> str:
        head = self._layout.head
        return cells.decimal_mark(row[i] for row in head for i in positions if i < len(row))

    def _batches(self) -> Iterator[list[_Line]]:
        """The numbered data lines in batches. The last few wait, since they may be a footer."""
        batch: list[_Line] = []
        size = 0
        titles = {line.strip() for line in self._layout.titles}
        held_back = _LONGEST_FOOTER + _COMPARED_ROWS
        for number, line in self._text.filled_lines():
            if number < self._layout.first_line:
                continue
            if line.strip() in titles:
                self._body.restarts.append(self._n_rows + len(batch))
            elif not is_comment(line):
                batch.append((number, line))
                size += len(line)
            if size > _BATCH_CHARACTERS and len(batch) > 2 * held_back:
                yield batch[:-held_back]
                batch, size = batch[-held_back:], 0
        yield self._without_footer(batch)

    def _without_footer(self, batch: list[_Line]) -> list[_Line]:
        """Leave out a footer, or a last row that a crash cut short."""
        rows = [self._split(line) for _, line in batch[-_LONGEST_FOOTER - _COMPARED_ROWS :]]
        end = len(rows)
        while end > max(1, len(rows) - _LONGEST_FOOTER) and self._is_footer(rows[end - 1]):
            end -= 1
        if end == len(rows) > 1 and self._text.ends_in_mid_line() and _is_cut(rows):
            end -= 1
        if dropped := len(rows) - end:
            self._body.notices.append(
                f"from line {batch[-dropped][0]} on it is cut off or not data, and is left out."
            )
        return batch[: len(batch) - dropped]

    def _is_footer(self, row: list[str]) -> bool:
        if len(row) <= self._eeg[-1] or not any(cells.is_numeric(row[i]) for i in self._eeg):
            return True
        first = self._layout.head[0][0]
        is_word = not (cells.is_numeric(row[0]) or cells.is_time(row[0]) or cells.is_blank(row[0]))
        return is_word and (cells.is_numeric(first) or cells.is_time(first))

    def _split(self, line: str) -> list[str]:
        return split(line, self._layout.separator)

    def _store(self, batch: list[_Line]) -> None:
        try:
            values, texts = self._parse_with_pandas(batch)
        except ValueError:
            values, texts = self._parse_cell_by_cell(batch)
        rows = slice(self._n_rows, self._n_rows + len(batch))
        self._body.samples[rows] = values
        if self._roles.time in texts:
            self._body.times[rows] = cells.to_times(texts[self._roles.time], self._time_mark)
        for position, changes in self._body.changes.items():
            column = np.array(texts[position], dtype=object)
            for row in (0, *np.flatnonzero(column[1:] != column[:-1]) + 1):
                name = "" if cells.is_blank(column[row].strip()) else cue_name(column[row])
                if not changes or not _same_label(changes[-1][1], name):
                    changes.append((self._n_rows + int(row), name))
        self._n_rows += len(batch)

    def _parse_with_pandas(self, batch: list[_Line]) -> tuple[FloatArray, dict[int, list[str]]]:
        """The EEG and the text columns of regular rows. Raises ValueError for any other rows."""
        separator = self._layout.separator
        lines = [line for _, line in batch]
        if separator == " ":
            separator = "\t"
            lines = ["\t".join(self._split(line)) for line in lines]
        counts = {line.count(separator) + 1 for line in lines}
        text = "\n".join(lines)
        if counts != {len(self._roles.names)} or "\0" in text:
            raise ValueError("uneven rows")
        table = pd.read_csv(
            io.BytesIO(text.encode()),  # StringIO would hold four bytes for each letter
            sep=separator,
            header=None,
            usecols=[*self._eeg, *self._text_columns],
            dtype=dict.fromkeys(self._eeg, float) | dict.fromkeys(self._text_columns, object),
            decimal=self._eeg_mark,
            skipinitialspace=True,
            na_filter=False,
        )
        if len(table) != len(batch):
            raise ValueError("a quotation mark is not closed")
        return table[self._eeg].to_numpy(), {i: table[i].tolist() for i in self._text_columns}

    def _parse_cell_by_cell(self, batch: list[_Line]) -> tuple[FloatArray, dict[int, list[str]]]:
        """The slow path, which accepts irregular rows and names the line of a fault."""
        rows = [self._cells(number, line) for number, line in batch]
        try:
            values = np.array([[row[i] or "nan" for i in self._eeg] for row in rows], dtype=float)
            if self._eeg_mark == ",":
                raise ValueError("points may be thousands marks")
        except ValueError:
            numbered = zip(batch, rows, strict=True)
            values = np.array([self._numbers(number, row) for (number, _), row in numbered])
        return values, {i: [row[i] for row in rows] for i in self._text_columns}

    def _cells(self, number: int, line: str) -> list[str]:
        """Split a line and pad it to the table's width, since programs drop or add empty cells."""
        row = self._split(line)
        width = len(self._roles.names)
        if len(row) <= self._eeg[-1] or any(row[width:]):
            hint = "Mend or delete that line."
            if self._layout.separator == "," and self._layout.width > width:
                hint = "If commas are both separators and decimal marks, export it with points."
            raise UnreadableFile(f"line {number} has {len(row)} cells for {width} columns. {hint}")
        return row + [""] * (width - len(row))

    def _numbers(self, number: int, row: list[str]) -> list[float]:
        values = []
        for i in self._eeg:
            where = f'line {number} has "{row[i][:40]}" under {self._roles.names[i]}'
            if cells.is_regrouped(row[i]):
                raise UnreadableFile(
                    f"its numbers were regrouped by a spreadsheet, which lost their decimal marks: "
                    f"{where}. Use the original export, without opening and saving it."
                )
            try:
                values.append(cells.to_number(row[i], self._eeg_mark))
            except ValueError:
                raise UnreadableFile(
                    f'{where}, which is not a number with the decimal mark "{self._eeg_mark}". '
                    "Mend or delete that line."
                ) from None
        return values


def _same_label(one: str, other: str) -> bool:
    return one == other or (len(one) > 1 and one.casefold() == other.casefold())


def _is_cut(rows: list[list[str]]) -> bool:
    """Whether a last row without a line end is shorter than the rows before it ever are."""
    *earlier, last = rows
    above = [row[len(last) - 1] for row in earlier if len(row) >= len(last)]
    if len(last) < min(map(len, earlier)):
        return True
    if not all(map(cells.is_numeric, above)):
        return above[-1] != last[-1] and above[-1].startswith(last[-1])
    return bool(above) and _precision(last[-1]) < min(map(_precision, above))


def _precision(cell: str) -> tuple[bool, int]:
    """Whether the number has a decimal mark, and how many digits follow it."""
    parts = re.split(r"[.,]", cell)
    return len(parts) > 1, len(parts[-1])
