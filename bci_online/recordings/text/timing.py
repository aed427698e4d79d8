"""The rate and clock of a table: from its title rows, its header, or its timestamps."""

import re

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.label_columns import column_key
from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.rates import NO_RATE, SECONDS_PER, rate_from_timestamps, unix_unit
from bci_online.recordings.text.cells import is_time, unwrap_midnight
from bci_online.recordings.text.layout import TableLayout
from bci_online.recordings.text.roles import Roles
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
    layout: TableLayout, roles: Roles, times: FloatArray, asked: float | None
) -> tuple[float, FloatArray | None, SampleClock | None, list[str]]:
    """The rate, the stamps in seconds and their timeline if the file has any, and any doubts."""
    declared = _declared_rate(layout, roles)
    rate, notices = asked or declared, []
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


def _declared_rate(layout: TableLayout, roles: Roles) -> float | None:
    for line in layout.titles:
        if found := _DECLARED_RATE.search(line):
            return float(found[1]) * (1000 if found[2] else 1) or None
    # OpenViBE 1 has a last column that is filled in the first row only.
    column = next((i for i, n in enumerate(roles.names) if column_key(n) == "samplingrate"), None)
    if column is not None and column < len(layout.head[0]) and layout.head[0][column].isdigit():
        return float(layout.head[0][column]) or None
    return None


def _in_seconds(
    layout: TableLayout, roles: Roles, times: FloatArray, rate: float | None
) -> FloatArray | None:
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
    """None for 0, 1, 2..., which may be milliseconds but more likely counts samples."""
    steps = np.diff(times)
    rises = np.flatnonzero(steps > 0)
    if len(rises) < 2 or (np.median(steps) == 1 and rate != 1000):
        return None
    # The mean step, but for gaps; a run of equal stamps counts as many steps as it is long.
    usual = steps[(steps >= 0) & (steps <= 10 * np.quantile(steps[rises], 0.99))].mean()
    slowest = rate / 30 if rate else _SLOWEST_HZ
    if not rate and np.any(times != np.round(times)) and usual < 0.2:
        return 1.0  # fractions this fine are of seconds, however slow that makes it
    return next((unit for unit in SECONDS_PER if usual * unit < 1 / slowest), None)
