"""Comparing methods: each fold is calibrated from scratch, then decoded by the live `Decoder`."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from pydantic import BaseModel

from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.fitting.epoching import screen_channels
from bci_online.calibration.fitting.training import epoch_dataset, train_model
from bci_online.calibration.procedure import (
    CalibrationResult,
    Progress,
    calibrate_dataset,
    population_for,
    unfitted_readout,
)
from bci_online.calibration.trials.dataset import Dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.decoded_runs import DecodedRun, Timeline, score_run
from bci_online.calibration.validation.folds import Fold
from bci_online.calibration.validation.scoring import score
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.scores import PopulationUse, Scores
from bci_online.decoding.settings import describe_input
from bci_online.errors import InputError

_CURVE_SHARES = (1 / 6, 1 / 3, 1 / 2)
_FEWEST_IN_FOLD = 3  # trials of each class; the inner cross-validation takes one more away
_FEWEST_ON_CURVE = 2
_ONE_WORKER = Workers()


class CurvePoint(BaseModel):
    share: float
    trials: float  # trained on, rest aside; the mean over folds
    accuracy: float
    interval: tuple[float, float]


class EvaluationResult(Scores):
    fit_s: float | None = None  # the classifier alone; None for a saved calibration
    calibrate_s: float | None = None  # everything, with its inner cross-validation
    step_us: float
    learning_curve: tuple[CurvePoint, ...] | None = None
    population: PopulationUse | None = None


@dataclass(frozen=True)
class _FoldResult:
    decoded: list[DecodedRun]
    fit_s: float
    calibrate_s: float
    decode_s: float
    curve: dict[float, tuple[int, list[DecodedRun]]]  # by share: trials trained on, and the outcome
    population: PopulationUse | None


def evaluate(
    datasets: dict[str, Dataset],
    folds: Sequence[Fold],
    workers: Workers = _ONE_WORKER,
    progress: Progress = lambda *_: None,
    *,
    adapt: bool,
    learning_curve: bool = False,
) -> dict[str, EvaluationResult]:
    """Score each method, given as a name and its dataset, on the same folds."""
    names = [name for name in datasets for _ in folds]
    tasks = [
        (replace(dataset, runs=fold.train), fold.test, adapt, learning_curve)
        for dataset, fold in product(datasets.values(), folds)
    ]
    progress("Evaluating", 0)
    finished: dict[int, _FoldResult] = {}
    for index, outcome in workers.each(_run_fold, tasks):
        finished[index] = outcome
        stage = f"{names[index]}, fold {index % len(folds) + 1} of {len(folds)}"
        progress(stage, len(finished) / len(tasks))
    return {
        name: _pooled(
            [finished[index] for index, method in enumerate(names) if method == name],
            dataset.classes,
            learning_curve,
        )
        for name, dataset in datasets.items()
    }


def input_notice(dataset: Dataset) -> str | None:
    """What a researcher's estimator or network is given, after its name."""
    notice = describe_input(dataset.settings, len(dataset.eeg), dataset.recordings[0].rate)
    return notice and f"{dataset.settings.method}: {notice}"


def calibrate_fold(train: Dataset, test: Sequence[Run]) -> CalibrationResult:
    """A whole calibration on `train`, whose population leaves out the person of `test`."""
    train = replace(train, tested=tuple(run.recording for run in test))
    try:
        return calibrate_dataset(train, fewest_trials=_FEWEST_IN_FOLD)
    except InputError as error:
        raise InputError(f"with the test trials set aside, {error}") from None


def _run_fold(train: Dataset, test: list[Run], adapt: bool, curve: bool) -> _FoldResult:
    started = time.perf_counter()
    outcome = calibrate_fold(train, test)
    calibrate_s, calibration = time.perf_counter() - started, outcome.calibration
    test = [run.pick(calibration.channels) for run in test]
    timed = [decode_run(calibration, run, adapt=adapt) for run in test]
    return _FoldResult(
        [decoded for decoded, _ in timed],
        outcome.trained.model_fit_s,
        calibrate_s,
        sum(seconds for _, seconds in timed),
        _learning_curve(train, test, adapt) if curve else {},
        calibration.header.population,
    )


def decode_run(
    calibration: Calibration, run: Run, *, adapt: bool = True, threshold: float | None = None
) -> tuple[DecodedRun, float]:
    """What the live decoder makes of a run, and the seconds that it took."""
    decoder = Decoder(calibration, adapt=adapt, rate=run.recording.rate, threshold=threshold)
    windows: list[DecodedWindow] = []
    position, started = 0, time.perf_counter()
    for start, stop in run.spans:
        decoder.interrupt(skipped=start - position)
        windows += decoder.decode_windows(run.recording.samples[start:stop])
        position = stop
    elapsed_s = time.perf_counter() - started
    return as_decoded(windows, decoder, run), elapsed_s


def as_decoded(windows: Sequence[DecodedWindow], decoder: Decoder, run: Run) -> DecodedRun:
    """A decoder's output for a run, in the form that is scored."""
    calibration, predictions = decoder.calibration, [window.prediction for window in windows]
    readout, labels = (
        calibration.engine.readout,
        {name: label for label, name in enumerate(calibration.classes)},
    )
    ends_s = np.array([prediction.sample for prediction in predictions]) / decoder.rate
    hop_s, no_evidence = decoder.hop_samples / decoder.rate, [0.0] * readout.commands
    return DecodedRun(
        Timeline(run.trials, readout.commands, ends_s, calibration.window_s, hop_s),
        readout,
        [window.posterior for window in windows],
        [
            list(prediction.evidence.values()) if prediction.evidence else no_evidence
            for prediction in predictions
        ],
        [labels[prediction.effort] if prediction.effort else None for prediction in predictions],
        {
            index: labels[window.command.label]
            for index, window in enumerate(windows)
            if window.command
        },
        [window.power for window in windows],
        decoder.attempt_limits,
    )


def _learning_curve(
    train: Dataset, test: list[Run], adapt: bool
) -> dict[float, tuple[int, list[DecodedRun]]]:
    """For each share of the training trials: their number, and the decoded test runs.

    Accuracy needs no fitted readout or threshold, so these fits skip the inner cross-validation.
    The share 1 has no runs here, since the fold's main result serves for it.
    """
    screening = screen_channels(replace(train, tested=tuple(run.recording for run in test)))
    train, epoched = screening.dataset, epoch_dataset(screening)
    points, choice = {}, population_for(train)
    for share in _CURVE_SHARES:
        runs = first_trials(train.runs, share)
        try:
            fitted = train_model(epoched.within(runs), choice.prior, _FEWEST_ON_CURVE)
        except InputError:
            continue  # too few trials at this share
        readout = unfitted_readout(replace(train, runs=runs), choice)
        scored_runs = [score_run(fitted, run, train.commands, adapt=adapt) for run in test]
        decoded = [scored_run.decoded(readout) for scored_run in scored_runs]
        points[share] = _imagery_trials(runs, train.commands), decoded
    points[1] = _imagery_trials(train.runs, train.commands), []
    return points


def _imagery_trials(runs: Sequence[Run], commands: int) -> int:
    return sum(trial.label < commands for run in runs for trial in run.trials)


def first_trials(runs: Sequence[Run], share: float) -> list[Run]:
    """The first `share` of each class's trials, as if the recording had stopped early."""
    totals = Counter(trial.label for run in runs for trial in run.trials)
    wanted = {label: math.ceil(share * total) for label, total in totals.items()}
    kept = []
    for run in runs:
        trials = []
        for trial in run.trials:
            wanted[trial.label] -= 1
            if wanted[trial.label] >= 0:
                trials.append(trial)
        if trials:
            kept.append(
                run.within([(0, math.ceil(trials[-1].stop_s * run.recording.rate))], trials)
            )
    return kept


def _pooled(
    folds: Sequence[_FoldResult], classes: Sequence[str], learning_curve: bool
) -> EvaluationResult:
    """Score the test runs of all folds together, and average the folds' timings."""
    decoded = [decoded_run for fold in folds for decoded_run in fold.decoded]
    scores, points = score(decoded, classes), []
    for share in folds[0].curve:
        if all(share in fold.curve for fold in folds):
            decoded_runs = [decoded_run for fold in folds for decoded_run in fold.curve[share][1]]
            point_scores = score(decoded_runs) if decoded_runs else scores
            trials = float(np.mean([fold.curve[share][0] for fold in folds]))
            points.append(
                CurvePoint(
                    share=share,
                    trials=trials,
                    accuracy=point_scores.accuracy,
                    interval=point_scores.interval,
                )
            )
    steps = sum(len(decoded_run.probabilities) for decoded_run in decoded)
    population = folds[0].population
    if population and population.used:
        weights = [fold.population.weight or 0 for fold in folds if fold.population]
        population = population.model_copy(update={"weight": float(np.mean(weights))})
    return EvaluationResult(
        **dict(scores),
        fit_s=float(np.mean([fold.fit_s for fold in folds])),
        calibrate_s=float(np.mean([fold.calibrate_s for fold in folds])),
        step_us=1e6 * sum(fold.decode_s for fold in folds) / steps,
        learning_curve=tuple(points) if learning_curve else None,
        population=population,
    )
