"""What each column of a table is: EEG, time, labels, or none of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import channel_key, is_auxiliary
from bci_online.eeg.units import declared_scale
from bci_online.errors import listing
from bci_online.recordings import brainflow
from bci_online.recordings.label_columns import column_key, named_for_cues
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import Columns, UnreadableFile, choose_columns
from bci_online.recordings.text.header import TIME_NAME, first_numbers, name_columns
from bci_online.recordings.text.layout import TableLayout
from bci_online.recordings.unnamed import sort_columns

_TRIAL_NAMES = re.compile(r"(trial|epoch)(id|no|nr|num|number|index)?")
_TIME_HINT = re.compile(r"time|stamp|elapsed|sec|zeit|temp[os]|tiempo")
_ELECTRODE = re.compile(
    r"[a-z]{1,3}(\d{1,3}h?|z)|(exg |eeg ?)?(ch|chan|channel|electrode)?[ _]?\d+"
)
_FALLING = 0.25  # share of steps; EEG falls at half of them, and time only where a trial begins
_EEG_PREFIX = re.compile(r"eeg\.|raw[_ ][a-z]+\d", re.IGNORECASE)  # Emotiv's, and Mind Monitor's
_UNIT_SUFFIX = re.compile(r"(.+?)(?:\s*[(\[]\s*(\w+)\s*[)\]]|[ _]([uµμmn]V))", re.IGNORECASE)


@dataclass(frozen=True)
class ColumnRoles:
    """The role of each column of a table. `time`, `labels` and `trial` are positions."""

    names: list[str]
    columns: Columns
    scales: list[float | None]  # of the EEG columns, where the header gives units
    time: int | None
    labels: list[int]  # candidates, best first
    named_labels: int  # how many of `labels`, from the first, have a name that suggests labels
    trial: int | None  # the column that numbers the trials
    notices: list[str]

    def position(self, key: str) -> int | None:
        return next((i for i, name in enumerate(self.names) if column_key(name) == key), None)


def assign_roles(
    layout: TableLayout, options: ReadOptions, read_table: Callable[[ColumnRoles], FloatArray]
) -> ColumnRoles:
    """Decide which columns hold the EEG, the time, the labels and the trials' numbers.

    `read_table` reads the whole table under provisional roles. It is called only if a column's name
    and first rows leave it in doubt.
    """
    header, kinds, origin = name_columns(layout)
    names, scales = _without_units(header, layout.units)
    keys = [column_key(name) for name in names]
    times = _time_columns(keys, kinds)
    times = [i for i in times if not (names[i] == "T" and _often_falls(layout, i, len(names)))]
    measured = ("signal", "counter", "clock", "sensor")
    named = [i for i in named_for_cues(names) if i not in times and kinds[i] not in measured]
    not_eeg = {*times, *named, *_not_eeg(names, kinds)}
    if origin == "board":
        columns = choose_columns(names, options.keep, not_eeg, options.channel_names)
    else:

        def read_columns(positions: list[int]) -> FloatArray:
            as_eeg = Columns(positions, (), (), ())
            return read_table(ColumnRoles(names, as_eeg, [], None, [], 0, None, []))

        columns, _ = sort_columns(
            names, options, not_eeg, lambda: first_numbers(layout, len(names)), read_columns
        )
    if options.channel_names and (mistaken := {*times, *named}.intersection(columns.positions)):
        raise UnreadableFile(
            f"--channel-names calls its column {names[min(mistaken)]} "
            f"{columns.names[min(mistaken)]}, but that holds no EEG. Leave its place blank."
        )
    notices = [brainflow.notice(header)] if origin == "board" else []
    if origin == "guess":
        numbers = listing([i + 1 for i in columns.positions], 40)
        notices.append(f"it has no column header; columns {numbers} are read as EEG.")
    trial = next((i for i, key in enumerate(keys) if _TRIAL_NAMES.fullmatch(key)), None)
    if any(re.fullmatch(r"time\d+hz", key) for key in keys):
        trial = None  # OpenViBE's epochs are its buffers
    spare = [i for i in range(len(names)) if i not in (*columns.positions, *times, *named, trial)]
    unnamed = [i for i in spare if kinds[i] in ("text", "steps") and not is_auxiliary(names[i])]
    labels = [*named, *sorted(unnamed, key=lambda i: kinds[i] != "text")]
    eeg_scales = [scales[i] for i in columns.positions]
    return ColumnRoles(
        names, columns, eeg_scales, next(iter(times), None), labels, len(named), trial, notices
    )


def _time_columns(keys: list[str], kinds: list[str]) -> list[int]:
    """The columns named as times; failing those, clocks, and rising numbers named like time."""
    return [i for i, key in enumerate(keys) if TIME_NAME.fullmatch(key)] or [
        i
        for i, (key, kind) in enumerate(zip(keys, kinds, strict=True))
        if kind == "clock" or (kind == "rising" and _TIME_HINT.search(key))
    ]


def _often_falls(layout: TableLayout, position: int, width: int) -> bool:
    """Whether the values often fall. That tells an electrode called just `T` from the time."""
    return bool(np.mean(np.diff(first_numbers(layout, width)[:, position]) < 0) > _FALLING)


def _without_units(header: list[str], units: list[str]) -> tuple[list[str], list[float | None]]:
    """The names without units such as `(uV)`, and each column's µV per unit where it is stated."""
    names, scales = [], []
    for i, name in enumerate(header):
        name = " ".join(name.split())
        parts = _UNIT_SUFFIX.fullmatch(name)
        scale = declared_scale(parts[2] or parts[3]) if parts else None
        names.append((parts[1] if parts and scale else name) or f"column {i + 1}")
        scales.append(scale or declared_scale(units[i] if i < len(units) else None))
    return names, scales


def _not_eeg(names: list[str], kinds: list[str]) -> list[int]:
    """The columns that are neither named as an electrode nor vary as a signal does.

    If the EEG columns have an exporter's prefix, every column without it is ruled out too.
    """
    prefixed = [bool(_EEG_PREFIX.match(name)) for name in names]
    named = [_ELECTRODE.fullmatch(channel_key(name)) for name in names]
    return [
        i
        for i, kind in enumerate(kinds)
        if (sum(prefixed) > 1 and not prefixed[i]) or not (named[i] or kind == "signal")
    ]
