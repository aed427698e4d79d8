"""Merging the repeated markers of one trial into a single cue.

A trial is one stretch in which one class is asked for, however often that is marked. It begins at
the first mark of its class. A later mark of that class belongs to it if it lies inside the trial,
or if it follows without a pause and leaves no room for another trial.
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

# So many marks of one class, evenly spaced a whole trial apart, are separate trials.
_BLOCK_TRIALS = 4
_WITHIN_SPAN_S = 2.0  # A mark this near to the end of --trial begins the next, overlapping trial.
_SLACK_S = 0.1
_ROOM = 0.95  # A trial needs this share of the shortest time from one trial to the next.
# Cues that always come 2 to 5 in a row may be stages of one trial, if it happens this often.
_FEWEST_STREAKS, _MOST_STAGES = 6, 5
_OVERLAP_S = 0.5  # a cue may last this long into the next without harm
_FEWEST_REPEATS, _REPEAT_JITTER = 3, 1.25
_REMEDY = "give the imagery's span after the first mark with --trial START,STOP"


class TrialCues(NamedTuple):
    cues: list[Cue]  # one for each trial
    warning: str | None


def trial_cues(recording: Recording, settings: Settings) -> TrialCues:
    """One cue for each trial of the chosen classes, and a warning if the markers were ambiguous.

    A streak is a sequence of consecutive marks of one class, within one unbroken stretch of signal.
    """
    events, breaks_s = settings.events, np.array(recording.breaks) / recording.rate
    chosen = (cue for cue in recording.cues if cue.name in events)
    marks = list({(cue.onset_s, events[cue.name]): cue for cue in chosen}.values())

    def kind(cue: Cue) -> tuple[str, bool, int]:
        segment = int(np.searchsorted(breaks_s, cue.onset_s + _SLACK_S))
        return events[cue.name], cue.name == IDLE, segment

    streaks = [list(streak) for _, streak in groupby(marks, kind)]
    starts_s = [streak[0].onset_s for streak in streaks]
    lengths_s: dict[bool, list[float]] = {False: [], True: []}
    for streak, (start_s, next_s) in zip(streaks, pairwise(starts_s), strict=False):
        lengths_s[events[streak[0].name] == REST].append(next_s - start_s)
    room_s = {is_rest: _ROOM * _period_s(lengths) for is_rest, lengths in lengths_s.items()}
    cues: list[Cue] = []
    ends_s = [*starts_s[1:], len(recording.samples) / recording.rate]
    for streak, next_s in zip(streaks, ends_s, strict=False):
        is_rest = events[streak[0].name] == REST
        span_s = settings.trial_s[1] - _WITHIN_SPAN_S if settings.trial_s and not is_rest else 0.0
        cues += map(_merged_cue, _group_into_trials(streak, next_s, room_s[is_rest], span_s))
    longest_s = max((cue.duration_s for cue in cues), default=0.0)
    is_settled = settings.trial_s and longest_s <= settings.trial_s[1] + USUAL_TRIAL_S
    warning = None if is_settled else _repetition_warning(cues, len(marks), settings)
    warning = _overlap_warning(marks, len(cues), settings) or warning
    return TrialCues(cues, warning and f"{recording.name}: {warning}")


def _period_s(lengths_s: Sequence[float]) -> float:
    """The time from one trial to the next, from the lengths of the streaks.

    In a mixed order the shortest streaks are single trials. Far shorter ones were broken off.
    """
    usual_s = float(np.median(lengths_s)) if lengths_s else math.inf
    return min((length_s for length_s in lengths_s if length_s > usual_s / 3.5), default=math.inf)


def _group_into_trials(
    streak: Sequence[Cue], next_s: float, room_s: float, span_s: float
) -> list[list[Cue]]:
    """Split a streak of one class's marks into trials.

    `next_s` is when the next streak begins, and `room_s` the least time that a trial takes. Marks
    within `span_s` of a trial's first mark always belong to it.
    """
    trials, steps_s = [[streak[0]]], np.diff([mark.onset_s for mark in streak])
    is_block = len(streak) >= _BLOCK_TRIALS and max(WHOLE_TRIAL_S, max(steps_s) / 1.5) <= min(
        steps_s
    )
    for before, mark in pairwise(streak):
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


def _merged_cue(marks: Sequence[Cue]) -> Cue:
    """One cue for a trial's marks: the first, lengthened if marks still come after its end."""
    first = marks[0]
    late = [mark for mark in marks if mark.onset_s >= _end_s(first) - _SLACK_S]
    if not late:
        return first
    return replace(first, duration_s=late[-1].onset_s + late[-1].duration_s - first.onset_s)


def _overlap_warning(marks: Sequence[Cue], trials: int, settings: Settings) -> str | None:
    """A warning if cues come while another class still lasts, or is still being marked."""
    classes = [settings.events[mark.name] for mark in marks]
    repeat_s = _REPEAT_JITTER * _repeat_interval_s(marks, classes)
    lasts_until_s = [0.0] * len(marks)
    next_onset_s: dict[str, float] = {}
    for index, mark in reversed(list(enumerate(marks))):
        again_s = next_onset_s.get(classes[index], math.inf)
        next_onset_s[classes[index]] = mark.onset_s
        if mark.duration_s < PULSE_S and again_s - mark.onset_s <= repeat_s:
            lasts_until_s[index] = again_s
        elif classes[index] != REST:  # rest simply ends at the next cue
            lasts_until_s[index] = mark.onset_s + max(mark.duration_s - _OVERLAP_S, _SLACK_S)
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


def _repetition_warning(cues: Sequence[Cue], marks: int, settings: Settings) -> str | None:
    """A warning if marks were merged, or if they look like stages of a trial and were not."""
    if marks > len(cues):
        return (
            f"its {marks} cues are {len(cues)} trials, since a class is marked again within its "
            f"trial. If the first mark is only a preview, {_REMEDY}, or choose the cues with "
            "--markers."
        )
    classes = (settings.events[cue.name] for cue in cues)
    counts = [len(list(streak)) for name, streak in groupby(classes) if name != REST]
    if len(counts) >= _FEWEST_STREAKS and 1 < (size := reduce(math.gcd, counts)) <= _MOST_STAGES:
        return (
            f"its cues come {size} of a class in a row, and each is counted as a trial. If they "
            f"are stages of one trial, {_REMEDY}, or choose the cues with --markers."
        )
    return None
