"""One movement against rest, and plain rest from `idle`."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import InputError, calibrate
from bci_online.decoding.scores import CommandScores, poisson_interval
from bci_online.methods.registry import METHODS
from bci_online.recordings.recording import Cue
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import decode, hits, topic

QUICK = {"folds": 3, "hop": 0.25}


def grasping(seed=0, trials=10):
    return synthetic_recording(8, classes=["grasp"], trials_per_class=trials, seed=seed, rate=128)


def resting(seconds, seed=7):
    samples = SyntheticHeadset(8, classes=["grasp"], rate=128, seed=seed).read(seconds * 128)
    return replace(grasping(), name="idle", samples=samples, cues=())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_tells_one_class_from_rest(method):
    calibration, later = calibrate(grasping(), method=method, **QUICK), grasping(seed=1)
    summary = calibration.summary()
    assert calibration.classes == ["grasp", "rest"]
    assert (summary["trials"], summary["chance"]) == (20, pytest.approx(0.5))
    assert summary["above_chance"]
    assert not summary["population"]["used"]
    assert hits(decode(calibration, later.samples), later) >= 0.5


def test_idle_alone_can_be_the_rest():
    calibration = calibrate(grasping(), "grasp", idle=resting(60), **QUICK)
    later = grasping(seed=1)
    assert calibration.classes == ["grasp", "rest"]
    assert hits(decode(calibration, later.samples), later) >= 0.7
    assert len(topic(decode(calibration, resting(120, seed=8).samples), "command")) <= 3


def test_idle_is_learned_from_and_counted_but_is_no_trial():
    without, helped = (calibrate(grasping(), idle=idle, **QUICK) for idle in ([], resting(200)))
    before, after = without.summary(), helped.summary()
    assert before["trials"] == after["trials"]
    assert after["commands"]["rest_s"] > before["commands"]["rest_s"] + 180
    assert "too little rest" in without.verdict
    assert "too little rest" not in helped.verdict
    samples = grasping(seed=1).samples[:300]
    assert decode(without, samples)[0].probabilities != decode(helped, samples)[0].probabilities


def test_a_recorded_minute_of_rest_is_used_even_with_other_events():
    session, rest = grasping(), resting(60)
    cues = (Cue(0, 60, "idle"), *(replace(c, onset_s=c.onset_s + 60) for c in session.cues))
    samples, events = np.vstack([rest.samples, session.samples]), {**session.events, "idle": "rest"}
    recorded = replace(session, samples=samples, cues=cues, events=events)
    summary = calibrate(recorded, "grasp=close", rest="rest", **QUICK).summary()
    assert summary["trials"] == 20
    assert summary["commands"]["rest_s"] > 75


@pytest.mark.parametrize(
    ("idle", "cause"),
    [
        (synthetic_recording("epoc", trials_per_class=1), "lacks C3.*same cap"),
        (resting(1), "no unbroken 2 s"),
    ],
)
def test_idle_that_does_not_fit_is_refused(idle, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(grasping(), idle=idle)


@pytest.mark.parametrize(
    ("count", "exact"), [(0, (0, 3.69)), (1, (0.03, 5.57)), (10, (4.8, 18.39))]
)
def test_the_false_rates_interval_is_poissons(count, exact):
    assert poisson_interval(count) == pytest.approx(exact, abs=0.03)
    scores = CommandScores(hit=1, wrong=0, false_per_min=count / 2, rest_s=120, time_to_command_s=2)
    assert scores.false_interval == pytest.approx(np.array(exact) / 2, abs=0.03)
