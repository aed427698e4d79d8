"""The numbers behind the figures."""

import base64
import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from bci_online.calibration.report import contrasts, maps, scatter, thresholds
from bci_online.calibration.report.time_course import time_course
from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.decoded_runs import DecodedRun, Timeline
from bci_online.calibration.validation.scoring import command_scores
from bci_online.decoding import spd
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.readout import Readout
from bci_online.decoding.settings import Settings
from bci_online.sources.simulation.layouts import find_layout


def test_a_pattern_is_its_sources_mixing_column_in_sensor_space():
    mixing = np.random.default_rng(0).normal(size=(6, 6)) * np.arange(1, 7)[:, None]
    powers = np.ones((2, 6))
    powers[1, 2] = 0.25
    covs = (mixing * powers[:, None]) @ mixing.T
    centre = covs.mean(axis=0)
    logs = spd.logm(spd.congruence(spd.powm(centre, -0.5), covs))

    (contrast,) = contrasts.contrasts(logs, np.arange(2), centre, commands=2)

    best, source = contrast.patterns[0], mixing[:, 2]
    assert best.weights == pytest.approx(source / source[np.abs(source).argmax()])
    assert (best.weaker, best.power_drop) == (1, pytest.approx(0.75))
    assert contrast.loss == pytest.approx(0, abs=1e-9)


def test_pairs_of_commands_come_before_pairs_with_rest():
    logs = np.stack([np.diag(row) for row in np.random.default_rng(0).normal(size=(5, 3))])
    shown = [
        contrast.pair for contrast in contrasts.contrasts(logs, np.arange(5), np.eye(3), commands=4)
    ]
    assert shown == [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


@pytest.mark.parametrize(
    ("method", "parameters", "kept"),
    [("ensemble", {}, 6), ("mdsm", {}, 3), ("tssm-lda", {"size": 99}, 10), ("csp-lda", {}, None)],
)
def test_the_components_kept_follow_the_method(method, parameters, kept):
    loss = np.array([0.9, 0.5, *np.linspace(0.1, 0, 8)])
    assert contrasts.components_kept(Settings(method=method, parameters=parameters), loss) == kept


def stream(ends_s, answers, trials):
    posteriors = [
        Posterior(row, row, None) for row in ([[1, 0], [0, 1], None][at] for at in answers)
    ]
    timeline = Timeline(trials, 2, np.array(ends_s, dtype=float), 2.0, 1.0)
    return DecodedRun.from_posteriors(timeline, Readout(2, False, 0), posteriors)


def test_accuracy_is_aligned_to_the_cue_and_a_withheld_window_is_a_guess():
    trials = (Trial(0, 2, 2, 5), Trial(1, 7, 7, 10))
    course = time_course([stream(range(2, 12), [1, 1, 0, 0, 0, 0, 1, 1, 2, 1], trials)])
    assert course.times_s.tolist() == [0, 1, 2, 3]
    assert course.accuracy.tolist() == [0, 0.5, 1, 0.75]
    assert course.scored_s == (2, 3)


def test_a_cut_trial_does_not_borrow_the_window_of_the_one_before():
    trials = tuple(Trial(at % 2, 2 * at, 2 * at, 2 * at + 2) for at in range(4))
    course = time_course([stream([2, 4, 6, 8], [0, 1, 0, 1], trials)])
    assert (course.times_s.tolist(), course.accuracy.tolist()) == ([2], [1])


def test_the_sweep_gives_the_saved_decoders_commands_at_its_threshold(outcome):
    chosen = outcome.calibration.threshold
    sweep = thresholds.sweep(outcome)
    assert (
        sweep[chosen].hit
        == command_scores([run.with_threshold(chosen) for run in outcome.before_threshold]).hit
    )
    assert sweep[chosen].false_per_min == outcome.scores.commands.false_per_min
    assert sweep[0.5].hit > sweep[0.99].hit


def test_the_principal_plane_keeps_the_distances_of_trials_that_lie_in_one():
    flat = np.random.default_rng(0).normal(size=(9, 2))
    points, shares = scatter.principal_plane(np.stack([np.diag([x, y, 1]) for x, y in flat]))
    distances = [np.linalg.norm(rows - rows[0], axis=1) for rows in (points, flat)]
    assert distances[0] == pytest.approx(distances[1])
    assert shares.sum() == pytest.approx(1)


def test_a_trials_label_does_not_move_it_in_the_decoded_view():
    decoded = stream(range(2, 8), [0, 0, 0, 2, 1, 1], (Trial(0, 2, 2, 5),))
    timeline = replace(decoded.timeline, trials=(Trial(1, 2, 2, 5),))
    places, labels = scatter.trial_probabilities([decoded, replace(decoded, timeline=timeline)])
    assert (places.tolist(), labels.tolist()) == ([[0.75, 0.25]] * 2, [0, 1])


@pytest.mark.parametrize(
    ("channels", "placed"),
    [
        (["c3..", "EEG CZ-Ref", "Ch7", "EEG.C4"], [0, 1, 3]),
        (["T3", "T7", "T8"], [0, 2]),
        (["Cz", "1", "2"], []),
        ([f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)], []),
    ],
)
def test_only_electrodes_with_a_distinct_site_are_placed(channels, placed):
    assert list(maps.place(channels)) == placed


def redness(channels, weights):
    url = maps.draw_map(np.array(weights, dtype=float), maps.place(channels))
    pixels = imread(io.BytesIO(base64.b64decode(url.partition(",")[2])), "webp") / 255
    return pixels[..., 0] - pixels[..., 2]


@pytest.mark.parametrize("others", [[], ["Cz"], ["Cz", "Fz", "Pz"]])
def test_c3_is_drawn_on_the_left(others):
    left, right = np.array_split(redness(["C3", "C4", *others], [1, -1] + [0] * len(others)), 2, 1)
    assert left.mean() > 0.02 > -0.02 > right.mean()


def test_a_map_shows_nothing_where_a_headset_has_no_electrodes():
    channels = find_layout("epoc").channels
    red = redness(channels, [0.2 if name.startswith("FC") else 1 for name in channels])
    middle = len(red) // 2
    assert abs(red[middle, middle]) < 0.05
