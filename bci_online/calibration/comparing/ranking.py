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


class Balanced(BaseModel):
    """The mean of the two classes' accuracies, so that chance is a half however many are rest."""

    accuracy: float
    interval: tuple[float, float]
    trials: int

    @property
    def above_chance(self) -> bool:
        return self.interval[0] > 0.5


class RankedPair(Balanced):
    classes: tuple[str, str]
    picked: int  # by so many folds
    shares_a_file: bool  # if not, whatever differs between the files passes for imagery


class Ranking(BaseModel):
    pairs: list[RankedPair]  # the best first
    picking: Balanced | None  # None if no fold had test trials of the pair that it picked
    failed: dict[str, str]


@dataclass(frozen=True)
class FoldScore:
    on_training: float  # by cross-validation within the training trials
    on_test: FloatArray  # the confusion


def rank_pairs(
    dataset: Dataset,
    folds: Sequence[Fold],
    workers: Workers,
    progress: Callable[[str, float], object],
    *,
    adapt: bool = True,
) -> Ranking:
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
    tried: dict[Pair, dict[int, FoldScore]] = {pair: {} for pair in pairs}
    causes: dict[Pair, str] = {}
    for done, (at, outcome) in enumerate(workers.each(_try, tasks), 1):
        pair = pairs[at // len(folds)]
        if isinstance(outcome, str):
            causes[pair] = outcome
        else:
            tried[pair][at % len(folds)] = outcome
        progress(_named(pair, classes), done / len(tasks))
    return pool_folds(tried, causes, classes, [{t.label for t in r.trials} for r in dataset.runs])


def pool_folds(
    tried: Mapping[Pair, Mapping[int, FoldScore]],
    causes: Mapping[Pair, str],
    classes: Sequence[str],
    labels_by_file: Sequence[set[int]],
) -> Ranking:
    """`tried` has each pair's scores by fold, and `causes` says why any are missing."""
    picks = {
        fold: max(
            (pair for pair in tried if fold in tried[pair]),
            key=lambda pair: tried[pair][fold].on_training,
        )
        for fold in sorted({fold for scores in tried.values() for fold in scores})
    }
    ranked, failed = [], {}
    for pair, scores in tried.items():
        if scored := balanced([fold.on_test for fold in scores.values()]):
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
        picking=balanced([tried[pair][fold].on_test for fold, pair in picks.items()]),
        failed=failed,
    )


def _try(dataset: Dataset, fold: Fold, pair: Pair, adapt: bool) -> FoldScore | str:
    """As if the other classes had never been named. Or why that cannot be done."""
    names, settings = [dataset.classes[label] for label in pair], dataset.settings
    changes = {
        "events": {name: name for name in names},
        "rest": None,
        "imagery": {name: kind for name, kind in settings.imagery.items() if name in names},
        "population": NO_POPULATION if REST in names else settings.population,
    }
    train = replace(
        dataset, runs=_only(fold.train, pair), settings=settings.model_copy(update=changes)
    )
    if not train.runs:
        return "their trials are all in one test fold."
    try:
        outcome = calibrate_fold(train, fold.test)
    except InputError as error:
        return str(error)
    calibration, inner = outcome.calibration, balanced([np.array(outcome.scores.confusion)])
    test = (run.pick(calibration.channels) for run in _only(fold.test, pair))
    decoded = [decode_run(calibration, run, adapt=adapt)[0] for run in test]
    return FoldScore(inner.accuracy if inner else 0.0, confusion(decoded, 2))


def _only(runs: Sequence[Run], pair: Pair) -> list[Run]:
    parts = []
    for run in runs:
        trials = [replace(t, label=pair.index(t.label)) for t in run.trials if t.label in pair]
        if trials:
            parts.append(replace(run, trials=tuple(trials)))
    return parts


def balanced(confusions: Sequence[FloatArray]) -> Balanced | None:
    matrix = sum(confusions, np.zeros((2, 2)))
    if not (trials := matrix.sum(axis=1)).all():
        return None
    accuracy = float(np.mean(matrix.diagonal() / trials))
    worth = round(4 / float(np.sum(1 / trials)))  # as many trials in equal shares are as precise
    interval = wilson_interval(accuracy, worth)
    return Balanced(accuracy=accuracy, interval=interval, trials=round(trials.sum()))


def _named(pair: Pair, classes: Sequence[str]) -> str:
    return listing(classes[label] for label in pair)


def advice(ranking: Ranking) -> str:
    best, picking = ranking.pairs[0], ranking.picking
    named = listing(best.classes)
    if picking is None:
        return f"The best pair is {named}, but there are too few trials to tell that from luck."
    low, high = picking.interval
    worth = (
        f"Picking the best pair without seeing the test trials scores {picking.accuracy:.0%} "
        f"(95% interval {low:.0%} to {high:.0%})"
    )
    if not picking.above_chance:
        return f"No pair can be advised yet. {worth}, which is no better than chance."
    return f"The best pair is {named}. {worth}. Expect that, rather than the top row's figure."
