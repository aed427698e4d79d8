"""Train Braindecode's EEGNet (Lawhern et al. 2018), export it, and compare it with the default.

    pip install ".[onnx]" braindecode onnxscript
    python examples/eegnet.py S007R04.edf S007R08.edf --test S007R12.edf --others S00[1-6]R*.edf \\
        --events T1=left,T2=right --rest T0

The network learns from any other people, and then from all of this person's runs but the last.
That one is kept for fitting its probabilities and limits. The default learns from all the runs.
"""

import argparse
import copy
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from braindecode.models import EEGNet

from bci_online import training_windows

# Fixed beforehand, so that no trial has to be set aside for early stopping.
PRETRAINING = {"batches": 600, "learning_rate": 1e-2}
FINE_TUNING = {"batches": 40, "learning_rate": 2e-3}
BATCH_SIZE = 48
STEP_S = 0.3  # overlapping windows augment the few trials


def cut(files: Sequence[Path], settings: Mapping[str, str]) -> list[Any]:
    """Aligned windows, which make people and days more alike."""
    return [training_windows(file, input="aligned", step_s=STEP_S, **settings) for file in files]


def untrained(run: Any) -> EEGNet:
    torch.manual_seed(0)
    _, channels, samples = run.windows.shape
    # Half of the paper's temporal kernel, as it advises for a signal without slow waves.
    kernel = round(run.rate / 4)
    return EEGNet(channels, len(run.classes), samples, kernel_length=kernel)


def trained(start: EEGNet, runs: Sequence[Any], batches: int, learning_rate: float) -> EEGNet:
    """A copy of `start`, trained on batches in which every class is as likely."""
    if len({(run.channels, run.classes, run.rate) for run in runs}) > 1:
        sys.exit("error: the files differ in their working channels, their classes or their rate.")
    windows = torch.from_numpy(np.concatenate([run.windows for run in runs]))
    labels = torch.from_numpy(np.concatenate([run.labels for run in runs])).long()
    weights = 1 / torch.bincount(labels)[labels]
    torch.manual_seed(0)
    network = copy.deepcopy(start).train()
    optimiser = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, total_steps=batches)
    for _ in range(batches):
        batch = torch.multinomial(weights, BATCH_SIZE, replacement=True)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(windows[batch]), labels[batch]).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def export(network: EEGNet, run: Any, path: Path) -> None:
    window = torch.from_numpy(run.windows[:1])
    torch.onnx.export(network, (window,), path, external_data=False, verbose=False)


def evaluate(
    method: str | Path, files: Sequence[Path], test: Sequence[Path], settings: Mapping[str, str]
) -> dict[str, Any]:
    """The figures of `bci-online evaluate FILE... --test FILE --method METHOD --json`."""
    words = [*files, *(f"--test={file}" for file in test), f"--method={method}", "--json"]
    words += [f"--{key}={value}" for key, value in settings.items()]
    words += ["--input=aligned"] if isinstance(method, Path) else []
    command = [sys.executable, "-m", "bci_online", "evaluate", *words]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)["methods"][str(method)]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--test", nargs="+", type=Path, required=True)
    parser.add_argument("--others", nargs="+", type=Path, default=[], help="other people's runs")
    parser.add_argument("--out", type=Path, default=Path("eegnet.onnx"))
    for flag in ("--events", "--rest", "--channels"):
        parser.add_argument(flag)
    given = parser.parse_args()
    files = [*given.runs, *given.test, *given.others]
    if len(given.runs) < 2 or len({file.resolve() for file in files}) < len(files):
        parser.error("give at least two runs, and no file twice")
    keys = ("events", "rest", "channels")
    settings = {key: value for key in keys if (value := getattr(given, key))}

    torch.set_num_threads(1)
    person = cut(given.runs[:-1], settings)
    network = trained(untrained(person[0]), person + cut(given.others, settings), **PRETRAINING)
    if given.others:
        network = trained(network, person, **FINE_TUNING)
    export(network, person[0], given.out)
    for method, runs in (("ensemble", given.runs), (given.out, given.runs[-1:])):
        result = evaluate(method, runs, given.test, settings)
        print(f"{method}: accuracy {result['accuracy']:.1%}, hit {result['commands']['hit']:.0%}")


if __name__ == "__main__":
    main()
