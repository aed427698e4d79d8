"""Faults that come and go, on a synthetic person. `test_real_attempts.py` has real ones."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Decoder, calibrate
from bci_online.calibration.comparing.evaluation import decode_run
from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.calibration.trials.runs import unlabelled_run
from bci_online.calibration.validation.decoded_runs import score_run
from bci_online.decoding.settings import Settings
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import decode, topic

RATE = 128


def person():
    return SyntheticHeadset("epoc", classes=("left", "right"), person=2, seed=5)


def between(messages, start_s, stop_s):
    return [m for m in topic(messages, "prediction") if start_s <= m.stream_time <= stop_s]


def share_with_effort(predictions):
    return np.mean([bool(prediction.effort) for prediction in predictions])


@pytest.mark.parametrize("loop_s", [0.05, 1, 4])
def test_an_amplifier_that_repeats_itself_is_withheld(epoc_calibration, loop_s):
    headset = person()
    before = np.vstack([headset.read(20 * RATE), headset.read(5 * RATE, "left")])
    loop = np.resize(before[-round(loop_s * RATE) :], (12 * RATE, 14))
    decoder = Decoder(epoc_calibration)
    assert topic(decoder.push(before), "prediction")[-1].effort == "left"
    stuck = between(decoder.push(loop), 25.3, 37)
    assert {(m.quality, m.label, m.effort) for m in stuck} == {("repeating", None, None)}
    assert "ok" not in decoder.channel_quality().values()
    assert all(m.label for m in between(decoder.push(headset.read(5 * RATE)), 39.5, 42))


def test_coarse_steps_are_not_taken_for_repetition(epoc_calibration, epoc_session):
    coarse = 8 * np.round(epoc_session.samples / 8)
    assert "repeating" not in {m.quality for m in between(decode(epoc_calibration, coarse), 0, 999)}


def test_the_reference_learns_nothing_of_a_cap_that_was_off(epoc_calibration):
    samples = person().read(100 * RATE)
    noise = np.random.default_rng(0).normal(0, 20, (20 * RATE, 14))
    usual = share_with_effort(between(decode(epoc_calibration, samples), 64, 100))
    for back_on in range(60 * RATE, 62 * RATE, RATE // 2):
        spoilt = samples.copy()
        spoilt[back_on - len(noise) : back_on] = samples.mean(axis=0) + noise
        messages = decode(epoc_calibration, spoilt)
        assert not any(m.label for m in between(messages, 45, back_on / RATE + 1.9))
        assert share_with_effort(between(messages, 64, 100)) == pytest.approx(usual, abs=0.02)


@pytest.mark.parametrize("change", ["muscles relax", "gain falls"])
def test_a_fall_in_power_is_in_doubt_until_the_reference_has_followed(epoc_calibration, change):
    headset = person()
    samples = np.vstack([headset.read(90 * RATE), headset.read(4 * RATE, "right")])
    samples = samples - samples.mean(axis=0)
    before = samples[: 60 * RATE]
    if change == "muscles relax":
        before += np.random.default_rng(0).normal(0, 8, before.shape)
    else:
        before *= 1.5
    messages = decode(epoc_calibration, samples)
    assert {m.doubt for m in between(messages, 62.5, 66)} <= {"quiet", "re-centring"}
    assert share_with_effort(between(messages, 62, 90)) < 0.1
    assert between(messages, 93, 94)[-1].effort == "right"


@pytest.mark.parametrize(("gain", "unit"), [(1e-6, "V or mV"), (1e-3, "V or mV"), (1e3, "nV")])
def test_a_wrong_unit_is_named(epoc_calibration, epoc_session, gain, unit):
    for prediction in decode(epoc_calibration, gain * epoc_session.samples[: 5 * RATE]):
        assert f"µV: it may be in {unit}" in prediction.quality


def test_validation_holds_the_reference_in_long_imagery_as_the_decoder_does():
    recording = synthetic_recording(person=2, trials_per_class=6)
    outcome = calibrate_dataset(build_dataset([recording], Settings(folds=2)))
    headset = person()
    samples = np.vstack([headset.read(10 * RATE), headset.read(30 * RATE, "left")])
    run = unlabelled_run(replace(recording, samples=samples, cues=()))
    played = score_run(outcome.trained, run, 2).decoded(outcome.calibration.engine.readout)
    live, _ = decode_run(outcome.calibration, run)
    np.testing.assert_allclose(played.probabilities, live.probabilities, atol=1e-12)
    assert live.probabilities[-50:, 0].mean() > 0.7


def test_a_model_that_divides_by_the_trace_ignores_the_gain(epoc_session):
    calibration = calibrate(epoc_session, method="mdsm", parameters={"trace": True}, folds=2)
    samples = epoc_session.samples[: 60 * RATE]
    usual, louder = (between(decode(calibration, gain * samples), 40, 60) for gain in (1, 5))
    assert np.mean([a.label == b.label for a, b in zip(usual, louder, strict=True)]) > 0.9
