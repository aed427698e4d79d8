"""What `evaluate --person` found, as tables, JSON, a CSV or a picture."""

import csv
import io
import json
import logging
from collections.abc import Sequence
from pathlib import Path

from bci_online.calibration.comparing.cohort import Cohort, CohortRow
from bci_online.calibration.comparing.statistics import CohortMean, means
from bci_online.cli.comparison import (
    optional,
    print_footnotes,
    print_table,
    result_cells,
    save_picture,
)
from bci_online.errors import listing
from bci_online.files import atomic_write
from bci_online.tables import escape_formula

logger = logging.getLogger(__name__)


def show_cohort(cohort: Cohort, methods: Sequence[str], as_json: bool) -> None:
    for notice in dict.fromkeys(
        f"{row.person}: {notice}" for row in cohort.rows for notice in row.notices
    ):
        logger.warning("%s", notice)
    by_method = means(_accuracies(cohort.rows, methods))
    if as_json:
        people: dict[str, dict[str, object]] = {}
        for row in cohort.rows:
            described = row.model_dump(include={"classes", "validation"})
            people.setdefault(row.person, {})[row.method] = described | row.result.model_dump()
        summary = {method: mean.model_dump() for method, mean in by_method.items()}
        print(json.dumps({"people": people, "means": summary, "failed": cohort.failed}, indent=2))
        return
    print(
        f"Each person alone, {listing(dict.fromkeys(row.validation for row in cohort.rows), 2)}.\n"
    )
    print_table(
        [{"person": row.person} | result_cells(row.method, row.result) for row in cohort.rows], 2
    )
    print_footnotes([row.result for row in cohort.rows])
    print()
    print_table([_mean_cells(method, mean) for method, mean in by_method.items()])
    if len(by_method) > 1:
        print(f"p: Wilcoxon's signed-rank test against {methods[0]}, over people.")
    for who, cause in cohort.failed.items():
        print(f"Left out: {who}. {cause}")


def _mean_cells(method: str, mean: CohortMean) -> dict[str, str]:
    return {
        "method": method,
        "people": str(mean.people),
        "mean accuracy": f"{mean.accuracy:.1%}",
        "95% interval": "{:.0%}-{:.0%}".format(*mean.interval) if mean.interval else "-",
        "difference": optional(mean.difference, "+.1%"),
        "p": optional(mean.p, ".3f"),
        "p, Holm": optional(mean.p_holm, ".3f"),
    }


def write_csv(rows: Sequence[CohortRow], path: Path) -> None:
    text, lines = io.StringIO(), [_columns(row) for row in rows]
    writer = csv.DictWriter(text, list(lines[0]))
    writer.writeheader()
    writer.writerows(
        {name: escape_formula(value) for name, value in line.items()} for line in lines
    )
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="replace"))
    logger.info("Saved %s", path)


def _columns(row: CohortRow) -> dict[str, object]:
    result = row.result
    return {
        "person": row.person,
        "method": row.method,
        "accuracy": result.accuracy,
        "low": result.interval[0],
        "high": result.interval[1],
        **result.model_dump(include={"trials", "chance", "above_chance", "kappa", "withheld"}),
        "paced_accuracy": result.paced_accuracy,
        **result.commands.model_dump(exclude={"rest_s", "plain_rest_s"}),
        "validation": row.validation,
        **result.model_dump(include={"bits_per_min", "bits_period_s", "blocked"}),
        "attempts_moved": result.attempts and result.attempts.attempts_moved,
        "rests_moved": result.attempts and result.attempts.rests_moved,
        "muscle": " ".join(result.muscle),
    }


def draw_cohort(rows: Sequence[CohortRow], methods: Sequence[str], path: Path) -> None:
    from matplotlib.figure import Figure

    accuracies = _accuracies(rows, methods)
    figure = Figure(figsize=(max(5, 2.5 + 0.8 * len(methods)), 4.5), layout="constrained")
    axes = figure.subplots()
    for index, who in enumerate(dict.fromkeys(row.person for row in rows)):
        percents = [100 * accuracies[method].get(who, float("nan")) for method in methods]
        axes.plot(percents, "o-", color="0.65", lw=0.7, ms=4, label=None if index else "a person")
    for index, (method, mean) in enumerate(means(accuracies).items()):
        place, label = methods.index(method) + 0.1, None if index else "mean, 95% interval"
        axes.plot(place, 100 * mean.accuracy, "s", color="C0", label=label)
        if mean.interval:
            axes.plot([place] * 2, [100 * end for end in mean.interval], color="C0", lw=2)
    chance = max(row.result.chance for row in rows)
    axes.axhline(100 * chance, color="grey", linestyle="--", label="chance")
    axes.set_xticks(range(len(methods)), methods, rotation=30, ha="right")
    axes.set(xlim=(-0.5, len(methods) - 0.5), ylabel="Window accuracy (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save_picture(figure, path)


def _accuracies(rows: Sequence[CohortRow], methods: Sequence[str]) -> dict[str, dict[str, float]]:
    return {
        method: {row.person: row.result.accuracy for row in rows if row.method == method}
        for method in methods
    }
