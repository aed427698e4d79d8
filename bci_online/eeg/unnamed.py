"""Telling counters, triggers and motion sensors from EEG by their values, where names do not."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from bci_online.arrays import FloatArray

Role = Literal["eeg", "counter", "trigger", "other"]

_LEAST_SAMPLES = 64
_LOOKED_AT = 20_000  # samples; all of them only for a column that may be a trigger
_COUNTING = 0.9  # share of steps that rise; the others are where a counter wraps
_TRIGGER_CHANGES = 0.05  # share of steps; coarsely rounded EEG changes at most of them
_LABEL_CHANGES, _LARGEST_LABEL = 0.02, 1024  # an electrode at its rail is far larger
_EPOC_EEG, _EPOC_LEVEL_UV, _LARGEST_EPOC_CODE = 14, (3000, 5500), 255
_QUIET = 1 / 20  # of the EEG's activity: an accelerometer in g, or a gyroscope at rest
_UNICORN_COLUMNS, _UNICORN_EEG, _UNICORN_COUNTER = 17, 8, 15


def roles_by_values(samples: FloatArray, triggers: Collection[int] = ()) -> list[Role]:
    """A role for each column of (samples, columns). In doubt it is EEG, as a flat one may be.

    `triggers` are the columns known to hold codes, perhaps only after these samples.
    """
    roles: list[Role] = ["trigger" if at in triggers else "eeg" for at in range(samples.shape[1])]
    if len(samples) < _LEAST_SAMPLES:
        return roles
    activity = np.empty(samples.shape[1])
    with np.errstate(all="ignore"):
        for at, column in enumerate(samples.T):  # one at a time, to copy little of a dense cap
            steps = np.nan_to_num(np.diff(column[:_LOOKED_AT]), posinf=0, neginf=0)
            activity[at] = np.abs(steps).mean()
            if np.mean(steps > 0) > _COUNTING:
                roles[at] = "counter"
            elif np.mean(steps != 0) < _TRIGGER_CHANGES and holds_codes(column):
                roles[at] = "trigger"
    if sensors := headset_sensors(samples[:_LOOKED_AT]):
        return ["other" if at in sensors else role for at, role in enumerate(roles)]
    for at in _quiet_tail(activity, [at for at, role in enumerate(roles) if role == "eeg"]):
        roles[at] = "other"
    return roles if "eeg" in roles else ["eeg"] * len(roles)


def headset_sensors(head: FloatArray) -> list[int]:
    """For a Unicorn's or an Epoc's columns: the other sensors, which can be as lively as EEG."""
    if len(head) < _LEAST_SAMPLES or not head.size:
        return []
    is_counter, is_lively, rises = np.array([_how_it_changes(column) for column in head.T]).T
    if is_counter[_UNICORN_COUNTER:].tolist()[:2] == [True, False] and not any(
        is_lively[_UNICORN_COLUMNS:]
    ):
        return [*range(_UNICORN_EEG, _UNICORN_COLUMNS)]
    levels = np.array([np.median(np.nan_to_num(column)) for column in head.T])
    is_electrode = (levels > _EPOC_LEVEL_UV[0]) & (levels < _EPOC_LEVEL_UV[1]) & ~is_counter
    electrodes = np.flatnonzero(is_electrode)
    if len(electrodes) != _EPOC_EEG or np.ptp(electrodes) != _EPOC_EEG - 1:
        return []
    is_measured = is_lively | (levels > _LARGEST_EPOC_CODE)
    return np.flatnonzero(is_measured & ~(is_electrode | is_counter | rises)).tolist()


def _how_it_changes(column: FloatArray) -> tuple[bool, bool, bool]:
    """Whether a column counts up, whether it changes often, and whether it never falls."""
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.diff(column))
    return (
        bool(np.mean(steps > 0) > _COUNTING),
        bool(np.mean(steps != 0) > _TRIGGER_CHANGES),
        bool(np.all(steps >= 0)),
    )


def holds_codes(values: FloatArray) -> bool:
    """Whole numbers that change now and then: triggers, which rest at 0 or -1, or labels."""
    changes = int(np.count_nonzero(np.diff(values)))
    if not (0 < changes < _TRIGGER_CHANGES * len(values) and (values == np.rint(values)).all()):
        return False
    are_labels = changes < _LABEL_CHANGES * len(values) and np.abs(values).max() < _LARGEST_LABEL
    return bool(are_labels or np.isin(values, (0, -1)).any())


def _quiet_tail(activity: FloatArray, candidates: list[int]) -> list[int]:
    """Amplifiers put their other sensors after the electrodes."""
    live = [at for at in candidates if activity[at] > 0]
    if not live:
        return []
    typical = np.median(activity[live[: max(1, len(live) // 3)]])
    last_loud = max(at for at in live if activity[at] >= _QUIET * typical)
    tail = [at for at in candidates if at > last_loud]
    # Motion has three axes. Fewer are more likely dead electrodes, which should be seen as such.
    return tail if np.count_nonzero(activity[tail]) >= 3 else []
