"""examples/eegnet.py against the default, each scored by `evaluate --test` on later runs."""

import importlib.util
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import wilcoxon

from .table import percent, print_table

_METHODS = ("Default", "EEGNet, first run", "EEGNet, both runs")
# A third of the cap, since the time to train grows with the channels. The default gets the same.
_MOTOR = ",".join(row + place for row in ("FC", "C", "CP") for place in "531z246")


class DataSet(NamedTuple):
    people: str  # a pattern for one file of each, whose name begins with the person
    name_length: int
    file: str
    train: tuple[int, int]
    test: tuple[int, ...]
    pretrain: tuple[int, ...]  # the runs of other people
    groups: int  # of people; each shares a network that was pretrained on all the other groups
    settings: dict[str, str]


DATA_SETS = {
    "physionet": DataSet(
        people="S???R04.edf",
        name_length=4,
        file="{who}R{run:02}.edf",
        train=(4, 8),
        test=(12,),
        pretrain=(3, 4, 7, 8, 11, 12),
        groups=3,
        settings={"events": "T1=left,T2=right", "rest": "T0", "channels": _MOTOR},
    ),
    "grasp": DataSet(
        people="sub-??_task-MIvsRest_run-1_eeg.edf",
        name_length=6,
        file="{who}_task-MIvsRest_run-{run}_eeg.edf",
        train=(1, 2),
        test=(3, 4),
        pretrain=(1, 2, 3, 4),
        groups=5,
        settings={"events": "OVTK_GDF_Right=grasp", "rest": "OVTK_GDF_Tongue"},
    ),
}


def _example() -> ModuleType:
    path = Path(__file__).parents[2] / "examples/eegnet.py"
    spec = importlib.util.spec_from_file_location("eegnet", path)
    example = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(example)
    return example


def _results(data: DataSet, folder: Path, onnx: Path) -> Iterator[tuple[str, list[Any]]]:
    """Each person's, in the order of `_METHODS`."""
    eegnet, paths = _example(), {path.name: path for path in folder.rglob("*.edf")}
    people = sorted(path.name[: data.name_length] for path in folder.rglob(data.people))
    if len(people) < 2:
        sys.exit(f"error: {folder} needs files such as {data.people}, of two people or more.")

    def files(who: str, runs: tuple[int, ...]) -> list[Path]:
        return [paths[data.file.format(who=who, run=run)] for run in runs]

    windows = {who: eegnet.cut(files(who, data.pretrain), data.settings) for who in people}
    for first in range(min(data.groups, len(people))):
        group = people[first :: data.groups]
        others = [run for who in people if who not in group for run in windows[who]]
        pretrained = eegnet.trained(eegnet.untrained(others[0]), others, **eegnet.PRETRAINING)
        for who in group:
            train, test = files(who, data.train), files(who, data.test)
            results = [eegnet.evaluate("ensemble", train, test, data.settings)]
            for learned, for_limits in ((train[:1], train[1:]), (train, train)):
                runs = eegnet.cut(learned, data.settings)
                eegnet.export(eegnet.trained(pretrained, runs, **eegnet.FINE_TUNING), runs[0], onnx)
                results.append(eegnet.evaluate(onnx, for_limits, test, data.settings))
            yield who, results


def report(name: str, folder: Path) -> None:
    torch.set_num_threads(1)
    by_method = defaultdict(list)

    def accuracies(onnx: Path) -> Iterator[list[str]]:
        for who, results in _results(DATA_SETS[name], folder, onnx):
            for method, result in zip(_METHODS, results, strict=True):
                by_method[method].append(result)
            yield [who, *(percent(result["accuracy"]) for result in results)]

    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Accuracy, %", *_METHODS], accuracies(Path(scratch, "eegnet.onnx")))
    heading = ["Method", "Accuracy, %", "People ahead of the default", "p", "Hit, %", "Wrong, %"]
    rows = ([method, *_means(by_method[method], by_method[_METHODS[0]])] for method in _METHODS)
    print_table([*heading, "False", "Step, µs"], rows)


def _means(results: list[Any], default: list[Any]) -> list[str]:
    accuracy = np.array([result["accuracy"] for result in results])
    lead = accuracy - [result["accuracy"] for result in default]
    against = [str(np.sum(lead > 0)), f"{wilcoxon(lead).pvalue:.3f}"] if lead.any() else ["", ""]
    hit, wrong, false = (
        np.nanmean(np.array([result["commands"][key] for result in results], dtype=float))
        for key in ("hit", "wrong", "false_per_min")
    )
    step_us = np.median([result["step_us"] for result in results])
    commands = [percent(hit), percent(wrong), f"{false:.2f}"]
    return [percent(accuracy.mean()), *against, *commands, f"{step_us:.0f}"]
