"""The calibration procedure. `calibrate_dataset` runs its steps in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bci_online.calibration.fitting.epoching import (
    ChannelScreening,
    EpochedDataset,
    screen_channels,
)
from bci_online.calibration.fitting.training import (
    TrainedModel,
    check_enough_trials,
    class_means,
    epoch_dataset,
    train_model,
)
from bci_online.calibration.population.prior import PriorChoice, choose_prior
from bci_online.calibration.trials.dataset import Dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.attempts import rest_peaks
from bci_online.calibration.validation.decoded_runs import DecodedRun, ScoredRun, score_run
from bci_online.calibration.validation.folds import Fold, calibration_folds
from bci_online.calibration.validation.readout import default_readout, fit_readout, population_share
from bci_online.calibration.validation.scoring import score
from bci_online.calibration.validation.threshold import choose_threshold, evidence_can_build
from bci_online.decoding.archive import Engine
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.calibration import UNDER_WAY, Calibration, Header
from bci_online.decoding.readout import Readout
from bci_online.decoding.scores import PopulationUse, Scores
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.methods.base import Prior
from bci_online.methods.registry import method_for

FEWEST_TRIALS = 4  # of each class; with fewer, a fold has next to nothing to learn from
_CUT_SHORT = (
    "the trials are cut too short for evidence to build up, so hits and false commands cannot be "
    "estimated. Calibrate from a continuous recording, or shorten --window."
)
_TWO_FOLDS = (
    "each of the two folds learned from only half of the data, so the saved decoder will fire more "
    "readily than they did, perhaps with several times the false commands. Use more --folds."
)

Progress = Callable[[str, float], object]  # what is being done, and the share finished


@dataclass(frozen=True)
class CalibrationResult:
    """A calibration, and the intermediate results that the report draws."""

    calibration: Calibration
    scores: Scores
    trained: TrainedModel
    runs: list[Run]  # without their spoilt trials
    before_threshold: list[DecodedRun]  # out of fold, with the saved readout and no commands yet
    decoded: list[DecodedRun]  # the same, each with a readout and threshold from the other folds


def population_for(dataset: Dataset) -> PriorChoice:
    """The population's prior for this dataset, or the reason why there is none."""
    settings = dataset.settings
    return choose_prior(
        method_for(settings),
        settings,
        dataset.classes[: dataset.commands],
        dataset.eeg,
        [*dataset.recordings, *dataset.tested],
        dataset.cache,
    )


def unfitted_readout(dataset: Dataset, choice: PriorChoice) -> Readout:
    """The readout to use before any out-of-fold scores exist."""
    has_rest, prior = REST in dataset.classes, choice.prior
    known = prior.classes if prior else ()
    trials = sum(trial.label in known for run in dataset.runs for trial in run.trials)
    return default_readout(dataset.commands, has_rest, dataset.settings.evidence_s, prior, trials)


def calibrate_dataset(
    dataset: Dataset,
    progress: Progress = lambda *_: None,
    fewest_trials: int = FEWEST_TRIALS,
    on_fit: Callable[[Calibration], object] | None = None,
) -> CalibrationResult:
    """Learn a decoder from a dataset's trials, and test it by cross-validation.

    If `on_fit` is given, the final model is trained before the folds, and `on_fit` is called with
    a calibration that can give feedback at once. It has no scores, and sends no commands.
    """
    settings = dataset.settings
    _check_unlabelled_is_used(dataset)

    # 1. Drop the channels that are flat or noisy, and see whether the population fits the rest.
    progress("Checking channels", 0)
    screening = screen_channels(dataset)
    dataset = screening.dataset
    population = population_for(dataset)

    # 2. Cut the trials into windows, and drop the trials that are spoilt.
    progress("Cutting windows", 0.05)
    epoched = epoch_dataset(screening)
    check_enough_trials(epoched, fewest_trials)
    runs, dropped_trials = _without_spoilt_trials(dataset, epoched)
    header = _untested_header(screening, dropped_trials, population.use)
    initial_readout = unfitted_readout(dataset, population)

    trained = None
    if on_fit:
        trained = train_model(epoched, population.prior)
        engine = Engine(trained.front, trained.centre, trained.model, initial_readout)
        on_fit(Calibration(header, engine))

    # 3. Cross-validate: score each fold with a model that was trained on the other folds.
    folds, validation = calibration_folds(runs, settings.folds)
    scored_folds = []
    for number, fold in enumerate(folds, 1):
        progress(f"Cross-validating, fold {number} of {len(folds)}", number / (len(folds) + 2))
        scored_folds.append(_score_fold(epoched, fold, population.prior, dataset.commands))
    scored_runs = [run for fold in scored_folds for run in fold]

    # 4. Train the final model on all trials. This comes after the folds to keep peak memory low.
    progress(f"Fitting {settings.method}", (len(folds) + 1) / (len(folds) + 2))
    trained = trained or train_model(epoched, population.prior)

    # 5. Fit the probabilities, the threshold and the limit for attempts to the out-of-fold scores.
    readout = fit_readout(scored_runs, initial_readout)
    before_threshold = [run.decoded(readout) for run in scored_runs]
    threshold = choose_threshold(before_threshold, settings.false_rate)
    peaks = rest_peaks(before_threshold)

    # 6. Work out the verdict. Step 5 is repeated for each fold, without that fold's scores.
    decoded = _decode_each_fold(scored_folds, initial_readout, settings)
    scores = _with_worse_false_rate(score(decoded, dataset.classes), threshold.false_per_min)

    # 7. Put the calibration together.
    population_use = population.use
    if readout.blend:
        weight = population_share(scored_runs, readout.blend)
        population_use = population_use.model_copy(update={"weight": weight})
    header = header.model_copy(
        update={
            "threshold": threshold.value,
            "scores": scores,
            "validation": validation,
            "warnings": dataset.warnings
            + _validation_warnings(before_threshold, len(folds), readout),
            "population": population_use,
        }
    )
    means = class_means(epoched, trained, dataset.commands)
    engine = Engine(trained.front, trained.centre, trained.model, readout, means, peaks)
    calibration = Calibration(header, engine)
    return CalibrationResult(calibration, scores, trained, runs, before_threshold, decoded)


def _check_unlabelled_is_used(dataset: Dataset) -> None:
    if dataset.unlabelled and not method_for(dataset.settings).semi_supervised:
        raise InputError(
            f"{dataset.settings.method} does not learn from unlabelled recordings. "
            "Use --method ets-elm or ssdt-knn, or leave out --unlabelled."
        )


def _untested_header(
    screening: ChannelScreening, dropped_trials: tuple[str, ...], population: PopulationUse
) -> Header:
    dataset = screening.dataset
    return Header(
        channels=dataset.recordings[0].channels,
        rate=dataset.recordings[0].rate,
        classes=dataset.classes,
        threshold=1.0,
        settings=dataset.settings,
        scores=None,
        validation=UNDER_WAY,
        sources=dataset.sources,
        dropped_channels=screening.dead,
        dropped_trials=dropped_trials,
        warnings=(),
        population=population,
    )


def _score_fold(
    epoched: EpochedDataset, fold: Fold, prior: Prior | None, commands: int
) -> list[ScoredRun]:
    """Train on the fold's training runs, and score its test runs as the live decoder would."""
    trained = train_model(epoched.within(fold.train), prior)
    return [score_run(trained, run, commands, lead_in=True) for run in fold.test]


def _validation_warnings(
    runs: Sequence[DecodedRun], folds: int, readout: Readout
) -> tuple[str, ...]:
    if not evidence_can_build(runs):
        return (_CUT_SHORT,)
    return (_TWO_FOLDS,) if folds == 2 and readout.has_rest else ()


def _without_spoilt_trials(
    dataset: Dataset, epoched: EpochedDataset
) -> tuple[list[Run], tuple[str, ...]]:
    """The runs with only their usable trials, and a description of each trial that was dropped."""
    runs, dropped = [], []
    for epochs in epoched.epochs:
        run = epochs.run
        if usable := tuple(trial for trial in run.trials if trial not in epochs.spoilt):
            runs.append(replace(run, trials=usable))
        dropped += [
            f"{run.recording.name}: {dataset.classes[trial.label]} at {trial.onset_s:.1f} s, {why}"
            for trial, why in epochs.spoilt.items()
        ]
    return runs, tuple(dropped)


def _decode_each_fold(
    scored_folds: Sequence[list[ScoredRun]], initial_readout: Readout, settings: Settings
) -> list[DecodedRun]:
    """Decode each fold with a readout, threshold and attempt limits fitted to the other folds."""
    decoded = []
    for tested in scored_folds:
        others = [run for fold in scored_folds if fold is not tested for run in fold]
        readout = fit_readout(others, initial_readout)
        other_runs = [other.decoded(readout) for other in others]
        threshold = choose_threshold(other_runs, settings.false_rate)
        limits = AttemptLimits(rest_peaks(other_runs), settings.rest_moves)
        decoded += [
            replace(run.decoded(readout).with_threshold(threshold.value), attempt_limits=limits)
            for run in tested
        ]
    return decoded


def _with_worse_false_rate(scores: Scores, at_saved_threshold: float | None) -> Scores:
    """Report the worse of two false rates: that counted in the folds, and that now expected.

    They can differ, because each fold was decoded with a threshold other than the saved one.
    """
    counted = scores.commands.false_per_min
    if counted is None or at_saved_threshold is None:
        rate = None
    else:
        rate = max(counted, at_saved_threshold)
    commands = scores.commands.model_copy(update={"false_per_min": rate})
    return scores.model_copy(update={"commands": commands})
