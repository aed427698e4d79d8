"""Which two of a person's classes are best told apart, and what picking them is really worth.

The best of many pairs is partly the luckiest. So each fold also picks a pair from its training
trials alone, and is scored on that pair's test trials.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from pydantic import BaseModel

from bci_online.arrays import FloatArray
from bci_online.calibration.comparing.evaluation import calibrate_fold, decode_run, input_notice
from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.trials.dataset import Dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.folds import Fold
from bci_online.calibration.validation.scoring import confusion, wilson_interval
from bci_online.decoding.settings import NO_POPULATION, is_network
from bci_online.errors import InputError, listing
from bci_online.imagery import REST

logger = logging.getLogger(__name__)

Pair = tuple[int, int]


class BalancedAccuracy(BaseModel):
    """The mean of the two classes' accuracies, so that chance is a half however many are rest."""

    accuracy: float
    interval: tuple[float, float]
    trials: int

    @property
    def above_chance(self) -> bool:
        return self.interval[0] > 0.5


class RankedPair(BalancedAccuracy):
    classes: tuple[str, str]
    picked: int  # the number of folds that picked this pair from their training trials
    shares_a_file: bool  # if not, whatever differs between the files passes for imagery


class Ranking(BaseModel):
    pairs: list[RankedPair]  # the best first
    picking: BalancedAccuracy | None  # None if no fold had test trials of the pair that it picked
    failed: dict[str, str]


@dataclass(frozen=True)
class FoldScore:
    on_training: float  # the balanced accuracy, by cross-validation within the training trials
    on_test: FloatArray  # the (2, 2) confusion matrix of the test trials


def rank_pairs(
    dataset: Dataset,
    folds: Sequence[Fold],
    workers: Workers,
    progress: Callable[[str, float], object],
    *,
    adapt: bool = True,
) -> Ranking:
    """Calibrate and test every pair of classes in every fold, and rank the pairs."""
    classes = dataset.classes
    if len(classes) < 3:
        raise InputError(
            f"--pairs needs three classes, of which one may be rest, but has {listing(classes)}."
        )
    if is_network(dataset.settings.method):
        raise InputError(
            "--pairs fits each pair alone, and a network is trained for its classes already. "
            "Rank with another method."
        )
    if notice := input_notice(dataset):
        logger.warning(notice)
    pairs = list(combinations(range(len(classes)), 2))
    tasks = [(dataset, fold, pair, adapt) for pair in pairs for fold in folds]
    scores_by_pair: dict[Pair, dict[int, FoldScore]] = {pair: {} for pair in pairs}
    causes: dict[Pair, str] = {}
    for done, (index, outcome) in enumerate(workers.each(_score_pair, tasks), 1):
        pair = pairs[index // len(folds)]
        if isinstance(outcome, str):
            causes[pair] = outcome
        else:
            scores_by_pair[pair][index % len(folds)] = outcome
        progress(_named(pair, classes), done / len(tasks))
    labels_by_file = [{trial.label for trial in run.trials} for run in dataset.runs]
    return pool_folds(scores_by_pair, causes, classes, labels_by_file)


def pool_folds(
    scores_by_pair: Mapping[Pair, Mapping[int, FoldScore]],
    causes: Mapping[Pair, str],
    classes: Sequence[str],
    labels_by_file: Sequence[set[int]],
) -> Ranking:
    """Rank the pairs from their scores in each fold. `causes` explains any missing scores."""
    picks = {
        fold: max(
            (pair for pair in scores_by_pair if fold in scores_by_pair[pair]),
            key=lambda pair: scores_by_pair[pair][fold].on_training,
        )
        for fold in sorted({fold for scores in scores_by_pair.values() for fold in scores})
    }
    ranked, failed = [], {}
    for pair, scores in scores_by_pair.items():
        if scored := balanced_accuracy([fold.on_test for fold in scores.values()]):
            row = RankedPair(
                **dict(scored),
                classes=(classes[pair[0]], classes[pair[1]]),
                picked=list(picks.values()).count(pair),
                shares_a_file=any(set(pair) <= labels for labels in labels_by_file),
            )
            ranked.append(row)
        else:
            failed[_named(pair, classes)] = causes.get(pair, "one of them has no test trial.")
    if not ranked:
        raise InputError(next(iter(failed.values())))
    return Ranking(
        pairs=sorted(ranked, key=lambda row: -row.accuracy),
        picking=balanced_accuracy(
            [scores_by_pair[pair][fold].on_test for fold, pair in picks.items()]
        ),
        failed=failed,
    )


def _score_pair(dataset: Dataset, fold: Fold, pair: Pair, adapt: bool) -> FoldScore | str:
    """Calibrate and test one pair as if no other class were named, or say why that fails."""
    names, settings = [dataset.classes[label] for label in pair], dataset.settings
    changes = {
        "events": {name: name for name in names},
        "rest": None,
        "imagery": {name: kind for name, kind in settings.imagery.items() if name in names},
        "population": NO_POPULATION if REST in names else settings.population,
    }
    train = replace(
        dataset, runs=_pair_runs(fold.train, pair), settings=settings.model_copy(update=changes)
    )
    if not train.runs:
        return "their trials are all in one test fold."
    try:
        outcome = calibrate_fold(train, fold.test)
    except InputError as error:
        return str(error)
    calibration, inner = (
        outcome.calibration,
        balanced_accuracy([np.array(outcome.scores.confusion)]),
    )
    test = (run.pick(calibration.channels) for run in _pair_runs(fold.test, pair))
    decoded = [decode_run(calibration, run, adapt=adapt)[0] for run in test]
    return FoldScore(inner.accuracy if inner else 0.0, confusion(decoded, 2))


def _pair_runs(runs: Sequence[Run], pair: Pair) -> list[Run]:
    """The runs with only this pair's trials, relabelled as 0 and 1."""
    parts = []
    for run in runs:
        trials = [
            replace(trial, label=pair.index(trial.label))
            for trial in run.trials
            if trial.label in pair
        ]
        if trials:
            parts.append(replace(run, trials=tuple(trials)))
    return parts


def balanced_accuracy(confusions: Sequence[FloatArray]) -> BalancedAccuracy | None:
    """The balanced accuracy of these (2, 2) confusion matrices; None if a class has no trial."""
    matrix = sum(confusions, np.zeros((2, 2)))
    if not (trials := matrix.sum(axis=1)).all():
        return None
    accuracy = float(np.mean(matrix.diagonal() / trials))
    # The number of trials that would be as precise if the two classes had equal shares of them.
    effective_trials = round(4 / float(np.sum(1 / trials)))
    interval = wilson_interval(accuracy, effective_trials)
    return BalancedAccuracy(accuracy=accuracy, interval=interval, trials=round(trials.sum()))


def _named(pair: Pair, classes: Sequence[str]) -> str:
    return listing(classes[label] for label in pair)


def advice(ranking: Ranking) -> str:
    best, picking = ranking.pairs[0], ranking.picking
    named = listing(best.classes)
    if picking is None:
        return f"The best pair is {named}, but there are too few trials to tell that from luck."
    low, high = picking.interval
    picking_score = (
        f"Picking the best pair without seeing the test trials scores {picking.accuracy:.0%} "
        f"(95% interval {low:.0%} to {high:.0%})"
    )
    if not picking.above_chance:
        return f"No pair can be advised yet. {picking_score}, which is no better than chance."
    return (
        f"The best pair is {named}. {picking_score}. Expect that, rather than the top row's figure."
    )
