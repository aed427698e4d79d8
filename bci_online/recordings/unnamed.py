"""Sorting a file's columns by their values too, where their names leave them in doubt."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import is_auxiliary
from bci_online.eeg.scalp import scalp_position
from bci_online.eeg.unnamed import holds_codes, roles_by_values
from bci_online.errors import listing
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import Columns, UnreadableFile, choose_columns

HEAD_ROWS = 20_000

# Also BioSemi's and EGI's numbered names.
_SAID_TO_BE_EEG = re.compile(r"e[ex]g|^[a-h]\d+$", re.IGNORECASE)
_RESTING = 0.5  # a trigger is unchanged at more than this share of the first samples


def sort_columns(
    names: Sequence[str],
    options: ReadOptions,
    not_eeg: Collection[int],
    read_head: Callable[[], FloatArray],
    read_columns: Callable[[list[int]], FloatArray],
) -> tuple[Columns, list[int]]:
    """Choose the EEG columns, and give the positions of the triggers that only their values show.

    `read_head` reads the first rows of every column, and `read_columns` every row of the given
    columns. Neither is called if the names leave no doubt, as in most files.
    """
    axes = _motion_axes(names)
    doubtful = doubtful_columns(names, not_eeg)
    triggers, others = (
        _sort_by_values(doubtful, read_head(), read_columns) if doubtful else ([], [])
    )
    ruled_out = sorted({*triggers, *others, *axes.intersection(doubtful)})
    columns = choose_columns(names, options.keep, {*not_eeg, *ruled_out}, options.channel_names)
    left_out = [i for i in ruled_out if i not in columns.positions]
    if left_out and options.channel_names is None:
        notice = (
            f"going by the values, there is no EEG in {listing(names[i] for i in left_out)}. "
            "If there is, name every column with --channel-names."
        )
        columns = replace(columns, notices=(notice, *columns.notices))
    return columns, [i for i in triggers if i in left_out]


def doubtful_columns(names: Sequence[str], not_eeg: Collection[int]) -> list[int]:
    """The positions of the columns that only their values can sort."""
    return [i for i, name in enumerate(names) if i not in not_eeg and _is_doubtful(name)]


def _is_doubtful(name: str) -> bool:
    is_placed = scalp_position(name) or scalp_position(name.partition("-")[0])
    return not (is_placed or is_auxiliary(name) or _SAID_TO_BE_EEG.search(name))


def _motion_axes(names: Sequence[str]) -> set[int]:
    """The positions of sets such as `gx`, `gy` and `gz`, whose last looks like a midline site."""
    keys = [name.strip().casefold() for name in names]
    return {
        i
        for i, key in enumerate(keys)
        if key.endswith(tuple("xyz")) and {key[:-1] + axis for axis in "xyz"} <= set(keys)
    }


def _sort_by_values(
    doubtful: list[int], head: FloatArray, read_columns: Callable[[list[int]], FloatArray]
) -> tuple[list[int], list[int]]:
    """Among the doubtful columns, find the triggers, and the other columns that are not EEG."""
    # The first cue may come long after the first rows. EDF's scaling leaves codes not quite whole.
    resting = [i for i in doubtful if np.count_nonzero(np.diff(head[:, i])) < _RESTING * len(head)]
    try:
        columns = zip(resting, read_columns(resting).T if resting else (), strict=True)
        triggers = [i for i, codes in columns if holds_codes(np.rint(codes))]
    # Either these columns hold words, or reading the EEG will report the fault.
    except UnreadableFile:
        triggers = resting
    roles = roles_by_values(head, triggers)
    others = [i for i in doubtful if roles[i] in ("counter", "other")]
    return [i for i in triggers if roles[i] == "trigger"], others
