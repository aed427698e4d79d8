"""Learning everything up to the class scores from training runs, and from nothing else."""

import time
from dataclasses import dataclass, replace

import numpy as np

from bci_online.calibration.fitting.centring import (
    centre_files,
    centre_unlabelled,
    file_whiteners,
    power_limits,
    with_frequency,
)
from bci_online.calibration.fitting.cutting import Cutting, cut_runs
from bci_online.calibration.fitting.epochs import Epochs, signature, too_short
from bci_online.calibration.fitting.montage import Screened
from bci_online.calibration.fitting.signals import EpochSignals
from bci_online.calibration.trials.classes import class_names
from bci_online.decoding import spd
from bci_online.decoding.archive import ClassMeans
from bci_online.decoding.model import Model
from bci_online.decoding.reference import Centre, submatrix
from bci_online.decoding.window_model import WindowModel
from bci_online.decoding.windows import FrontEnd
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.methods.base import Examples, Layout, Prior
from bci_online.methods.registry import method_for


@dataclass(frozen=True, eq=False)
class Training:
    """What a method learns from."""

    front: FrontEnd
    centre: Centre
    examples: Examples  # re-centred, as the model sees them
    rest: int | None  # the label of the rest class


@dataclass(frozen=True, eq=False)
class Fit(Training):
    model: Model | WindowModel
    model_fit_s: float


def cut_dataset(screened: Screened) -> Cutting:
    """As the dataset's method needs it."""
    dataset = screened.dataset
    delayed = method_for(dataset.settings).layout(dataset.eeg).delayed
    settings = dataset.settings
    cutting = cut_runs(dataset.runs, dataset.unlabelled, settings, delayed, screened.surveys)
    if settings.eog:  # its regression comes from all the files, so no window stays the same
        return cutting
    how = (
        settings.model_input,
        settings.band_hz,
        settings.window_s,
        settings.shrinkage,
        cutting.front.delay_s,
    )

    def remembered(cut: Epochs) -> Epochs:
        key = *how, delayed.tobytes(), cut.ends.tobytes(), cut.background_ends.tobytes()
        return replace(
            cut, centred=dataset.cache.of(cut.run.recording, (*key, cut.run.spans), dict)
        )

    return replace(cutting, epochs=list(map(remembered, cutting.epochs)))


def fit(cutting: Cutting, prior: Prior | None = None, fewest_trials: int = 1) -> Fit:
    classifier, channels = (
        method_for(cutting.settings),
        cutting.epochs[0].run.recording.channels,
    )
    layout = classifier.layout(channels[: len(channels) - len(cutting.settings.eog)])
    training = prepare(cutting, layout, fewest_trials)
    started = time.perf_counter()
    model = classifier.train(replace(training.examples, prior=prior))
    return Fit(**vars(training), model=model, model_fit_s=time.perf_counter() - started)


def prepare(cutting: Cutting, layout: Layout, fewest_trials: int = 1) -> Training:
    settings, epochs = cutting.settings, cutting.epochs
    runs, eog = [own.run for own in epochs], len(settings.eog)
    eeg = cutting.front.channels - eog
    views = tuple(np.where(rows < eeg, rows, rows + eog) for rows in layout.views)
    labels = [
        np.array([run.trials[at].label for at in cut.trial_of], dtype=np.intp)
        for run, cut in zip(runs, epochs, strict=True)
    ]
    check_enough_trials(cutting, fewest_trials)

    mixed = [len(set(own)) > 1 for own in labels]
    centre, centred, tangents = centre_files(epochs, mixed, views)
    offsets = np.cumsum([0, *(len(run.trials) for run in runs)])
    groups = [offset + cut.trial_of for offset, cut in zip(offsets, epochs, strict=False)]
    examples = Examples(
        centred,
        np.concatenate(labels),
        np.concatenate(groups),
        centre_unlabelled(cutting.unlabelled, views[0]),
        tangents,
    )
    names = class_names(settings)
    rest = names.index(REST) if REST in names else None
    if (given := settings.model_input) != "covariances":
        whiteners = file_whiteners(epochs, mixed, centre) if given == "aligned" else None
        signals = EpochSignals(
            epochs, whiteners, cutting.front, cutting.rate, eeg, rest is not None
        )
        examples = replace(examples, signals=signals)
    centre = replace(centre, power_limits=power_limits(epochs, views[0], rest))
    return Training(cutting.front, with_frequency(centre, cutting), examples, rest)


def class_means(cutting: Cutting, training: Training, commands: int) -> ClassMeans:
    examples = training.examples
    # On whitened data, averaging logarithms comes close to the Riemannian mean.
    logs = [examples.tangents[0][examples.labels == k].mean(axis=0) for k in range(commands)]
    to_sensors = spd.powm(training.centre.means[0], 0.5)
    windows = (own.background if len(own.background_ends) else own.covs for own in cutting.epochs)
    usual = np.mean([signature(own) for own in windows if len(own)], axis=0)
    means = spd.congruence(to_sensors, spd.expm(spd.from_vectors(np.stack(logs))))
    return ClassMeans(means, submatrix(usual, training.centre.views[0]))


def check_enough_trials(cutting: Cutting, fewest: int) -> None:
    settings = cutting.settings
    for label, name in enumerate(class_names(settings)):
        outcomes = [
            cut.spoilt.get(trial)
            for cut in cutting.epochs
            for trial in cut.run.trials
            if trial.label == label
        ]
        if (usable := outcomes.count(None)) < fewest:
            lost = [reason for reason in outcomes if reason]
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
