import math

import pytest

from bci_online.calibration.validation.tuning import plain_readout
from bci_online.decoding.commands import Belief, Trigger
from bci_online.decoding.recentring import Scored


def scored(*scores, settled=True):
    return Scored(list(scores), [0.0] * len(scores), math.inf, settled)


def fired(evidence):
    trigger = Trigger(0.8)
    labels = [trigger(list(values), 0.125) for values in evidence]
    return [(index, label) for index, label in enumerate(labels) if label is not None]


def test_a_plain_readout_is_the_softmax():
    found = Belief(plain_readout(2)).update(scored(math.log(5), math.log(2), math.log(3)), 0.1)
    assert found == pytest.approx([0.5, 0.2, 0.3])


@pytest.mark.parametrize("hop_s", [0.05, 0.25])
def test_evidence_builds_at_the_same_pace_for_any_hop(hop_s):
    belief = Belief(plain_readout(2))
    for _ in range(round(0.5 / hop_s)):
        belief.update(scored(1e4, 0, 0), hop_s)
    assert belief.evidence == pytest.approx([1 - 1 / math.e, 0])


def test_an_unsettled_reference_gives_no_evidence():
    belief = Belief(plain_readout(2))
    belief.update(scored(9, 0, 0, settled=False), 0.1)
    assert belief.evidence == [0, 0]


def test_one_long_effort_gives_one_command():
    assert fired([(0.7, 0)] * 3 + [(0.9, 0)] * 100) == [(3, 0)]


def test_a_second_effort_gives_a_second_command():
    assert fired([(0.9, 0)] * 20 + [(0.1, 0)] + [(0.9, 0)] * 5) == [(0, 0), (21, 0)]


def test_another_class_waits_out_the_pause():
    assert fired([(0.9, 0)] + [(0, 0.9)] * 30) == [(0, 0), (16, 1)]
