"""The default decoder and a pyRiemann script on PhysioNet, leaving one run out, scored alike.

The folder holds files such as S001R04.edf, as `mne.datasets.eegbci.load_data` fetches them.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product, starmap
from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from scipy.signal import butter, sosfilt

from bci_online.calibration.comparing.evaluation import calibrate_fold, decode_run, first_trials
from bci_online.calibration.generic import calibrate_generic
from bci_online.calibration.trials.dataset import Dataset, build_dataset
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.decoded_runs import DecodedRun, Timeline
from bci_online.calibration.validation.scoring import score
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.readout import Readout
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording

from .peer import Peer
from .table import percent, print_table

_SETTINGS = Settings(events={"T1": "left", "T2": "right"}, rest="T0")
_FISTS_AND_FEET = {"T1": "fists", "T2": "feet"}
_EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
_PEER_THRESHOLDS, _PEER_EVIDENCE_S = np.arange(0.5, 1, 0.01), 0.5
_TRIALS = 30  # in two runs
_GOOD_USERS = ("S001", "S002", "S007", "S012")
_WINDOW_AND_EVIDENCE_S = ((1, 0.15), (1, 0.8), (1.5, 0.15), (2, 0), (2, 0.15), (2, 0.5), (3, 0.15))


def _people(
    folder: Path, numbers: Sequence[int], only: Sequence[str] = (), **changes: object
) -> Iterator[tuple[str, Dataset]]:
    files = {path.name: path for path in sorted(folder.rglob("S???R??.edf"))}
    events = _FISTS_AND_FEET if 6 in numbers else _SETTINGS.events
    settings = _SETTINGS.model_copy(update={"events": events, **changes})
    names = {who: [f"{who}R{n:02}.edf" for n in numbers] for who in (name[:4] for name in files)}
    complete = [who for who, needed in names.items() if set(needed) <= set(files)]
    if not complete:
        sys.exit(f"error: nobody in {folder} has runs {numbers}.\n\n{__doc__}")
    for who in complete:
        if who in (only or complete):
            print(who, file=sys.stderr)
            yield who, build_dataset([read_recording(files[name]) for name in names[who]], settings)


def _splits(dataset: Dataset, trials: int, together: int) -> Iterator[tuple[list[Run], list[Run]]]:
    """Each `together` consecutive runs are left out in turn."""
    for first in range(0, len(dataset.runs), together):
        test = dataset.runs[first : first + together]
        train = [run for run in dataset.runs if run not in test]
        yield first_trials(train, trials / _TRIALS) if 0 < trials < _TRIALS else train, test


def _peer_windows(run: Run, commands: int) -> tuple[Timeline, np.ndarray]:
    samples, rate = run.recording.samples, run.recording.rate
    window, hop = round(_SETTINGS.window_s * rate), round(_SETTINGS.hop_s * rate)
    signal = sosfilt(butter(4, (8, 30), "band", fs=rate, output="sos"), (samples - samples[0]).T)
    ends = np.arange(window, len(samples) + 1, hop)
    covs = Covariances("oas").transform(np.array([signal[:, end - window : end] for end in ends]))
    return Timeline(run.trials, commands, ends / rate, _SETTINGS.window_s, hop / rate), covs


def _peer(dataset: Dataset, trials: int = _TRIALS, together: int = 1) -> Iterator[DecodedRun]:
    """The pyRiemann script's decoded test runs. It trains on four OAS covariances a trial."""
    windows = {run.recording: _peer_windows(run, dataset.commands) for run in dataset.runs}
    apart = round(_SETTINGS.window_s / _SETTINGS.hop_s)

    def training(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        timeline, covs = windows[run.recording]
        kept = (
            (trial, indices) for trial, indices in timeline.trial_windows if trial in run.trials
        )
        places, labels = np.array(
            [(index, trial.label) for trial, indices in kept for index in indices[::5]]
        ).T
        return covs[: places.max() + 1 : apart], covs[places], labels

    for train, test in _splits(dataset, trials, together):
        peer = Peer([training(run) for run in train])
        for timeline, covs in (windows[run.recording] for run in test):
            rows = peer.probabilities(covs, apart, _SETTINGS.window_s).tolist()
            readout = Readout(dataset.commands, True, _PEER_EVIDENCE_S)
            yield DecodedRun.from_posteriors(
                timeline, readout, [Posterior(row, row, None) for row in rows]
            )


def _ours(dataset: Dataset, trials: int = _TRIALS, together: int = 1) -> Iterator[DecodedRun]:
    """Our decoded test runs. With no trials, a generic decoder is made from one minute."""
    for train, test in _splits(dataset, trials, together):
        if trials:
            calibration = calibrate_fold(replace(dataset, runs=train), test).calibration
        else:
            first = train[0].recording
            minute = replace(first, samples=first.samples[: round(60 * first.rate)], cues=())
            calibration = calibrate_generic([minute], Settings())
        yield from (decode_run(calibration, run.pick(calibration.channels))[0] for run in test)


def _figures(decoded_runs: list[DecodedRun]) -> list[str]:
    scores = score(decoded_runs)
    shares = (scores.accuracy, scores.commands.hit, scores.commands.wrong)
    return [*map(percent, shares), f"{scores.commands.false_per_min:.2f}"]


def report(folder: Path, numbers: Sequence[int], epoc: bool) -> None:
    ours, peer = {}, {}
    for who, dataset in _people(folder, numbers, channels=_EPOC if epoc else ()):
        ours[who], peer[who] = list(_ours(dataset)), list(_peer(dataset))
    ours["all"] = [decoded_run for runs in ours.values() for decoded_run in runs]
    peer["all"] = [decoded_run for runs in peer.values() for decoded_run in runs]

    # With hindsight, the peer gets the lowest threshold that is no more often false than ours.
    overall = score(ours["all"])
    for threshold in _PEER_THRESHOLDS:
        theirs = {
            who: [decoded_run.with_threshold(threshold) for decoded_run in runs]
            for who, runs in peer.items()
        }
        if score(theirs["all"]).commands.false_per_min <= overall.commands.false_per_min:
            break
    measures = ["accuracy", "hit", "wrong", "false/min"]
    print_table(
        ["Person", *measures, *(f"pyRiemann {name}" for name in measures)],
        ([who, *_figures(ours[who]), *_figures(theirs[who])] for who in ours),
    )
    print(f"\n{overall.trials} trials; {overall.withheld:.1%} of our windows withheld;", end=" ")
    print(f"{overall.paced_accuracy:.1%} of paced trials right;", end=" ")
    print(f"median {overall.commands.time_to_command_s:.1f} s from cue to command.")


def curve(folder: Path, numbers: Sequence[int], epoc: bool) -> None:
    counts = (0, 10, _TRIALS)
    rows: dict[str, dict[int, list[DecodedRun]]] = {
        name: {count: [] for count in counts}
        for name in ("With the population", "Without it", "pyRiemann")
    }
    helped, unhelped, peer = rows.values()
    for _, dataset in _people(folder, numbers, channels=_EPOC if epoc else ()):
        alone = replace(
            dataset, settings=dataset.settings.model_copy(update={"population": "none"})
        )
        for count in counts:
            helped[count] += _ours(dataset, count)
            if count:
                unhelped[count] += _ours(alone, count)
                peer[count] += _peer(dataset, count)
    print_table(
        ["Trials", *map(str, counts)],
        (
            [name, *(percent(score(runs).accuracy) if runs else "" for runs in row.values())]
            for name, row in rows.items()
        ),
    )


def classes(folder: Path) -> None:
    """Three and four classes, leaving out one run of each task at a time."""

    def row(events: dict[str, str], epoc: bool) -> list[object]:
        people = _people(folder, (4, 6, 8, 10, 12, 14), events=events, channels=_EPOC * epoc)
        ours, peer = [], []
        for _, dataset in people:
            ours += _ours(dataset, together=2)
            peer += _peer(dataset, together=2)
        scores, cap = score(ours), "Epoc+ sites" if epoc else "64 channels"
        theirs = percent(score(peer).accuracy)
        return [len(events), cap, scores.trials, percent(scores.chance), *_figures(ours), theirs]

    hands, others = "@R04|R08|R12", "@R06|R10|R14"
    three = {f"T1{hands}": "left", f"T2{hands}": "right", f"T2{others}": "feet"}
    cases = product((three, three | {f"T1{others}": "fists"}), (False, True))
    measures = ["accuracy", "hit", "wrong", "false/min", "pyRiemann accuracy"]
    print_table(["Classes", "Cap", "Trials", "chance", *measures], starmap(row, cases))


def delay(folder: Path, numbers: Sequence[int]) -> None:
    def row(window_s: float, evidence_s: float) -> list[object]:
        people = _people(folder, numbers, _GOOD_USERS, window_s=window_s, evidence_s=evidence_s)
        decoded_runs = [decoded_run for _, dataset in people for decoded_run in _ours(dataset)]
        delay_s = score(decoded_runs).commands.time_to_command_s
        return [window_s, evidence_s, f"{delay_s:.2f}", *_figures(decoded_runs)[1:]]

    heading = ["Window, s", "Evidence, s", "Median delay, s", "hit", "wrong", "false/min"]
    print_table(heading, starmap(row, _WINDOW_AND_EVIDENCE_S))
