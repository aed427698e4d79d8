"""The rate and clock of a table: from its title rows, its header, or its timestamps."""

import re

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.label_columns import column_key
from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.rates import NO_RATE, SECONDS_PER, rate_from_timestamps, unix_unit
from bci_online.recordings.text.cells import is_time, unwrap_midnight
from bci_online.recordings.text.layout import TableLayout
from bci_online.recordings.text.roles import ColumnRoles
from bci_online.recordings.timeline import SampleClock

_DECLARED_RATE = re.compile(
    r"(?:\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)?|srate|sfreq|fs)\s*(?:\(hz\))?\"?\s*[:=,;\t]"
    r"[\s\"]*(?:eeg_)?|\btime:\s*(?=[\d.]+\s*hz))(\d+(?:\.\d+)?)(?!\d|\.\d)\s*(k?)",
    re.IGNORECASE,
)
_UNIT_ENDINGS = {
    1e-3: ("ms", "msec", "millis", "milliseconds"),
    1e-6: ("us", "μs", "microseconds"),
    1e-9: ("ns",),
}
_SLOWEST_HZ = 20.0  # stamps that advance more slowly than this count in a finer unit


def named_unit(name: str) -> float | None:
    """Seconds per unit of a column such as `onset (ms)`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if words and words[-1] in ("s", "sec", "secs", "seconds"):
        return 1.0
    return next((unit for unit, ends in _UNIT_ENDINGS.items() if words and words[-1] in ends), None)


def find_timing(
    layout: TableLayout, roles: ColumnRoles, times: FloatArray, asked: float | None
) -> tuple[float, FloatArray | None, SampleClock | None, list[str]]:
    """The rate, the stamps in seconds, their clock, and notices. `asked` is --rate.

    The stamps and the clock are None for a table without usable times.
    """
    declared = _declared_rate(layout, roles)
    rate = asked or declared
    notices = []
    if asked and declared and asked != declared:
        notices.append(f"it declares {declared:g} Hz, and is read at {asked:g} Hz as asked.")
    stamps = _in_seconds(layout, roles, times, rate)
    timeline = None if stamps is None else SampleClock(stamps)
    if rate:
        return rate, stamps, timeline if timeline and timeline.rate else None, notices
    if stamps is None or timeline is None:
        raise UnreadableFile(NO_RATE)
    rate, notices = rate_from_timestamps(timeline, stamps)
    return rate, stamps, timeline, notices


def _declared_rate(layout: TableLayout, roles: ColumnRoles) -> float | None:
    for line in layout.titles:
        if match := _DECLARED_RATE.search(line):
            return float(match[1]) * (1000 if match[2] else 1) or None
    # OpenViBE 1 has a last column that is filled in the first row only.
    column = next(
        (i for i, name in enumerate(roles.names) if column_key(name) == "samplingrate"), None
    )
    if column is not None and column < len(layout.head[0]) and layout.head[0][column].isdigit():
        return float(layout.head[0][column]) or None
    return None


def _in_seconds(
    layout: TableLayout, roles: ColumnRoles, times: FloatArray, rate: float | None
) -> FloatArray | None:
    """The time column in seconds, with blanks interpolated; None if it gives no usable times."""
    known = np.flatnonzero(np.isfinite(times))
    if roles.time is None or len(known) < 2:
        return None
    if len(known) < len(times):  # some programs stamp only the first sample of each packet
        times = np.interp(np.arange(len(times)), known, times[known])
    if any(is_time(cell) for row in layout.head[:5] for cell in row[roles.time :][:1]):
        return unwrap_midnight(times)
    unit = unix_unit(float(times[0])) or named_unit(roles.names[roles.time])
    unit = unit or _likely_unit(times, rate)
    return None if unit is None else times * unit


def _likely_unit(times: FloatArray, rate: float | None) -> float | None:
    """Seconds per unit of a time column, going by the size of its steps.

    None for 0, 1, 2..., which may be milliseconds but more likely counts samples.
    """
    steps = np.diff(times)
    rises = np.flatnonzero(steps > 0)
    if len(rises) < 2 or (np.median(steps) == 1 and rate != 1000):
        return None
    # Gaps are left out of the mean. Steps of zero count, since a packet's samples may share a
    # stamp.
    mean_step = steps[(steps >= 0) & (steps <= 10 * np.quantile(steps[rises], 0.99))].mean()
    slowest_hz = rate / 30 if rate else _SLOWEST_HZ
    if not rate and np.any(times != np.round(times)) and mean_step < 0.2:
        return 1.0  # fractions this fine are of seconds, however slow that makes it
    return next((unit for unit in SECONDS_PER if mean_step * unit < 1 / slowest_hz), None)
