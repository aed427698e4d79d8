"""Cues from a column that has a value for every sample: one rule, for tables and for arrays."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name, is_number, is_trigger, trigger_runs
from bci_online.errors import listing
from bci_online.recordings.cues import cues_from_runs, unify_case
from bci_online.recordings.parsed_file import MOST_CUE_NAMES, ParsedFile
from bci_online.recordings.recording import Cue

Run = tuple[int, int, str]  # the first sample, the end and the value of a stretch of equal values

# Column names as `column_key` spells them, with the likeliest to hold the cues first.
LABEL_NAMES = (
    *("trialtype", "label", "labels", "classlabel", "class", "classes", "condition", "cue", "cues"),
    *("direction", "task", "target", "description", "annotation", "action", "movement", "y"),
)
MARKER_NAMES = (
    *("markervalueint", "markervalue", "marker", "markers", "markerchannel", "marker0", "eventid"),
    *("event", "events", "eventtype", "eventname", "eventcode", "trigger", "triggers", "trig"),
    *("stim", "stimulus", "stimulation", "sti014", "status", "code", "elements"),
)

_WHOLE = re.compile(r"[-+]?\d+")
# A column with an unknown name that changes faster than this on average is a sensor.
_SHORTEST_LABEL_S = 0.5


def column_key(name: str) -> str:
    """A key for comparing column names: equal for `Event Id`, `event_id` and `EventID`."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_marker(name: str) -> bool:
    return column_key(name) in MARKER_NAMES or is_trigger(name)


def named_for_cues(names: Sequence[str]) -> list[int]:
    """The positions of the columns whose names suggest labels or markers, likeliest first."""
    keys = [column_key(name) for name in names]
    known = [keys.index(key) for key in (*LABEL_NAMES, *MARKER_NAMES) if key in keys]
    return [*known, *(i for i, name in enumerate(names) if is_marker(name) and i not in known)]


def cues_of_runs(
    name: str, runs: Iterable[Run], rate: float, start_of: Callable[[Run], int] = lambda run: run[0]
) -> list[Cue]:
    """The cues of the column called `name`, given its runs of equal values.

    In a column of triggers 0 means "nothing", but among labels that last it is a label like any
    other. `start_of` gives the sample at which a label's cue lies.
    """
    filled = [run for run in runs if run[2]]
    nonzero_cues = cues_from_runs((run for run in filled if run[2] != "0"), rate)
    if is_marker(name) or (nonzero_cues and not any(cue.duration_s for cue in nonzero_cues)):
        return nonzero_cues
    return cues_from_runs(((start_of(run), *run[1:]) for run in filled), rate)


def cues_of_values(name: str, values: FloatArray, rate: float) -> list[Cue]:
    """The cues of a numeric column called `name`, which has a value for each sample."""
    codes = np.nan_to_num(np.ravel(values).astype(float))
    if is_marker(name) or np.mean(codes == -1) > 0.75:  # only a trigger rests at -1
        return cues_from_runs(trigger_runs(codes, rate), rate)
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan)).tolist()
    runs = zip(starts, [*starts[1:], len(codes)], map(cue_name, codes[starts]), strict=True)
    return cues_of_runs(name, runs, rate)


def add_label_columns(
    parsed: ParsedFile,
    names: Sequence[str],
    columns: Mapping[int, list[Cue]],
    named: Collection[int],
    wanted: str | None,
) -> None:
    """Add each column that holds cues as a marker source, and use the best if there are no cues.

    `columns` gives the cues by position. `named` are the positions whose names suggest cues, and
    `wanted` is --markers.
    """
    usable = [i for i, cues in columns.items() if _may_be_cues(cues, parsed, i in named)]
    varied = [i for i in usable if len({cue.name for cue in columns[i]}) > 1]
    guessed = [i for i in usable if i not in named and is_number(columns[i][0].name)]
    # Numbers under an unknown name come after a marker column, even one that repeats one code.
    usable.sort(key=lambda i: (len(columns[i]) < 2, i in guessed, i not in varied))
    best = usable[0] if usable and not parsed.cues else None
    for i in usable:
        parsed.add_markers(names[i], unify_case(columns[i]), is_used=i == best)
    others = [names[i] for i in varied if i != best]
    if best is not None and wanted is None and (others or best in guessed):
        rivals = (
            f", and not from {listing(others)}. Choose another with --markers" if others else ""
        )
        parsed.notices.append(f'its cues are taken from the column "{names[best]}"{rivals}.')


def _may_be_cues(cues: list[Cue], parsed: ParsedFile, is_named_for_cues: bool) -> bool:
    """Whether a column looks like labels. Without a suggestive name, it must not look measured."""
    names = {cue.name for cue in cues}
    if is_named_for_cues or not 1 < len(names) <= MOST_CUE_NAMES:
        return is_named_for_cues and 0 < len(names) <= MOST_CUE_NAMES
    is_measured = any(
        is_number(name.replace(",", ".")) and not _WHOLE.fullmatch(name) for name in names
    )
    return not is_measured and len(cues) <= 10 + parsed.duration_s / _SHORTEST_LABEL_S
