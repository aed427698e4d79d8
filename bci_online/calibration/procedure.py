"""The steps from a dataset to a calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bci_online.calibration.fitting.cutting import Cutting
from bci_online.calibration.fitting.montage import without_dead_channels
from bci_online.calibration.fitting.training import (
    Fit,
    check_enough_trials,
    class_means,
    cut_dataset,
    fit,
)
from bci_online.calibration.population.prior import PriorChoice, choose_prior
from bci_online.calibration.trials.dataset import Dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.attempts import rest_peaks
from bci_online.calibration.validation.folds import calibration_folds
from bci_online.calibration.validation.playback import Playback, play
from bci_online.calibration.validation.readout import fit_readout, plain_readout, population_share
from bci_online.calibration.validation.scoring import score
from bci_online.calibration.validation.threshold import choose_threshold, evidence_can_build
from bci_online.calibration.validation.timeline import Decoded
from bci_online.decoding.archive import Engine
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.calibration import UNDER_WAY, Calibration, Header
from bci_online.decoding.readout import Readout
from bci_online.decoding.scores import Scores
from bci_online.decoding.settings import Settings
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.methods.registry import method_for

FEWEST_TRIALS = 4  # a class; with fewer, a fold has next to nothing to learn from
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
    """A calibration, and the working behind it that the report draws."""

    calibration: Calibration
    scores: Scores
    fit: Fit
    runs: list[Run]  # without their spoilt trials
    untriggered: list[Decoded]  # out of fold, under the saved readout, for any threshold
    decoded: list[Decoded]  # the same, each under a readout and threshold from the other folds


def population_for(dataset: Dataset) -> PriorChoice:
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
    has_rest, prior = REST in dataset.classes, choice.prior
    known = prior.classes if prior else ()
    trials = sum(trial.label in known for run in dataset.runs for trial in run.trials)
    return plain_readout(dataset.commands, has_rest, dataset.settings.evidence_s, prior, trials)


def calibrate_dataset(
    dataset: Dataset,
    progress: Progress = lambda *_: None,
    fewest_trials: int = FEWEST_TRIALS,
    on_fit: Callable[[Calibration], object] | None = None,
) -> CalibrationResult:
    """`on_fit` gets the decoder before it is validated: for feedback, as it sends no commands."""
    settings = dataset.settings
    if dataset.unlabelled and not method_for(settings).semi_supervised:
        raise InputError(
            f"{settings.method} does not learn from unlabelled recordings. "
            "Use --method ets-elm or ssdt-knn, or leave out --unlabelled."
        )
    progress("Checking channels", 0)
    screened = without_dead_channels(dataset)
    dataset = screened.dataset
    choice = population_for(dataset)
    progress("Cutting windows", 0.05)
    cutting = cut_dataset(screened)
    check_enough_trials(cutting, fewest_trials)
    sound, dropped = _without_spoilt_trials(dataset, cutting)
    plain, final = unfitted_readout(dataset, choice), None
    untested = Header(
        channels=dataset.recordings[0].channels,
        rate=dataset.recordings[0].rate,
        classes=dataset.classes,
        threshold=1.0,
        settings=settings,
        scores=None,
        validation=UNDER_WAY,
        sources=dataset.sources,
        dropped_channels=screened.dead,
        dropped_trials=dropped,
        warnings=(),
        population=choice.use,
    )
    if on_fit:
        final = fit(cutting, choice.prior)
        on_fit(Calibration(untested, Engine(final.front, final.centre, final.model, plain)))

    folds, validation = calibration_folds(sound, settings.folds)
    by_fold = []
    for number, fold in enumerate(folds, 1):
        progress(f"Cross-validating, fold {number} of {len(folds)}", number / (len(folds) + 2))
        inner = fit(cutting.within(fold.train), choice.prior)
        by_fold.append([play(inner, run, dataset.commands, lead_in=True) for run in fold.test])
        del inner  # its windows are most of the memory in use
    progress(f"Fitting {settings.method}", (len(folds) + 1) / (len(folds) + 2))
    final = final or fit(cutting, choice.prior)  # last, so that it shares no memory with a fold
    playbacks = [playback for own in by_fold for playback in own]
    readout = fit_readout(playbacks, plain)
    untriggered = [playback.decoded(readout) for playback in playbacks]
    threshold = choose_threshold(untriggered, settings.false_rate)
    decoded = _each_tuned_on_the_others(by_fold, plain, settings)
    scores = _with_false_rate(score(decoded, dataset.classes), threshold.false_per_min)

    warnings, use = dataset.warnings, choice.use
    if not evidence_can_build(untriggered):
        warnings += (_CUT_SHORT,)
    elif len(folds) == 2 and readout.has_rest:
        warnings += (_TWO_FOLDS,)
    if readout.blend:
        use = use.model_copy(update={"weight": population_share(playbacks, readout.blend)})
    tested = {"threshold": threshold.value, "scores": scores, "validation": validation}
    header = untested.model_copy(update=tested | {"warnings": warnings, "population": use})
    person = class_means(cutting, final, dataset.commands)
    engine = Engine(
        final.front, final.centre, final.model, readout, person, rest_peaks(untriggered)
    )
    return CalibrationResult(
        Calibration(header, engine), scores, final, sound, untriggered, decoded
    )


def _without_spoilt_trials(dataset: Dataset, cutting: Cutting) -> tuple[list[Run], tuple[str, ...]]:
    sound, dropped = [], []
    for run, spoilt in ((own.run, own.spoilt) for own in cutting.epochs):
        sound.append(replace(run, trials=tuple(t for t in run.trials if t not in spoilt)))
        dropped += [
            f"{run.recording.name}: {dataset.classes[trial.label]} at {trial.onset_s:.1f} s, {why}"
            for trial, why in spoilt.items()
        ]
    return [run for run in sound if run.trials], tuple(dropped)


def _each_tuned_on_the_others(
    by_fold: Sequence[list[Playback]], plain: Readout, settings: Settings
) -> list[Decoded]:
    decoded = []
    for tested in by_fold:
        others = [playback for fold in by_fold if fold is not tested for playback in fold]
        readout = fit_readout(others, plain)
        streams = [other.decoded(readout) for other in others]
        threshold = choose_threshold(streams, settings.false_rate)
        limits = AttemptLimits(rest_peaks(streams), settings.rest_moves)
        decoded += [
            replace(playback.decoded(readout).at(threshold.value), attempt_limits=limits)
            for playback in tested
        ]
    return decoded


def _with_false_rate(scores: Scores, at_saved_threshold: float | None) -> Scores:
    """The folds' own thresholds differ from the saved one, so the worse of the two rates stands."""
    counted = scores.commands.false_per_min
    if counted is None or at_saved_threshold is None:
        rate = None
    else:
        rate = max(counted, at_saved_threshold)
    commands = scores.commands.model_copy(update={"false_per_min": rate})
    return scores.model_copy(update={"commands": commands})
