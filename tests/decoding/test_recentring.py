from dataclasses import replace

import numpy as np
import pytest

from bci_online import calibrate
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import accuracy, decode, hits, topic

RATE = 128


def headset():
    return SyntheticHeadset("epoc", classes=("left", "right"), person=2, seed=5)


def test_it_recovers_from_a_moved_cap(epoc_calibration, epoc_session):
    random = np.random.default_rng(1)
    mixing = np.diag(random.uniform(0.5, 2, 14)) + 0.05 * random.normal(size=(14, 14))
    moved = epoc_session.samples @ mixing
    adapted, fixed = (decode(epoc_calibration, moved, adapt=adapt) for adapt in (True, False))
    assert np.mean([m.label is None for m in adapted]) < 0.03
    assert accuracy(adapted, epoc_session) > max(0.8, accuracy(fixed, epoc_session))
    assert hits(adapted, epoc_session) > 0.5


def test_without_it_the_past_does_not_matter(epoc_calibration, epoc_session):
    samples = epoc_session.samples[:4000]
    whole, late = (
        topic(decode(epoc_calibration, signal, adapt=False), "prediction")[-1]
        for signal in (samples, samples[13 * 200 :])
    )
    assert whole.probabilities == pytest.approx(late.probabilities)


@pytest.mark.parametrize("gain", [1, 0.3])
def test_five_minutes_of_rest_bring_no_run_of_commands(epoc_calibration, gain):
    messages = decode(epoc_calibration, gain * headset().read(300 * RATE))
    assert len(topic(messages, "command")) <= 5
    assert np.mean([m.label == "rest" for m in messages[-600:]]) > 0.85


def test_a_minute_of_one_class_brings_no_run_of_the_other(epoc_calibration):
    person = headset()
    samples = np.vstack([person.read(60 * RATE, "left"), person.read(60 * RATE)])
    commands = topic(decode(epoc_calibration, samples), "command")
    assert commands[0].label == "left"
    assert len([m for m in commands if m.label == "right" or m.stream_time > 62]) <= 1


@pytest.mark.parametrize("movement", ["left", "right"])
def test_a_held_effort_stays_on_and_gives_one_command(epoc_calibration, movement):
    person = headset()
    parts = [person.read(20 * RATE), person.read(30 * RATE, movement), person.read(8 * RATE)]
    messages = decode(epoc_calibration, np.vstack(parts))
    assert [m.label for m in topic(messages, "command") if m.stream_time > 20] == [movement]
    efforts = {m.stream_time: m.effort for m in topic(messages, "prediction")}
    for start_s in (22, 40):
        held = [effort == movement for at, effort in efforts.items() if start_s < at < start_s + 10]
        assert np.mean(held) > 0.85
    assert not any(effort for at, effort in efforts.items() if 52 < at < 55)


def test_commands_return_after_an_hour_of_rest(epoc_calibration, epoc_session):
    rest = SyntheticHeadset("epoc", classes=("left", "right"), person=2, seed=1).read(3600 * RATE)
    messages = decode(epoc_calibration, np.vstack([rest, epoc_session.samples]))
    later = [m.model_copy(update={"stream_time": m.stream_time - 3600}) for m in messages]
    false_s = np.array([m.stream_time for m in topic(messages, "command")])
    first_half, second_half = np.histogram(false_s, [0, 1800, 3600])[0]
    assert second_half <= 1.5 * first_half
    assert (first_half + second_half) / 60 < epoc_calibration.summary()["commands"][
        "false_interval"
    ][1]
    assert hits(later, epoc_session) > 0.6


def test_taking_drift_back_costs_a_flawless_user_nothing():
    """With almost no noise in the scores, a slight penalty could hide imagery for good."""

    def session(seed):
        recording = synthetic_recording(4, trials_per_class=10, seed=seed, rate=RATE)
        samples = np.random.default_rng(seed).normal(0, 5, recording.samples.shape)
        rhythm = 30 * np.sin(2 * np.pi * 11 * np.arange(4 * RATE) / RATE)
        for cue, trial in zip(recording.cues, np.split(samples, len(recording.cues)), strict=True):
            trial[:, 0] += rhythm * (0.2 if cue.name == "left" else 1)
            trial[:, 3] += np.roll(rhythm, 3) * (0.2 if cue.name == "right" else 1)
        return replace(recording, samples=samples)

    later = session(1)
    assert hits(decode(calibrate(session(0), folds=2), later.samples), later) >= 0.95


def test_commands_return_after_the_cap_has_been_off(epoc_calibration, epoc_session):
    random, worn = np.random.default_rng(2), epoc_session.samples
    on_the_table = worn[-1] + random.normal(0, 400, (120 * RATE, 14))
    moved = worn @ (np.diag(random.uniform(0.6, 1.6, 14)) + 0.05 * random.normal(size=(14, 14)))
    messages = decode(epoc_calibration, np.vstack([worn, on_the_table, moved]))
    off_s, on_s = len(worn) / RATE, len(worn) / RATE + 120
    assert not [m for m in topic(messages, "command") if off_s + 0.5 < m.stream_time < on_s]
    later = [m.model_copy(update={"stream_time": m.stream_time - on_s}) for m in messages]
    assert hits(later, epoc_session) > 0.5
