from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import cohen_kappa_score

from bci_online.calibration.comparing.evaluation import decode_run
from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.calibration.trials.runs import Trial
from bci_online.calibration.validation.decoded_runs import DecodedRun, Timeline, score_run
from bci_online.calibration.validation.scoring import bits_per_decision, score, wilson_interval
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.readout import Readout
from bci_online.decoding.settings import Settings
from bci_online.sources.simulation.session import synthetic_recording


def decoded(cued, answered, commands=(), hop_s=0.5):
    """Trials of 4 s, back to back; class 2 is rest. An answer of None is withheld."""
    trials = tuple(Trial(k, 4.0 * at, 4.0 * at + 0.5, 4.0 * at + 4) for at, k in enumerate(cued))
    ends_s = np.arange(hop_s, 4 * len(cued) + hop_s, hop_s)
    rows = [None if k is None else np.eye(3)[k].tolist() for k in answered]
    posteriors = [
        Posterior(row, row, None if row else "flat")
        for row in rows
        for _ in range(round(4 / hop_s))
    ]
    fired = {round(time_s / hop_s) - 1: label for time_s, label in commands}
    stream = DecodedRun.from_posteriors(
        Timeline(trials, 2, ends_s, 2, hop_s), Readout(2, True, 0), posteriors
    )
    return replace(stream, commands=fired)


def test_accuracy_and_kappa_are_scikit_learns():
    cued, answered = [0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 0]
    scores = score([decoded(cued, answered)])
    assert (scores.accuracy, scores.chance) == pytest.approx((4 / 6, 4 / 6))
    assert scores.kappa == pytest.approx(cohen_kappa_score(cued, answered))
    assert scores.confusion == ((3, 1), (1, 1))


def test_more_windows_do_not_narrow_the_interval():
    sparse, dense = (score([decoded([0, 1] * 5, [0, 1] * 5, hop_s=hop)]) for hop in (0.5, 0.125))
    assert sparse.interval == dense.interval


def test_a_withheld_window_is_a_guess():
    scores = score([decoded([0, 1], [0, None])])
    assert (scores.accuracy, scores.withheld) == (0.75, 0.5)


def test_the_interval_is_wilsons():
    expected = binomtest(21, 30).proportion_ci(method="wilson")
    assert wilson_interval(0.7, 30) == pytest.approx(tuple(expected), abs=1e-4)


@pytest.mark.parametrize(("right", "classes", "bits"), [(1, 4, 2), (0.9, 2, 0.531), (0.3, 2, 0)])
def test_information_transfer(right, classes, bits):
    assert bits_per_decision(right, classes) == pytest.approx(bits, abs=1e-3)


def test_commands_are_hits_wrong_or_false():
    cued = [0, 2, 1, 2, 0, 2]
    fired = [(2.5, 0), (4.5, 1), (7, 0), (10, 0), (11.5, 1)]
    commands = score([decoded(cued, cued, fired)]).commands
    assert (commands.hit, commands.wrong, commands.time_to_command_s) == (1 / 3, 1 / 3, 2.5)
    assert commands.false_per_min == pytest.approx(60 / 10.5)


def test_sure_trials_and_efforts_are_marked_against_their_cues():
    scores = score([decoded([0, 2, 1, 2, 0, 2, 1], [0, 2, 0, 2, None, 1, 1])])
    assert (scores.sure.decided, scores.sure.right, scores.sure.time_s) == (3 / 4, 2 / 3, 1.5)
    effort = scores.effort
    assert (effort.held, effort.in_rest, effort.start_s, effort.stop_s) == (1 / 2, 1 / 3, 0.5, 0.5)


def test_the_streams_that_set_the_threshold_are_what_the_decoder_sends():
    dataset = build_dataset([synthetic_recording(person=2, trials_per_class=6)], Settings(folds=2))
    outcome = calibrate_dataset(dataset)
    calibration, (run,) = outcome.calibration, dataset.runs
    broken = run.within([(0, 3000), (3500, 12000)], list(run.trials))
    played = score_run(outcome.trained, broken, 2).decoded(calibration.engine.readout)
    played = played.with_threshold(calibration.threshold)
    live, _ = decode_run(calibration, broken)
    assert played.commands == live.commands != {}
    assert played.efforts == live.efforts
    np.testing.assert_allclose(played.probabilities, live.probabilities, atol=1e-12)


def test_bits_come_from_the_trials_decisions_at_a_stated_period():
    stream = decoded([0, 1] * 4, [0, 1] * 4)
    unsure = Posterior([0.45, 0.55, 0], [0.45, 0.55, 0], None)
    posteriors = [
        unsure if at % 16 == 4 else posterior for at, posterior in enumerate(stream.posteriors)
    ]
    scores = score([DecodedRun.from_posteriors(stream.timeline, stream.readout, posteriors)])
    assert scores.accuracy < scores.paced_accuracy == 1
    assert (scores.bits_per_min, scores.bits_period_s) == pytest.approx((15, 4))


def test_attempts_and_blocked_imagery_are_counted_trial_by_trial():
    stream = decoded([0, 2, 1, 2, 0, 2, 1, 2], [0, 2, 0, 2, None, 1, 1, 2])
    scores = score([replace(stream, attempt_limits=AttemptLimits([[0.5, 0.5]] * 10, 0.2))])
    attempts = scores.attempts
    assert (attempts.attempts_moved, attempts.rests_moved) == (2 / 4, 1 / 8)  # 2 classes, 4 rests
    assert (attempts.onset_s, attempts.cautious, scores.blocked) == (1.5, False, 1 / 4)


def test_the_verdict_warns_when_all_rest_lay_between_trials(epoc_calibration):
    commands = epoc_calibration.header.scores.commands
    assert "a long rest can give" in commands.verdict()
    assert "a long rest" not in commands.model_copy(update={"plain_rest_s": 60}).verdict()
