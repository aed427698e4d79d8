from dataclasses import replace

import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge

from bci_online import InputError
from bci_online.calibration.comparing.quick_ranking import (
    cut_windows,
    kernel_ridge,
    rank_quickly,
    rank_windows,
    split,
    tangent_kernel,
)
from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.session import synthetic_recording

THREE = "left", "right", "feet"
MOTOR = "FC3,FC4,C3,Cz,C4,CP3,CPz,CP4"


def gathered(recordings, **settings):
    return build_dataset(recordings, make_settings(None, settings))


@pytest.fixture(scope="module")
def windows():
    """With a hop so long that windows reach into the next trial."""
    blocks = [synthetic_recording(6, classes=THREE, trials_per_class=3, seed=n) for n in (0, 1)]
    return cut_windows(
        gathered(blocks, events=",".join(THREE), rest="rest", hop=0.7, trial="0,4.5")
    )


def test_the_closed_form_equals_a_refit_without_each_trial():
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(20, 30)), rng.choice([-1.0, 1.0], 20)
    penalties, trials = rng.uniform(1, 9, 20), np.arange(20) // 3
    weights, left_out = kernel_ridge(features @ features.T, targets, penalties, trials)
    assert weights == pytest.approx(KernelRidge().fit(features, targets, 1 / penalties).dual_coef_)
    for trial in np.unique(trials):
        kept = trials != trial
        refit = KernelRidge().fit(features[kept], targets[kept], 1 / penalties[kept])
        assert left_out[~kept] == pytest.approx(refit.predict(features[~kept]))


def test_each_trial_is_tested_once_and_shares_no_sample_with_the_training_windows(windows):
    folds = list(split(windows, 5))
    assert (np.sum([test for _, test in folds], axis=0) == 1).all()
    assert any((~train & ~test).any() for train, test in folds)
    for train, test in folds:
        assert not set(windows.trials[test]) & set(windows.trials[~test])
        for file in (0, 1):
            trained_s, tested_s = (
                windows.ends_s[side & (windows.files == file)] for side in (train, test)
            )
            assert np.abs(trained_s[:, None] - tested_s).min() >= windows.window_s - 1e-9


def test_nothing_is_learned_from_the_test_trials(windows):
    train, test = next(split(windows, 5))
    changed = replace(
        windows,
        views=[np.where(test[:, None, None], 9 * covs[::-1], covs) for covs in windows.views],
        labels=np.where(test, 0, windows.labels),
    )
    before, after = tangent_kernel(windows, train), tangent_kernel(changed, train)
    assert np.allclose(after[np.ix_(train, train)], before[np.ix_(train, train)])
    assert not np.allclose(after[test], before[test])


def test_two_names_for_one_movement_rank_last_and_progress_comes_first():
    recording = synthetic_recording(6, trials_per_class=18)
    lefts = [cue for cue in recording.cues if cue.name == "left"][::2]
    cues = tuple(replace(cue, name="again") if cue in lefts else cue for cue in recording.cues)
    dataset = gathered([replace(recording, cues=cues)], events="left,again,right", rest="rest")
    *shares, ranking = rank_quickly(dataset)
    assert len(shares) == 6 and shares == sorted(shares) and shares[-1] == pytest.approx(1)
    assert len(ranking.pairs) == 6 and ranking.pairs[-1].classes == ("left", "again")
    assert not ranking.pairs[-1].above_chance and ranking.picking.above_chance


def test_too_few_trials_are_refused():
    recording = synthetic_recording(6, classes=THREE, trials_per_class=3)
    with pytest.raises(InputError, match="too few trials"):
        next(rank_quickly(gathered([recording], events=",".join(THREE))))


def test_shuffled_labels_of_real_trials_score_at_chance(real_data):
    runs = [read_recording(real_data(f"data/eegmmidb/S007R{run:02}.edf")) for run in (4, 8, 12)]
    real = cut_windows(gathered(runs, events="T1=left,T2=right", channels=MOTOR))
    *_, unshuffled = rank_windows(real, ("left", "right"), 5)
    assert unshuffled.picking.above_chance
    rng, picked, best = np.random.default_rng(0), [], []
    for _ in range(30):
        labels = rng.permutation(np.arange(real.trials.max() + 1) % 3)[real.trials]
        *_, ranking = rank_windows(replace(real, labels=labels), "abc", 5)
        picked.append(ranking.picking.accuracy)
        best.append(ranking.pairs[0].accuracy)
    assert np.mean(picked) == pytest.approx(0.5, abs=0.04) and np.mean(picked) < np.mean(best)
