"""Trials that are already cut, laid end to end as one recording."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.draft import Columns, Draft, Unreadable
from bci_online.recordings.recording import Cue


def join_trials(
    trials: FloatArray, labels: Sequence[str], columns: Columns, rate: float, start_s: float = 0.0
) -> Draft:
    """`trials` is (trials, all columns, samples), beginning `start_s` after each cue."""
    count, _, length = trials.shape
    lead_s = max(0.0, -start_s)
    if lead_s >= length / rate:
        raise Unreadable("its trials end before their cues. Cut them to include the imagery.")
    samples = np.empty((count * length, len(columns.positions)))
    for i, trial in enumerate(trials):
        samples[i * length : (i + 1) * length] = trial[columns.positions].T
    cues = [
        Cue(i * length / rate + lead_s, length / rate - lead_s, label)
        for i, label in enumerate(labels)
    ]
    breaks = list(range(length, len(samples), length))
    draft = Draft(samples, rate, columns, cues=cues, breaks=breaks, is_cut=True)
    name_classes(draft, labels)
    if start_s > 0:
        draft.notices.append(
            f"its trials begin {start_s:g} s after their cues; times count from that beginning."
        )
    return draft


def name_classes(draft: Draft, labels: Sequence[str]) -> None:
    """Labels, unlike cues in general, are all classes."""
    names = sorted(set(labels) - {UNLABELLED})
    draft.rest = next((name for name in names if name.casefold() == "rest"), None)
    draft.events = {name: name for name in names if name != draft.rest}
