"""From runs to training windows, through the same front end as the live decoder.

1. `screen_channels` measures each channel's power, and drops the channels that are dead.
2. `quality_limits` turns those measurements into the guard's limits for each channel.
3. `epoch_run` cuts one run into windows, and keeps their covariances.

`epoch_runs` does steps 2 and 3 for a whole dataset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.trials.dataset import Dataset, check_channels
from bci_online.calibration.trials.runs import Run, Trial
from bci_online.decoding import spd
from bci_online.decoding.quality import FAULT_NAMES, QUIET_S, QualityLimits
from bci_online.decoding.settings import Settings
from bci_online.decoding.windows import EVERY_SAMPLE, OVERSAMPLING, FrontEnd
from bci_online.errors import InputError, listing

# The ceiling and the floor are multiples of a channel's usual power. The ceiling is 6 to 12 times
# its usual amplitude, and within that range twice its 99th percentile, so that ordinary blinks and
# bursts of alpha pass.
_CEILING_RANGE = (36.0, 144.0)
_CEILING_HEADROOM = 4.0
# The floor is a twentieth to an eighth of its usual amplitude, and within that range half of the
# amplitude in its quietest stretches.
_FLOOR_RANGE = (1 / 400, 1 / 64)
_FLOOR_HEADROOM = 4.0
_NO_CEILING = 1e12  # large eye movements are what EOG channels are for
_EOG_WEIGHT = 1e-3  # keeps the EOG's power out of the shrinkage
# If a channel spoils over this share of a file's windows, it is cheaper to drop the channel.
_BAD_SHARE = 0.25
_NOISY_POWER = 900.0  # 30 times the median channel's amplitude
_SCALP_POWER = (0.25, 1e4)  # µV²: 0.5 to 100 µV

# More windows than this overlap too much to add anything. A long trial gets one a second.
_WINDOWS_A_TRIAL = 4
_MOST_BACKGROUND = 150  # enough for a mean
_MOST_EXCERPTS = 20  # enough for a typical frequency
_QUIETER_SHARE = 0.6  # of the background windows, which make up a person's signature

# The lag of the delayed copies of channels. It is a quarter of a cycle at 13 Hz, so mu and beta
# correlate with their copies with opposite signs.
_DELAY_S = 0.019


@dataclass(frozen=True, eq=False)
class ChannelStatistics:
    """Each channel's in-band power through a run, measured before any quality limits exist."""

    ends: IntArray  # of the windows, in samples
    powers: FloatArray  # (windows, channels), of each window's last hop
    broken: BoolArray  # (windows, channels): not finite, or constant

    def within(self, part: Run, front: FrontEnd) -> "ChannelStatistics":
        """The statistics of a part of the run, without filtering the signal again."""
        held = part.holds(self.ends, part.stream(front).window)
        return ChannelStatistics(self.ends[held], self.powers[held], self.broken[held])

    @property
    def has_signal(self) -> bool:
        return not self.broken.any(axis=1).all()

    @cached_property
    def level(self) -> FloatArray:
        """Each channel's median power in µV² while it works, shape (channels,)."""
        if len(self.powers) and not self.broken.any():
            return np.maximum(np.median(self.powers, axis=0), 1e-30)
        sound = (power[~broken] for power, broken in zip(self.powers.T, self.broken.T, strict=True))
        return np.array([max(np.median(power), 1e-30) if len(power) else 1e-30 for power in sound])


class ChannelScreening(NamedTuple):
    """A dataset without its dead channels, and what was measured to find them."""

    dataset: Dataset
    dead: dict[str, str]  # channel to reason
    # Those of the runs, unless dropping channels has outdated them.
    statistics: list[ChannelStatistics] | None


def bare_front_end(channels: int, settings: Settings) -> FrontEnd:
    """A front end that only filters and cuts windows, with nothing learned from a person."""
    return FrontEnd(
        channels=channels,
        band_hz=settings.band_hz,
        window_s=settings.window_s,
        hop_s=settings.hop_s,
        shrinkage=0.0,
        delayed=np.zeros(0, dtype=np.intp),
        delay_s=0.0,
        unmixing=None,
        limits=None,
        oversampling=OVERSAMPLING if settings.model_input == "covariances" else EVERY_SAMPLE,
    )


def channel_statistics(run: Run, front: FrontEnd) -> ChannelStatistics:
    powers, broken, stream = [], [], run.stream(front)
    no_faults, ends = np.zeros(front.channels, dtype=bool), run.window_ends(stream)
    for window in run.windows(stream):
        powers.append(window.hop_power)
        broken.append(no_faults if window.faults is None else window.faults.any(axis=0))
    shape = (len(powers), front.channels)
    faulty = np.reshape(broken, shape).astype(bool)
    return ChannelStatistics(ends, np.reshape(powers, shape), faulty)


def screen_channels(dataset: Dataset) -> ChannelScreening:
    """Measure every channel in every run, and drop those that are flat or too noisy in any run."""
    names = dataset.runs[0].recording.channels
    front = bare_front_end(len(names), dataset.settings)
    cache_key = front.band_hz, front.window_s, front.hop_s, front.oversampling
    statistics = [
        dataset.cache.of(
            run.recording, (*cache_key, run.spans), partial(channel_statistics, run, front)
        )
        for run in dataset.runs
    ]
    dead = dead_channels(dataset.runs, statistics, dataset.settings)
    if not dead:
        return ChannelScreening(dataset, dead, statistics)
    alive = [name for name in names if name not in dead]
    check_channels(alive, dataset.settings, dead)
    runs = [run.pick(alive) for run in dataset.runs]
    unlabelled = [run.pick(alive) for run in dataset.unlabelled]
    return ChannelScreening(replace(dataset, runs=runs, unlabelled=unlabelled), dead, None)


def dead_channels(
    runs: Sequence[Run], statistics: Sequence[ChannelStatistics], settings: Settings
) -> dict[str, str]:
    """Channels that would spoil too many windows, each with the reason."""
    names = runs[0].recording.channels
    eeg = np.arange(len(names)) < len(names) - len(settings.eog)
    dead: dict[str, str] = {}
    for run, measured in zip(runs, statistics, strict=True):
        # A dropout of the whole headset is no channel's fault.
        working = ~measured.broken.all(axis=1)
        if not working.any():
            raise InputError(
                f"{run.recording.name} has no {settings.window_s:g} s of usable signal: it is "
                "too short, flat or not numbers.",
                "Leave it out, or shorten --window.",
            )
        level = measured.level
        broken = measured.broken[working].mean(axis=0) > _BAD_SHARE
        # Most channels may be bad, so those that look like EEG set the standard.
        scalp = ~broken & (level >= _SCALP_POWER[0]) & (level <= _SCALP_POWER[1])
        typical = np.median(level[scalp if scalp.any() else ~broken]) if not broken.all() else 0.0
        hops = round(settings.window_s / settings.hop_s)
        loud = _running_maximum(measured.powers > _CEILING_RANGE[1] * level, hops)
        # A burst on most channels at once is a movement, and no fault of one electrode.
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
    """The (channels, channels) matrix that regresses the last `eog` channels out of the EEG.

    With X the EEG and U the EOG, it gives X - K U, where K = C_XU C_UU⁻¹ (Xie et al. 2017).
    """
    scatter = np.zeros((front.channels,) * 2)
    for run in runs:
        for window in run.windows(run.stream(front)):
            if window.faults is None:
                scatter += window.hops[-1].T @ window.hops[-1]
    unmixing = np.eye(len(scatter))
    unmixing[-eog:, :-eog] = -np.linalg.lstsq(scatter[-eog:, -eog:], scatter[-eog:, :-eog])[0]
    unmixing[-eog:, -eog:] *= _EOG_WEIGHT
    return unmixing


def quality_limits(statistics: Sequence[ChannelStatistics], settings: Settings) -> QualityLimits:
    """Each channel's usual power, and the multiples of it at which it is flat or an artifact.

    Each run's powers count relative to that run's median, since gains differ between files.
    """
    ratios = np.concatenate([measured.powers / measured.level for measured in statistics])
    ceiling = np.clip(_CEILING_HEADROOM * np.quantile(ratios, 0.99, axis=0), *_CEILING_RANGE)
    lulls = _running_maximum(ratios, math.ceil(QUIET_S / settings.hop_s))
    lulls = lulls[~np.concatenate([measured.broken.any(axis=1) for measured in statistics])]
    floor = np.clip(np.quantile(lulls, 0.002, axis=0) / _FLOOR_HEADROOM, *_FLOOR_RANGE)
    eeg = len(ceiling) - len(settings.eog)
    floor[eeg:], ceiling[eeg:] = 0, _NO_CEILING
    level = np.exp(np.log([measured.level for measured in statistics]).mean(axis=0))
    return QualityLimits(level, floor, ceiling)


def _running_maximum(values: NDArray[Any], length: int) -> NDArray[Any]:
    """The maximum of the `length` rows around each row of a (windows, channels) array.

    It equals SciPy's `maximum_filter1d`, whose module takes far longer to import than this to run.
    """
    padded = np.pad(values, ((length // 2, (length - 1) // 2), (0, 0)), mode="edge")
    return np.asarray(sliding_window_view(padded, length, axis=0).max(axis=-1))


@dataclass(frozen=True, eq=False)
class RunEpochs:
    """The training windows of one run, as covariances.

    There are two kinds. Trial windows carry a label. Background windows tile the run without regard
    to labels, and give its mean. Covariances are most of calibration's memory, so only their upper
    triangles are kept.
    """

    run: Run
    source: Run  # the run that the windows were cut from; `run` may be only a part of it
    packed_covs: FloatArray
    trial_of: IntArray  # for each window, the index of its trial in `run.trials`
    ends: IntArray  # for each window, the sample at which it ends
    packed_background: FloatArray
    background_ends: IntArray
    excerpts: dict[int, FloatArray]  # the signal of a few background windows, by their ends
    spoilt: dict[Trial, str]  # the trials that are dropped, each with the reason
    # A cache, by view, of the background's mean and of the tangent vectors at that mean. It pays
    # because most folds train on the whole of most files.
    centred: dict[tuple[str, bytes], FloatArray] = field(default_factory=dict)

    def covs(self, rows: IntArray) -> FloatArray:
        """The covariances of the trial windows on these rows, shape (windows, rows, rows)."""
        return _unpacked(self.packed_covs, rows)

    def background(self, rows: IntArray) -> FloatArray:
        """The covariances of the background windows on these rows, in the same shape."""
        return _unpacked(self.packed_background, rows)

    def within(self, part: Run, front: FrontEnd) -> "RunEpochs":
        """The windows that lie in a part of the run, without filtering the signal again."""
        if (part.spans, part.trials) == (self.run.spans, self.run.trials):
            return self
        window = part.stream(front).window
        new_index = {trial: index for index, trial in enumerate(part.trials)}
        trial_of = np.array(
            [new_index.get(self.run.trials[index], -1) for index in self.trial_of], np.intp
        )
        kept = (trial_of >= 0) & part.holds(self.ends, window)
        kept_background = part.holds(self.background_ends, window)
        background_ends = self.background_ends[kept_background]
        empty = (trial for trial, index in new_index.items() if index not in trial_of[kept])
        return RunEpochs(
            part,
            self.source,
            self.packed_covs[kept],
            trial_of[kept],
            self.ends[kept],
            self.packed_background[kept_background],
            background_ends,
            {end: signal for end, signal in self.excerpts.items() if end in background_ends},
            {trial: self.spoilt.get(trial, too_short(front.window_s)) for trial in empty},
        )


def _unpacked(packed: FloatArray, rows: IntArray) -> FloatArray:
    """Submatrices on these rising `rows`, from upper triangles as `spd.to_vectors` packs them."""
    size = math.isqrt(2 * packed.shape[1])
    is_wanted = np.isin(np.triu_indices(size), rows).all(axis=0)
    return spd.from_vectors(packed.compress(is_wanted, axis=1))


def too_short(window_s: float) -> str:
    """The reason given for a trial that holds no whole window."""
    return f"shorter than the {window_s:g} s window"


def signature(background: FloatArray) -> FloatArray:
    """The covariance by which a person is recognised: the mean of their quieter windows.

    `background` has shape (windows, channels, channels). The mean is arithmetic, so a submatrix of
    it is the mean for that subset of channels.
    """
    levels = np.log(np.maximum(background.diagonal(axis1=1, axis2=2), 1e-30)).mean(axis=1)
    return np.asarray(background[levels <= np.quantile(levels, _QUIETER_SHARE)].mean(axis=0))


def _evenly_spaced(indices: IntArray, count: int) -> list[int]:
    positions = np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(int)
    return [int(index) for index in indices[positions]]


def epoch_run(run: Run, front: FrontEnd, step_s: float | None = None) -> RunEpochs:
    """Filter a run with the live front end, and keep the covariances of its training windows.

    A trial gives a few evenly spaced windows, or one every `step_s` if that is given. It is spoilt
    if it has none, or if over half of them have a fault.
    """
    stream, rate = run.stream(front), run.recording.rate
    ends = run.window_ends(stream)
    ends_s = ends / rate
    windows_by_trial = []
    for trial in run.trials:
        inside = trial.windows(ends_s, front.window_s, stream.hop / rate)
        usual = _evenly_spaced(inside, max(_WINDOWS_A_TRIAL, int(len(inside) * front.hop_s)))
        windows_by_trial.append(
            inside[:: round(step_s / front.hop_s)].tolist() if step_s else usual
        )
    background = _background_windows(run, ends_s, front.window_s)
    wanted = {
        *background,
        *(index for trial_windows in windows_by_trial for index in trial_windows),
    }

    bad_spans = run.recording.bad_spans
    covs: dict[int, FloatArray] = {}
    reasons: dict[int, str] = {}
    excerpts: dict[int, FloatArray] = {}
    for index, window in enumerate(run.windows(stream)):
        if index not in wanted:
            continue
        end_s = ends_s[index]
        if any(start < end_s and end_s - front.window_s < stop for start, stop in bad_spans):
            reasons[index] = "marked bad in the file"
        elif window.faults is None:
            covs[index] = spd.to_vectors(window.covariance())
            if index in background[:_MOST_EXCERPTS]:
                excerpts[int(ends[index])] = window.signal()
        else:
            fault = int(window.faults.any(axis=1).argmax())
            names = np.array(run.recording.channels)[window.faults[fault]]
            reasons[index] = f"{FAULT_NAMES[fault].replace('_', ' ')} on {listing(names, 4)}"

    spoilt, kept = {}, []
    for number, (trial, trial_windows) in enumerate(zip(run.trials, windows_by_trial, strict=True)):
        lost = [reasons[index] for index in trial_windows if index in reasons]
        if not trial_windows or 2 * len(lost) > len(trial_windows):
            spoilt[trial] = lost[0] if lost else too_short(front.window_s)
        else:
            kept += [(index, number) for index in trial_windows if index in covs]
    rows = front.channels + len(front.delayed)
    shape = (-1, rows * (rows + 1) // 2)
    background = [index for index in background if index in covs]
    return RunEpochs(
        run,
        run,
        np.reshape([covs[index] for index, _ in kept], shape),
        np.array([number for _, number in kept], dtype=np.intp),
        ends[[index for index, _ in kept]],
        np.reshape([covs[index] for index in background], shape),
        ends[background],
        excerpts,
        spoilt,
    )


def _background_windows(run: Run, ends_s: FloatArray, window_s: float) -> list[int]:
    """The indices of windows that do not overlap, in a fixed random order.

    They lie between the first cued trial and the last, which leaves out plain rest and any time
    spent fitting the cap.
    """
    cued = [trial for trial in run.trials if not trial.idle] or run.trials
    first_s = cued[0].onset_s if cued else 0.0
    last_s = cued[-1].stop_s + window_s if cued else np.inf
    disjoint, next_end_s = [], first_s
    for index, end_s in enumerate(ends_s):
        if next_end_s <= end_s <= last_s:
            disjoint.append(index)
            next_end_s = end_s + 0.99 * window_s
    chosen = np.random.default_rng(0).permutation(len(disjoint))[:_MOST_BACKGROUND]
    return [disjoint[position] for position in chosen]


@dataclass(frozen=True, eq=False)
class EpochedDataset:
    """The epochs of all runs, with the front end that produced them."""

    settings: Settings
    front: FrontEnd  # the filter, window and quality limits that the calibration saves
    statistics: list[ChannelStatistics]  # of each labelled run
    epochs: list[RunEpochs]
    unlabelled: list[RunEpochs]
    rate: float  # the calibration's, which is that of its first file

    def within(self, parts: Sequence[Run]) -> "EpochedDataset":
        """Restrict it to parts of its runs, such as a fold trains on.

        The quality limits are worked out again, from those parts alone.
        """
        if self.settings.eog:  # The EOG regression changes every window, so epoch afresh.
            unlabelled = [epochs.run for epochs in self.unlabelled]
            epoched = epoch_runs(parts, unlabelled, self.settings, self.front.delayed)
            return replace(epoched, rate=self.rate)
        recordings = [epochs.run.recording for epochs in self.epochs]
        pairs = [(recordings.index(part.recording), part) for part in parts]
        statistics = [self.statistics[index].within(part, self.front) for index, part in pairs]
        return replace(
            self,
            front=replace(self.front, limits=_limits(statistics, self.settings)),
            statistics=statistics,
            epochs=[self.epochs[index].within(part, self.front) for index, part in pairs],
        )


def epoch_runs(
    runs: Sequence[Run],
    unlabelled: Sequence[Run],
    settings: Settings,
    delayed: IntArray,
    statistics: list[ChannelStatistics] | None = None,
    step_s: float | None = None,
) -> EpochedDataset:
    """Set up the front end for these runs, and cut them into training windows.

    `delayed` lists the channels that get a delayed copy. `statistics` are those of `runs`, if they
    are known already.
    """
    recording, eog = runs[0].recording, len(settings.eog)
    bare = bare_front_end(len(recording.channels), settings)
    if eog:
        bare = replace(bare, unmixing=eog_unmixing(runs, bare, eog))
    if eog or not statistics:
        statistics = [channel_statistics(run, bare) for run in runs]
    limits = _limits(statistics, settings)
    kept_rate = recording.rate / runs[0].stream(bare).stride
    delay_s = max(1, round(_DELAY_S * kept_rate)) / kept_rate
    front = replace(
        bare, shrinkage=settings.shrinkage, delayed=delayed, delay_s=delay_s, limits=limits
    )

    def epoch_at_its_level(run: Run, run_statistics: ChannelStatistics) -> RunEpochs:
        # Gains differ between files, so each run is judged against its usual level.
        run_limits = (
            replace(limits, level=run_statistics.level) if run_statistics.has_signal else limits
        )
        return epoch_run(run, replace(front, limits=run_limits), step_s)

    unlabelled_epochs = [
        epoch_at_its_level(run, channel_statistics(run, bare)) for run in unlabelled
    ]
    for epochs in unlabelled_epochs:
        if not len(epochs.background_ends):
            name = epochs.run.recording.name
            raise InputError(f"{name} has no usable window. Leave out --unlabelled.")
    return EpochedDataset(
        settings,
        front,
        statistics,
        list(map(epoch_at_its_level, runs, statistics)),
        unlabelled_epochs,
        recording.rate,
    )


def _limits(statistics: Sequence[ChannelStatistics], settings: Settings) -> QualityLimits:
    with_signal = [run_statistics for run_statistics in statistics if run_statistics.has_signal]
    if not with_signal:
        raise InputError("the signal holds no usable window.", "Check it, or shorten --window.")
    return quality_limits(with_signal, settings)
