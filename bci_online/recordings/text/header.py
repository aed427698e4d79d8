"""Names for a table's columns, where its header is missing, short or somewhere else."""

import re
from itertools import pairwise
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.unnamed import headset_sensors
from bci_online.recordings import brainflow
from bci_online.recordings.label_columns import column_key
from bci_online.recordings.parsed_file import UnreadableFile, numbered_names
from bci_online.recordings.text.cells import decimal_mark, is_blank, is_numeric, is_time, to_times
from bci_online.recordings.text.layout import TableLayout
from bci_online.recordings.unnamed import doubtful_columns

TIME_NAME = re.compile(
    r"(unix|lsl|system|elapsed|date|sample)?times?(stamps?)?(in)?"
    r"(s|sec|secs|seconds|ms|msec|milliseconds|[uµμ]s|ns|\d+hz)?|t|ts|tms|secs?|seconds|ms"
)

_CHANGING = 0.5  # EEG differs from one sample to the next more often than this; labels do not
_SIX_DECIMALS = re.compile(r"-?\d+[.,]\d{6}")
_OPENBCI_CHANNELS = (16, 8, 4)  # Daisy, Cyton, Ganglion


def name_columns(
    layout: TableLayout,
) -> tuple[list[str], list[str], Literal["header", "board", "guess"]]:
    """The columns' names, their kinds (see `_column_kind`), and where the names come from."""
    board = _brainflow_names(layout)
    header = board or _header(layout)
    width = len(header or ()) or layout.width
    kinds = [
        _column_kind([row[i] if i < len(row) else "" for row in layout.head]) for i in range(width)
    ]
    if not board and (header is None or doubtful_columns(header, ())):
        for i in headset_sensors(first_numbers(layout, width)):
            kinds[i] = "sensor" if header is None or kinds[i] == "steps" else kinds[i]
    if header is not None:
        return header, kinds, "board" if board else "header"
    return _invent_names(kinds), kinds, "guess"


def first_numbers(layout: TableLayout, width: int) -> FloatArray:
    """The table's first rows as (rows, width), with NaN for a cell that is no number or time."""
    columns = ([row[i] if i < len(row) else "" for row in layout.head] for i in range(width))
    return np.column_stack([to_times(cells, decimal_mark(cells)) for cells in columns])


def _header(layout: TableLayout) -> list[str] | None:
    """The names that the header or the title rows give the columns; None if they give none."""
    titles = "\n".join(layout.titles)
    listed = re.search(r"\blabels:\s*(COUNTER [^,;\t\"]+)", titles, re.IGNORECASE)
    if listed:  # Emotiv's older programs name the columns in the title row
        return listed[1].split()
    is_openbci = "openbci" in titles.lower()
    if layout.names is None:
        return _old_openbci_names(layout, titles) if is_openbci else None
    extra = layout.width - len(layout.names)
    is_numbered = _column_kind([row[0] for row in layout.head]) == "counter"
    if extra == 1 and is_numbered and any(row[-1] for row in layout.head) and not is_openbci:
        return ["", *layout.names]  # R gives the column of row numbers no name
    if is_openbci:
        return [*layout.names, *[""] * extra]
    named = layout.names[: _filled_width(layout.names)]
    late = _late_marker_columns(layout, named)
    return [*named, *late] if late else layout.names


def _filled_width(row: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _late_marker_columns(layout: TableLayout, names: list[str]) -> list[str]:
    """Names for marker columns that only the last rows have.

    muselsl adds a column when the first marker comes, long after it has written the header.
    """
    tail = layout.tail
    widths = [_filled_width(row) for row in tail]
    if not names or len(tail) < 10 or len(set(widths[1:-1])) > 1:  # the last may be cut off
        return []
    if not (added := range(len(names), widths[1])):
        return []
    kinds = [_column_kind([row[i] for row in tail[1:-1]]) for i in range(widths[1])]
    # Unless the header is known to line up, the column without a name could as well be the first.
    is_aligned = _filled_width(layout.head[0]) == len(names) or (
        bool(TIME_NAME.fullmatch(column_key(names[0]))) and kinds[len(names) - 1] == "signal"
    )
    if not is_aligned or any(kinds[i] not in ("steps", "text") for i in added):
        return []
    free = (name for i in range(widths[1]) if (name := f"Marker{i}") not in names)
    return [next(free) for _ in added]


def _brainflow_names(layout: TableLayout) -> list[str] | None:
    """Names if this is BrainFlow's raw data, which has no header or only pandas' column numbers."""
    numbered = [name for name in layout.names or () if name]
    if (
        numbered != [str(i) for i in range(len(numbered))]
        or "openbci" in str(layout.titles).lower()
    ):
        return None
    skipped = len(layout.names or ()) - len(numbered)  # pandas' row numbers
    cells = [
        row[skipped:] for row in layout.head[: brainflow.BOARD_ROWS] if len(row) == layout.width
    ]
    flat = [cell for row in cells for cell in row]
    head = to_times(flat, decimal_mark(flat)).reshape(len(cells), -1)
    if head.shape[1] > 2 and np.isnan(head[:, -1]).all() and brainflow.is_unix_time(head[:, -3]):
        head = head[:, :-1]  # a separator ends each row
    has_brainflow_digits = all(_SIX_DECIMALS.fullmatch(cell) for cell in cells[-1] if cell)
    names = brainflow.column_names(head, has_brainflow_digits=has_brainflow_digits)
    return names and ["Index"] * skipped + names


def _old_openbci_names(layout: TableLayout, titles: str) -> list[str]:
    """Names for old OpenBCI files: an index, the EEG, three auxiliary values, then timestamps."""
    row = next(row for row in layout.head if len(row) == layout.width)
    clock = next((i for i, cell in enumerate(row) if is_time(cell)), len(row))
    stated = re.search(r"number of channels\s*=\s*(\d+)", titles, re.IGNORECASE)
    fitting = (count for count in _OPENBCI_CHANNELS if count < clock)
    count = int(stated[1]) if stated else next(fitting, clock - 1)
    if count >= clock:
        raise UnreadableFile(
            f"its header promises {count} channels, and its rows have {clock - 1}."
        )
    return [
        "Sample Index",
        *(f"EXG Channel {i}" for i in range(count)),
        *(f"Aux {i}" for i in range(clock - count - 1)),
        *("Timestamp" if i == clock else "Other" for i in range(clock, len(row))),
    ]


def _column_kind(column: list[str]) -> str:
    """Classify a column by its first cells.

    It is a "clock" (times of day), "text", a "counter", "rising" numbers, a "signal", or "steps"
    (numbers that seldom change). `name_columns` adds "sensor" for a known headset's other sensors.
    """
    filled = [cell for cell in column if not is_blank(cell)]
    if filled and all(map(is_time, filled[:20])):
        return "clock"
    if sum(is_numeric(cell.replace(" ", "")) for cell in filled) < len(filled) / 2:
        return "text"
    values = to_times(filled, decimal_mark(filled))
    steps = np.diff(values)
    if len(steps) > 5 and np.mean(steps == 1) > 0.8:
        return "counter"
    if len(steps) > 20 and np.all(steps >= 0) and np.count_nonzero(steps) > 10:
        return "rising"
    changes = sum(a != b for a, b in pairwise(filled))
    return "signal" if changes > _CHANGING * (len(column) - 1) else "steps"


def _invent_names(kinds: list[str]) -> list[str]:
    channels = iter(numbered_names(len(kinds)))
    return [
        next(channels) if kind == "signal" else "Time" if kind == "rising" else "" for kind in kinds
    ]
