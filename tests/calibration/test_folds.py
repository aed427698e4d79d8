from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.calibration.fitting.epoching import screen_channels
from bci_online.calibration.fitting.training import epoch_dataset
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.calibration.trials.runs import labelled_run
from bci_online.calibration.validation.folds import make_folds
from bci_online.decoding.settings import Settings
from bci_online.recordings.recording import Cue, Recording
from bci_online.sources.simulation.session import synthetic_recording

SETTINGS = Settings(events={"a": "a", "b": "b", "-": "rest"})


def run_of(names, duration_s=4.0, name="run", settings=SETTINGS):
    cues = tuple(Cue(5.0 * index, duration_s, label) for index, label in enumerate(names))
    return labelled_run(
        Recording(name, np.zeros((50 * len(names), 1)), 10, ("C3",), cues), settings
    )


def samples(runs):
    return {(r.recording.name, at) for r in runs for span in r.spans for at in range(*span)}


@given(
    names=st.permutations("aaaabbbbb----"),
    cut=st.integers(1, 13),
    count=st.integers(2, 6),
    trial_s=st.sampled_from([None, (-1, 3), (0.5, 7)]),
)
def test_folds_share_no_sample_and_test_every_trial_once(names, cut, count, trial_s):
    settings = SETTINGS.model_copy(update={"trial_s": trial_s})
    parts = {"first": names[:cut], "second": names[cut:]}
    runs = [run_of(cues, name=name, settings=settings) for name, cues in parts.items() if cues]
    folds, _ = make_folds(runs, count, files=count)
    for fold in folds:
        assert not samples(fold.train) & samples(fold.test)
        assert {trial.label for run in fold.train for trial in run.trials} == {0, 1, 2}
    assert sum(len(run.trials) for fold in folds for run in fold.test) == 13


def test_several_files_are_held_out_whole():
    folds, scheme = make_folds([run_of("ab-ab-", name=name) for name in "xyz"], 5, files=5)
    assert scheme == "leaving one file out"
    assert [[run.recording.name for run in fold.test] for fold in folds] == [["x"], ["y"], ["z"]]


@pytest.mark.parametrize(
    ("duration_s", "trial_s", "span"),
    [
        (3.0, None, (0.5, 3)),
        (0.0, None, (0.5, 4)),
        (1.25, None, (0.5, 4)),  # how long the cue was shown, not the imagery
        (2.0, None, (0, 2)),
        (30.0, None, (0.5, 5)),
        (4.0, (1, 3.5), (1, 3.5)),
    ],
)
def test_a_trials_span(duration_s, trial_s, span):
    trial = run_of(
        "ab", duration_s, settings=SETTINGS.model_copy(update={"trial_s": trial_s})
    ).trials[0]
    assert (trial.start_s, trial.stop_s) == span


def test_a_long_rest_is_cut_into_pieces():
    recording = replace(run_of("-" * 12).recording, cues=(Cue(0, 60, "-"),))
    pieces = labelled_run(recording, SETTINGS).trials
    assert (len(pieces), pieces[0].onset_s, pieces[-1].stop_s) == (14, 0, 60)


def test_gaps_lie_between_trials_and_never_over_one():
    cues = tuple(Cue(8.0 * at, 0, name) for at, name in enumerate("abab"))
    recording = replace(run_of("-" * 7).recording, cues=cues)
    trials = labelled_run(recording, Settings(events={"a": "a", "b": "b"}, rest="gaps")).trials
    assert [(t.start_s, t.stop_s) for t in trials if t.label == 2] == [
        (4.5, 8),
        (12.5, 16),
        (20.5, 24),
    ]


def test_gaps_leave_out_long_imagery_and_the_trials_of_unused_cues():
    cues = (Cue(0, 10, "a"), Cue(14, 4, "unused"), Cue(22, 4, "b"))
    recording = replace(run_of("-" * 7).recording, cues=cues)
    settings = Settings(events={"a": "a", "b": "b"}, rest="gaps", trial_s=(0.5, 4))
    (gap,) = (trial for trial in labelled_run(recording, settings).trials if trial.label == 2)
    assert (gap.start_s, gap.stop_s) == (10.5, 14)


def test_a_fold_learns_from_no_window_of_its_test_trials():
    dataset = build_dataset([synthetic_recording(trials_per_class=5)], Settings(trial_s=(-1, 6)))
    epoched = epoch_dataset(screen_channels(dataset))
    for fold in make_folds(dataset.runs, 4, files=1)[0]:
        part, tested = epoched.within(fold.train), {at for _, at in samples(fold.test)}
        (epochs,), (survey,) = part.epochs, part.statistics
        ends = {*epochs.ends, *epochs.background_ends, *survey.ends, *epochs.excerpts}
        assert len(epochs.packed_covs) > 20
        assert not tested & {at for end in ends for at in (end - 256, end - 1)}
