"""What `evaluate` found, as tables, JSON or a picture."""

import json
import logging
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from bci_online.calibration.comparing.evaluation import EvaluationResult
from bci_online.calibration.comparing.ranking import RankedPair, Ranking, advice
from bci_online.cli.verdict import confusion_lines
from bci_online.errors import InputError
from bci_online.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

_PICTURES = (".png", ".svg", ".pdf")


def show(
    results: Mapping[str, EvaluationResult], classes: Sequence[str], validation: str, as_json: bool
) -> None:
    if as_json:
        methods = {name: result.model_dump(mode="json") for name, result in results.items()}
        print(
            json.dumps({"validation": validation, "classes": classes, "methods": methods}, indent=2)
        )
        return
    first = next(iter(results.values()))
    print(f"{first.trials} trials, {validation}. Chance is {first.chance:.1%}.\n")
    print_table([result_cells(name, result) for name, result in results.items()])
    print_footnotes([*results.values()])
    for name, result in results.items():
        said = [result.muscle_verdict()] if result.muscle else []
        said.append(result.control_verdict())
        said += [result.population.verdict()] if result.population else []
        print(f"\n{name}", fill(" ".join(said), 100), *confusion_lines(result, classes), sep="\n")
        if result.learning_curve:
            print("Learning curve:")
        for point in result.learning_curve or ():
            bar = "#" * round(40 * point.accuracy)
            print(f"  {point.trials:5.0f} trials  {point.accuracy:6.1%}  {bar}")


def result_cells(name: str, result: EvaluationResult) -> dict[str, str]:
    commands, attempts = result.commands, result.attempts
    return {
        "method": name + ("" if result.above_chance else " *") + (" !" if result.muscle else ""),
        "accuracy": f"{result.accuracy:.1%}",
        "95% interval": "{:.0%}-{:.0%}".format(*result.interval),
        "paced": optional(result.paced_accuracy, ".0%"),
        "kappa": f"{result.kappa:.2f}",
        "bits/min": f"{result.bits_per_min:.1f}",
        "hit": f"{commands.hit:.0%}",
        "wrong": f"{commands.wrong:.0%}",
        "false/min": optional(commands.false_per_min),
        "delay s": optional(commands.time_to_command_s),
        "attempts": optional(attempts.attempts_moved if attempts else None, ".0%"),
        "rests": optional(attempts.rests_moved if attempts else None, ".0%"),
        "blocked": optional(result.blocked, ".0%"),
        "fit s": optional(result.fit_s, ".2f"),
        "step µs": f"{result.step_us:.0f}",
    }


def print_footnotes(results: Sequence[EvaluationResult]) -> None:
    """For a table of `result_cells`."""
    if not all(result.above_chance for result in results):
        print("* no better than chance")
    if any(result.muscle for result in results):
        print("! a class looks like muscle: it has more power than rest overall")
    periods = dict.fromkeys(optional(result.bits_period_s) for result in results)
    print(f"bits/min: from paced decisions, one every {' or '.join(periods)} s with no pause.")
    print("attempts, rests: trials in which a device would move. blocked: imagery, by the guard.")


def optional(value: float | None, form: str = ".1f") -> str:
    """Format a number for a table, or give a dash for None."""
    return "-" if value is None else format(value, form)


def print_table(rows: Sequence[dict[str, str]], names: int = 1) -> None:
    """The first `names` columns are words, and the others numbers."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        words = map(str.ljust, cells[:names], widths)
        print(*words, *map(str.rjust, cells[names:], widths[names:]), sep="  ")


def show_ranking(ranking: Ranking, validation: str, as_json: bool) -> None:
    if as_json:
        described = {"validation": validation, "advice": advice(ranking)} | ranking.model_dump()
        print(json.dumps(described, indent=2))
        return
    print(f"Each pair calibrated alone, {validation}. Chance is 50%.\n")
    print_table([_pair_cells(pair) for pair in ranking.pairs])
    if not all(pair.shares_a_file for pair in ranking.pairs):
        print("+ never in one file, so any difference between the files may pass for imagery")
    for pair, cause in ranking.failed.items():
        print(f"Left out: {pair}: {cause}")
    print(f"\n{fill(advice(ranking), 100)}")


def _pair_cells(pair: RankedPair) -> dict[str, str]:
    return {
        "pair": " / ".join(pair.classes) + ("" if pair.shares_a_file else " +"),
        "balanced accuracy": f"{pair.accuracy:.1%}",
        "95% interval": "{:.0%}-{:.0%}".format(*pair.interval),
        "trials": str(pair.trials),
        "picked by folds": str(pair.picked),
    }


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot cannot write {path.name}. End it in {', '.join(_PICTURES)}.")


def draw_learning_curves(results: Mapping[str, EvaluationResult], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, result), marker in zip(results.items(), cycle("os^Dv<>"), strict=False):
        points = result.learning_curve or ()
        trials = [point.trials for point in points]
        (line,) = axes.plot(
            trials, [100 * point.accuracy for point in points], marker=marker, label=name
        )
        low, high = ([100 * point.interval[side] for point in points] for side in (0, 1))
        axes.fill_between(trials, low, high, color=line.get_color(), alpha=0.08)
    chance = next(iter(results.values())).chance
    axes.axhline(100 * chance, color="grey", linestyle="--", label="chance")
    axes.set(xlabel="Trials trained on", ylabel="Window accuracy (%), with 95% interval")
    figure.legend(loc="outside right upper", frameon=False)
    save_picture(figure, path)


def save_picture(figure: "Figure", path: Path) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
    logger.info("Saved %s", path)
