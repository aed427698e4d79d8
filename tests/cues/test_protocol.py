from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.cues.prompter import in_terminal
from bci_online.cues.protocol import Step, Timing, balanced_order, check_classes, plan
from bci_online.errors import InputError


@given(st.integers(1, 5), st.integers(1, 30), st.integers())
def test_the_order_is_balanced_wherever_it_is_cut(count, trials, seed):
    classes = list("abcde"[:count])
    order = balanced_order(classes, trials, seed)
    assert Counter(order) == dict.fromkeys(classes, trials)
    for cut in range(len(order)):
        assert np.ptp([order[:cut].count(name) for name in classes]) <= 2


def test_the_order_is_random_unless_seeded():
    assert balanced_order("ab", 99, 1) == balanced_order("ab", 99, 1)
    assert balanced_order("ab", 99, None) != balanced_order("ab", 99, None)


def test_breaks_fall_between_trials_and_empty_steps_are_left_out():
    steps = plan("abab", Timing(ready_s=0, cue_s=0, idle_s=0, break_every=2))
    pair = ["fixation", "a", "rest", "fixation", "b", "rest"]
    assert [step.marker for step in steps] == [*pair, "break", *pair]


@pytest.mark.parametrize("classes", ["", "a,", "a,a", "a,Rest", "a,cue", "a,b\x1b"])
def test_names_that_would_spoil_the_file_are_refused(classes):
    with pytest.raises(InputError, match="left,right"):
        check_classes(classes.split(","))


def test_plain_rest_ends_the_plan_unless_it_is_left_out_or_a_class_has_its_name():
    assert plan("a", Timing())[-1] == Step("rest", 60, 1, "idle")
    assert plan("a", Timing(idle_s=0))[-1].marker == "rest"
    assert plan(["idle"], Timing())[-1].marker == "rest"


@pytest.mark.parametrize(
    ("label", "said", "sign"),
    [
        ("left", "LEFT HAND", "<<<"),
        ("Right_foot", "RIGHT FOOT", ">>>"),
        ("droite", "DROITE", "***"),
        ("upright", "UPRIGHT", "***"),
    ],
)
def test_the_terminal_shows_an_arrow_only_for_a_known_side(label, said, sign):
    assert in_terminal(Step("imagery", 4, 1, label), 2).endswith(f"{sign}  IMAGINE {said}  {sign}")
