"""Telling counters, triggers and motion sensors from EEG by their values, where names do not."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray

Role = Literal["eeg", "counter", "trigger", "other"]

_LEAST_SAMPLES = 64
_JUDGED_SAMPLES = 20_000  # only a column that may be a trigger is judged by all of its samples
_COUNTER_RISES = 0.9  # least share of a counter's steps that rise; at the others it wraps
# A trigger changes at fewer than this share of its steps, and even coarsely rounded EEG at most of
# them.
_TRIGGER_CHANGES = 0.05
_LABEL_CHANGES = 0.02  # a label changes at fewer than this share of its steps
_LARGEST_LABEL = 1024  # the value of a saturated electrode is far larger
# An Emotiv Epoc has 14 adjacent electrodes, whose values lie around an offset of 4200 µV.
_EPOC_EEG = 14
_EPOC_LEVEL_UV = (3000, 5500)
_LARGEST_EPOC_CODE = 255
# An accelerometer in g, or a gyroscope at rest, is this much quieter than EEG.
_QUIET_RATIO = 1 / 20
# A g.tec Unicorn has 17 columns: 8 electrodes, then other sensors, with a counter at position 15.
_UNICORN_COLUMNS = 17
_UNICORN_EEG = 8
_UNICORN_COUNTER = 15


def roles_by_values(samples: FloatArray, triggers: Collection[int] = ()) -> list[Role]:
    """Guess the role of each column of (samples, columns).

    A column in doubt counts as EEG, since a flat one may be a dead electrode. `triggers` are the
    columns known to hold codes, though perhaps only after these samples.
    """
    roles: list[Role] = ["trigger" if i in triggers else "eeg" for i in range(samples.shape[1])]
    if len(samples) < _LEAST_SAMPLES:
        return roles
    activity = np.empty(samples.shape[1])
    with np.errstate(all="ignore"):
        for i, column in enumerate(samples.T):  # one at a time, to copy little of a dense cap
            steps = np.nan_to_num(np.diff(column[:_JUDGED_SAMPLES]), posinf=0, neginf=0)
            activity[i] = np.abs(steps).mean()
            if np.mean(steps > 0) > _COUNTER_RISES:
                roles[i] = "counter"
            elif np.mean(steps != 0) < _TRIGGER_CHANGES and holds_codes(column):
                roles[i] = "trigger"
    if sensors := headset_sensors(samples[:_JUDGED_SAMPLES]):
        return ["other" if i in sensors else role for i, role in enumerate(roles)]
    for i in _trailing_quiet_sensors(
        activity, [i for i, role in enumerate(roles) if role == "eeg"]
    ):
        roles[i] = "other"
    return roles if "eeg" in roles else ["eeg"] * len(roles)


def headset_sensors(head: FloatArray) -> list[int]:
    """The columns that are not electrodes, if the layout is that of a Unicorn or an Epoc.

    `head` is the first rows of (samples, columns). These headsets are recognised as a whole because
    their motion sensors can vary as much as EEG.
    """
    if len(head) < _LEAST_SAMPLES or not head.size:
        return []
    is_counter, is_lively, is_clock = np.array([_how_it_changes(column) for column in head.T]).T
    if is_counter[_UNICORN_COUNTER:].tolist()[:2] == [True, False] and not any(
        is_lively[_UNICORN_COLUMNS:]
    ):
        return [*range(_UNICORN_EEG, _UNICORN_COLUMNS)]
    levels = np.array([np.median(np.nan_to_num(column)) for column in head.T])
    is_electrode = (levels > _EPOC_LEVEL_UV[0]) & (levels < _EPOC_LEVEL_UV[1]) & ~is_counter
    electrodes = np.flatnonzero(is_electrode)
    if len(electrodes) != _EPOC_EEG or np.ptp(electrodes) != _EPOC_EEG - 1:
        return []
    is_sensor = is_lively | (levels > _LARGEST_EPOC_CODE)
    return np.flatnonzero(is_sensor & ~(is_electrode | is_counter | is_clock)).tolist()


def _how_it_changes(column: FloatArray) -> tuple[bool, bool, bool]:
    """Whether a column counts up, whether it changes often, and whether it never falls."""
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.diff(column))
    return (
        bool(np.mean(steps > 0) > _COUNTER_RISES),
        bool(np.mean(steps != 0) > _TRIGGER_CHANGES),
        bool(np.all(steps >= 0)),
    )


def holds_codes(values: FloatArray) -> bool:
    """Whether the values are whole numbers that seldom change, as triggers and labels are."""
    changes = int(np.count_nonzero(np.diff(values)))
    if not (0 < changes < _TRIGGER_CHANGES * len(values) and (values == np.rint(values)).all()):
        return False
    are_labels = changes < _LABEL_CHANGES * len(values) and np.abs(values).max() < _LARGEST_LABEL
    return bool(are_labels or np.isin(values, (0, -1)).any())


def _trailing_quiet_sensors(activity: FloatArray, candidates: list[int]) -> list[int]:
    """The last columns, if far quieter than the first. Amplifiers put sensors after electrodes."""
    live = [i for i in candidates if activity[i] > 0]
    if not live:
        return []
    typical = np.median(activity[live[: max(1, len(live) // 3)]])
    last_loud = max(i for i in live if activity[i] >= _QUIET_RATIO * typical)
    tail = [i for i in candidates if i > last_loud]
    # Motion has three axes. Fewer are more likely dead electrodes, which should be seen as such.
    return tail if np.count_nonzero(activity[tail]) >= 3 else []
