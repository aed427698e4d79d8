"""Each method's mean over people, and whether it differs from the first method's."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel
from scipy import stats


class Mean(BaseModel):
    people: int
    accuracy: float
    interval: tuple[float, float] | None  # 95 %, by Student's t over people
    difference: float | None = None  # from the first method, over the people who have both
    p: float | None = None  # Wilcoxon's signed-rank test, two-sided
    p_holm: float | None = None


def means(accuracies: Mapping[str, Mapping[str, float]]) -> dict[str, Mean]:
    """`accuracies` is by method, then by person."""
    found = {method: _mean(list(own.values())) for method, own in accuracies.items() if own}
    first, *others = accuracies
    for method in others:
        pairs = accuracies[method].items()
        gains = [own - accuracies[first][who] for who, own in pairs if who in accuracies[first]]
        if gains:
            found[method].difference, found[method].p = float(np.mean(gains)), _wilcoxon(gains)
    tested = sorted(((own.p, name) for name, own in found.items() if own.p is not None))
    corrected = 0.0
    for rank, (p, method) in enumerate(tested):
        found[method].p_holm = corrected = max(corrected, min(1.0, (len(tested) - rank) * p))
    return found


def _mean(values: Sequence[float]) -> Mean:
    mean, interval = float(np.mean(values)), None
    if len(values) > 1:
        half = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
        interval = max(0.0, mean - half), min(1.0, mean + half)
    return Mean(people=len(values), accuracy=mean, interval=interval)


def _wilcoxon(gains: Sequence[float]) -> float:
    differing = [own for own in np.round(gains, 12) if own]
    return float(stats.wilcoxon(differing).pvalue) if len(differing) > 1 else 1.0
