"""FieldTrip's raw data: a matrix and a time axis for each trial, with `label` for the channels."""

from typing import Any

import numpy as np

from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.matrices.variables import Variables, as_strings
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, check_size, choose_columns
from bci_online.recordings.rates import NO_RATE
from bci_online.recordings.recording import Cue


def is_fieldtrip(variables: Variables) -> bool:
    """Whether `trial` and `label` are FieldTrip's. Elsewhere `label` may list trials' classes."""
    if not {"trial", "label"} <= set(variables.values):
        return False
    trials, labels = variables.values["trial"], variables.words("label") or []
    is_stacked = isinstance(trials, np.ndarray) and trials.ndim == 3
    return len(set(labels)) == len(labels) and (not is_stacked or trials.shape[1] == len(labels))


def trials_of(variables: Variables) -> list[Any]:
    """The trials, each as (channels, samples)."""
    trials, width = variables.values["trial"], len(variables.words("label") or ())
    is_single_matrix = isinstance(trials, np.ndarray) and trials.ndim < 3 and trials.dtype != object
    matrices = [np.atleast_2d(trial) for trial in ([trials] if is_single_matrix else trials)]
    if not matrices or any(trial.ndim != 2 or len(trial) != width for trial in matrices):
        raise UnreadableFile(
            f"its FieldTrip trials do not have a row for each of its {width} labels."
        )
    return matrices


def read_trials(variables: Variables, rate: float | None, options: ReadOptions) -> ParsedFile:
    """Join the trials, labelled by a column of `trialinfo`. --markers can choose another column."""
    trials = trials_of(variables)
    times = variables.values.get("time", [])
    is_shared = isinstance(times, np.ndarray) and times.ndim == 1 and times.dtype != object
    axes = [np.ravel(axis) for axis in ([times] * len(trials) if is_shared else times)]
    if not rate and axes and len(axes[0]) > 1:
        rate = round((len(axes[0]) - 1) / float(axes[0][-1] - axes[0][0]), 6)
    if not rate:
        raise UnreadableFile(NO_RATE)
    names = variables.words("label") or []
    check_size(sum(trial.shape[1] for trial in trials), len(names), rate)
    columns = choose_columns(names, options.keep, (), options.channel_names)
    # Older files keep `trialinfo` only in the definition of the trials, after its three columns.
    trl = np.atleast_2d(Variables(variables.struct("cfg")).numbers("trl"))
    trl_info = trl[:, 3:] if len(trl) == len(trials) else np.empty(0)
    info = np.reshape(variables.values.get("trialinfo", trl_info), (len(trials), -1)).T
    label_columns = [as_strings(column) for column in info] or [[UNLABELLED] * len(trials)]
    # Use the first column that varies between trials without merely numbering them.
    labels = next((n for n in label_columns if 1 < len(set(n)) < len(n)), label_columns[0])
    starts_s = [float(axis[0]) for axis in axes] or [0.0] * len(trials)
    parsed = join_trials(trials, labels, columns, rate, starts_s)
    placed = list(parsed.cues)
    for number, label_column in enumerate(label_columns if len(label_columns) > 1 else (), start=1):
        cues = [Cue(c.onset_s, c.duration_s, n) for c, n in zip(placed, label_column, strict=True)]
        parsed.add_markers(f"trialinfo {number}", cues, is_used=label_column is labels)
    return parsed
