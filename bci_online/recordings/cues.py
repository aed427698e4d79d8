"""Naming cues, and finding them in a channel that has a value for every sample."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from math import isclose

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.markers import cue_name, trigger_runs
from bci_online.recordings.recording import Cue

UNLABELLED = "unknown"  # the cue of a cut trial that came without its label

_SECOND_ROUTE_S = 0.4  # a marker that is also sent through the amplifier comes up to this late

_BRAINVISION_TYPE = re.compile(r"^(stimulus|comment|response)/")
_BRAINVISION_CODE = re.compile(r"s ?(\d+)")
PULSE_S = 1.0  # a value held more briefly marks a moment, and says nothing of a trial's length
WHOLE_TRIAL_S = 3.0  # marks that each last this long are trials, even back to back


@dataclass
class EventTable:
    """What a file of cues holds: timed cues in `columns`, or else only a list of `labels`."""

    # The cues as each column of the file names them, with the best column first.
    columns: dict[str, list[Cue]] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def cue_key(name: str) -> str:
    """A key for comparing cues: equal for `Left` and `left`, or `Stimulus/S  1`, `S1` and `1`."""
    key = _BRAINVISION_TYPE.sub("", " ".join(cue_name(name).casefold().split()))
    code = _BRAINVISION_CODE.fullmatch(key)
    return str(int(code[1])) if code else key


def unify_case(cues: Iterable[Cue]) -> list[Cue]:
    """Give names that differ only in letter case, as typed labels may, their first spelling."""
    spellings: dict[str, str] = {}
    return [
        Cue(cue.onset_s, cue.duration_s, spellings.setdefault(cue.name.casefold(), cue.name))
        if len(cue.name) > 1  # "r" and "R" may well be two codes
        else cue
        for cue in cues
    ]


def cues_from_runs(runs: Iterable[tuple[int, int, str]], rate: float) -> list[Cue]:
    """Make a cue of each (start, stop, name), given in samples. Brief pulses get no duration."""
    cues = [Cue(start / rate, (stop - start) / rate, name) for start, stop, name in runs]
    held_names = {cue.name for cue in cues if cue.duration_s >= PULSE_S}
    # Where one value always follows another, even a brief one is a phase with a known end.
    if held_names and all(
        isclose(cue_before.onset_s + cue_before.duration_s, cue_after.onset_s)
        for cue_before, cue_after in pairwise(cues)
    ):
        return cues
    return [cue if cue.name in held_names else Cue(cue.onset_s, 0.0, cue.name) for cue in cues]


def cues_from_labels(labels: Sequence[str], rate: float) -> list[Cue]:
    """Make a cue of each run of equal labels. `labels` has one entry for each sample."""
    runs = []
    start = 0
    for name, run in groupby(labels):
        stop = start + len(list(run))
        runs.append((start, stop, name))
        start = stop
    return cues_from_runs(runs, rate)


def trigger_cues(values: FloatArray, rate: float, *, biosemi: bool = False) -> list[Cue]:
    """A cue wherever a stimulus channel takes a new value other than its idle one."""
    return cues_from_runs(trigger_runs(values, rate, biosemi=biosemi), rate)


def merge_cues(
    cues: Sequence[Cue], others: Iterable[Cue], within_s: float = _SECOND_ROUTE_S
) -> list[Cue]:
    """`cues`, followed by those of `others` that do not repeat one of them within `within_s`."""
    onsets: dict[str, list[float]] = {}
    for cue in cues:
        onsets.setdefault(cue_key(cue.name), []).append(cue.onset_s)
    known = {key: np.array(times) for key, times in onsets.items()}

    def is_new(cue: Cue) -> bool:
        times = known.get(cue_key(cue.name))
        return times is None or bool(np.abs(times - cue.onset_s).min() > within_s)

    return [*cues, *filter(is_new, others)]
