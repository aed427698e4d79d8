"""Telling which cues outside `--events` ask for imagery, so that it is never taken for rest.

The other unused cues mark a stage of each trial, such as a beep, the fixation cross or its end.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.trials.repeated_markers import USUAL_TRIAL_S
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.settings import Settings
from bci_online.imagery import IDLE, REST
from bci_online.recordings.recording import Cue, Recording

_NEARLY_ALL = 0.9  # a marker may get lost, and a trial may be broken off
_JITTER = 0.9  # a trial may be this much shorter than the shortest chosen one
_FEWEST_CUES = 3  # fewer may be notes, or the start and end of the run
_LEAST_SHARE = 1 / 3  # of the rarest chosen movement's trials; stray codes are rarer


def left_out_imagery(recording: Recording, chosen: Sequence[Cue], settings: Settings) -> list[Cue]:
    """The unused cues that ask for imagery, by onset. `chosen` has a cue for each used trial."""
    by_name: dict[str, list[Cue]] = defaultdict(list)
    for cue in recording.cues:
        is_rest = cue.name in (recording.rest, IDLE) or recording.events.get(cue.name) == REST
        if not (is_rest or cue.name in settings.events):
            by_name[cue.name].append(cue)
    names = {
        name
        for name, cues in by_name.items()
        if name in recording.events or _is_a_class(cues, chosen, settings)
    }
    return [cue for cue in recording.cues if cue.name in names]


def _is_a_class(cues: Sequence[Cue], chosen: Sequence[Cue], settings: Settings) -> bool:
    """Guess from their timing whether the cues of one name are a class, or mark a stage of a trial.

    A stage's marker comes before or after nearly every chosen trial. A class's cue does not, and is
    followed by as much time as a chosen trial takes.
    """
    counts = Counter(settings.events[cue.name] for cue in chosen)
    rarest = min((count for name, count in counts.items() if name != REST), default=0)
    if len(cues) < max(_FEWEST_CUES, _LEAST_SHARE * rarest) or not chosen:
        return False
    onsets_s = np.array([cue.onset_s for cue in cues])
    edges_s = np.array([-math.inf, *(cue.onset_s for cue in chosen), math.inf])
    is_movement = np.array([settings.events[cue.name] != REST for cue in chosen])
    places = 1 + np.flatnonzero(is_movement if is_movement.any() else ~is_movement)
    starts_s, previous_s, next_s = edges_s[places], edges_s[places - 1], edges_s[places + 1]
    comes_before = _share_holding(onsets_s, previous_s + REACTION_S, starts_s + REACTION_S)
    comes_after = _share_holding(onsets_s, starts_s, next_s + REACTION_S)
    if max(comes_before, comes_after) >= _NEARLY_ALL:
        return False
    period_s = float((next_s - starts_s).min())
    if not (is_movement.any() and math.isfinite(period_s)):
        period_s = USUAL_TRIAL_S
    following = np.searchsorted(edges_s, onsets_s, side="right")
    has_room = edges_s[following] - onsets_s >= _JITTER * period_s
    is_apart = onsets_s - edges_s[following - 1] > REACTION_S
    return bool(np.mean(has_room & is_apart) >= _NEARLY_ALL)


def _share_holding(onsets_s: FloatArray, starts_s: FloatArray, stops_s: FloatArray) -> float:
    """Of these spans, the share in which any of the sorted onsets lies."""
    return float(np.mean(np.searchsorted(onsets_s, stops_s) > np.searchsorted(onsets_s, starts_s)))
