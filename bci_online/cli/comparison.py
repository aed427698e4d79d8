"""What `evaluate` found, as tables, JSON or a picture."""

import json
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from textwrap import fill

from bci_online.calibration.evaluation import Result
from bci_online.cli.verdict import confusion_lines
from bci_online.errors import InputError
from bci_online.files import atomic_write

_PICTURES = (".png", ".svg", ".pdf")


def show(
    results: Mapping[str, Result], classes: Sequence[str], validation: str, as_json: bool
) -> None:
    if as_json:
        methods = {name: result.model_dump(mode="json") for name, result in results.items()}
        print(
            json.dumps({"validation": validation, "classes": classes, "methods": methods}, indent=2)
        )
        return
    first = next(iter(results.values()))
    print(f"{first.trials} trials, {validation}. Chance is {first.chance:.1%}.\n")
    _print_table([_row(name, result) for name, result in results.items()])
    if not all(result.above_chance for result in results.values()):
        print("* no better than chance")
    for name, result in results.items():
        said = [result.control_verdict(), *[own.verdict() for own in [result.population] if own]]
        print(f"\n{name}", fill(" ".join(said), 100), *confusion_lines(result, classes), sep="\n")
        if result.learning_curve:
            print("Learning curve:")
        for point in result.learning_curve or ():
            bar = "#" * round(40 * point.accuracy)
            print(f"  {point.trials:5.0f} trials  {point.accuracy:6.1%}  {bar}")


def _row(name: str, result: Result) -> dict[str, str]:
    commands = result.commands
    return {
        "method": name + ("" if result.above_chance else " *"),
        "accuracy": f"{result.accuracy:.1%}",
        "95% interval": "{:.0%}-{:.0%}".format(*result.interval),
        "paced": _optional(result.paced_accuracy, ".0%"),
        "kappa": f"{result.kappa:.2f}",
        "bits/min": f"{result.bits_per_min:.1f}",
        "hit": f"{commands.hit:.0%}",
        "wrong": f"{commands.wrong:.0%}",
        "false/min": _optional(commands.false_per_min),
        "delay s": _optional(commands.time_to_command_s),
        "fit s": _optional(result.fit_s, ".2f"),
        "step µs": f"{result.step_us:.0f}",
    }


def _optional(value: float | None, form: str = ".1f") -> str:
    return "-" if value is None else format(value, form)


def _print_table(rows: Sequence[dict[str, str]]) -> None:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot cannot write {path.name}. End it in {', '.join(_PICTURES)}.")


def draw_learning_curves(results: Mapping[str, Result], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, result), marker in zip(results.items(), cycle("os^Dv<>"), strict=False):
        points = result.learning_curve or ()
        trials = [point.trials for point in points]
        (line,) = axes.plot(trials, [100 * p.accuracy for p in points], marker=marker, label=name)
        low, high = ([100 * point.interval[side] for point in points] for side in (0, 1))
        axes.fill_between(trials, low, high, color=line.get_color(), alpha=0.08)
    chance = next(iter(results.values())).chance
    axes.axhline(100 * chance, color="grey", linestyle="--", label="chance")
    axes.set(xlabel="Trials trained on", ylabel="Window accuracy (%), with 95% interval")
    figure.legend(loc="outside right upper", frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
