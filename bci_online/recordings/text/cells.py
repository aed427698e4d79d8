"""Numbers and times, in the spellings of different programs and countries."""

import re
from collections.abc import Iterable, Sequence
from math import nan

import numpy as np

from bci_online.arrays import FloatArray

_BLANKS = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "<na>", "-"))
_SPACING = str.maketrans("−–", "--", " '’\u00a0\u202f\u2009\u200b")  # noqa: RUF001
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}
_REGROUPED = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3})+")
_TIME_OF_DAY = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)"
_DAY_S = 86_400


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_numeric(cell: str) -> bool:
    """Whether the cell is meant as a number, even a mangled one."""
    is_number = _NUMERIC.fullmatch
    return bool(is_number(cell) or is_number(cell.replace(" ", "_").translate(_SPACING)))


def is_time(cell: str) -> bool:
    return bool(re.search(_TIME_OF_DAY, cell))


def is_regrouped(cell: str) -> bool:
    """Whether a spreadsheet read the decimal mark as a thousands mark, as in 400.069.378."""
    return bool(_REGROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark: a comma if the cells have commas that cannot all be thousands marks."""
    numbers = list(cells)
    commas = [number.translate(_SPACING) for number in numbers if "," in number]
    if any(number.rfind(".") > number.rfind(",") for number in commas):
        return "."
    if any(not _GROUPED["."].fullmatch(number) for number in commas):
        return ","
    return "," if commas and len(commas) == sum(map(bool, numbers)) else "."


def to_number(cell: str, mark: str) -> float:
    """Parse a cell with this decimal mark. A blank is NaN, and any other text raises ValueError."""
    text = cell.translate(_SPACING)
    if is_blank(text):
        return nan
    other = "," if mark == "." else "."
    if other in text:
        if not _GROUPED[mark].fullmatch(text):
            raise ValueError(cell)
        text = text.replace(other, "")
    if "_" in text:  # float() would accept 1_000
        raise ValueError(cell)
    return float(text.replace(",", "."))


def to_times(cells: Sequence[str], mark: str) -> FloatArray:
    """Parse a column: numbers as they are, dates and times of day as seconds, the rest as NaN."""
    if any(map(is_time, cells[:20])):
        return _clock_seconds(cells)
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_number_or_nan(cell, mark) for cell in cells])


def unwrap_midnight(seconds: FloatArray) -> FloatArray:
    """Make times of day go on rising past midnight."""
    wraps = np.abs(np.diff(seconds, prepend=seconds[:1]) + _DAY_S) < 3600
    return seconds + _DAY_S * np.cumsum(wraps)


def _number_or_nan(cell: str, mark: str) -> float:
    try:
        return to_number(cell, mark)
    except ValueError:
        return nan


def _clock_seconds(cells: Sequence[str]) -> FloatArray:
    import pandas as pd  # slow to import, and every reader imports this module

    column = pd.Series(cells, dtype=str)
    dates = pd.to_datetime(
        column.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce"
    )
    if dates.notna().any():
        since = dates - pd.Timestamp(0, tz="UTC")
        return np.asarray(since.dt.total_seconds(), dtype=float)
    # Whether the day or the month comes first is unknown, so other dates count by their time only.
    parts = column.str.extract(_TIME_OF_DAY)
    hours, minutes = parts[0].astype(float).fillna(0), parts[1].astype(float)
    seconds = parts[2].str.replace(",", ".").astype(float)
    return np.asarray(3600 * hours + 60 * minutes + seconds, dtype=float)
