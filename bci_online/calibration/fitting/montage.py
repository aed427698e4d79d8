"""Which channels to use, and what their healthy signal looks like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.trials.dataset import Dataset, check_channels
from bci_online.calibration.trials.runs import Run
from bci_online.decoding.quality import QUIET_S, QualityLimits
from bci_online.decoding.settings import Settings
from bci_online.decoding.windows import EVERY_SAMPLE, OVERSAMPLING, FrontEnd
from bci_online.errors import InputError, listing

# An artifact is 6 to 12 times a channel's usual amplitude: twice its 99th percentile, so that
# ordinary blinks and bursts of alpha pass.
_CEILING_RANGE = (36.0, 144.0)
_CEILING_HEADROOM = 4.0
# A dead channel stays under a twentieth to an eighth of it, and well under any lull in the files.
_FLOOR_RANGE = (1 / 400, 1 / 64)
_FLOOR_HEADROOM = 4.0
_NO_CEILING = 1e12  # large eye movements are what EOG channels are for
_EOG_WEIGHT = 1e-3  # keeps the EOG's power out of the shrinkage
_BAD_SHARE = 0.25  # of a file's windows: past this, losing the channel costs less than they do
_NOISY_POWER = 900.0  # 30 times the median channel's amplitude
_SCALP_POWER = (0.25, 1e4)  # µV²: 0.5 to 100 µV


@dataclass(frozen=True, eq=False)
class Survey:
    """One pass over a run with the gate open."""

    ends: IntArray  # of the windows, in samples
    powers: FloatArray  # (windows, channels), of each window's last hop
    broken: BoolArray  # (windows, channels): not finite, or constant

    def within(self, part: Run, front: FrontEnd) -> "Survey":
        """Of a part of the run, without another pass."""
        held = part.holds(self.ends, part.stream(front).window)
        return Survey(self.ends[held], self.powers[held], self.broken[held])

    @property
    def has_signal(self) -> bool:
        return not self.broken.any(axis=1).all()

    @cached_property
    def level(self) -> FloatArray:
        if len(self.powers) and not self.broken.any():
            return np.maximum(np.median(self.powers, axis=0), 1e-30)
        sound = (power[~broken] for power, broken in zip(self.powers.T, self.broken.T, strict=True))
        return np.array([max(np.median(own), 1e-30) if len(own) else 1e-30 for own in sound])


class Screened(NamedTuple):
    dataset: Dataset
    dead: dict[str, str]  # channel to reason
    surveys: list[Survey] | None  # of the runs, unless dropping channels has outdated them


def bare_front_end(channels: int, settings: Settings) -> FrontEnd:
    timing, undelayed = (settings.window_s, settings.hop_s), (np.zeros(0, dtype=np.intp), 0.0)
    oversampling = OVERSAMPLING if settings.model_input == "covariances" else EVERY_SAMPLE
    return FrontEnd(channels, settings.band_hz, *timing, 0.0, *undelayed, None, None, oversampling)


def survey(run: Run, front: FrontEnd) -> Survey:
    powers, broken, stream = [], [], run.stream(front)
    sound, ends = np.zeros(front.channels, dtype=bool), run.window_ends(stream)
    for window in run.windows(stream):
        powers.append(window.hop_power)
        broken.append(sound if window.faults is None else window.faults.any(axis=0))
    shape = (len(powers), front.channels)
    faulty = np.reshape(broken, shape).astype(bool)
    return Survey(ends, np.reshape(powers, shape), faulty)


def without_dead_channels(dataset: Dataset) -> Screened:
    names = dataset.runs[0].recording.channels
    front = bare_front_end(len(names), dataset.settings)
    cut = front.band_hz, front.window_s, front.hop_s, front.oversampling
    surveys = [
        dataset.cache.of(run.recording, (*cut, run.spans), partial(survey, run, front))
        for run in dataset.runs
    ]
    dead = dead_channels(dataset.runs, surveys, dataset.settings)
    if not dead:
        return Screened(dataset, dead, surveys)
    alive = [name for name in names if name not in dead]
    check_channels(alive, dataset.settings, dead)
    runs, unlabelled = (
        [run.pick(alive) for run in own] for own in (dataset.runs, dataset.unlabelled)
    )
    return Screened(replace(dataset, runs=runs, unlabelled=unlabelled), dead, None)


def dead_channels(
    runs: Sequence[Run], surveys: Sequence[Survey], settings: Settings
) -> dict[str, str]:
    """Channels that would spoil too many windows, each with the reason."""
    names = runs[0].recording.channels
    eeg = np.arange(len(names)) < len(names) - len(settings.eog)
    dead: dict[str, str] = {}
    for run, seen in zip(runs, surveys, strict=True):
        working = ~seen.broken.all(axis=1)  # a dropout of the whole headset is no channel's fault
        if not working.any():
            raise InputError(
                f"{run.recording.name} has no {settings.window_s:g} s of usable signal: it is "
                "too short, flat or not numbers.",
                "Leave it out, or shorten --window.",
            )
        level = seen.level
        broken = seen.broken[working].mean(axis=0) > _BAD_SHARE
        # Most channels may be bad, so those that look like EEG set the standard.
        scalp = ~broken & (level >= _SCALP_POWER[0]) & (level <= _SCALP_POWER[1])
        typical = np.median(level[scalp if scalp.any() else ~broken]) if not broken.all() else 0.0
        hops = round(settings.window_s / settings.hop_s)
        loud = maximum_filter1d(seen.powers > _CEILING_RANGE[1] * level, hops, axis=0)
        loud = loud & (loud.mean(axis=1, keepdims=True) < 0.5)
        noisy = (level > _NOISY_POWER * typical) | (loud.mean(axis=0) > _BAD_SHARE)
        flat = broken | (eeg & (level < _FLOOR_RANGE[0] * typical))
        for index in np.flatnonzero(flat | (eeg & noisy)):
            cause = "flat or not finite" if flat[index] else "too noisy"
            dead.setdefault(names[index], f"{cause} in {run.recording.name}")
    if lost := [
        name for name, is_eeg in zip(names, eeg, strict=True) if name in dead and not is_eeg
    ]:
        raise InputError(f"the EOG in {listing(lost)} is {dead[lost[0]]}. Leave it out of --eog.")
    return dead


def eog_unmixing(runs: Sequence[Run], front: FrontEnd, eog: int) -> FloatArray:
    """Subtracts K·U from the EEG, with K = C_XU C_UU⁻¹ and U the last `eog` channels."""
    scatter = np.zeros((front.channels,) * 2)
    for run in runs:
        for window in run.windows(run.stream(front)):
            if window.faults is None:
                scatter += window.hops[-1].T @ window.hops[-1]
    unmixing = np.eye(len(scatter))
    unmixing[-eog:, :-eog] = -np.linalg.lstsq(scatter[-eog:, -eog:], scatter[-eog:, :-eog])[0]
    unmixing[-eog:, -eog:] *= _EOG_WEIGHT
    return unmixing


def quality_limits(surveys: Sequence[Survey], settings: Settings) -> QualityLimits:
    """Each survey counts relative to its own level, since gains differ between files."""
    ratios = np.concatenate([seen.powers / seen.level for seen in surveys])
    ceiling = np.clip(_CEILING_HEADROOM * np.quantile(ratios, 0.99, axis=0), *_CEILING_RANGE)
    lulls = maximum_filter1d(ratios, math.ceil(QUIET_S / settings.hop_s), axis=0)
    lulls = lulls[~np.concatenate([seen.broken.any(axis=1) for seen in surveys])]
    floor = np.clip(np.quantile(lulls, 0.002, axis=0) / _FLOOR_HEADROOM, *_FLOOR_RANGE)
    eeg = len(ceiling) - len(settings.eog)
    floor[eeg:], ceiling[eeg:] = 0, _NO_CEILING
    level = np.exp(np.log([seen.level for seen in surveys]).mean(axis=0))
    return QualityLimits(level, floor, ceiling)
