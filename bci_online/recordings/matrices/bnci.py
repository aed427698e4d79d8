"""The .mat layout of the Graz data sets at BNCI Horizon 2020: runs with X, trial, y and fs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.graz import CHANNELS_2A
from bci_online.recordings.matrices.variables import Variables, as_strings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import (
    ParsedFile,
    UnreadableFile,
    check_size,
    choose_columns,
    numbered_names,
)
from bci_online.recordings.recording import Cue


@dataclass(frozen=True)
class _DataSet:
    """What a BNCI data set's description says and its files do not: timing and channel names."""

    title: str
    cue_s: float  # from the start of a trial, which is all that the file marks
    imagery_s: float
    channels: str


_EOG = " EOG-left EOG-central EOG-right"
_2A = " ".join(CHANNELS_2A)
_2015_001 = "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4"
_2015_004 = (
    "AFz F7 F3 Fz F4 F8 FC3 FCz FC4 T3 C3 Cz C4 T4 CP3 CPz CP4 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO3 PO4 "
    "O1 O2"
)
_BY_CHANNELS_AND_RATE = {
    (25, 250): _DataSet("001-2014 (Graz 2a)", 2.0, 4.0, _2A + _EOG),
    (22, 250): _DataSet("001-2014 (Graz 2a)", 2.0, 4.0, _2A),
    (6, 250): _DataSet("004-2014 (Graz 2b)", 3.0, 4.5, "C3 Cz C4" + _EOG),
    (3, 250): _DataSet("004-2014 (Graz 2b)", 3.0, 4.5, "C3 Cz C4"),
    (15, 512): _DataSet("002-2014", 3.0, 5.0, ""),
    (13, 512): _DataSet("001-2015", 0.0, 5.0, _2015_001),
    (30, 256): _DataSet("004-2015", 3.0, 7.0, _2015_004),
}
_CLASSES = {"left hand": "left", "right hand": "right", "both feet": "feet"}
_UNKNOWN_TRIAL_S = 4.0


def find_runs(variables: Variables) -> list[dict[str, Any]]:
    """The file's runs, each as a dict of its fields; empty for a file in another layout."""
    data = variables.values.get("data", variables.values)
    if isinstance(data, dict) and isinstance(data.get("X"), list):  # a struct array, not cells
        data = [dict(zip(data, run, strict=True)) for run in zip(*data.values(), strict=True)]
    runs = data if isinstance(data, list) else [data]
    fits = (
        isinstance(run, dict) and {"X", "trial", "fs"} <= set(run) and np.ndim(run["X"]) == 2
        for run in runs
    )
    return runs if all(fits) else []


def join_runs(runs: list[dict[str, Any]], options: ReadOptions) -> ParsedFile:
    """Concatenate the runs. The data set is recognised by its number of channels and its rate."""
    shapes = {(run["X"].shape[1], float(run["fs"])) for run in runs}
    if len(shapes) > 1:
        raise UnreadableFile("its runs differ in channels or rate. Save each in a file of its own.")
    width, rate = shapes.pop()
    starts = np.cumsum([0, *(len(run["X"]) for run in runs)]).tolist()
    check_size(starts[-1], width, rate)
    known = _BY_CHANNELS_AND_RATE.get((width, round(rate)))
    data_set = known or _DataSet("", 0.0, 0.0, "")
    names = data_set.channels.split() or numbered_names(width)
    columns = choose_columns(names, options.keep, (), options.channel_names)
    parsed = ParsedFile(
        np.empty((starts[-1], len(columns.positions))), rate, columns, breaks=starts
    )
    for start, run in zip(starts, runs, strict=False):
        parsed.samples[start : start + len(run["X"])] = run["X"][:, columns.positions]
        _add_trials(parsed, run, start, data_set)
    parsed.notices.append(
        f"it is read as BNCI data set {known.title}: cues {known.cue_s:g} s into each trial."
        if known
        else "it is in the BNCI layout, but of no known data set, so each cue is put at its "
        "trial's start. If imagery begins later, set the trial span to match."
    )
    return parsed


def _add_trials(parsed: ParsedFile, run: dict[str, Any], start: int, data_set: _DataSet) -> None:
    positions = np.ravel(run["trial"]).astype(float) - 1  # MATLAB counts from 1
    codes = as_strings(run.get("y", [])) or [UNLABELLED] * len(positions)
    if len(codes) != len(positions):
        raise UnreadableFile(f"a run has {len(positions)} trials and {len(codes)} labels.")
    classes = {str(i): name for i, name in enumerate(as_strings(run.get("classes", [])), start=1)}
    rejected = set(np.flatnonzero(np.ravel(run.get("artifacts", []))).tolist())
    for i, (position, code) in enumerate(zip(positions.tolist(), codes, strict=True)):
        onset_s = (start + position) / parsed.rate + data_set.cue_s
        parsed.cues.append(Cue(onset_s, data_set.imagery_s, classes.get(code, code)))
        if i in rejected:
            parsed.bad_spans.append((onset_s, onset_s + (data_set.imagery_s or _UNKNOWN_TRIAL_S)))
    for name in (classes.get(code, code) for code in sorted(set(codes) - {UNLABELLED})):
        parsed.events[name] = _CLASSES.get(name.lower(), name)
