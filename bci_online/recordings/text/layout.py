"""Finding the separator, the title rows and the column header of a table."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import median_low, mode

from bci_online.eeg.units import declared_scale
from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.text.cells import is_numeric, is_time
from bci_online.recordings.text.encoding import TextFile

COMMENT_MARKS = "#%"

_SEPARATORS = "\t;|, "  # on a tie the earlier wins, since decimal commas split numbers too
_HEAD_LINES = 1500  # enough to tell a signal from a counter or a label
_TRIED_LINES = 40
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SPACED_NUMBERS = re.compile(r" *[-+]?\d[\d.,]*( +[-+]?\d[\d.,]*)+ *")
_SPACES = " \t\u00a0\u200b"


@dataclass(frozen=True)
class TableLayout:
    """How a text file's table is laid out, with some of its rows for telling the columns apart."""

    separator: str
    titles: list[str]  # the lines above the table
    names: list[str] | None  # None without a header
    units: list[str]  # from a row below the header; empty without
    first_line: int  # number of the first line of data
    head: list[list[str]]  # the first rows of data
    tail: list[list[str]]  # some of the last rows

    @property
    def width(self) -> int:
        return mode(map(len, self.head))


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        text = line.strip() if separator == " " else line
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split() if separator == " " else line.split(separator)
    return [cell.strip(_SPACES) for cell in cells]


def is_comment(line: str) -> bool:
    return line.startswith(tuple(COMMENT_MARKS)) and not _SPREADSHEET_ERROR.match(line)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the last lines into the most numbers."""

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line, separator) for line in lines[-_TRIED_LINES:]]
        rows = [row for row in rows if len(row) > 1]
        if separator == " ":  # labels and titles hold spaces too
            rows = [row for row in rows if is_numeric(row[0]) or is_time(row[0])]
        return sum(is_numeric(cell) for row in rows for cell in row), len(rows)

    def is_evident(mark: str) -> bool:
        """Whether most lines begin with a number and `mark`, whatever the scores say.

        Labels such as `class 1` and `mi,2,0` hold numbers too, which misleads the score.
        """
        rows = [line.split(mark) for line in lines[-_TRIED_LINES:]]
        clean = [
            len(row) > 1
            and is_numeric(row[0].strip('" '))
            and not row[0].endswith(",")
            and not any(_SPACED_NUMBERS.fullmatch(cell) for cell in row)
            for row in rows
        ]
        return sum(clean) > len(rows) / 2

    best = max(_SEPARATORS, key=score)
    if best != "\t" and is_evident("\t"):
        return "\t"
    if best == " " and is_evident(", "):
        return ","
    return best if score(best)[1] else "\t"


def find_layout(text: TextFile) -> TableLayout:
    numbered = list(islice(text.filled_lines(), _HEAD_LINES))
    lines = [line for _, line in numbered]
    separator = find_separator(lines)
    rows = [split(line, separator) for line in lines]
    number_counts = [0 if is_comment(row[0]) else _count_numbers(row) for row in rows]
    usual_count = median_low([count for count in number_counts[-_TRIED_LINES:] if count] or [0])
    data_rows = [i for i, count in enumerate(number_counts) if count > usual_count / 2]
    # A title may hold numbers too, but only above the header.
    first_data = next((i for i, following in pairwise(data_rows) if following == i + 1), None)
    if first_data is None:
        raise UnreadableFile(
            "it holds no table of samples. It needs a row for each sample and a column for each "
            "channel."
        )
    if _is_numbered_header(rows[first_data], rows[first_data + 1]):
        units: list[str] = []
        header, names = first_data, rows[first_data]
    else:
        header, names, units = _header(lines[:first_data], separator, usual_count)
    head = [rows[i] for i in data_rows if i > header]
    # The first samples may be missing, with only their times to show for them.
    first = next(i for i in range(header + 1, len(rows)) if number_counts[i] or is_time(rows[i][0]))
    last = (split(line, separator) for line in text.last_lines()[-_TRIED_LINES:])
    tail = [row for row in last if _count_numbers(row) > usual_count / 2]
    return TableLayout(
        separator, lines[:first], names or None, units, numbered[first][0], head, tail
    )


def _count_numbers(row: list[str]) -> int:
    return sum(is_numeric(cell) or cell.lower() == "nan" for cell in row)


def _is_numbered_header(row: list[str], below: list[str]) -> bool:
    """Whether the row is the header 0, 1, 2... that pandas gives to a bare array."""
    numbers = [cell for cell in row if is_numeric(cell)]
    counting = [[str(i + start) for i in range(len(numbers))] for start in (0, 1)]
    in_a_row = len(numbers) > 2 and ",".join(numbers) in ",".join(row)
    return in_a_row and numbers in counting and not all(map(str.isdigit, below[1:3]))


def _header(above: list[str], separator: str, numbers: int) -> tuple[int, list[str], list[str]]:
    """The position and names of the nearest row that names the columns, and any units below it.

    `above` are the lines above the data, and `numbers` is how many numbers a row of data has.
    """
    units: list[str] = []
    for i, line in reversed(list(enumerate(above))):
        row = split(line.lstrip(COMMENT_MARKS), separator)
        bare = [cell.strip("()[]") for cell in row]
        filled = [cell for cell in bare if cell]
        is_wide = len(filled) >= max(1, numbers - 1, len(row) // 2)
        is_prose = is_comment(line) and "=" in line
        if not is_wide or is_prose or _count_numbers(row) > numbers / 2 or is_time(row[0]):
            continue
        in_volts = sum(bool(declared_scale(cell)) for cell in filled)
        if in_volts < len(filled) / 2 < len(set(filled)):
            return i, row, units
        units = bare
    return len(above) - 1, [], units
