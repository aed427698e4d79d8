"""One rule for what a trial is, at any window and however often its class is marked."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_online import calibrate
from bci_online.calibration.trials.repeated_markers import trial_cues
from bci_online.calibration.trials.runs import labelled_run
from bci_online.calibration.validation.decoded_runs import Timeline
from bci_online.decoding.settings import Settings
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Cue, Recording
from bci_online.sources.simulation.session import synthetic_recording

ORDER = "abbabaaabbab"


def marked(cues, breaks=(), **changes):
    samples = np.zeros((round(100 * (cues[-1].onset_s + max(cues[-1].duration_s, 3))), 2))
    recording = Recording("a.edf", samples, 100, ("C3", "C4"), tuple(cues), breaks=breaks)
    return trial_cues(recording, Settings(events={"a": "a", "b": "b"}, **changes))


def staged(stages, period_s, order=ORDER):
    trials = enumerate(order)
    return [
        Cue(period_s * at + start, length, name) for at, name in trials for start, length in stages
    ]


@cache
def plain(has_durations):
    recording = synthetic_recording(4, trials_per_class=6)
    if not has_durations:
        recording = replace(recording, cues=tuple(replace(c, duration_s=0) for c in recording.cues))
    return recording, calibrate(recording, hop=0.5, folds=2, population="none").header.scores


@settings(max_examples=8)
@given(has_durations=st.booleans(), seed=st.integers(0, 999))
def test_repeating_class_markers_inside_trials_changes_no_figure(has_durations, seed):
    (recording, expected), rng = plain(has_durations), np.random.default_rng(seed)
    repeats = [
        Cue(cue.onset_s + after_s, 0.0, cue.name)
        for cue in recording.cues
        if cue.name in ("left", "right")
        for after_s in rng.uniform(0.01, 3.8, rng.integers(4))
    ]
    cues = tuple(sorted((*recording.cues, *repeats), key=lambda cue: cue.onset_s))
    made = calibrate(replace(recording, cues=cues), hop=0.5, folds=2, population="none")
    assert made.header.scores == expected and expected.trials == 12


@pytest.mark.parametrize(
    ("stages", "period_s"),
    [
        ([(0, 0), (3, 0)], 8),
        ([(0, 2), (2, 4), (6, 2)], 8.3),
        ([(at, 0) for at in range(0, 10, 2)], 11),
        ([(at, 2) for at in range(0, 30, 2)], 35),
    ],
)
def test_previews_stages_and_repeats_are_one_trial_with_a_warning(stages, period_s):
    cues, warning = marked(staged(stages, period_s))
    assert [(cue.onset_s, cue.name) for cue in cues] == [
        (period_s * at, n) for at, n in enumerate(ORDER)
    ]
    assert "12 trials" in warning and "--trial" in warning


@pytest.mark.parametrize(
    ("stage", "period_s", "order"),
    [
        ((0, 0), 2.5, ORDER),
        ((0, 2), 2, ORDER),
        ((0, 4), 4, "a" * 6 + "b" * 6),
        ((0, 0), 8, "a" * 6 + "b" * 6),
        ((0, 0), 4, "a" * 6 + "b" * 6),
    ],
)
def test_quick_trials_and_trials_in_blocks_stay_apart(stage, period_s, order):
    cues = staged([stage], period_s, order)
    assert marked(cues) == (cues, None)


def test_cut_trials_stay_apart():
    cues = staged([(0, 2)], 2, "a" * 6 + "b" * 6)
    assert marked(cues, breaks=tuple(range(200, 2400, 200))).cues == cues


def test_pairs_that_may_be_either_get_a_warning_and_the_flag_settles_it():
    cues = staged([(0, 0), (5, 0)], 14)
    assert "2 of a class in a row" in marked(cues).warning
    assert marked(cues, trial_s=(5.5, 9)) == ([replace(c, duration_s=5) for c in cues[::2]], None)


@pytest.mark.parametrize("window_s", [0.5, 1, 2])
def test_rest_trials_count_once_at_any_window(real_data, window_s):
    runs = [
        read_recording(path) for path in sorted(real_data("data/grasp").glob("sub-02_*.edf"))[:2]
    ]
    quick = {"window": window_s, "hop": 0.5, "folds": 2}
    scores = calibrate(runs, "OVTK_GDF_Right=grasp", rest="OVTK_GDF_Tongue", **quick).header.scores
    assert (scores.trials, scores.chance, scores.above_chance) == (80, pytest.approx(0.5), True)


THREE = "abccabbcaacb"


def resting_ends_s(cues, events, rest=None, named=()):
    """The ends of the windows at which a command would count as false, and the rest trials."""
    length_s = cues[-1].onset_s + 8
    samples = np.zeros((round(100 * length_s), 2))
    named = {name: name for name in named}
    recording = Recording("a.edf", samples, 100, ("C3", "C4"), tuple(cues), events=named)
    run = labelled_run(recording, Settings(events=events, rest=rest))
    commands, ends_s = len(set(events.values()) - {"rest"}), np.arange(2.05, length_s, 0.1)
    timeline = Timeline(run.trials, commands, ends_s, 2.0, 0.1)
    return ends_s[timeline.resting], [trial for trial in run.trials if trial.label == commands]


def with_rest_cues(imagery_s, rest_s, has_durations):
    period_s = imagery_s + rest_s
    return [
        Cue(period_s * at + start_s, length_s * has_durations, cue)
        for at, name in enumerate(THREE)
        for start_s, length_s, cue in ((0, rest_s, "-"), (rest_s, imagery_s, name))
    ]


@pytest.mark.parametrize("named", ["", "abc"])
@pytest.mark.parametrize(("rest_s", "has_durations"), [(4, True), (4, False), (3, False)])
def test_leaving_a_class_out_adds_nothing_to_cued_rest(rest_s, has_durations, named):
    cues, two = with_rest_cues(4, rest_s, has_durations), {"a": "a", "b": "b", "-": "rest"}
    ends_s, rests = resting_ends_s(cues, two, named=named)
    every_ends_s, every_rest = resting_ends_s(cues, two | {"c": "c"}, named=named)
    assert [(t.start_s, t.stop_s) for t in rests] == [(t.start_s, t.stop_s) for t in every_rest]
    np.testing.assert_array_equal(ends_s, every_ends_s)


@pytest.mark.parametrize("period_s", [3.5, 4.2, 8])
def test_no_gap_holds_the_imagery_of_a_class_that_is_left_out(period_s):
    cues = [Cue(period_s * at, 0, name) for at, name in enumerate(THREE)]
    ends_s, gaps = resting_ends_s(cues, {"a": "a", "b": "b"}, "gaps")
    assert len(gaps) == (7 if period_s == 8 else 0)  # between the eight chosen trials
    for onset_s in (cue.onset_s for cue in cues if cue.name == "c"):
        assert not ((onset_s + 0.5 < ends_s) & (ends_s < onset_s + 5)).any()


@pytest.mark.parametrize("rest", ["gaps", None])
def test_the_markers_of_a_trials_stages_are_no_imagery(rest):
    cues = [Cue(3 + 11 * at, 0, name) for at, name in enumerate("ab-ba--abab-" * 2)]
    stages = [(-3, "cross"), (-1, "beep"), (1.25, "feedback"), (4, "end")]
    others = [Cue(cue.onset_s + after_s, 0, name) for cue in cues for after_s, name in stages]
    others += [Cue(cue.onset_s + 4.1, 0, f"score {at % 2}") for at, cue in enumerate(cues)]
    events = {"a": "a", "b": "b", "-": "rest"}
    ends_s, rests = resting_ends_s(sorted(cues + others, key=lambda cue: cue.onset_s), events, rest)
    bare_ends_s, bare_rests = resting_ends_s(cues, events, rest)
    assert rests == bare_rests and len(rests) >= 8
    np.testing.assert_array_equal(ends_s, bare_ends_s)


def test_the_verdict_counts_the_same_rest_with_fewer_classes():
    recording = synthetic_recording(4, classes=("left", "right", "feet"), trials_per_class=6)
    quick = {"hop": 0.5, "folds": 2, "population": "none", "method": "mdsm"}
    every, fewer = (
        calibrate(recording, events=events, rest="rest", **quick).header.scores.commands.rest_s
        for events in ("left,right,feet", "left,right")
    )
    assert fewer == pytest.approx(every, abs=1)


@pytest.mark.parametrize("trial_s", [None, (0.5, 4)])
def test_markers_that_run_on_into_the_next_trial_are_counted_in_a_warning(trial_s):
    cues = staged([(at, 0) for at in range(0, 14, 2)], 9, "abab")
    warning = marked(sorted(cues, key=lambda cue: cue.onset_s), trial_s=trial_s).warning
    # At each of the three changes, two marks of either class fall among those of the other.
    assert "the cues of a and b overlap 12 time(s), first at 9.0 s" in warning


def test_cues_that_last_into_the_next_class_get_the_same_warning():
    assert "overlap 3 time(s)" in marked(staged([(0, 6)], 4, "abab")).warning
    assert marked(staged([(0, 4.2)], 4, "abab")).warning is None
