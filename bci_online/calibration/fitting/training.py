"""Training a method on epochs. Nothing here sees a run other than those that it is given."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.centring import (
    centre_files,
    centre_unlabelled,
    file_whiteners,
    power_limits,
    with_frequency,
)
from bci_online.calibration.fitting.epoching import (
    ChannelScreening,
    EpochedDataset,
    RunEpochs,
    epoch_runs,
    signature,
    too_short,
)
from bci_online.calibration.trials.classes import class_names
from bci_online.decoding import spd
from bci_online.decoding.archive import ClassMeans
from bci_online.decoding.heads import Head
from bci_online.decoding.model import Model
from bci_online.decoding.reference import Centre
from bci_online.decoding.window_model import WindowModel, Windows, window_samples
from bci_online.decoding.windows import FrontEnd
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.methods.base import Examples, Layout, Prior
from bci_online.methods.registry import method_for


@dataclass(frozen=True, eq=False)
class EpochSignals:
    """The samples of the training windows, for a method that takes windows and not covariances.

    They are large, so they are cut only when asked for. Their order is that of the labels.
    """

    epochs: Sequence[RunEpochs]
    whiteners: Sequence[FloatArray] | None  # of each file, if the windows are to be aligned
    front: FrontEnd
    rate: float  # the calibration's
    channels: int  # of EEG
    has_rest: bool

    @property
    def samples(self) -> int:
        return round(self.front.window_s * self.rate)

    def all(self) -> Windows:
        count = sum(len(file.ends) for file in self.epochs)
        windows = np.empty((count, self.channels, self.samples), dtype=np.float32)
        for row, signal in self._each():
            windows[row] = signal
        return windows

    def first(self) -> Windows:
        return np.array([signal for _, signal in islice(self._each(), 1)], dtype=np.float32)

    def model(self, head: Head) -> WindowModel:
        low, high = (hz / self.rate for hz in self.front.band_hz)
        is_aligned = self.whiteners is not None
        return WindowModel(head, is_aligned, self.channels, self.samples, (low, high))

    def _each(self) -> Iterator[tuple[int, FloatArray]]:
        """Filter each run again, and yield each window's row and its (channels, samples) signal.

        Overlapping trials may share a window, which is then yielded once for each.
        """
        first_row = 0
        for index, file in enumerate(self.epochs):
            wanted = {*file.ends.tolist()}
            for window in file.source.windows(file.source.stream(self.front)) if wanted else ():
                if window.end in wanted:
                    signal = window_samples(window, self.channels, self.samples)
                    signal = signal if self.whiteners is None else self.whiteners[index] @ signal
                    for row in np.flatnonzero(file.ends == window.end).tolist():
                        yield first_row + row, signal
            first_row += len(file.ends)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What a method learns from."""

    front: FrontEnd
    centre: Centre
    examples: Examples  # re-centred, as the model sees them
    rest: int | None  # the label of the rest class


@dataclass(frozen=True, eq=False)
class TrainedModel(TrainingSet):
    """A trained model, with the training set that it came from."""

    model: Model | WindowModel
    model_fit_s: float


def epoch_dataset(screening: ChannelScreening) -> EpochedDataset:
    """Epoch a dataset for its method. Each file's mean is cached for the next calibration."""
    dataset = screening.dataset
    delayed = method_for(dataset.settings).layout(dataset.eeg).delayed
    settings = dataset.settings
    epoched = epoch_runs(dataset.runs, dataset.unlabelled, settings, delayed, screening.statistics)
    if settings.eog:  # The EOG regression depends on all files, so nothing can be cached.
        return epoched
    front_key = (
        settings.model_input,
        settings.band_hz,
        settings.window_s,
        settings.shrinkage,
        epoched.front.delay_s,
    )

    def with_shared_cache(epochs: RunEpochs) -> RunEpochs:
        key = *front_key, delayed.tobytes(), epochs.ends.tobytes(), epochs.background_ends.tobytes()
        return replace(
            epochs, centred=dataset.cache.of(epochs.run.recording, (*key, epochs.run.spans), dict)
        )

    return replace(epoched, epochs=list(map(with_shared_cache, epoched.epochs)))


def train_model(
    epoched: EpochedDataset, prior: Prior | None = None, fewest_trials: int = 1
) -> TrainedModel:
    """Centre the epochs, and train the method that their settings name."""
    classifier = method_for(epoched.settings)
    channels = epoched.epochs[0].run.recording.channels
    layout = classifier.layout(channels[: len(channels) - len(epoched.settings.eog)])
    training = prepare_training_set(epoched, layout, fewest_trials)
    started = time.perf_counter()
    model = classifier.train(replace(training.examples, prior=prior))
    return TrainedModel(**vars(training), model=model, model_fit_s=time.perf_counter() - started)


def prepare_training_set(
    epoched: EpochedDataset, layout: Layout, fewest_trials: int = 1
) -> TrainingSet:
    """Centre the epochs file by file, and label them as a method's examples."""
    settings, epochs = epoched.settings, epoched.epochs
    runs, eog = [file.run for file in epochs], len(settings.eog)
    eeg = epoched.front.channels - eog
    # The EOG rows lie between the EEG and its delayed copies, and no view includes them.
    views = tuple(np.where(rows < eeg, rows, rows + eog) for rows in layout.views)
    labels = [
        np.array([run.trials[index].label for index in file.trial_of], dtype=np.intp)
        for run, file in zip(runs, epochs, strict=True)
    ]
    check_enough_trials(epoched, fewest_trials)

    mixed = [len(set(file_labels)) > 1 for file_labels in labels]
    centre, centred, tangents = centre_files(epochs, mixed, views)
    offsets = np.cumsum([0, *(len(run.trials) for run in runs)])
    groups = [offset + file.trial_of for offset, file in zip(offsets, epochs, strict=False)]
    examples = Examples(
        centred,
        np.concatenate(labels),
        np.concatenate(groups),
        centre_unlabelled(epoched.unlabelled, views[0]),
        tangents,
    )
    names = class_names(settings)
    rest = names.index(REST) if REST in names else None
    if (given := settings.model_input) != "covariances":
        whiteners = file_whiteners(epochs, mixed, centre) if given == "aligned" else None
        signals = EpochSignals(
            epochs, whiteners, epoched.front, epoched.rate, eeg, rest is not None
        )
        examples = replace(examples, signals=signals)
    centre = replace(centre, power_limits=power_limits(epochs, views[0], rest))
    return TrainingSet(epoched.front, with_frequency(centre, epoched), examples, rest)


def class_means(epoched: EpochedDataset, training: TrainingSet, commands: int) -> ClassMeans:
    """Each command class's mean covariance, shape (commands, channels, channels), unwhitened.

    They are saved so that a population can later be built from calibrations.
    """
    examples = training.examples
    # On whitened data, averaging logarithms comes close to the Riemannian mean.
    logs = [
        examples.tangents[0][examples.labels == label].mean(axis=0) for label in range(commands)
    ]
    to_sensors = spd.powm(training.centre.means[0], 0.5)
    rows = training.centre.views[0]
    windows = (
        file.background(rows) if len(file.background_ends) else file.covs(rows)
        for file in epoched.epochs
    )
    usual = np.mean([signature(covs) for covs in windows if len(covs)], axis=0)
    means = spd.congruence(to_sensors, spd.expm(spd.from_vectors(np.stack(logs))))
    return ClassMeans(means, usual)


def check_enough_trials(epoched: EpochedDataset, fewest: int) -> None:
    """Raise InputError if any class has fewer than `fewest` usable trials."""
    settings = epoched.settings
    for label, name in enumerate(class_names(settings)):
        reasons = [
            epochs.spoilt.get(trial)
            for epochs in epoched.epochs
            for trial in epochs.run.trials
            if trial.label == label
        ]
        if (usable := reasons.count(None)) < fewest:
            lost = [reason for reason in reasons if reason]
            why = f" {len(lost)} more had to be dropped ({lost[0]})." if lost else ""
            remedy = "Record more, or give more files"
            if lost and lost[0] == too_short(settings.window_s):
                remedy = "Shorten --window, or lengthen --trial"
            elif name == REST:
                remedy = "Record more rest, shorten --window, or leave out --rest"
            raise InputError(
                f'too few trials: "{name}" has {usable} usable, and needs at least {fewest}.{why}',
                f"{remedy}.",
            )
