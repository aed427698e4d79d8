"""Trials that are already cut, laid end to end as one recording."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.parsed_file import Columns, ParsedFile, UnreadableFile
from bci_online.recordings.recording import Cue


def join_trials(
    trials: FloatArray | Sequence[FloatArray],
    labels: Sequence[str],
    columns: Columns,
    rate: float,
    start_s: float | Sequence[float] = 0.0,
) -> ParsedFile:
    """Concatenate epochs into one signal, with a cue in each and a break between them.

    Each trial is (all columns, samples), and begins `start_s` after its cue.
    """
    edges = np.cumsum([0, *(trial.shape[1] for trial in trials)]).tolist()
    starts_s = np.broadcast_to(start_s, len(trials)).tolist()
    samples = np.empty((edges[-1], len(columns.positions)))
    cues = []
    for trial, label, first_s, (start, stop) in zip(
        trials, labels, starts_s, pairwise(edges), strict=True
    ):
        lead_s = max(0.0, -first_s)
        if lead_s >= (stop - start) / rate:
            raise UnreadableFile(
                "its trials end before their cues. Cut them to include the imagery."
            )
        samples[start:stop] = trial[columns.positions].T
        cues.append(Cue(start / rate + lead_s, (stop - start) / rate - lead_s, label))
    parsed = ParsedFile(samples, rate, columns, cues=cues, breaks=edges[1:-1], is_cut=True)
    name_classes(parsed, labels)
    if starts_s and min(starts_s) > 0:
        parsed.notices.append(
            f"its trials begin {min(starts_s):g} s after their cues; times count from that "
            "beginning."
        )
    return parsed


def name_classes(parsed: ParsedFile, labels: Sequence[str]) -> None:
    """Take every label for a class, or for rest. (Cues in general need not be classes.)"""
    names = sorted(set(labels) - {UNLABELLED})
    parsed.rest = next((name for name in names if name.casefold() == "rest"), None)
    parsed.events = {name: name for name in names if name != parsed.rest}
