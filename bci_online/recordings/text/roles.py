"""What each column of a table is: EEG, time, labels, or none of them."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci_online.eeg.channels import channel_key, is_auxiliary
from bci_online.eeg.units import declared_scale
from bci_online.errors import listing
from bci_online.recordings.draft import Columns, Unreadable, choose_columns, numbered_names
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.text.cells import decimal_mark, is_blank, is_numeric, is_time, to_times
from bci_online.recordings.text.layout import Layout, column_key

# Column names as `column_key` spells them, most telling first.
LABEL_NAMES = (
    *("trialtype", "label", "labels", "classlabel", "class", "classes", "condition", "cue", "cues"),
    *("direction", "task", "target", "description", "annotation", "action", "movement", "y"),
)
MARKER_NAMES = (
    *("markervalueint", "markervalue", "marker", "markers", "markerchannel", "marker0", "eventid"),
    *("event", "events", "eventtype", "eventname", "eventcode", "trigger", "triggers", "trig"),
    *("stim", "stimulus", "stimulation", "sti014", "status", "code"),
)

_TRIAL_NAMES = re.compile(r"(trial|epoch)(id|no|nr|num|number|index)?")
_TIME_NAME = re.compile(
    r"(unix|lsl|system|elapsed|date|sample)?times?(stamps?)?(in)?"
    r"(s|sec|secs|seconds|ms|msec|milliseconds|[uµμ]s|ns|\d+hz)?|t|ts|tms|secs?|seconds|ms"
)
_TIME_HINT = re.compile(r"time|stamp|elapsed|sec|zeit|temp[os]|tiempo")
_ELECTRODE = re.compile(
    r"[a-z]{1,3}(\d{1,3}h?|z)|(exg |eeg ?)?(ch|chan|channel|electrode)?[ _]?\d+"
)
_UNIT_SUFFIX = re.compile(r"(.+?)(?:\s*[(\[]\s*(\w+)\s*[)\]]|[ _]([uµμmn]V))", re.IGNORECASE)
_CHANGING = 0.5  # EEG differs from one sample to the next more often than this; labels do not
_OPENBCI_CHANNELS = (16, 8, 4)  # Daisy, Cyton, Ganglion


@dataclass(frozen=True)
class Roles:
    names: list[str]
    columns: Columns
    scales: list[float | None]  # of the EEG columns, where the header gives units
    time: int | None
    labels: list[int]  # candidates, best first
    named_labels: int  # how many of them have a name that says so
    trial: int | None
    notices: list[str]

    def position(self, key: str) -> int | None:
        return next((i for i, name in enumerate(self.names) if column_key(name) == key), None)


def assign_roles(layout: Layout, options: ReadOptions) -> Roles:
    header = _header(layout)
    width = len(header or ()) or layout.width
    cells = [[row[i] if i < len(row) else "" for row in layout.head] for i in range(width)]
    kinds = [_kind(column) for column in cells]
    notices = []
    if header is None:
        header = _invent_names(kinds)
        signals = [i + 1 for i, kind in enumerate(kinds) if kind == "signal"]
        notices.append(f"it has no column header; columns {listing(signals, 40)} are read as EEG.")
    names, scales = _without_units(header, layout.units)
    keys = [column_key(name) for name in names]
    times = _time_columns(keys, kinds)
    named = [keys.index(key) for key in (*LABEL_NAMES, *MARKER_NAMES) if key in keys]
    named = [i for i in named if kinds[i] != "signal"]
    not_eeg = {*times, *named, *_not_eeg(names, kinds)}
    columns = choose_columns(names, options.keep, not_eeg, options.channel_names)
    if options.channel_names and (mistaken := {*times, *named}.intersection(columns.positions)):
        raise Unreadable(
            f"--channel-names calls its column {names[min(mistaken)]} "
            f"{columns.names[min(mistaken)]}, but that holds no EEG. Leave its place blank."
        )
    trial = next((i for i, key in enumerate(keys) if _TRIAL_NAMES.fullmatch(key)), None)
    if any(re.fullmatch(r"time\d+hz", key) for key in keys):
        trial = None  # OpenViBE's epochs are its buffers
    spare = [i for i in range(width) if i not in (*columns.positions, *times, *named, trial)]
    unnamed = [i for i in spare if kinds[i] in ("text", "steps") and not is_auxiliary(names[i])]
    labels = [*named, *sorted(unnamed, key=lambda i: kinds[i] != "text")]
    eeg_scales = [scales[i] for i in columns.positions]
    return Roles(
        names, columns, eeg_scales, next(iter(times), None), labels, len(named), trial, notices
    )


def _time_columns(keys: list[str], kinds: list[str]) -> list[int]:
    """By name; failing that, a clock, or rising numbers under a name that hints at time."""
    return [i for i, key in enumerate(keys) if _TIME_NAME.fullmatch(key)] or [
        i
        for i, (key, kind) in enumerate(zip(keys, kinds, strict=True))
        if kind == "clock" or (kind == "rising" and _TIME_HINT.search(key))
    ]


def _header(layout: Layout) -> list[str] | None:
    titles = "\n".join(layout.titles)
    listed = re.search(r"\blabels:\s*(COUNTER [^,;\t\"]+)", titles, re.IGNORECASE)
    if listed:  # Emotiv's older programs name the columns in the title row
        return listed[1].split()
    is_openbci = "openbci" in titles.lower()
    if layout.names is None:
        return _old_openbci_names(layout, titles) if is_openbci else None
    extra = layout.width - len(layout.names)
    is_numbered = _kind([row[0] for row in layout.head]) == "counter"
    if extra == 1 and is_numbered and any(row[-1] for row in layout.head) and not is_openbci:
        return ["", *layout.names]  # R gives the column of row numbers no name
    return [*layout.names, *[""] * extra] if is_openbci else layout.names


def _old_openbci_names(layout: Layout, titles: str) -> list[str]:
    """An index, the EEG, three accelerometer or auxiliary values, then any timestamps."""
    row = next(row for row in layout.head if len(row) == layout.width)
    clock = next((i for i, cell in enumerate(row) if is_time(cell)), len(row))
    stated = re.search(r"number of channels\s*=\s*(\d+)", titles, re.IGNORECASE)
    fitting = (count for count in _OPENBCI_CHANNELS if count < clock)
    count = int(stated[1]) if stated else next(fitting, clock - 1)
    if count >= clock:
        raise Unreadable(f"its header promises {count} channels, and its rows have {clock - 1}.")
    return [
        "Sample Index",
        *(f"EXG Channel {i}" for i in range(count)),
        *(f"Aux {i}" for i in range(clock - count - 1)),
        *("Timestamp" if i == clock else "Other" for i in range(clock, len(row))),
    ]


def _kind(column: list[str]) -> str:
    """By its first rows: a signal, a counter, rising numbers, a clock, text or steps."""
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


def _without_units(header: list[str], units: list[str]) -> tuple[list[str], list[float | None]]:
    names, scales = [], []
    for i, name in enumerate(header):
        name = " ".join(name.split())
        parts = _UNIT_SUFFIX.fullmatch(name)
        scale = declared_scale(parts[2] or parts[3]) if parts else None
        names.append((parts[1] if parts and scale else name) or f"column {i + 1}")
        scales.append(scale or declared_scale(units[i] if i < len(units) else None))
    return names, scales


def _not_eeg(names: list[str], kinds: list[str]) -> list[int]:
    """An electrode's name counts even if it is flat; another, only for a signal among its like."""
    prefixed = [name.upper().startswith("EEG.") for name in names]  # as Emotiv marks them
    named = [bool(_ELECTRODE.fullmatch(channel_key(name))) for name in names]
    signals = [i for i, kind in enumerate(kinds) if kind == "signal" and not is_auxiliary(names[i])]
    mostly_named = sum(named[i] for i in signals) > len(signals) / 2
    return [
        i
        for i in range(len(names))
        if (sum(prefixed) > 1 and not prefixed[i])
        or (not named[i] and (mostly_named or i not in signals))
    ]
