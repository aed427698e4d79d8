"""Starting from other people, on synthetic heads. `test_real_signal` has the real ones."""

from dataclasses import replace

import numpy as np
import pytest

from bci_online import Calibration, Decoder, InputError, calibrate
from bci_online.calibration.population import building
from bci_online.calibration.population.file import BUILT_IN, Population
from bci_online.calibration.settings_file import make_settings
from bci_online.imagery import movements
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import accuracy, decode, topic

QUICK = {"folds": 3, "hop": 0.5}


def session(person=0, seed=0, trials=6, layout=12, classes=("left", "right")):
    recording = synthetic_recording(
        layout, classes=classes, trials_per_class=trials, seed=seed, person=person, rate=128
    )
    return replace(recording, sha256=f"{person}-{seed}")


def use(recording, *events, **settings):
    return calibrate(recording, *events, **QUICK | settings).summary()["population"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Six synthetic people who imagined hands and feet."""
    settings, path = make_settings(None, QUICK), tmp_path_factory.mktemp("lab") / "lab.npz"
    people = [
        building.from_recordings(f"p{n}", [session(n, n, classes=("hands", "feet"))], settings)
        for n in range(6)
    ]
    building.assemble(people, "our lab", "Synthetic.").save(path)
    return path


def test_the_built_in_one_is_small_plain_and_credited():
    about = Population.load(BUILT_IN).description
    assert BUILT_IN.stat().st_size < 1_000_000
    assert (len(about.members), about.classes) == (12, ("left-hand", "right-hand"))
    assert "PhysioNet" in about.credit
    assert "Open Data Commons" in about.credit


@pytest.mark.parametrize("layout", [3, "epoc", "cap64"])
def test_it_applies_from_three_channels_up(layout):
    actual = use(session(layout=layout))
    assert (actual["used"], actual["people"], actual["left_out"]) == (True, 12, [])
    assert 0 <= actual["weight"] < 1


@pytest.mark.parametrize(
    ("change", "events", "settings", "reason"),
    [
        ({}, None, {"population": "none"}, "turns it off"),
        ({}, None, {"method": "mdsm"}, "cannot start from other people"),
        ({}, "left=gauche,right=droite", {}, "--imagery"),
        ({}, "left=left", {"rest": "rest"}, "against rest"),
        ({}, None, {"imagery": "left=other"}, "--imagery"),
        ({}, None, {"channels": "C3,FC3,CP3"}, "both sides"),
        ({"channels": tuple(f"E{n}" for n in range(12))}, None, {}, "--channel-names"),
    ],
)
def test_the_verdict_says_why_it_was_not_used(change, events, settings, reason):
    calibration = calibrate(replace(session(), **change), events, **QUICK | settings)
    assert "The population was not used" in calibration.verdict
    assert reason in calibration.verdict


@pytest.mark.parametrize("names", [("Left", "RIGHT"), ("left_hand", "hand right"), ("LH", "rh")])
def test_the_hands_are_known_by_their_names(names):
    assert movements([*names, "left foot"], {}) == ["left-hand", "right-hand", "left-foot"]


def test_imagery_names_the_hands_in_any_order():
    events, later = "right=droite,left=gauche", session(seed=1).samples[:600]
    named = calibrate(session(), events, imagery="gauche=left-hand,droite=right-hand", **QUICK)
    plain = calibrate(session(), "left,right", **QUICK)
    actual, expected = (decode(made, later)[-1].probabilities for made in (named, plain))
    assert actual["gauche"] == pytest.approx(expected["left"], abs=0.02)


def test_it_fades_when_it_is_wrong():
    recording, later = session(trials=15), session(seed=1)
    swapped = calibrate(recording, "left=right,right=left", rest="rest", **QUICK)
    assert swapped.summary()["population"]["weight"] < min(0.1, use(recording)["weight"])
    assert accuracy(decode(swapped, later.samples), later) < 0.15


def test_it_advises_on_the_hands_among_other_classes():
    classes = ("feet", "right", "left")
    calibration = calibrate(session(trials=8, classes=classes), **QUICK)
    assert calibration.summary()["population"]["used"]
    assert calibration.summary()["accuracy"] > 0.75


def test_shuffled_labels_score_at_chance():
    recording, marks = session(trials=15), []
    for seed in range(4):
        names = iter(np.random.default_rng(seed).permutation(["left", "right"] * 15).tolist())
        cues = (c if c.name == "rest" else replace(c, name=next(names)) for c in recording.cues)
        marks.append(calibrate(replace(recording, cues=tuple(cues)), **QUICK).summary())
    assert not any(scores["above_chance"] for scores in marks)
    assert np.mean([scores["accuracy"] for scores in marks]) == pytest.approx(0.5, abs=0.1)


def test_a_labs_population_serves_any_classes_and_leaves_its_members_out(lab):
    classes = ("feet", "hands")
    stranger = use(session(20, 20, classes=classes), population=lab)
    assert (stranger["name"], stranger["people"], stranger["left_out"]) == ("our lab", 6, [])
    member = session(3, 3, classes=("hands", "feet"))
    cropped = replace(member, sha256="other", samples=0.1 * member.samples[:-999])
    for recording in (member, cropped):
        assert use(recording, population=lab)["left_out"] == ["p3"]


def test_one_that_was_asked_for_must_fit(lab):
    with pytest.raises(InputError, match=r"lab\.npz does not fit: it knows hands and feet"):
        calibrate(session(), population=lab)


def test_a_damaged_one_is_refused(lab, tmp_path, epoc_calibration):
    path = tmp_path / "other.npz"
    with np.load(lab) as archive:
        arrays = dict(archive)
    damages = {
        "does not exist": lambda: None,
        "damaged": lambda: path.write_bytes(lab.read_bytes()[:-300]),
        "not a covariance": lambda: np.savez(
            path, **arrays | {"signatures": -arrays["signatures"]}
        ),
        "do not match": lambda: np.savez(path, **arrays | {"signatures": arrays["signatures"][1:]}),
        "is a calibration": lambda: epoc_calibration.save(path),
    }
    for cause, damage in damages.items():
        damage()
        with pytest.raises(InputError, match=cause):
            calibrate(session(), population=path)


def test_a_generic_decoder_predicts_but_sends_no_commands(tmp_path):
    later = session(seed=1, trials=10)
    calibrate(replace(session(), cues=()), generic=True).save(tmp_path / "generic.npz")
    calibration = Calibration.load(tmp_path / "generic.npz")
    messages = decode(calibration, later.samples)
    assert calibration.classes == ["left", "right"]
    assert (calibration.self_paced, calibration.above_chance) == (False, False)
    assert "untested on this person" in calibration.verdict
    assert accuracy(messages, later) > 0.7
    assert not topic(messages, "command")
    with pytest.raises(InputError, match="no threshold"):
        Decoder(calibration, threshold=0.5)


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        ({"samples": session().samples[:1500]}, {}, "Record a minute"),
        ({"channels": tuple(f"E{n}" for n in range(12))}, {}, "--channel-names"),
        ({}, {"population": "none"}, "needs a population"),
        ({}, {"method": "mdsm"}, "--method has no effect"),
    ],
)
def test_a_generic_decoder_that_cannot_be_made_is_refused(change, settings, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(replace(session(), **change), generic=True, **settings)
