"""What a trial is: one stretch in which one class is asked for, however often that is marked.

A trial begins at the first mark of its class. A later mark of that class repeats it if it lies
inside the trial, or if it follows without a pause and leaves no room for a trial of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bci_online.decoding.settings import Settings
from bci_online.errors import listing
from bci_online.imagery import IDLE, REST
from bci_online.recordings.cues import PULSE_S, WHOLE_TRIAL_S
from bci_online.recordings.recording import Cue, Recording

USUAL_TRIAL_S = 4.0  # where a cue has no usable duration

_BLOCK_TRIALS = 4  # so many marks, evenly a whole trial apart, are trials
_WITHIN_SPAN_S = 2.0  # a mark nearer the end of --trial begins the next, overlapping trial
_SLACK_S = 0.1
_ROOM = 0.95  # of the shortest time from one trial to the next
_FEWEST_RUNS, _MOST_STAGES = 6, 5  # for runs of equal length to be no accident
_OVERLAP_S = 0.5  # a cue may last this long into the next without harm
_FEWEST_REPEATS, _REPEAT_JITTER = 3, 1.25
_REMEDY = "give the imagery's span after the first mark with --trial START,STOP"


class Marked(NamedTuple):
    cues: list[Cue]  # one for each trial
    warning: str | None


def trial_cues(recording: Recording, settings: Settings) -> Marked:
    events, breaks_s = settings.events, np.array(recording.breaks) / recording.rate
    chosen = (cue for cue in recording.cues if cue.name in events)
    marks = list({(cue.onset_s, events[cue.name]): cue for cue in chosen}.values())

    def kind(cue: Cue) -> tuple[str, bool, int]:
        segment = int(np.searchsorted(breaks_s, cue.onset_s + _SLACK_S))
        return events[cue.name], cue.name == IDLE, segment

    runs = [list(own) for _, own in groupby(marks, kind)]
    starts_s = [run[0].onset_s for run in runs]
    lengths_s: dict[bool, list[float]] = {False: [], True: []}
    for run, (start_s, next_s) in zip(runs, pairwise(starts_s), strict=False):
        lengths_s[events[run[0].name] == REST].append(next_s - start_s)
    room_s = {is_rest: _ROOM * _period_s(own) for is_rest, own in lengths_s.items()}
    cues: list[Cue] = []
    for run, next_s in zip(
        runs, [*starts_s[1:], len(recording.samples) / recording.rate], strict=False
    ):
        is_rest = events[run[0].name] == REST
        span_s = settings.trial_s[1] - _WITHIN_SPAN_S if settings.trial_s and not is_rest else 0.0
        cues += map(_as_one, _trials(run, next_s, room_s[is_rest], span_s))
    longest_s = max((cue.duration_s for cue in cues), default=0.0)
    is_settled = settings.trial_s and longest_s <= settings.trial_s[1] + USUAL_TRIAL_S
    warning = None if is_settled else _doubt(cues, len(marks), settings)
    warning = _overlap_warning(marks, len(cues), settings) or warning
    return Marked(cues, warning and f"{recording.name}: {warning}")


def _period_s(lengths_s: Sequence[float]) -> float:
    """In a mixed order the shortest runs of one class are single trials, unless broken off."""
    usual_s = float(np.median(lengths_s)) if lengths_s else math.inf
    return min((own for own in lengths_s if own > usual_s / 3.5), default=math.inf)


def _trials(run: Sequence[Cue], next_s: float, room_s: float, span_s: float) -> list[list[Cue]]:
    trials, steps_s = [[run[0]]], np.diff([own.onset_s for own in run])
    is_block = len(run) >= _BLOCK_TRIALS and max(WHOLE_TRIAL_S, max(steps_s) / 1.5) <= min(steps_s)
    for before, mark in pairwise(run):
        first = trials[-1][0]
        is_inside = mark.onset_s - first.onset_s < max(first.duration_s, span_s) - _SLACK_S
        follows = mark.onset_s <= _end_s(before) + _SLACK_S
        has_room = min(mark.onset_s - first.onset_s, next_s - mark.onset_s) >= room_s
        is_whole = min(mark.duration_s, first.duration_s) >= WHOLE_TRIAL_S and math.isclose(
            mark.duration_s, first.duration_s, rel_tol=0.25
        )
        if is_inside or (follows and not (has_room or is_whole or is_block)):
            trials[-1].append(mark)
        else:
            trials.append([mark])
    return trials


def _end_s(mark: Cue) -> float:
    return mark.onset_s + (mark.duration_s if mark.duration_s >= PULSE_S else USUAL_TRIAL_S)


def _as_one(marks: Sequence[Cue]) -> Cue:
    """It lasts longer than its first mark only if it is still being marked by then."""
    first = marks[0]
    late = [own for own in marks if own.onset_s >= _end_s(first) - _SLACK_S]
    if not late:
        return first
    return replace(first, duration_s=late[-1].onset_s + late[-1].duration_s - first.onset_s)


def _overlap_warning(marks: Sequence[Cue], trials: int, settings: Settings) -> str | None:
    """For cues that come while another class still lasts, or is still being marked."""
    classes = [settings.events[mark.name] for mark in marks]
    repeat_s = _REPEAT_JITTER * _repeat_interval_s(marks, classes)
    lasts_until_s = [0.0] * len(marks)
    next_onset_s: dict[str, float] = {}
    for at, mark in reversed(list(enumerate(marks))):
        again_s = next_onset_s.get(classes[at], math.inf)
        next_onset_s[classes[at]] = mark.onset_s
        if mark.duration_s < PULSE_S and again_s - mark.onset_s <= repeat_s:
            lasts_until_s[at] = again_s
        elif classes[at] != REST:  # rest simply ends at the next cue
            lasts_until_s[at] = mark.onset_s + max(mark.duration_s - _OVERLAP_S, _SLACK_S)
    running: dict[str, float] = {}
    overlaps: list[tuple[Cue, list[str]]] = []
    for mark, name, until_s in zip(marks, classes, lasts_until_s, strict=True):
        running[name] = until_s
        others = [other for other in running if other != name and mark.onset_s < running[other]]
        if others:
            overlaps.append((mark, [*others, name]))
    if not overlaps:
        return None
    involved = dict.fromkeys(name for _, names in overlaps for name in names)
    return (
        f"the cues of {listing(involved)} overlap {len(overlaps)} time(s), first at "
        f"{overlaps[0][0].onset_s:.1f} s: one class is marked while another still goes on. Its "
        f"{trials} trials may be too many, and wrongly labelled. Check the program that sends the "
        "markers, and give one cue for each trial with --cues."
    )


def _repeat_interval_s(marks: Sequence[Cue], classes: Sequence[str]) -> float:
    """How often a class is marked within its trial; 0 if it is marked only once."""
    steps_s = [
        later.onset_s - earlier.onset_s
        for (earlier, name), (later, next_name) in pairwise(zip(marks, classes, strict=True))
        if name == next_name and later.onset_s - earlier.onset_s <= USUAL_TRIAL_S
    ]
    return float(np.median(steps_s)) if len(steps_s) >= _FEWEST_REPEATS else 0.0


def _doubt(cues: Sequence[Cue], marks: int, settings: Settings) -> str | None:
    if marks > len(cues):
        return (
            f"its {marks} cues are {len(cues)} trials, since a class is marked again within its "
            f"trial. If the first mark is only a preview, {_REMEDY}, or choose the cues with "
            "--markers."
        )
    classes = (settings.events[cue.name] for cue in cues)
    counts = [len(list(own)) for name, own in groupby(classes) if name != REST]
    if len(counts) >= _FEWEST_RUNS and 1 < (size := reduce(math.gcd, counts)) <= _MOST_STAGES:
        return (
            f"its cues come {size} of a class in a row, and each is counted as a trial. If they "
            f"are stages of one trial, {_REMEDY}, or choose the cues with --markers."
        )
    return None
