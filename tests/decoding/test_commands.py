import math

import pytest

from bci_online.decoding.commands import Blend, Evidence, Readout, Trigger
from bci_online.decoding.recentring import Scored

PLAIN = Readout(commands=2, has_rest=True, evidence_s=0.5)


def scored(*scores, drift=None, recent=None, loudness=0.0, settled=True):
    none = [0.0] * len(scores)
    return Scored([float(own) for own in scores], drift or none, recent or none, loudness, settled)


def fired(evidence):
    trigger = Trigger(0.8)
    labels = [trigger(list(values), values, 0.125) for values in evidence]
    return [(index, label) for index, label in enumerate(labels) if label is not None]


def test_a_plain_readout_is_the_softmax():
    found = PLAIN.probabilities(scored(math.log(5), math.log(2), math.log(3)))
    assert found == pytest.approx([0.5, 0.2, 0.3])


@pytest.mark.parametrize(("drift", "lead"), [(0.5, 2.5), (40, 2), (-3, 3)])
def test_drift_towards_imagery_is_taken_back_but_no_further_than_rest_could_cause(drift, lead):
    readout = Readout(1, True, 0.5, idle_lead=1.0)
    assert readout.imagery_lead(scored(3, 0, drift=[drift, 0.0])) == pytest.approx(lead)


def test_other_opinions_move_only_the_classes_that_they_know():
    own = [math.log(4), math.log(2), math.log(2), math.log(2)]
    readout = Readout(3, True, 0.5, blend=Blend(classes=(0, 2), weights=(0.0, 1.0)))
    found = readout.probabilities(scored(*own, 0, math.log(5)))
    assert found == pytest.approx([0.1, 0.2, 0.5, 0.2])


@pytest.mark.parametrize(
    ("window", "doubt"),
    [
        (scored(9, 0, 0, loudness=0.2), None),
        (scored(9, 0, 0, loudness=0.4), "loud"),
        (scored(9, 0, 0, settled=False), "re-centring"),
        (scored(5, 4, 0, recent=[0.5, 0, 0]), None),
        (scored(5, 4, 0, recent=[2, 0, 0]), "re-centring"),
        (scored(5, 4, 9, recent=[2, 0, 0]), None),
    ],
)
def test_a_window_is_doubted_if_loud_or_if_its_class_hangs_on_the_reference(window, doubt):
    readout = Readout(2, True, 0.5, loudest=0.3)
    assert readout.doubt(window, readout.probabilities(window)) == doubt


@pytest.mark.parametrize("hop_s", [0.05, 0.25])
def test_evidence_builds_at_the_same_pace_for_any_hop(hop_s):
    evidence = Evidence(PLAIN, hop_s)
    for _ in range(round(0.5 / hop_s)):
        evidence.add([1.0, 0.0, 0.0])
    assert evidence.values == pytest.approx([1 - 1 / math.e, 0])


def test_evidence_cleared_in_the_middle_of_an_effort_gives_no_second_command():
    trigger, effort = Trigger(0.8), [0.9, 0.0]
    assert trigger(effort, effort, 0.1) == 0
    assert trigger([0.0, 0.0], effort, 5.0) is None
    assert trigger(effort, effort, 0.1) is None


def test_one_long_effort_gives_one_command():
    assert fired([(0.7, 0)] * 3 + [(0.9, 0)] * 100) == [(3, 0)]


def test_a_second_effort_gives_a_second_command():
    assert fired([(0.9, 0)] * 20 + [(0.1, 0)] + [(0.9, 0)] * 5) == [(0, 0), (21, 0)]


def test_another_class_waits_out_the_pause():
    assert fired([(0.9, 0)] + [(0, 0.9)] * 30) == [(0, 0), (16, 1)]
