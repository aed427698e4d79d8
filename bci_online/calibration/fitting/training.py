"""Learning everything up to the class scores from training runs, and from nothing else."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.fitting import montage
from bci_online.calibration.fitting.centring import centre_files, centre_unlabelled
from bci_online.calibration.fitting.epochs import Epochs, cut_epochs, signature, too_short
from bci_online.calibration.trials.classes import class_names
from bci_online.calibration.trials.runs import Run, Trial
from bci_online.decoding import spd
from bci_online.decoding.archive import Portrait
from bci_online.decoding.model import Model
from bci_online.decoding.quality import QualityLimits
from bci_online.decoding.recentring import Centre, view
from bci_online.decoding.settings import REST, Settings
from bci_online.decoding.windows import FrontEnd
from bci_online.errors import InputError
from bci_online.methods.base import Examples, Layout, Prior
from bci_online.methods.registry import make_classifier

_DELAY_S = 0.019  # a quarter of a cycle at 13 Hz, so mu and beta correlate with opposite signs


@dataclass(frozen=True, eq=False)
class Training:
    """What a method learns from."""

    front: FrontEnd
    centre: Centre
    examples: Examples  # re-centred, as the model sees them
    spoilt: list[dict[Trial, str]]  # for each run
    signature: FloatArray


@dataclass(frozen=True, eq=False)
class Fit(Training):
    model: Model
    model_fit_s: float


def fit(
    runs: Sequence[Run],
    unlabelled: Sequence[Run],
    settings: Settings,
    prior: Prior | None = None,
    fewest_trials: int = 1,
) -> Fit:
    classifier = make_classifier(settings.method, **settings.parameters)
    channels = runs[0].recording.channels
    layout = classifier.layout(channels[: len(channels) - len(settings.eog)])
    training = prepare(runs, unlabelled, settings, layout, fewest_trials)
    started = time.perf_counter()
    model = classifier.freeze(replace(training.examples, prior=prior))
    return Fit(**vars(training), model=model, model_fit_s=time.perf_counter() - started)


def prepare(
    runs: Sequence[Run],
    unlabelled: Sequence[Run],
    settings: Settings,
    layout: Layout,
    fewest_trials: int = 1,
) -> Training:
    eog = len(settings.eog)
    eeg = len(runs[0].recording.channels) - eog
    views = tuple(np.where(rows < eeg, rows, rows + eog) for rows in layout.views)
    front, epochs = cut_runs(runs, unlabelled, settings, layout)
    epochs, extra = epochs[: len(runs)], epochs[len(runs) :]
    for run, cut in zip(unlabelled, extra, strict=True):
        if not len(cut.background):
            raise InputError(f"{run.recording.name} has no usable window. Leave out --unlabelled.")
    labels = [
        np.array([run.trials[at].label for at in cut.trial_of], dtype=np.intp)
        for run, cut in zip(runs, epochs, strict=True)
    ]
    _check_enough(runs, epochs, settings, fewest_trials)

    judged = max(2, sum(name != REST for name in class_names(settings)))
    centre, centred = centre_files(epochs, [len(set(y[y < judged])) > 1 for y in labels], views)
    offsets = np.cumsum([0, *(len(run.trials) for run in runs)])
    groups = [offset + cut.trial_of for offset, cut in zip(offsets, epochs, strict=False)]
    examples = Examples(
        centred,
        np.concatenate(labels),
        np.concatenate(groups),
        centre_unlabelled(extra, views[0]),
        centred=True,
    )
    windows = (cut.background if len(cut.background) else cut.covs for cut in epochs)
    usual = view(np.mean([signature(own) for own in windows if len(own)], axis=0), views[0])
    return Training(front, centre, examples, [cut.spoilt for cut in epochs], usual)


def cut_runs(
    runs: Sequence[Run], unlabelled: Sequence[Run], settings: Settings, layout: Layout
) -> tuple[FrontEnd, list[Epochs]]:
    """The front end to save, and each run's windows as it cuts them."""
    front, own_limits = _front_end(runs, unlabelled, settings, layout.delayed)
    return front, [
        cut_epochs(run, replace(front, limits=limits))
        for run, limits in zip((*runs, *unlabelled), own_limits, strict=True)
    ]


def portrait(training: Training, commands: int) -> Portrait:
    examples = training.examples
    # On whitened data, averaging logarithms comes close to the Riemannian mean.
    logs = [spd.logm(examples.covs[examples.labels == k]).mean(axis=0) for k in range(commands)]
    to_sensors = spd.powm(training.centre.means[0], 0.5)
    return Portrait(spd.congruence(to_sensors, spd.expm(np.stack(logs))), training.signature)


def _front_end(
    runs: Sequence[Run], unlabelled: Sequence[Run], settings: Settings, delayed: IntArray
) -> tuple[FrontEnd, list[QualityLimits]]:
    """The front end to save, and the limits at each run's own level."""
    recording, eog = runs[0].recording, len(settings.eog)
    front = montage.bare_front_end(len(recording.channels), settings)
    if eog:
        unmixing = montage.eog_unmixing([montage.survey(run, front) for run in runs], eog)
        front = replace(front, unmixing=unmixing)
    surveys = [montage.survey(run, front) for run in (*runs, *unlabelled)]
    seen = [own for own in surveys[: len(runs)] if own.textures]
    if not seen:
        raise InputError(
            "the signal holds no usable window. Check the signal, or shorten --window."
        )
    limits = montage.quality_limits(seen, settings)
    kept_rate = recording.rate / runs[0].stream(front).stride
    delay_s = max(1, round(_DELAY_S * kept_rate)) / kept_rate
    front = replace(
        front, shrinkage=settings.shrinkage, delayed=delayed, delay_s=delay_s, limits=limits
    )
    return front, [replace(limits, level=own.level) if own.textures else limits for own in surveys]


def _check_enough(
    runs: Sequence[Run], epochs: Sequence[Epochs], settings: Settings, fewest: int
) -> None:
    for label, name in enumerate(class_names(settings)):
        outcomes = [
            cut.spoilt.get(trial)
            for run, cut in zip(runs, epochs, strict=True)
            for trial in run.trials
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
                f'too few trials: "{name}" has {usable} usable, and needs at least {fewest}.{why} '
                f"{remedy}."
            )
