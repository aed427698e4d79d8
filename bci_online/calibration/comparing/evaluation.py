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
from bci_online.calibration.fitting.montage import without_dead_channels
from bci_online.calibration.fitting.training import cut_dataset, fit
from bci_online.calibration.procedure import (
    CalibrationResult,
    Progress,
    calibrate_dataset,
    population_for,
    unfitted_readout,
)
from bci_online.calibration.trials.dataset import Dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.folds import Fold
from bci_online.calibration.validation.playback import play
from bci_online.calibration.validation.scoring import score
from bci_online.calibration.validation.timeline import Decoded, Timeline
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.scores import PopulationUse, Scores
from bci_online.decoding.settings import describe_input
from bci_online.errors import InputError

_CURVE_SHARES = (1 / 6, 1 / 3, 1 / 2)
_FEWEST_IN_FOLD = 3  # trials a class: the fold's own cross-validation takes one more away
_FEWEST_ON_CURVE = 2
_ALONE = Workers()


class CurvePoint(BaseModel):
    share: float
    trials: float  # trained on, rest aside; the mean over folds
    accuracy: float
    interval: tuple[float, float]


class Result(Scores):
    fit_s: float | None = None  # the classifier alone; None for a saved calibration
    calibrate_s: float | None = None  # everything, with its inner cross-validation
    step_us: float
    learning_curve: tuple[CurvePoint, ...] | None = None
    population: PopulationUse | None = None


@dataclass(frozen=True)
class _FoldResult:
    decoded: list[Decoded]
    fit_s: float
    calibrate_s: float
    decode_s: float
    curve: dict[float, tuple[int, list[Decoded]]]  # by share: trials trained on, and the outcome
    population: PopulationUse | None


def evaluate(
    datasets: dict[str, Dataset],
    folds: Sequence[Fold],
    workers: Workers = _ALONE,
    progress: Progress = lambda *_: None,
    *,
    adapt: bool,
    learning_curve: bool = False,
) -> dict[str, Result]:
    names = [name for name in datasets for _ in folds]
    tasks = [
        (replace(dataset, runs=fold.train), fold.test, adapt, learning_curve)
        for dataset, fold in product(datasets.values(), folds)
    ]
    progress("Evaluating", 0)
    finished: dict[int, _FoldResult] = {}
    for at, outcome in workers.each(_run_fold, tasks):
        finished[at] = outcome
        stage = f"{names[at]}, fold {at % len(folds) + 1} of {len(folds)}"
        progress(stage, len(finished) / len(tasks))
    return {
        name: _pooled(
            [finished[at] for at, method in enumerate(names) if method == name],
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
        outcome.fit.model_fit_s,
        calibrate_s,
        sum(seconds for _, seconds in timed),
        _curve(train, test, adapt) if curve else {},
        calibration.header.population,
    )


def decode_run(
    calibration: Calibration, run: Run, *, adapt: bool = True, threshold: float | None = None
) -> tuple[Decoded, float]:
    """What the live decoder makes of a run, and the seconds that it took."""
    decoder = Decoder(calibration, adapt=adapt, rate=run.recording.rate, threshold=threshold)
    hops: list[DecodedWindow] = []
    position, started = 0, time.perf_counter()
    for start, stop in run.spans:
        decoder.interrupt(skipped=start - position)
        hops += decoder.decode_windows(run.recording.samples[start:stop])
        position = stop
    elapsed_s = time.perf_counter() - started
    return as_decoded(hops, decoder, run), elapsed_s


def as_decoded(hops: Sequence[DecodedWindow], decoder: Decoder, run: Run) -> Decoded:
    """A decoder's output for a run, in the form that is scored."""
    calibration, predictions = decoder.calibration, [hop.prediction for hop in hops]
    readout, labels = calibration.engine.readout, {n: k for k, n in enumerate(calibration.classes)}
    ends_s = np.array([own.sample for own in predictions]) / decoder.rate
    hop_s, none = decoder.hop_samples / decoder.rate, [0.0] * readout.commands
    return Decoded(
        Timeline(run.trials, readout.commands, ends_s, calibration.window_s, hop_s),
        readout,
        [hop.posterior for hop in hops],
        [list(own.evidence.values()) if own.evidence else none for own in predictions],
        [labels[own.effort] if own.effort else None for own in predictions],
        {at: labels[hop.command.label] for at, hop in enumerate(hops) if hop.command},
        [hop.power for hop in hops],
        decoder.attempt_limits,
    )


def _curve(train: Dataset, test: list[Run], adapt: bool) -> dict[float, tuple[int, list[Decoded]]]:
    """Accuracy needs no readout or threshold, so these fits skip the inner cross-validation."""
    screened = without_dead_channels(replace(train, tested=tuple(r.recording for r in test)))
    train, cutting = screened.dataset, cut_dataset(screened)
    points, choice = {}, population_for(train)
    for share in _CURVE_SHARES:
        runs = first_trials(train.runs, share)
        try:
            fitted = fit(cutting.within(runs), choice.prior, _FEWEST_ON_CURVE)
        except InputError:
            continue  # too few trials at this share
        readout = unfitted_readout(replace(train, runs=runs), choice)
        playbacks = [play(fitted, run, train.commands, adapt=adapt) for run in test]
        decoded = [playback.decoded(readout) for playback in playbacks]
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


def _pooled(folds: Sequence[_FoldResult], classes: Sequence[str], learning_curve: bool) -> Result:
    decoded = [stream for fold in folds for stream in fold.decoded]
    scores, points = score(decoded, classes), []
    for share in folds[0].curve:
        if all(share in fold.curve for fold in folds):
            streams = [stream for fold in folds for stream in fold.curve[share][1]]
            own = score(streams) if streams else scores
            trials = float(np.mean([fold.curve[share][0] for fold in folds]))
            points.append(
                CurvePoint(share=share, trials=trials, accuracy=own.accuracy, interval=own.interval)
            )
    steps = sum(len(stream.probabilities) for stream in decoded)
    population = folds[0].population
    if population and population.used:
        weights = [fold.population.weight or 0 for fold in folds if fold.population]
        population = population.model_copy(update={"weight": float(np.mean(weights))})
    return Result(
        **dict(scores),
        fit_s=float(np.mean([fold.fit_s for fold in folds])),
        calibrate_s=float(np.mean([fold.calibrate_s for fold in folds])),
        step_us=1e6 * sum(fold.decode_s for fold in folds) / steps,
        learning_curve=tuple(points) if learning_curve else None,
        population=population,
    )
