"""The session's quick ranking of pairs: its time, and its agreement with `evaluate --pairs`.

PhysioNet keeps the hands and the feet in different runs. Their trials are spliced here into
blocks that hold every class, as a session's do.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from scipy.stats import spearmanr

from bci_online.calibration.comparing.quick_ranking import rank_quickly
from bci_online.calibration.comparing.ranking import Ranking, rank_pairs
from bci_online.calibration.comparing.workers import Workers
from bci_online.calibration.trials.dataset import Dataset, build_dataset
from bci_online.calibration.validation.folds import calibration_folds
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Cue, Recording
from bci_online.session.learning.pairs import PairRanker
from bci_online.session.updates import PairsRanked, Update
from bci_online.sources.simulation.session import synthetic_recording

from .table import print_table

LONGEST_S = 5.0

_COMPARED_HOP_S = 0.5  # the full method takes several times as long at the default
_RUNS = {("left", "right"): (4, 8, 12), ("fists", "feet"): (6, 10, 14)}
_FOUR = "left", "right", "feet", "fists"
_EIGHT_CHANNELS = "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"
_BLOCKS, _TRIALS_A_CLASS = 4, 5
_CUE_S = 4.0  # of a movement, and of the rest before it


def spliced_blocks(
    physionet: Path, person: str, classes: Sequence[str], rate: int = 160
) -> list[Recording]:
    trials: dict[str, list[np.ndarray]] = {name: [] for name in _FOUR}
    length = round(_CUE_S * rate)
    for names, runs in _RUNS.items():
        for run in runs:
            recording = read_recording(next(physionet.rglob(f"{person}R{run:02}.edf")))
            samples = resample_poly(recording.samples, rate, round(recording.rate), padtype="line")
            for cue in recording.cues:
                if cue.name != "T0":
                    onset = round(cue.onset_s * rate)
                    trials[names[cue.name == "T2"]].append(samples[onset - length : onset + length])
    rng, blocks = np.random.default_rng(0), []
    for number in range(_BLOCKS):
        order = rng.permutation([*classes] * _TRIALS_A_CLASS).tolist()
        names = [name for movement in order for name in ("rest", movement)]
        block = replace(
            recording,
            name=f"block{number}",
            sha256=f"{person}-{number}",
            rate=rate,
            samples=np.concatenate([trials[name].pop(0) for name in order]),
            cues=tuple(Cue(index * _CUE_S, _CUE_S, name) for index, name in enumerate(names)),
        )
        blocks.append(block)
    return blocks


def _settings(classes: Sequence[str]) -> Settings:
    return Settings(events={name: name for name in classes}, rest="rest")


def report(physionet: Path | None) -> list[str]:
    """Three classes and rest, 60 trials, at 64/500. Returns the signals that are over the limit."""
    three = _FOUR[:3]
    signals = {
        "synthetic": [
            synthetic_recording(
                64, classes=three, trials_per_class=_TRIALS_A_CLASS, rate=500, seed=n
            )
            for n in range(_BLOCKS)
        ]
    }
    if physionet:
        signals["real EEG"] = spliced_blocks(physionet, "S001", three, 500)
    rows, over = [], []
    for name, blocks in signals.items():
        sent: list[Update] = []
        ranker = PairRanker(sent.append)
        started, started_cpu = time.perf_counter(), time.process_time()
        ranker.request(blocks, _settings(three))
        ranker.catch_up(lambda: None)
        wall_s, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
        if not (isinstance(sent[-1], PairsRanked) and sent[-1].advice):
            raise RuntimeError("it ranked nothing")
        rows.append([name, f"{wall_s:.1f}", f"{cpu_s:.1f}"])
        if wall_s > LONGEST_S:
            over.append(name)
    print_table(["pairs", "Seconds", "CPU seconds"], rows)
    return over


def four_classes(physionet: Path, person: str, channels: tuple[str, ...]) -> Dataset:
    changes = {"channels": channels, "hop_s": _COMPARED_HOP_S}
    return build_dataset(
        spliced_blocks(physionet, person, _FOUR), _settings(_FOUR).model_copy(update=changes)
    )


def full_ranking(dataset: Dataset) -> Ranking:
    folds, _ = calibration_folds(dataset.runs, dataset.settings.folds)
    return rank_pairs(dataset, folds, Workers(), lambda *_: None)


def agreement(quick: Ranking, full: Ranking) -> list[str]:
    """The last cell is what the full method loses with the quick ranking's best two movements."""
    by_quick, by_full = (
        {row.classes: 100 * row.accuracy for row in ranking.pairs} for ranking in (quick, full)
    )
    both = np.array([(by_quick[pair], accuracy) for pair, accuracy in by_full.items()])
    movements = [pair for pair in by_quick if "rest" not in pair]
    differences = both[:, 0] - both[:, 1]
    return [
        f"{spearmanr(both).statistic:.2f}",
        f"{differences.mean():+.1f}",
        f"{np.abs(differences).max():.1f}",
        f"{max(by_full[pair] for pair in movements) - by_full[movements[0]]:.1f}",
    ]


def agreement_table(physionet: Path) -> None:
    rows = []
    for person, channels in product(("S001", "S004"), ((), _EIGHT_CHANNELS)):
        dataset = four_classes(physionet, person, channels)
        *_, quick = rank_quickly(dataset)
        rows.append([person, len(dataset.eeg), *agreement(quick, full_ranking(dataset))])
    differences = "Mean difference", "Largest difference", "Lost by its choice"
    print_table(["Person", "Channels", "Rank correlation", *differences], rows)
