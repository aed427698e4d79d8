"""The default decoder and a pyRiemann script on PhysioNet, leaving one run out, marked alike.

The folder holds files such as S001R04.edf, as `mne.datasets.eegbci.load_data` fetches them.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, lfilter, sosfilt
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_online.calibration.evaluation import decode_run
from bci_online.calibration.procedure import Dataset, calibrate_dataset, gather
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.scoring import Decoded, Timeline, score
from bci_online.decoding.commands import EVIDENCE_S, Trigger
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording

from .table import print_table

_SETTINGS = Settings(events={"T1": "one", "T2": "two"}, rest="T0")
_PEER_THRESHOLDS = np.arange(0.5, 1, 0.01)


def _peer_windows(run: Run) -> tuple[Timeline, np.ndarray]:
    samples, rate = run.recording.samples, run.recording.rate
    window, hop = round(_SETTINGS.window_s * rate), round(_SETTINGS.hop_s * rate)
    signal = sosfilt(butter(4, (8, 30), "band", fs=rate, output="sos"), (samples - samples[0]).T)
    ends = np.arange(window, len(samples) + 1, hop)
    covs = Covariances("oas").transform(np.array([signal[:, end - window : end] for end in ends]))
    return Timeline(run.trials, 2, ends / rate, _SETTINGS.window_s, hop / rate), covs


def _peer(runs: list[Run]) -> Iterator[tuple[Timeline, np.ndarray]]:
    """OAS, tangent space and logistic regression, on four windows a trial."""
    windows = [_peer_windows(run) for run in runs]
    for timeline, covs in windows:
        examples = [
            (own_covs[at], trial.label)
            for other, own_covs in windows
            if other is not timeline
            for trial, inside in other.trial_windows()
            for at in inside[::5]
        ]
        model = make_pipeline(TangentSpace(), LogisticRegression(max_iter=500))
        yield timeline, model.fit(*map(np.array, zip(*examples, strict=True))).predict_proba(covs)


def _with_commands(timeline: Timeline, probabilities: np.ndarray, threshold: float) -> Decoded:
    """The peer borrows our evidence and trigger."""
    kept, trigger = np.exp(-timeline.hop_s / EVIDENCE_S), Trigger(threshold)
    evidence = lfilter([1 - kept], [1, -kept], probabilities[:, :2], axis=0).tolist()
    fired = (trigger(values, timeline.hop_s) for values in evidence)
    return Decoded(timeline, probabilities, {at: k for at, k in enumerate(fired) if k is not None})


def _ours(runs: list[Run], settings: Settings) -> Iterator[Decoded]:
    for test in runs:
        train = Dataset([run for run in runs if run is not test], [], settings)
        calibration = calibrate_dataset(train).calibration
        yield decode_run(calibration, test.pick(calibration.channels), 2, adapt=True)[0]


def _figures(streams: list[Decoded]) -> list[str]:
    scores = score(streams)
    shares = (scores.accuracy, scores.commands.hit, scores.commands.wrong)
    return [*(f"{100 * share:.1f}" for share in shares), f"{scores.commands.false_per_min:.2f}"]


def report(folder: Path, numbers: list[int]) -> None:
    files = {path.name: path for path in sorted(folder.rglob("S???R??.edf"))}
    ours, peer = {}, {}
    for person in sorted({name[:4] for name in files}):
        paths = [files.get(f"{person}R{number:02}.edf") for number in numbers]
        if all(paths):
            print(person, file=sys.stderr)
            dataset = gather([read_recording(path) for path in paths], [], _SETTINGS)
            ours[person] = list(_ours(dataset.runs, dataset.settings))
            peer[person] = list(_peer(dataset.runs))
    if not ours:
        sys.exit(f"error: nobody in {folder} has runs {numbers}.\n\n{__doc__}")
    ours["all"], peer["all"] = ([s for own in by.values() for s in own] for by in (ours, peer))

    # With hindsight, the peer gets the lowest threshold that is no more often false than ours.
    budget = score(ours["all"]).commands.false_per_min
    for threshold in _PEER_THRESHOLDS:
        theirs = {who: [_with_commands(*s, threshold) for s in own] for who, own in peer.items()}
        if score(theirs["all"]).commands.false_per_min <= budget:
            break
    measures = ["accuracy", "hit", "wrong", "false/min"]
    print_table(
        ["Person", *measures, *(f"pyRiemann {name}" for name in measures)],
        ([who, *_figures(ours[who]), *_figures(theirs[who])] for who in ours),
    )
    overall = score(ours["all"])
    print(f"\n{overall.trials} trials; {overall.withheld:.1%} of our windows withheld;", end=" ")
    print(f"median {overall.commands.time_to_command_s:.1f} s from cue to command.")
