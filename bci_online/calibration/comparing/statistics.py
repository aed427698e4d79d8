"""Each method's mean over people, and whether it differs from the first method's."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel
from scipy import stats


class CohortMean(BaseModel):
    people: int
    accuracy: float
    interval: tuple[float, float] | None  # 95 %, by Student's t over people
    difference: float | None = None  # from the first method, over the people who have both
    p: float | None = None  # Wilcoxon's signed-rank test, two-sided
    p_holm: float | None = None


def means(accuracies: Mapping[str, Mapping[str, float]]) -> dict[str, CohortMean]:
    """Each method's mean and its test against the first, with Holm's step-down correction.

    `accuracies` is keyed by method, then by person.
    """
    by_method = {
        method: _mean(list(by_person.values()))
        for method, by_person in accuracies.items()
        if by_person
    }
    first, *others = accuracies
    for method in others:
        pairs = accuracies[method].items()
        gains = [
            accuracy - accuracies[first][who] for who, accuracy in pairs if who in accuracies[first]
        ]
        if gains:
            by_method[method].difference, by_method[method].p = (
                float(np.mean(gains)),
                _wilcoxon(gains),
            )
    tested = sorted(((mean.p, name) for name, mean in by_method.items() if mean.p is not None))
    corrected = 0.0
    for rank, (p, method) in enumerate(tested):
        by_method[method].p_holm = corrected = max(corrected, min(1.0, (len(tested) - rank) * p))
    return by_method


def _mean(values: Sequence[float]) -> CohortMean:
    mean, interval = float(np.mean(values)), None
    if len(values) > 1:
        half = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
        interval = max(0.0, mean - half), min(1.0, mean + half)
    return CohortMean(people=len(values), accuracy=mean, interval=interval)


def _wilcoxon(gains: Sequence[float]) -> float:
    differing = [gain for gain in np.round(gains, 12) if gain]
    return float(stats.wilcoxon(differing).pvalue) if len(differing) > 1 else 1.0
