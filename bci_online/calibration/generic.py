"""A decoder from a population alone, for a person who has recorded no trial yet."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.centring import centre_uncued, with_frequency
from bci_online.calibration.fitting.epoching import ChannelScreening, epoch_runs, screen_channels
from bci_online.calibration.population.file import Population
from bci_online.calibration.procedure import population_for
from bci_online.calibration.trials.dataset import build_uncued_dataset
from bci_online.decoding import spd
from bci_online.decoding.archive import Engine
from bci_online.decoding.calibration import Calibration, Header
from bci_online.decoding.heads import Linear
from bci_online.decoding.model import FilterBank, Model
from bci_online.decoding.readout import Readout
from bci_online.decoding.scores import PopulationUse
from bci_online.decoding.settings import NO_POPULATION, Settings
from bci_online.errors import InputError
from bci_online.recordings.recording import Recording

_FEWEST_WINDOWS = 10  # counting only windows that do not overlap
_NEEDS_CUES = (
    "events",
    "rest",
    "method",
    "parameters",
    "input",
    "trial_s",
    "false_rate",
    "rest_moves",
    "folds",
)


def calibrate_generic(
    recordings: Sequence[Recording], settings: Settings, fewest_windows: int = _FEWEST_WINDOWS
) -> Calibration:
    """The signal gives the reference and the quality limits. Any cues in it are ignored."""
    for key in _NEEDS_CUES:
        if getattr(settings, key) != getattr(Settings(), key):
            flag = key.removesuffix("_s").replace("_", "-")
            raise InputError(f"--{flag} has no effect with --generic, which uses no cues.")
    screening = screen_channels(build_uncued_dataset(recordings, settings))
    dataset = screening.dataset
    classes = _classes(dataset.settings)
    named = dataset.settings.model_copy(update={"events": {name: name for name in classes}})
    choice = population_for(replace(dataset, settings=named))
    if choice.prior is None:
        assert choice.mismatch is not None
        raise choice.mismatch.error("a generic decoder needs a population, but")
    if len(choice.prior.classes) < len(classes):
        raise InputError(
            "with --generic, every class in --imagery must be one of the population's."
        )
    return _calibration(screening, classes, choice.prior.contrasts, choice.use, fewest_windows)


def _classes(settings: Settings) -> tuple[str, ...]:
    if settings.imagery:
        return tuple(settings.imagery)
    if settings.population and settings.population.casefold() != NO_POPULATION:
        known = Population.load(Path(settings.population).expanduser()).description.classes
        return tuple(name.removesuffix("-hand") for name in known)
    return "left", "right"


def generic_model(contrasts: FloatArray, whitened: FloatArray) -> Model:
    """A linear model in the tangent space whose weights are the population's class contrasts.

    `contrasts` has shape (classes - 1, channels, channels); the first class always scores zero.
    `whitened` holds the person's unlabelled windows, shape (windows, channels, channels). The
    weights are scaled so that the log odds on those windows have an RMS of 1, which makes the model
    about as confident as it is accurate.
    """
    weights = np.vstack([np.zeros_like(spd.to_vectors(contrasts[0])), spd.to_vectors(contrasts)]).T
    rms_score = np.sqrt(np.mean((spd.tangent_vectors(whitened) @ weights[:, 1:]) ** 2))
    head = Linear(weights / max(rms_score, 1e-9), np.zeros(len(contrasts) + 1))
    return Model((FilterBank("tangent", np.eye(contrasts.shape[-1])[None]),), head)


def _calibration(
    screening: ChannelScreening,
    classes: tuple[str, ...],
    contrasts: FloatArray,
    use: PopulationUse,
    fewest_windows: int,
) -> Calibration:
    dataset, dead, statistics = screening
    settings, rows = dataset.settings, np.arange(len(dataset.eeg))
    epoched = epoch_runs(dataset.runs, [], settings, rows[:0], statistics)
    windows = np.concatenate([epochs.background(rows) for epochs in epoched.epochs])
    if len(windows) < fewest_windows:
        raise InputError(
            f"a generic decoder needs at least {fewest_windows * settings.window_s:g} s of usable "
            f"signal, but has {len(windows) * settings.window_s:g} s. Record a minute."
        )
    centre, whitened = centre_uncued(windows, rows)
    centre = with_frequency(centre, epoched)
    header = Header(
        channels=dataset.recordings[0].channels,
        rate=dataset.recordings[0].rate,
        classes=classes,
        threshold=1.0,
        settings=settings,
        scores=None,
        validation="untested",
        sources=dataset.sources,
        dropped_channels=dead,
        dropped_trials=(),
        warnings=(),
        population=use,
    )
    readout = Readout(len(classes), False, settings.evidence_s)
    model = generic_model(contrasts, whitened)
    return Calibration(header, Engine(epoched.front, centre, model, readout))
