"""What the verdict tells a person that they can do, from figures made up for each case."""

import pytest

from bci_online.decoding.score_table import score_table
from bci_online.decoding.scores import CAUTIOUS_NOTICE, AttemptScores, CommandScores, Scores

COMMANDS = {"hit": 0.8, "wrong": 0.05, "false_per_min": 0.5, "rest_s": 200, "plain_rest_s": 60}
ATTEMPTS = {"attempts_moved": 0.8, "rests_moved": 0.2, "rest_trials": 20, "cautious": False}
AT_CHANCE = {"above_chance": False, "accuracy": 0.52, "paced_accuracy": 0.5}


def scores(**changes):
    """Those of a good user, with these changes to any of their parts."""
    commands = {key: changes.pop(key, value) for key, value in COMMANDS.items()}
    attempts = {key: changes.pop(key, value) for key, value in ATTEMPTS.items()}
    each = changes.get("trials", 40) / 2
    good = {
        "trials": 40,
        "accuracy": 0.85,
        "paced_accuracy": 0.9,
        "interval": (0.71, 0.93),
        "chance": 0.5,
        "above_chance": True,
        "kappa": 0.7,
        "confusion": ((each, 0), (0, each)),
        "confusion_with_rest": ((each, 0, 0), (0, each, 0), (0, 0, 20)),
        "bits_per_min": 8,
        "withheld": 0,
        "commands": CommandScores(**commands, time_to_command_s=2.0),
        "attempts": AttemptScores(**attempts, onset_s=1.5),
    }
    return Scores(**good | changes)


@pytest.mark.parametrize(
    ("changes", "readiness", "phrase"),
    [
        ({}, "self_paced", "can use cued (paced) trials, therapy attempts and self-paced commands"),
        ({"hit": 0.4}, "paced", "not yet self-paced commands: under 50% of trials gave their"),
        ({"wrong": 0.2}, "paced", "over 10% of trials gave a wrong command"),
        ({"rest_s": 100}, "paced", "tested on under 3 minutes of rest"),
        ({"false_per_min": 2}, "paced", "over 1.5 false commands a minute"),
        ({"paced_accuracy": 0.65}, "practise", "not yet ready for control: under 70% of cued"),
        ({"trials": 12}, "practise", "can practise with feedback, but is not yet ready"),
        (AT_CHANCE | {"interval": (0.3, 0.75)}, "practise", "Try more trials"),
        (AT_CHANCE | {"interval": (0.37, 0.67)}, "other_imagery", "only after a change"),
    ],
)
def test_it_says_what_the_person_can_do_and_why_not_more(changes, readiness, phrase):
    figures = scores(**changes)
    assert figures.readiness() == readiness
    assert phrase in figures.headline()
    assert figures.headline().startswith("Better than chance") == figures.above_chance
    assert ("no better than chance" in figures.headline()) != figures.above_chance


@pytest.mark.parametrize(
    "changes",
    [
        {"attempts_moved": 0.45},
        {"rests_moved": 0.45},
        {"rests_moved": None},
        {"cautious": True},
        {"trials": 14},
        {"attempts": None},
        AT_CHANCE,
    ],
)
def test_therapy_is_offered_only_if_the_device_would_follow_the_person(changes):
    assert "therapy" not in scores(**changes).headline()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"muscle": ("left",)}, "left looks like muscle"),
        ({"rest_s": 100}, "too little rest"),
        ({"false_per_min": None}, "Nothing is known of its false commands"),
        ({"plain_rest_s": 0}, "disarm during breaks"),
        ({"cautious": True}, CAUTIOUS_NOTICE),
    ],
)
def test_every_form_of_the_verdict_keeps_each_warning(changes, warning):
    assert not scores().warnings()
    figures = scores(**changes)
    assert warning in figures.verdict()
    assert warning in figures.verdict_with_figures()


def test_the_table_names_the_classes_and_does_without_the_figures_that_old_files_lack():
    old = scores(paced_accuracy=None, attempts=None, false_per_min=None)
    first, *others = score_table(old, ["left", "right", "rest"]).splitlines()
    assert first.startswith("Accuracy, left against right") and "85%" in first
    assert len(others) == 3 and others[-1].endswith("unknown without rest")
