"""FieldTrip's raw data: a matrix and a time axis for each trial, with `label` for the channels."""

from typing import Any

import numpy as np

from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.matrices.variables import Variables, as_words
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, check_size, choose_columns
from bci_online.recordings.rates import NO_RATE
from bci_online.recordings.recording import Cue


def is_fieldtrip(variables: Variables) -> bool:
    """In other programs' files, `label` may hold the class of each trial."""
    if not {"trial", "label"} <= set(variables.values):
        return False
    trials, labels = variables.values["trial"], variables.words("label") or []
    is_stacked = isinstance(trials, np.ndarray) and trials.ndim == 3
    return len(set(labels)) == len(labels) and (not is_stacked or trials.shape[1] == len(labels))


def trials_of(variables: Variables) -> list[Any]:
    """Each as (channels, samples)."""
    trials, width = variables.values["trial"], len(variables.words("label") or ())
    is_one = isinstance(trials, np.ndarray) and trials.ndim < 3 and trials.dtype != object
    found = [np.atleast_2d(trial) for trial in ([trials] if is_one else trials)]
    if not found or any(trial.ndim != 2 or len(trial) != width for trial in found):
        raise UnreadableFile(
            f"its FieldTrip trials do not have a row for each of its {width} labels."
        )
    return found


def read_trials(variables: Variables, rate: float | None, options: ReadOptions) -> ParsedFile:
    trials, times = trials_of(variables), variables.values.get("time", [])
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
    defined = np.atleast_2d(Variables(variables.struct("cfg")).numbers("trl"))
    kept = defined[:, 3:] if len(defined) == len(trials) else np.empty(0)
    info = np.reshape(variables.values.get("trialinfo", kept), (len(trials), -1)).T
    namings = [as_words(column) for column in info] or [[UNLABELLED] * len(trials)]
    # The first column that tells trials apart without numbering them.
    labels = next((n for n in namings if 1 < len(set(n)) < len(n)), namings[0])
    starts_s = [float(axis[0]) for axis in axes] or [0.0] * len(trials)
    parsed = join_trials(trials, labels, columns, rate, starts_s)
    placed = list(parsed.cues)
    for number, naming in enumerate(namings if len(namings) > 1 else (), start=1):
        cues = [Cue(c.onset_s, c.duration_s, n) for c, n in zip(placed, naming, strict=True)]
        parsed.add_markers(f"trialinfo {number}", cues, is_used=naming is labels)
    return parsed
